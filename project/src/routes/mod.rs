//! The route table: which file answers a URL, behind which middleware. It touches no disk.

mod build;
mod chain;
mod files;
mod listing;
mod named;
mod node;
mod path;
mod pattern;
mod route;
mod table;
#[cfg(test)]
mod tests;

pub use chain::Chain;
pub use listing::Listed;
pub use named::NamedScripts;
pub use path::UrlPath;
pub use pattern::RouteError;
pub use route::Route;
pub use table::{Action, Found, Routes};
