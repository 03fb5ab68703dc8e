//! One run's strings, arrays and objects, with its gas and memory accounts.
//!
//! Everything lives in flat arenas, so freeing never recurses and cycles cost nothing. Each method
//! that allocates charges gas and checks memory for itself.

mod accounts;
mod arena;
mod arrays;
mod bytes;
mod characters;
mod collect;
mod meter;
mod objects;
mod slots;
mod storage;
mod strings;

pub(crate) use meter::cost;
pub(crate) use objects::UNINDEXED_ENTRIES;
pub(crate) use slots::SMALL_BUFFER;
pub use storage::Heap;
