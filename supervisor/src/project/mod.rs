//! A project's configuration and files, from a folder or from a bundle.
//!
//! This is the one place that decides which files may be served, compiled or read by a script.
//! Every call blocks.

mod bundle;
mod code_file;
mod file;
mod folder;
mod glob;
mod names;
mod opened;
mod packing;
mod reading;
mod scan;
mod sites;
mod skipped;
mod source;
#[cfg(test)]
mod tests;
mod walk;
pub(crate) mod writers;

pub(crate) use bundle::Bundle;
pub(crate) use code_file::CodeFile;
pub(crate) use file::OpenFile;
pub(crate) use folder::{is_file_or_side_file, resolve, working_directory};
pub(crate) use names::{
    ERROR_PAGE, MIDDLEWARE, ScriptKind, is_program, is_program_source, is_script, is_volume_folder,
};
pub(crate) use opened::Project;
pub(crate) use packing::BundlePlan;
pub(crate) use skipped::{SkipReason, Skipped};
pub(crate) use source::ProjectSource;
