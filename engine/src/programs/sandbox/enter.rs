//! The steps into the sandbox, and the resource limits.

use super::{files, filter};
use crate::programs::control::Launch;
use anyhow::{Context, Result};
use nix::sys::prctl;
use nix::sys::resource::Resource;
use std::path::Path;

const MAX_FILE_BYTES: u64 = 1 << 30;
const MAX_DESCRIPTORS: u64 = 1024;
const MAX_STACK_BYTES: u64 = 8 << 20;
/// The processes and threads that a program may add.
const MAX_TASKS: u64 = 256;

/// The process must lead its own process group. If any step fails, the program must not run.
pub(in crate::programs) fn enter(launch: &Launch, temp: &Path) -> Result<()> {
    // It reads `/proc`, which is out of reach a moment later.
    let tasks = tasks_on_machine().context("cannot read /proc/loadavg")?;
    // Without this, executing a file would give root its capabilities back.
    prctl::set_no_new_privs().context("cannot set no_new_privs")?;
    let landlock = files::restrict(launch, temp)?;
    rex_system::confine::drop_capabilities().context("cannot drop capabilities")?;
    filter::install(landlock).context("cannot install the seccomp filter")?;
    let limits = [
        // Not the address space: Node, Go and Java reserve gigabytes that they never use.
        (Resource::RLIMIT_DATA, launch.memory_limit),
        (Resource::RLIMIT_STACK, MAX_STACK_BYTES),
        (Resource::RLIMIT_FSIZE, MAX_FILE_BYTES),
        (Resource::RLIMIT_NOFILE, MAX_DESCRIPTORS),
        (Resource::RLIMIT_NPROC, tasks + MAX_TASKS),
        (Resource::RLIMIT_CORE, 0),
    ];
    rex_system::confine::lower_limits(&limits).context("cannot set resource limits")
}

/// The kernel's limit is on all of a user's tasks, some of which may be in other containers and
/// can't be counted. The machine's total is never too low.
fn tasks_on_machine() -> Result<u64> {
    // Such as `0.20 0.18 0.12 1/80 11206`.
    let load = std::fs::read_to_string("/proc/loadavg")?;
    let total = load.split([' ', '/']).nth(4).context("it has too few fields")?;
    Ok(total.parse()?)
}
