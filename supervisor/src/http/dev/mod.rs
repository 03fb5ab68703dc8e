//! `--dev`: an error page that shows the cause, and pages that refresh when a file is saved.

mod error_page;
mod excerpt;
mod refresh;

pub(super) use error_page::error_page;
pub(super) use refresh::{add_script, begin};
