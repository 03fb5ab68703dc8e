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
mod pools;
mod shapes;
mod sightings;
mod slots;
mod spelling;
mod storage;
mod strings;
mod table;

pub(crate) use meter::cost;
pub(crate) use shapes::{LEAD_HEAD, NO_KEYS, ShapeId};
pub(crate) use slots::SMALL_BUFFER;
pub use storage::Heap;
