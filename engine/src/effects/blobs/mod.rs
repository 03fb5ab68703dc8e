//! Blobs: content of any size, which a row of the database names.
//!
//! Content is written once, under a random id, and never changes. A put makes it durable first, and
//! then names it in the script's transaction, so a blob is whole or absent.
//!
//! Content that no blob names is *loose*, and has a row that says so: from before its first byte is
//! written until its put commits, and again from the commit that replaces or deletes its blob. The
//! [`sweep`] removes only that. It never lists a folder or a bucket, so it can't take what belongs to
//! another database, and [`ownership`] keeps it from what a copy's original still needs. [`rows`] has
//! the details.

mod bucket;
mod contents;
mod folder;
mod in_use;
mod ownership;
mod record;
mod rows;
mod signature;
mod site_blobs;
mod staging;
mod sweep;
mod transfer;
mod writing;

pub use contents::Reader;
pub use record::Record;
pub(super) use rows::{blob_of, name, record_key, records_under, unname};
pub use site_blobs::Blobs;
pub(super) use staging::{Origin, Staging};
pub use transfer::Transfer;
pub(super) use writing::Source;
