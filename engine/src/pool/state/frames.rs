//! What a worker's frames mean. None is trusted until it is checked, since a script may have taken
//! its worker over.

use super::exit_reason::{ExitReason, Rejection};
use super::offers::{LargeFrame, memory_for_frame, pay_for};
use super::pool_state::PoolState;
use super::restarts::RestartCause;
use super::submission::{Assignment, Event, Owner, Phase, SubmissionId, SubmissionState};
use super::worker::{Lifecycle, WorkerId, find};
use rex_protocol::{Call, FailureKind, FromWorker, Outcome, RunId};
use slab::Slab;
use std::time::{Duration, Instant};

const INVALID_HEAD: &str = "an invalid status or header";

impl PoolState {
    /// The permit of a `large` frame is kept until its call has been answered or its outcome taken.
    ///
    /// An error means that the worker's socket is to be closed.
    pub(in crate::pool) fn receive(
        &mut self,
        from: WorkerId,
        frame: FromWorker,
        large: Option<LargeFrame>,
        now: Instant,
    ) -> Result<(), ExitReason> {
        let worker = find(&mut self.workers, from).ok_or(ExitReason::Drained)?;
        worker.silence = Duration::ZERO;
        match (&worker.lifecycle, frame) {
            (Lifecycle::Exiting(_), _) => {}
            (Lifecycle::Starting, FromWorker::Ready(layers)) => self.on_ready(from, layers, now),
            (Lifecycle::Starting, FromWorker::Refused(errors)) => {
                return Err(ExitReason::Rejected(Rejection::Compile(errors)));
            }
            (Lifecycle::Starting, FromWorker::Unconfined(cause)) => {
                return Err(ExitReason::Rejected(Rejection::Sandbox(cause)));
            }
            (Lifecycle::Starting, _)
            | (
                _,
                FromWorker::Ready(_)
                | FromWorker::Refused(_)
                | FromWorker::Unconfined(_)
                | FromWorker::Check(_),
            ) => {
                return Err(ExitReason::broke_protocol("a message out of turn"));
            }
            (_, FromWorker::Heartbeat) => {
                if worker.pinged {
                    worker.pinged = false;
                    self.dispatch_all();
                }
            }
            (_, FromWorker::Entering(run)) => worker.entered = Some(run),
            (_, FromWorker::Left) => worker.entered = None,
            (_, FromWorker::Call { id, place, call, read_files }) => {
                if matches!(&call, Call::Write { head: Some(head), .. } if !head.is_valid()) {
                    return Err(ExitReason::broke_protocol(INVALID_HEAD));
                }
                let (state, phase) = submission_of(&mut self.submissions, from, id)?;
                pay_for(large, state, worker)?;
                match phase {
                    Phase::Computing => {
                        state.set_phase(worker, Phase::Waiting);
                        state.notify(Event::Call { place, call, read_files });
                    }
                    // The call crossed the cancellation on its way.
                    Phase::Cancelling => {}
                    Phase::Waiting => {
                        return Err(ExitReason::broke_protocol("a call while one is unanswered"));
                    }
                }
            }
            (_, FromWorker::Offer { id, bytes, is_outcome }) => {
                let (state, phase) = submission_of(&mut self.submissions, from, id)?;
                if phase == Phase::Waiting || bytes > worker.generation.max_frame_bytes() {
                    return Err(ExitReason::broke_protocol("an offer out of turn, or too large"));
                }
                if phase == Phase::Computing {
                    state.set_phase(worker, Phase::Waiting);
                    state.offered_bytes = bytes;
                    state.notify(Event::Offer { memory: memory_for_frame(bytes), is_outcome });
                }
            }
            (_, FromWorker::Assumed { id, place, call }) => {
                let (state, phase) = submission_of(&mut self.submissions, from, id)?;
                if phase == Phase::Computing && state.assumed.add(place, call) {
                    state.notify(Event::Assumed);
                } else if phase != Phase::Cancelling {
                    return Err(ExitReason::broke_protocol(
                        "a call that it should have waited for",
                    ));
                }
            }
            (_, FromWorker::FailureHeaders { id, headers }) => {
                if !headers.is_valid() {
                    return Err(ExitReason::broke_protocol(INVALID_HEAD));
                }
                submission_of(&mut self.submissions, from, id)?.0.failure_headers = Some(headers);
            }
            (_, FromWorker::Done { id, gas, outcome }) => {
                self.on_done(from, id, gas, outcome, large, now)?;
            }
        }
        Ok(())
    }

    fn on_done(
        &mut self,
        from: WorkerId,
        run: RunId,
        gas: u64,
        outcome: Outcome,
        large: Option<LargeFrame>,
        now: Instant,
    ) -> Result<(), ExitReason> {
        if !outcome.is_valid() {
            return Err(ExitReason::broke_protocol(INVALID_HEAD));
        }
        let worker = find(&mut self.workers, from).ok_or(ExitReason::Drained)?;
        let (state, _) = submission_of(&mut self.submissions, from, run)?;
        pay_for(large, state, worker)?;
        state.unassign(worker);
        let has_drained = worker.is_draining() && worker.in_flight == 0;
        // A run that has gone on past a write is also cancelled if that conflicts or fails.
        let outcome = match outcome {
            Outcome::Cancelled { .. } if !state.expired => Outcome::Cancelled { computing: None },
            outcome => outcome,
        };
        let overrun = overrun_of(&outcome);
        let request_id = state.submission.id;

        // The owner gave up at the deadline, before the worker could say where the script was.
        if let Outcome::Cancelled { computing: Some(place) } = &outcome {
            tracing::error!(site = self.site, %request_id, error = "timeout", "{place}");
        }
        match (&state.owner, outcome) {
            (Owner::Gone, _) => {
                self.submissions.remove(SubmissionId::of(run).0);
            }
            (Owner::Present { .. }, Outcome::Shed) => {
                let pid = worker.pid;
                tracing::debug!(site = self.site, %request_id, pid, "shed: its worker is short of memory");
                state.reserved = true;
                state.report_lost_run();
            }
            (Owner::Present { .. }, outcome) => {
                state.notify(Event::Done { gas, outcome });
            }
        }

        if let Some((cause, script)) = &overrun {
            self.retire(from, *cause, script);
        }
        if has_drained || overrun.is_some() {
            self.reconcile(now);
        } else {
            self.dispatch_next();
        }
        Ok(())
    }
}

/// The submission that a frame is about, provided that the sender holds that run.
fn submission_of(
    submissions: &mut Slab<SubmissionState>,
    from: WorkerId,
    id: RunId,
) -> Result<(&mut SubmissionState, Phase), ExitReason> {
    if let Some(state) = submissions.get_mut(SubmissionId::of(id).0)
        && let Assignment::Running { worker, run, phase } = state.assignment
        && worker == from
        && run == id
    {
        return Ok((state, phase));
    }
    Err(ExitReason::broke_protocol("a request id that it was not given"))
}

/// The limit that the run broke and where it broke it, if its worker is to be replaced for that.
fn overrun_of(outcome: &Outcome) -> Option<(RestartCause, String)> {
    let (cause, place) = match outcome {
        Outcome::Failed { kind: FailureKind::Gas, cause } => (RestartCause::Gas, cause),
        Outcome::Failed { kind: FailureKind::Memory, cause } => (RestartCause::Memory, cause),
        Outcome::Failed { kind: FailureKind::Panic, cause } => (RestartCause::Crash, cause),
        Outcome::Cancelled { computing: Some(place) } => (RestartCause::Timeout, place),
        _ => return None,
    };
    Some((cause, format!("{}:{}:{}", place.file, place.line, place.column)))
}
