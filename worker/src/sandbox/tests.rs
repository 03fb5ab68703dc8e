//! Each test starts this executable again, and the copy probes the sandbox from inside.

use super::enter;
use rex_protocol::Launch;
use std::fs::File;
use std::os::fd::AsRawFd;
use std::os::unix::process::{ExitStatusExt, parent_id};
use std::process::{Command, ExitStatus, Stdio};

const INSIDE: &str = "REX_TEST_INSIDE_SANDBOX";
/// Not 0, which is also how a copy that ran no test at all would exit.
const HELD: i32 = 42;

fn launch() -> Launch {
    Launch { parent: parent_id(), memory_budget: 64 << 20, require_seccomp: true }
}

/// Runs `probe` in a copy of the calling test, and tells how that process ended.
fn in_a_copy(probe: impl FnOnce() -> bool) -> ExitStatus {
    if std::env::var_os(INSIDE).is_some() {
        let code = if probe() { HELD } else { 1 };
        // SAFETY: ending the process is always sound.
        unsafe { libc::_exit(code) }
    }
    let mut copy = Command::new(std::env::current_exe().unwrap());
    copy.args(["--exact", std::thread::current().name().unwrap()]).env(INSIDE, "1");
    // A worker has one thread and so one arena; a test thread's own arena grows by `mprotect`.
    copy.env("MALLOC_ARENA_MAX", "1");
    copy.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null()).status().unwrap()
}

fn confined(probe: impl FnOnce() -> bool) -> ExitStatus {
    in_a_copy(|| enter(launch()).is_ok_and(|layers| layers.seccomp) && probe())
}

/// The attempt must work outside, or its failure inside would prove nothing.
fn assert_only_works_outside(attempt: fn() -> bool) {
    let status = in_a_copy(|| attempt() && enter(launch()).is_ok() && !attempt());
    assert_eq!(status.code(), Some(HELD));
}

#[test]
fn opening_a_file_fails() {
    assert_only_works_outside(|| File::open("/dev/null").is_ok());
}

#[test]
fn creating_a_socket_fails() {
    assert_only_works_outside(|| std::os::unix::net::UnixDatagram::unbound().is_ok());
}

#[test]
fn forking_fails() {
    // SAFETY: the child does nothing but exit.
    assert_only_works_outside(|| unsafe {
        let child = libc::fork();
        if child == 0 {
            libc::_exit(0);
        }
        child > 0
    });
}

#[test]
fn executing_fails() {
    let program = c"/bin/true";
    let arguments = [program.as_ptr(), std::ptr::null()];
    // SAFETY: both are terminated as `execv` expects. If it works, the exit status is 0.
    let status = confined(|| unsafe { libc::execv(program.as_ptr(), arguments.as_ptr()) } == -1
        && nix::errno::Errno::last() == nix::errno::Errno::ENOSYS);
    assert_eq!(status.code(), Some(HELD));
}

#[test]
fn mapping_executable_memory_fails() {
    assert_only_works_outside(|| {
        let (code, private) = (libc::PROT_EXEC, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
        // SAFETY: a new anonymous mapping touches no existing memory.
        unsafe { libc::mmap(std::ptr::null_mut(), 4096, code, private, -1, 0) != libc::MAP_FAILED }
    });
}

#[test]
fn signalling_another_process_fails() {
    static PARENT: std::sync::LazyLock<u32> = std::sync::LazyLock::new(parent_id);
    // SAFETY: signal 0 only asks whether a signal could be sent.
    assert_only_works_outside(|| unsafe { libc::kill(PARENT.cast_signed(), 0) } == 0);
}

#[test]
fn inherited_descriptors_are_closed() {
    let status = in_a_copy(|| {
        let file = std::mem::ManuallyDrop::new(File::open("/dev/null").unwrap());
        let link = format!("/proc/self/fd/{}", file.as_raw_fd());
        let is_open = || std::fs::read_link(&link).is_ok();
        is_open() && super::close_other_descriptors().is_ok() && !is_open()
    });
    assert_eq!(status.code(), Some(HELD));
}

#[test]
fn a_worker_whose_supervisor_is_gone_does_not_start() {
    let orphan = Launch { parent: std::process::id(), ..launch() };
    let status = in_a_copy(|| matches!(enter(orphan), Err(super::SandboxError::Orphaned)));
    assert_eq!(status.code(), Some(HELD));
}

#[test]
fn a_panic_can_be_caught() {
    let status = confined(|| std::panic::catch_unwind(|| panic!("on purpose")).is_err());
    assert_eq!(status.code(), Some(HELD));
}

#[test]
fn memory_within_the_budget_is_granted() {
    let status = confined(|| std::hint::black_box(vec![1u8; 64 << 20]).ends_with(&[1]));
    assert_eq!(status.code(), Some(HELD));
}

#[test]
fn an_allocation_failure_ends_the_process_by_sigabrt() {
    let status = confined(|| std::hint::black_box(Vec::<u8>::with_capacity(4 << 30)).is_empty());
    assert_eq!(status.signal(), Some(libc::SIGABRT));
}

#[test]
fn a_stack_overflow_ends_the_process_by_sigsegv() {
    fn descend(depth: u64) -> u64 {
        let frame = std::hint::black_box([depth; 512]);
        if depth == u64::MAX { 0 } else { descend(depth + 1) + std::hint::black_box(frame)[0] }
    }
    assert_eq!(confined(|| descend(0) > 0).signal(), Some(libc::SIGSEGV));
}
