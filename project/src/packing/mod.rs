//! Makes a bundle from a project's folder.

mod contents;
mod write;

pub use write::BundlePlan;
