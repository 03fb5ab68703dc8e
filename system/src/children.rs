//! Waits for child processes. nix's calls fail on a child that a real-time signal ended, and lose
//! its pid, so these ask the kernel themselves.
#![allow(unsafe_code)]

use nix::errno::Errno;
use nix::unistd::Pid;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

/// Reaps a child that has ended. `None` if there is no such child now.
pub fn reap_ended() -> Option<(Pid, ExitStatus)> {
    wait(-1, libc::WNOHANG)
}

/// Waits for this child to end, or for any, and reaps it. `None` if there is no child to wait for.
pub fn reap(child: Option<Pid>) -> Option<(Pid, ExitStatus)> {
    wait(child.map_or(-1, Pid::as_raw), 0)
}

/// Waits for a child to end, and leaves it unreaped, so that its pid passes to no other process.
pub fn next_to_end() -> Option<Pid> {
    loop {
        // SAFETY: `siginfo_t` is plain data, for which zeros are valid.
        let mut info: libc::siginfo_t = unsafe { std::mem::zeroed() };
        let flags = libc::WEXITED | libc::WNOWAIT;
        // SAFETY: `info` outlives the call.
        match Errno::result(unsafe { libc::waitid(libc::P_ALL, 0, &mut info, flags) }) {
            // SAFETY: a `waitid` that succeeds has filled in the pid.
            Ok(_) => return Some(Pid::from_raw(unsafe { info.si_pid() })),
            Err(Errno::EINTR) => {}
            Err(_) => return None,
        }
    }
}

fn wait(pid: libc::pid_t, flags: libc::c_int) -> Option<(Pid, ExitStatus)> {
    loop {
        let mut status = 0;
        // SAFETY: `status` outlives the call.
        match Errno::result(unsafe { libc::waitpid(pid, &mut status, flags) }) {
            Ok(pid @ 1..) => return Some((Pid::from_raw(pid), ExitStatus::from_raw(status))),
            Err(Errno::EINTR) => {}
            Ok(_) | Err(_) => return None,
        }
    }
}
