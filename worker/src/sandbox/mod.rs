//! The jail. After [`enter`], the process can compute, manage its own memory, talk to descriptor 0
//! and end. It needs no privileges and no namespaces.
#![allow(unsafe_code)]

mod filter;
#[cfg(test)]
mod tests;

use landlock::{ABI, Access, AccessFs, AccessNet, Ruleset, RulesetAttr, RulesetStatus, Scope};
use nix::errno::Errno;
use nix::sys::prctl;
use nix::sys::resource::Resource;
use nix::sys::signal::{SigHandler, SigSet, Signal, signal};
use rex_protocol::{Launch, SandboxLayers};
use rex_system::confine::{close_other_descriptors, drop_capabilities, lower_limits};

/// Address space for the executable, frames, compiled scripts and the allocator's reservations.
const SPARE_ADDRESS_SPACE: u64 = 2 << 30;
/// A growing buffer briefly exists twice, and freed memory leaves holes.
const ADDRESS_SPACE_PER_BUDGET_BYTE: u64 = 4;

#[derive(Debug, thiserror::Error)]
pub(crate) enum SandboxError {
    #[error("cannot {0}: {1}")]
    Step(&'static str, Errno),
    #[error("the supervisor exited while this worker was starting")]
    Orphaned,
    #[error("cannot install the seccomp filter: {0}")]
    Seccomp(seccompiler::Error),
}

pub(crate) fn enter(launch: Launch) -> Result<SandboxLayers, SandboxError> {
    let step = |name, result: nix::Result<()>| result.map_err(|e| SandboxError::Step(name, e));
    step("set the process name", prctl::set_name(c"rex-worker"))?;
    step("set up signals", set_up_signals())?;
    step("close descriptors", close_other_descriptors())?;
    step("drop capabilities", drop_capabilities())?;
    step("set no_new_privs", prctl::set_no_new_privs())?;
    step("become undumpable", prctl::set_dumpable(false))?;
    step("ask to die with the supervisor", prctl::set_pdeathsig(Signal::SIGKILL))?;
    if std::os::unix::process::parent_id() != launch.parent {
        return Err(SandboxError::Orphaned);
    }
    // Landlock needs a descriptor for a moment, so it goes before the limits.
    let landlock = deny_files_and_network().is_ok_and(|s| s != RulesetStatus::NotEnforced);
    step("set resource limits", limit_resources(launch.memory_budget))?;
    match filter::install() {
        Err(error) if launch.require_seccomp => Err(SandboxError::Seccomp(error)),
        installed => Ok(SandboxLayers { seccomp: installed.is_ok(), landlock }),
    }
}

fn set_up_signals() -> nix::Result<()> {
    // Ctrl-C and systemd signal every process, and a worker must outlive that to drain.
    let ignored =
        [Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP].map(|s| (s, SigHandler::SigIgn));
    // Rust's own fault handler ends by calling `sigaction`; under the filter it would loop.
    let fatal = [Signal::SIGSEGV, Signal::SIGBUS, Signal::SIGABRT].map(|s| (s, SigHandler::SigDfl));
    for (number, action) in ignored.into_iter().chain(fatal) {
        // SAFETY: neither action runs any code of this process.
        unsafe { signal(number, action) }?;
    }
    SigSet::empty().thread_set_mask()
}

/// A ruleset with no rules allows nothing. Older kernels enforce the part that they know.
fn deny_files_and_network() -> Result<RulesetStatus, landlock::RulesetError> {
    let ruleset = Ruleset::default()
        .handle_access(AccessFs::from_all(ABI::V6))?
        .handle_access(AccessNet::from_all(ABI::V6))?
        .scope(Scope::from_all(ABI::V6))?;
    Ok(ruleset.create()?.restrict_self()?.ruleset)
}

fn limit_resources(memory_budget: u64) -> nix::Result<()> {
    let for_runs = memory_budget.saturating_mul(ADDRESS_SPACE_PER_BUDGET_BYTE);
    let limits = [
        (Resource::RLIMIT_AS, for_runs.saturating_add(SPARE_ADDRESS_SPACE)),
        (Resource::RLIMIT_CORE, 0),
        (Resource::RLIMIT_FSIZE, 0),
        // The socket has that one place, and `ppoll` takes no more descriptors than this.
        (Resource::RLIMIT_NOFILE, 1),
        (Resource::RLIMIT_NPROC, 0),
    ];
    lower_limits(&limits)
}
