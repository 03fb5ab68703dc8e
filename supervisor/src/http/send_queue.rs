//! Asks the kernel how much of what was written to a socket its peer has yet to take.
//!
//! A full socket takes more only once a third of its buffer, a megabyte or so, has drained. A slow
//! client can need minutes for that, so its progress shows here long before a write succeeds.

#![allow(unsafe_code)]

use std::os::fd::{AsRawFd, RawFd};

/// It doesn't keep its socket open, so it means nothing once that has been closed.
#[derive(Clone, Copy)]
pub(super) struct SendQueue(RawFd);

impl SendQueue {
    pub(super) fn of(socket: &impl AsRawFd) -> Self {
        Self(socket.as_raw_fd())
    }

    pub(super) fn bytes(self) -> Option<i32> {
        let mut bytes: libc::c_int = 0;
        // SAFETY: TIOCOUTQ writes one `int` through the pointer, and changes nothing else.
        let result = unsafe { libc::ioctl(self.0, libc::TIOCOUTQ, &raw mut bytes) };
        (result == 0).then_some(bytes)
    }
}
