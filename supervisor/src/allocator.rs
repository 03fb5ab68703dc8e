//! Makes glibc give large blocks back to the kernel when they are freed.
//!
//! Left alone, it learns from the first such block to keep those of up to 32 MiB in its heaps,
//! where they fragment: a burst of password hashes then leaves hundreds of megabytes behind.

#![allow(unsafe_code)]

/// Call it before any thread starts.
pub(crate) fn return_large_blocks() {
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
