//! The system calls that a program may make.
//!
//! The first filter lists what is allowed; any other call fails with `ENOSYS`, so
//! that calls which later kernels add are closed too, and libc falls back to older ones. The last
//! refuses with `EPERM` some calls, and some arguments of allowed ones.

use landlock::ABI;
use libc::*;
use seccompiler::{
    BpfProgram, Error, SeccompAction, SeccompCmpArgLen, SeccompCmpOp, SeccompCondition,
    SeccompFilter, SeccompRule,
};
use std::collections::BTreeMap;

#[rustfmt::skip]
const ALLOWED: &[&[c_long]] = &[
    // Descriptors.
    &[SYS_read, SYS_readv, SYS_pread64, SYS_preadv, SYS_preadv2, SYS_write, SYS_writev, SYS_pwrite64,
      SYS_pwritev, SYS_pwritev2, SYS_lseek, SYS_close, SYS_close_range, SYS_dup, SYS_dup3, SYS_pipe2,
      SYS_fcntl, SYS_flock, SYS_fsync, SYS_fdatasync, SYS_ftruncate, SYS_fallocate, SYS_fadvise64,
      SYS_sendfile, SYS_splice, SYS_tee, SYS_copy_file_range, SYS_getdents64, SYS_fstat, SYS_fstatfs],
    // Paths, as far as Landlock lets them. `openat2` hides its flags from a filter.
    &[SYS_openat, SYS_newfstatat, SYS_statx, SYS_statfs, SYS_faccessat, SYS_faccessat2,
      SYS_readlinkat, SYS_getcwd, SYS_chdir, SYS_fchdir, SYS_mkdirat, SYS_mknodat, SYS_unlinkat,
      SYS_renameat2, SYS_linkat, SYS_symlinkat, SYS_truncate, SYS_umask],
    // Memory.
    &[SYS_brk, SYS_mmap, SYS_mremap, SYS_munmap, SYS_mprotect, SYS_madvise, SYS_msync, SYS_mincore,
      SYS_membarrier],
    // Processes and threads. `clone3` hides its flags from a filter.
    &[SYS_clone, SYS_execve, SYS_execveat, SYS_wait4, SYS_waitid, SYS_exit, SYS_exit_group, SYS_futex,
      SYS_set_tid_address, SYS_set_robust_list, SYS_rseq, SYS_sched_yield, SYS_prctl, SYS_seccomp,
      SYS_prlimit64, SYS_setpriority],
    // Facts about itself and the machine.
    &[SYS_getpid, SYS_getppid, SYS_gettid, SYS_getpgid, SYS_getsid, SYS_getuid, SYS_geteuid,
      SYS_getgid, SYS_getegid, SYS_getresuid, SYS_getresgid, SYS_getgroups, SYS_capget,
      SYS_getpriority, SYS_getrusage, SYS_times, SYS_uname, SYS_sysinfo, SYS_getcpu, SYS_getrandom,
      SYS_sched_getaffinity, SYS_sched_getparam, SYS_sched_getscheduler,
      SYS_sched_get_priority_min, SYS_sched_get_priority_max],
    // Without capabilities, these only choose among the ids that it has.
    &[SYS_setuid, SYS_setgid, SYS_setresuid, SYS_setresgid],
    // Signals, which Landlock keeps inside the sandbox.
    &[SYS_rt_sigaction, SYS_rt_sigprocmask, SYS_rt_sigreturn, SYS_rt_sigsuspend, SYS_rt_sigpending,
      SYS_rt_sigtimedwait, SYS_sigaltstack, SYS_signalfd4, SYS_restart_syscall, SYS_kill, SYS_tkill,
      SYS_tgkill],
    // Time and waiting.
    &[SYS_clock_gettime, SYS_clock_getres, SYS_clock_nanosleep, SYS_gettimeofday, SYS_nanosleep,
      SYS_getitimer, SYS_setitimer, SYS_timer_create, SYS_timer_settime, SYS_timer_gettime,
      SYS_timer_getoverrun, SYS_timer_delete, SYS_timerfd_create, SYS_timerfd_settime,
      SYS_timerfd_gettime, SYS_ppoll, SYS_pselect6, SYS_epoll_create1, SYS_epoll_ctl,
      SYS_epoll_pwait, SYS_epoll_pwait2, SYS_eventfd2],
    // Pairs of sockets, which runtimes use as pipes. Nothing can bind or connect.
    &[SYS_socketpair, SYS_sendto, SYS_sendmsg, SYS_recvfrom, SYS_recvmsg, SYS_shutdown,
      SYS_getsockname, SYS_getpeername, SYS_getsockopt, SYS_setsockopt],
    // Older forms of the above.
    #[cfg(target_arch = "x86_64")]
    &[SYS_open, SYS_creat, SYS_stat, SYS_lstat, SYS_access, SYS_readlink, SYS_mkdir, SYS_rmdir,
      SYS_unlink, SYS_rename, SYS_renameat, SYS_link, SYS_symlink, SYS_getdents, SYS_dup2, SYS_pipe,
      SYS_fork, SYS_vfork, SYS_arch_prctl, SYS_getpgrp, SYS_getrlimit, SYS_setrlimit, SYS_time,
      SYS_alarm, SYS_pause, SYS_poll, SYS_select, SYS_epoll_create, SYS_epoll_wait, SYS_eventfd],
    // `renameat`, `getrlimit` and `setrlimit`, which the libc crate doesn't name here.
    #[cfg(target_arch = "aarch64")]
    &[38, 163, 164],
];

/// Other requests can change a file's attributes through a descriptor that is only for reading.
const ALLOWED_IOCTLS: [Ioctl; 8] =
    [TCGETS, TCGETS2, TIOCGWINSZ, TIOCGPGRP, FIONREAD, FIONBIO, FIOCLEX, FIONCLEX];

/// These are not allowed either. They are here for the plainer error.
#[rustfmt::skip]
const REFUSED: &[&[c_long]] = &[
    &[SYS_socket, SYS_ptrace, SYS_setsid, SYS_setpgid],
    &[SYS_fchmod, SYS_fchmodat, SYS_fchown, SYS_fchownat, SYS_utimensat],
    #[cfg(target_arch = "x86_64")]
    &[SYS_chmod, SYS_chown, SYS_lchown, SYS_utime, SYS_utimes],
];

/// Landlock doesn't hide extended attributes. `ls` and `cp` are quiet if there seem to be none.
const READING_ATTRIBUTES: [c_long; 6] =
    [SYS_getxattr, SYS_lgetxattr, SYS_fgetxattr, SYS_listxattr, SYS_llistxattr, SYS_flistxattr];

/// The calls that open a file, each with the index of its flags. The mode is the next argument.
const OPENS: &[(c_long, u8)] = &[
    (SYS_openat, 2),
    #[cfg(target_arch = "x86_64")]
    (SYS_open, 1),
];

/// The other calls that make a file, each with the index of its mode.
const CREATES: &[(c_long, u8)] = &[
    (SYS_mknodat, 2),
    #[cfg(target_arch = "x86_64")]
    (SYS_creat, 1),
];

const NAMESPACES: [c_int; 7] = [
    CLONE_NEWUSER,
    CLONE_NEWNS,
    CLONE_NEWPID,
    CLONE_NEWNET,
    CLONE_NEWIPC,
    CLONE_NEWUTS,
    CLONE_NEWCGROUP,
];

/// A condition on the argument with this index.
#[derive(Clone, Copy)]
enum Argument {
    Is(u8, c_int),
    IsNot(u8, c_int),
    Has(u8, c_int),
    /// Under the mask, it has this value.
    Masked(u8, c_int, c_int),
}

/// A call matches if all the conditions of any one of its cases hold, or if it has no cases.
#[derive(Default)]
struct Calls(BTreeMap<c_long, Vec<Vec<Argument>>>);

/// `landlock` is the version that the process is under.
pub(super) fn install(landlock: ABI) -> Result<(), Error> {
    let error = |number: c_int| SeccompAction::Errno(number.cast_unsigned());
    allowed().install(SeccompAction::Allow, error(ENOSYS))?;
    // Where two filters give an error, the later one's counts.
    let mut unsupported = Calls::default();
    unsupported.always(&READING_ATTRIBUTES);
    unsupported.install(error(EOPNOTSUPP), SeccompAction::Allow)?;
    refused(landlock).install(error(EPERM), SeccompAction::Allow)
}

fn allowed() -> Calls {
    let mut calls = Calls::default();
    calls.always(&ALLOWED.concat());
    for request in ALLOWED_IOCTLS {
        calls.when(SYS_ioctl, &[Argument::Is(1, request as c_int)]);
    }
    calls
}

fn refused(landlock: ABI) -> Calls {
    use Argument::{Has, Is, IsNot, Masked};
    let mut calls = Calls::default();
    calls.always(&REFUSED.concat());
    for namespace in NAMESPACES {
        calls.when(SYS_clone, &[Has(0, namespace)]);
    }
    // A datagram socket can send to any address, even as one of a pair.
    const TYPE: c_int = 0xf;
    calls.when(SYS_socketpair, &[IsNot(0, AF_UNIX)]);
    calls.when(SYS_socketpair, &[Masked(1, TYPE, SOCK_DGRAM)]);
    calls.when(SYS_socketpair, &[Masked(1, TYPE, SOCK_RAW)]);
    // These reach any process of the same user, unless they name the caller by 0.
    for call in [SYS_prlimit64, SYS_getpgid, SYS_getsid] {
        calls.when(call, &[IsNot(0, 0)]);
    }
    for call in [SYS_getpriority, SYS_setpriority] {
        calls.when(call, &[IsNot(0, PRIO_PROCESS as c_int)]);
        calls.when(call, &[IsNot(1, 0)]);
    }
    // An owner is sent signals, and a lease keeps the server from opening a file.
    const F_SETOWN_EX: c_int = 15;
    for command in [F_SETOWN, F_SETOWN_EX, F_SETLEASE] {
        calls.when(SYS_fcntl, &[Is(1, command)]);
    }
    // The limits on memory and on a file's size don't count these.
    calls.when(SYS_mmap, &[Has(3, MAP_SHARED | MAP_ANONYMOUS)]);
    calls.when(SYS_mmap, &[Has(3, MAP_GROWSDOWN)]);
    calls.when(SYS_fallocate, &[IsNot(1, 0)]);
    // A set-id file would give the server's rights to any user who runs it.
    for bit in [S_ISUID, S_ISGID].map(mode_t::cast_signed) {
        for &(call, flags) in OPENS {
            calls.when(call, &[Has(flags, O_CREAT), Has(flags + 1, bit)]);
            calls.when(call, &[Has(flags, O_TMPFILE), Has(flags + 1, bit)]);
        }
        for &(call, mode) in CREATES {
            calls.when(call, &[Has(mode, bit)]);
        }
    }
    if landlock < ABI::V3 {
        refuse_truncation(&mut calls);
    }
    if landlock < ABI::V6 {
        refuse_signals_to_others(&mut calls);
    }
    calls
}

/// Before Linux 6.2, Landlock lets a file be emptied by any call that doesn't open it for writing.
fn refuse_truncation(calls: &mut Calls) {
    calls.always(&[SYS_truncate]);
    for &(call, flags) in OPENS {
        for access in [O_RDONLY, O_WRONLY | O_RDWR] {
            let mask = O_TRUNC | O_WRONLY | O_RDWR;
            calls.when(call, &[Argument::Masked(flags, mask, O_TRUNC | access)]);
        }
    }
}

/// Before Linux 6.12, Landlock lets signals out. A filter can't tell which pids are the program's,
/// so it may signal only its first process and its whole group.
fn refuse_signals_to_others(calls: &mut Calls) {
    use Argument::IsNot;
    let first = std::process::id().cast_signed();
    calls.when(SYS_kill, &[IsNot(0, 0), IsNot(0, first), IsNot(0, -first)]);
    calls.when(SYS_tkill, &[IsNot(0, first)]);
    calls.when(SYS_tgkill, &[IsNot(0, first)]);
}

impl Calls {
    fn always(&mut self, calls: &[c_long]) {
        self.0.extend(calls.iter().map(|&call| (call, Vec::new())));
    }

    fn when(&mut self, call: c_long, conditions: &[Argument]) {
        self.0.entry(call).or_default().push(conditions.to_vec());
    }

    /// A call in a foreign ABI kills the process.
    fn install(self, on_match: SeccompAction, otherwise: SeccompAction) -> Result<(), Error> {
        let mut rules = BTreeMap::new();
        for (call, cases) in self.0 {
            rules.insert(call, cases.into_iter().map(rule).collect::<Result<_, _>>()?);
        }
        let architecture = std::env::consts::ARCH.try_into()?;
        let filter = SeccompFilter::new(rules, otherwise, on_match, architecture)?;
        seccompiler::apply_filter(&BpfProgram::try_from(filter)?)
    }
}

fn rule(arguments: Vec<Argument>) -> Result<SeccompRule, Error> {
    let bits = |value: c_int| u64::from(value.cast_unsigned());
    let mut conditions = Vec::new();
    for argument in arguments {
        let (index, comparison, value) = match argument {
            Argument::Is(index, value) => (index, SeccompCmpOp::Eq, value),
            Argument::IsNot(index, value) => (index, SeccompCmpOp::Ne, value),
            Argument::Has(index, value) => (index, SeccompCmpOp::MaskedEq(bits(value)), value),
            Argument::Masked(index, mask, value) => {
                (index, SeccompCmpOp::MaskedEq(bits(mask)), value)
            }
        };
        let width = SeccompCmpArgLen::Dword;
        conditions.push(SeccompCondition::new(index, width, comparison, bits(value))?);
    }
    Ok(SeccompRule::new(conditions)?)
}
