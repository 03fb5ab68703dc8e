//! What a worker's frames mean. They are hostile until checked: a script may own the worker.

use super::{Departure, Event, Job, JobId, Owner, Phase, Place, Rejection, Roster, State};
use super::{WorkerId, find};
use crate::pool::status::RestartCause;
use rex_protocol::{Call, FailureKind, FromWorker, Outcome, RunId};
use slab::Slab;
use std::time::{Duration, Instant};

impl Roster {
    /// An error means that the worker's link is to close.
    pub(in crate::pool) fn receive(
        &mut self,
        from: WorkerId,
        frame: FromWorker,
        now: Instant,
    ) -> Result<(), Departure> {
        let worker = find(&mut self.workers, from).ok_or(Departure::Drained)?;
        worker.silence = Duration::ZERO;
        match (&worker.state, frame) {
            (State::Leaving(_), _) => {}
            (State::Starting, FromWorker::Ready(layers)) => self.welcome(from, layers, now),
            (State::Starting, FromWorker::Refused(errors)) => {
                return Err(Departure::Rejected(Rejection::Compile(errors)));
            }
            (State::Starting, FromWorker::Unconfined(cause)) => {
                return Err(Departure::Rejected(Rejection::Sandbox(cause)));
            }
            (State::Starting, _)
            | (_, FromWorker::Ready(_) | FromWorker::Refused(_) | FromWorker::Unconfined(_)) => {
                return Err(broke("a message out of turn"));
            }
            (_, FromWorker::Heartbeat) => {
                if std::mem::take(&mut worker.pinged) {
                    self.place_all();
                }
            }
            (_, FromWorker::Entering(run)) => worker.entered = Some(run),
            (_, FromWorker::Left) => worker.entered = None,
            (_, FromWorker::Call { id, script, call }) => {
                if matches!(&call, Call::Write { head: Some(head), .. } if !head.is_valid()) {
                    return Err(broke("an invalid status or header"));
                }
                match job_of(&mut self.jobs, from, id)? {
                    (job, Phase::Computing) => {
                        job.set_phase(worker, Phase::Waiting);
                        job.tell(Event::Call { script, call });
                    }
                    (_, Phase::Cancelling) => {}
                    (_, Phase::Waiting) => return Err(broke("a call while one is unanswered")),
                }
            }
            (_, FromWorker::Done { id, gas, outcome }) => {
                self.finish(from, id, gas, outcome, now)?
            }
        }
        Ok(())
    }

    fn finish(
        &mut self,
        from: WorkerId,
        run: RunId,
        gas: u64,
        outcome: Outcome,
        now: Instant,
    ) -> Result<(), Departure> {
        if !has_valid_head(&outcome) {
            return Err(broke("an invalid status or header"));
        }
        let worker = find(&mut self.workers, from).ok_or(Departure::Drained)?;
        let (job, _) = job_of(&mut self.jobs, from, run)?;
        job.leave(worker);
        let drained = worker.state == State::Draining && worker.in_flight == 0;
        let overrun = overrun_of(&outcome);
        // The request was answered at its deadline, before the worker could say where it was.
        if let Outcome::Cancelled { computing: Some(place) } = &outcome {
            tracing::error!(site = self.site, request_id = %job.work.id, error = "timeout", "{place}");
        }
        match (&job.owner, outcome) {
            (Owner::Gone, _) => drop(self.jobs.remove(JobId::of(run).0)),
            (_, Outcome::Shed) => {
                job.reserved = true;
                job.lose();
            }
            (_, outcome) => job.tell(Event::Done { gas, outcome }),
        }
        if let Some((cause, script)) = &overrun {
            self.retire(from, *cause, script);
        }
        if drained || overrun.is_some() {
            self.reconcile(now);
        } else {
            self.place_next();
        }
        Ok(())
    }
}

fn broke(what: &str) -> Departure {
    Departure::BrokeProtocol(what.to_owned())
}

fn job_of(jobs: &mut Slab<Job>, from: WorkerId, id: RunId) -> Result<(&mut Job, Phase), Departure> {
    if let Some(job) = jobs.get_mut(JobId::of(id).0)
        && let Place::On { worker, run, phase } = job.place
        && (worker, run) == (from, id)
    {
        return Ok((job, phase));
    }
    Err(broke("a request id that it was not given"))
}

fn has_valid_head(outcome: &Outcome) -> bool {
    match outcome {
        Outcome::Reply { head, .. } | Outcome::Passed(head) | Outcome::Subscribe { head, .. } => {
            head.is_valid()
        }
        Outcome::Rewrite { headers, .. } | Outcome::Proxy { headers, .. } => headers.is_valid(),
        Outcome::Streamed | Outcome::Failed { .. } | Outcome::Cancelled { .. } | Outcome::Shed => {
            true
        }
    }
}

/// The limit that the run broke, if that costs its worker its place, and where it broke it.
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
