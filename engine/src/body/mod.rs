//! Request bodies that may be too large for memory.
//!
//! A [`Spool`] takes one in, and gives an [`Extent`]: bytes that are in memory or in a file. Whoever
//! needs them reads them from there, as often as it takes.

mod decoding;
mod extent;
mod file;
mod received;
mod spool;

pub use extent::Extent;
pub use received::ReceivedBody;
pub(crate) use received::read_parts;
pub use spool::{FindFolder, Pieces, Spool};
