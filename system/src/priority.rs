//! Tells the kernel that a thread which wakes up need not take a core from anyone at once.
//!
//! Otherwise it often takes the core of the front's thread that has just woken it, which has yet to
//! serve every other request. The thread's share of the processor is the same.

#![allow(unsafe_code)]

/// It only saves time, so a refusal is no error. A policy that the operator chose is left alone.
pub fn wake_without_preempting() {
    // SAFETY: the calls concern only this thread, and the parameter is plain numbers, which may
    // all be zero, and outlives the call.
    unsafe {
        if libc::sched_getscheduler(0) == libc::SCHED_OTHER {
            let parameter: libc::sched_param = std::mem::zeroed();
            libc::sched_setscheduler(0, libc::SCHED_BATCH, &raw const parameter);
        }
    }
}
