//! What the passing of time does: deadlines expire, and silent workers are found.

use super::exit_reason::ExitReason;
use super::pool_state::PoolState;
use super::worker::{Lifecycle, Role, Worker};
use rex_protocol::ToWorker;
use std::time::{Duration, Instant};

const MIN_START_TIMEOUT: Duration = Duration::from_secs(2);
/// A prover compiles every script before it says anything.
const MIN_PROOF_TIMEOUT: Duration = Duration::from_secs(30);

impl PoolState {
    /// `elapsed` is how much of the time since the last tick counts as a worker's silence.
    pub(in crate::pool) fn tick(&mut self, now: Instant, elapsed: Duration) {
        self.expire_submissions(now);
        self.stop_stalled_workers(elapsed);
        self.reconcile(now);
    }

    fn expire_submissions(&mut self, now: Instant) {
        for (_, state) in &mut self.submissions {
            if state.submission.deadline <= now {
                state.expire();
            }
        }
    }

    fn stop_stalled_workers(&mut self, elapsed: Duration) {
        let mut any_stalled = false;
        for worker in &mut self.workers {
            let Some(limit) = silence_limit(worker) else { continue };
            // A worker can't answer while its own task is held up on a busy thread. So a tick
            // counts only if the task has listened since the one before.
            if worker.was_listened_to {
                worker.silence += elapsed;
            }
            worker.was_listened_to = false;
            worker.wake_task();
            if worker.silence > limit {
                worker.stop(ExitReason::Stalled);
                any_stalled = true;
            }
        }
        // What froze one may have frozen all, and a replay must not wait on each in turn.
        if any_stalled {
            for worker in self.workers.iter_mut().filter(|worker| worker.is_serving()) {
                worker.pinged = true;
                worker.send(&ToWorker::Ping);
            }
        }
    }
}

/// How long the worker may stay silent, or `None` if it owes no frame.
fn silence_limit(worker: &Worker) -> Option<Duration> {
    let stall = worker.generation.limits.stall;
    match worker.lifecycle {
        Lifecycle::Starting if worker.role == Role::Prover => Some(stall.max(MIN_PROOF_TIMEOUT)),
        Lifecycle::Starting => Some(stall.max(MIN_START_TIMEOUT)),
        Lifecycle::Ready | Lifecycle::Draining if worker.backlog > 0 || worker.pinged => {
            Some(stall)
        }
        Lifecycle::Ready | Lifecycle::Draining | Lifecycle::Exiting(_) => None,
    }
}
