//! How the process gets memory: from the C library, through a small cache on its busy threads.

mod block_cache;
mod glibc;

pub(crate) use block_cache::cache_blocks_on_this_thread;
pub(crate) use glibc::return_large_blocks;

#[global_allocator]
static ALLOCATOR: block_cache::CachingAllocator = block_cache::CachingAllocator;

/// Gives back the free pages between blocks that are still in use. It takes up to a few milliseconds.
pub(crate) fn return_free_pages() {
    block_cache::empty();
    glibc::trim();
}
