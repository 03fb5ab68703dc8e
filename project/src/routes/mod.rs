//! The route table: which file answers a URL, behind which middleware. It touches no disk.

mod build;
mod named;
mod path;
mod route;
mod table;
#[cfg(test)]
mod tests;

pub use build::RouteError;
pub use named::NamedScripts;
pub use path::UrlPath;
pub use route::Route;
pub use table::{Action, Found, Routes};
