//! The route table: which file answers a URL, behind which middleware. It touches no disk.

mod build;
mod named;
mod path;
mod route;
mod table;
#[cfg(test)]
mod tests;

pub(crate) use build::RouteError;
pub(crate) use named::NamedScripts;
pub(crate) use path::UrlPath;
pub(crate) use route::Route;
pub(crate) use table::{Action, Found, Routes};
