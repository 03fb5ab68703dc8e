//! Makes glibc give memory back to the kernel when it is freed.
//!
//! Left alone, it learns from the first large block to keep those of up to 32 MiB in its heaps,
//! where they fragment: a burst of password hashes then leaves hundreds of megabytes behind.

#![allow(unsafe_code)]

/// Call it before any thread starts.
pub fn return_large_blocks() {
    #[cfg(target_env = "gnu")]
    {
        use nix::libc::{M_MMAP_THRESHOLD, M_TRIM_THRESHOLD, c_int, mallopt};
        const LARGE_BYTES: c_int = 1 << 20;
        // SAFETY: `mallopt` takes no pointers, and only changes where later blocks are placed.
        unsafe {
            mallopt(M_MMAP_THRESHOLD, LARGE_BYTES);
            mallopt(M_TRIM_THRESHOLD, 2 * LARGE_BYTES);
        }
    }
}

/// Gives back every page that holds only free blocks.
pub(super) fn trim() {
    #[cfg(target_env = "gnu")]
    // SAFETY: `malloc_trim` takes no pointers, and touches only memory that is free.
    unsafe {
        nix::libc::malloc_trim(0);
    }
}
