//! The tools for writing Rex: the analysis of a site, the formatter and the language server.

mod format;
mod lsp;
mod scripts;

pub(crate) use format::format_source;
pub(crate) use lsp::serve_stdio;
pub(crate) use scripts::SiteScripts;
