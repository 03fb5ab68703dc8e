//! How the process gets memory: from the C library, through a small cache on its busy threads.

mod block_cache;
mod glibc;

pub use block_cache::{CachingAllocator, cache_blocks_on_this_thread};
pub use glibc::return_large_blocks;

/// Gives back the free pages between blocks that are still in use. It takes up to a few milliseconds.
pub fn return_free_pages() {
    block_cache::empty();
    glibc::trim();
}
