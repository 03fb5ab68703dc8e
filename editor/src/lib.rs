//! The tools for writing Rex: the analysis of a site, the formatter and the language server.

mod format;
mod lsp;
mod schema;
mod scripts;

pub use format::format_source;
pub use lsp::serve_stdio;
pub use schema::{Prepare, Schema, Unprepared};
pub use scripts::SiteScripts;
