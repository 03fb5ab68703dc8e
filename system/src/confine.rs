//! The steps by which a new process, a worker or a program, gives up what it inherited.
#![allow(unsafe_code)]

use nix::errno::Errno;
use nix::sys::resource::{Resource, getrlimit, setrlimit};

/// Closes every descriptor above 2. Call it first in a new process, before anything owns one.
pub fn close_other_descriptors() -> nix::Result<()> {
    // SAFETY: this runs first in the process, so nothing in it owns a descriptor above 2.
    if unsafe { libc::syscall(libc::SYS_close_range, 3, u32::MAX, 0) } == 0 {
        return Ok(());
    }
    // Linux before 5.9 has no `close_range`.
    let listing = std::fs::read_dir("/proc/self/fd").map_err(|_| Errno::last())?;
    let open: Vec<i32> =
        listing.filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok()).collect();
    for descriptor in open.into_iter().filter(|&descriptor| descriptor > 2) {
        // SAFETY: as above. The listing's own descriptor is closed already, which is harmless.
        unsafe { libc::close(descriptor) };
    }
    Ok(())
}

/// Gives up every capability, as root too.
pub fn drop_capabilities() -> nix::Result<()> {
    const VERSION_3: u32 = 0x2008_0522;
    let mut header = [VERSION_3, 0];
    let empty_sets = [0u32; 6];
    // SAFETY: `capset` takes a header of two words and, in version 3, six words of sets.
    let result =
        unsafe { libc::syscall(libc::SYS_capset, header.as_mut_ptr(), empty_sets.as_ptr()) };
    match Errno::result(result) {
        // A service manager may filter `capset` out, and only root has much to drop.
        Err(error) if nix::unistd::geteuid().is_root() => Err(error),
        _ => Ok(()),
    }
}

/// Sets each limit for good, or keeps the present one if that is lower.
pub fn lower_limits(limits: &[(Resource, u64)]) -> nix::Result<()> {
    limits.iter().try_for_each(|&(resource, wanted)| {
        let limit = wanted.min(getrlimit(resource)?.1);
        setrlimit(resource, limit, limit)
    })
}
