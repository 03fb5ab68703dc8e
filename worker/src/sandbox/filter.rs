//! The system calls that a worker may make. Any other fails with `ENOSYS`, which libc and
//! allocators take as "this kernel can't" and survive. A call in a foreign ABI kills the process.

use seccompiler::{
    BpfProgram, Error, SeccompAction, SeccompCmpArgLen, SeccompCmpOp, SeccompCondition,
    SeccompFilter, SeccompRule,
};

/// A condition on the argument with this index.
#[derive(Clone, Copy)]
enum Only {
    Is(u8, i32),
    Has(u8, i32),
    Lacks(u8, i32),
}

pub(super) fn install() -> Result<(), Error> {
    use Only::{Has, Is, Lacks};
    let (socket, this_process) = (Is(0, 0), Is(0, std::process::id().cast_signed()));
    let not_code = Lacks(2, libc::PROT_EXEC);
    let wake = Is(1, libc::FUTEX_WAKE | libc::FUTEX_PRIVATE_FLAG);
    let allowed: &[(i64, &[Only])] = &[
        (libc::SYS_ppoll, &[]),                                     // the wait for
        (libc::SYS_recvfrom, &[socket]),                            // frames from the supervisor
        (libc::SYS_sendto, &[socket]),                              // frames to the supervisor
        (libc::SYS_brk, &[]),                                       // the allocator grows its heap,
        (libc::SYS_mmap, &[not_code, Has(3, libc::MAP_ANONYMOUS)]), // gets a large block,
        (libc::SYS_mremap, &[]),                                    // resizes it,
        (libc::SYS_munmap, &[]),                                    // frees it,
        (libc::SYS_madvise, &[Is(2, libc::MADV_DONTNEED)]),         // and gives idle pages back
        (libc::SYS_clock_gettime, &[]), // time slices, where there is no vDSO
        (libc::SYS_sched_yield, &[]),   // spinning for a frame
        (libc::SYS_getrandom, &[]),     // keys for hash tables
        (libc::SYS_futex, &[wake]),     // the unwinder's one-time set-up, on a panic
        (libc::SYS_getpid, &[]),        // `abort` finds its process,
        (libc::SYS_gettid, &[]),        // and its thread,
        (libc::SYS_tgkill, &[this_process, Is(2, libc::SIGABRT)]), // and signals it
        (libc::SYS_exit_group, &[]),    // the end
    ];
    let rules = allowed.iter().map(|&(call, conditions)| Ok((call, rule(conditions)?)));
    let filter = SeccompFilter::new(
        rules.collect::<Result<_, Error>>()?,
        SeccompAction::Errno(libc::ENOSYS.cast_unsigned()),
        SeccompAction::Allow,
        std::env::consts::ARCH.try_into()?,
    )?;
    seccompiler::apply_filter(&BpfProgram::try_from(filter)?)
}

fn rule(conditions: &[Only]) -> Result<Vec<SeccompRule>, Error> {
    if conditions.is_empty() {
        return Ok(Vec::new());
    }
    let conditions = conditions.iter().map(|&condition| {
        let (index, comparison, value) = match condition {
            Only::Is(index, value) => (index, SeccompCmpOp::Eq, value),
            Only::Has(index, bits) => (index, SeccompCmpOp::MaskedEq(bits as u64), bits),
            Only::Lacks(index, bits) => (index, SeccompCmpOp::MaskedEq(bits as u64), 0),
        };
        SeccompCondition::new(index, SeccompCmpArgLen::Dword, comparison, value as u64)
    });
    Ok(vec![SeccompRule::new(conditions.collect::<Result<_, _>>()?)?])
}
