//! What is known of a site's static files: the small ones' contents, every one's ETag, and their
//! compressed copies.
//!
//! A file is checked against the disk once for each files version, and all that was worked out
//! from it is kept for as long as it is unchanged, across reloads too. The disk is only ever
//! touched from the blocking threads.

mod cache;
mod file;
mod media_type;
mod memory;

pub(crate) use cache::{Lookup, StaticCache};
pub(crate) use file::{Content, FileHandle, LoadError, Representation};
pub(crate) use media_type::media_type;
