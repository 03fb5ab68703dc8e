//! A project's configuration, files and routes, from a folder or from a bundle.
//!
//! This is the one place that decides which files may be served, compiled or read by a script.
//! Every call blocks.

mod blob_place;
mod bundle;
mod code_file;
mod env_file;
mod file;
mod folder;
mod glob;
mod migrations;
mod misnamed;
mod names;
mod opened;
pub mod output_file;
mod packing;
mod pending;
mod private_paths;
mod reading;
pub mod routes;
mod scan;
mod sensitive;
mod server_project;
mod site_source;
mod sites;
mod skipped;
mod source;
#[cfg(test)]
mod tests;
mod walk;
pub mod writers;

pub use blob_place::BlobPlace;
pub use bundle::Bundle;
pub use code_file::CodeFile;
pub use file::OpenFile;
pub use folder::{is_file_or_side_file, resolve, working_directory};
pub use misnamed::Misnaming;
pub use names::{
    ERROR_PAGE, MIDDLEWARE, ScriptKind, is_program, is_program_source, is_script, is_volume_folder,
};
pub use opened::Project;
pub use packing::BundlePlan;
pub use pending::{Flaw, Notice, PendingRelease};
pub use site_source::{RootSettings, SiteSource};
pub use skipped::{SkipReason, Skipped};
pub use source::ProjectSource;
