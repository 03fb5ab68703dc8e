//! What follows when a worker leaves: who is blamed, what is replayed, when to try again.

use super::{Event, Job, JobId, Owner, Phase, Place, Rejection, Role, Roster, Standing, State};
use super::{Worker, WorkerId, find};
use crate::pool::process::Exit;
use crate::pool::status::RestartCause;
use nix::sys::signal::Signal;
use std::fmt;
use std::time::Instant;

/// A backstop for a job that loses workers without ever being blamed, as by the OOM killer.
const MAX_LOSSES: u32 = 100;
/// Provers that may die before their generation is given up on.
const MAX_FAILED_PROOFS: u32 = 8;

/// Why a worker left the pool. Decides the back-off and what becomes of its jobs.
#[derive(Clone, Debug, PartialEq)]
pub(in crate::pool) enum Departure {
    /// It was let go.
    Drained,
    Stalled,
    Crashed(Exit),
    BrokeProtocol(String),
    Rejected(Rejection),
    NotSpawned(String),
}

impl fmt::Display for Departure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Drained => write!(f, "drained"),
            Self::Stalled => write!(f, "silent while busy"),
            Self::Crashed(exit) => write!(f, "ended by {exit}"),
            Self::BrokeProtocol(what) => write!(f, "broke the protocol: {what}"),
            Self::Rejected(rejection) => write!(f, "{rejection}"),
            Self::NotSpawned(cause) => write!(f, "{cause}"),
        }
    }
}

impl Job {
    pub(super) fn lose(&mut self) {
        self.losses += 1;
        self.tell(if self.losses > MAX_LOSSES { Event::Condemned } else { Event::Lost });
    }

    fn strike(&mut self) {
        self.standing = match self.standing {
            Standing::Clear => Standing::Suspect,
            Standing::Suspect => Standing::Alone,
            Standing::Alone => return self.tell(Event::Condemned),
        };
        self.lose();
    }
}

impl Roster {
    /// The worker's socket has closed. Its replacement needn't wait until it is reaped.
    pub(in crate::pool) fn disconnected(&mut self, id: WorkerId, now: Instant) {
        if let Some(worker) = find(&mut self.workers, id)
            && matches!(worker.state, State::Ready | State::Draining)
        {
            worker.state = State::Leaving(None);
            self.reconcile(now);
        }
    }

    /// `jitter`, from 0 to 1, spreads the back-off.
    pub(in crate::pool) fn departed(
        &mut self,
        id: WorkerId,
        reason: Departure,
        now: Instant,
        jitter: f64,
    ) {
        let Some(index) = self.workers.iter().position(|worker| worker.id == id) else { return };
        let worker = self.workers.remove(index);
        if !worker.was_ready {
            self.failed_to_start(&worker, reason, now, jitter);
        } else if reason != Departure::Drained || worker.in_flight > 0 {
            self.lost_in_service(&worker, &reason);
        }
        self.reconcile(now);
    }

    fn failed_to_start(&mut self, worker: &Worker, reason: Departure, now: Instant, jitter: f64) {
        if worker.role == Role::Prover
            && let Some(mut candidate) = self.candidate.take_if(|it| worker.runs(&it.generation))
        {
            candidate.failed_starts += 1;
            let rejection = match &reason {
                Departure::Rejected(rejection) => Some(rejection.clone()),
                _ if candidate.failed_starts < MAX_FAILED_PROOFS => None,
                _ => Some(Rejection::NoStart(reason.to_string())),
            };
            match rejection {
                Some(rejection) => return drop(candidate.verdict.send(Err(rejection))),
                None => self.candidate = Some(candidate),
            }
        }
        if !self.closing {
            self.pacing.start_failed(now, jitter);
            let (site, detail) = (self.site.as_str(), reason.to_string());
            tracing::error!(site, pid = worker.pid, detail, "a worker did not start; backing off");
        }
    }

    fn lost_in_service(&mut self, worker: &Worker, reason: &Departure) {
        let held: Vec<(JobId, Phase)> = (self.jobs.iter())
            .filter_map(|(key, job)| match job.place {
                Place::On { worker: on, phase, .. } if on == worker.id => Some((JobId(key), phase)),
                _ => None,
            })
            .collect();
        let blamed = self.blame(worker, reason, &held);
        if !self.closing {
            let mut scripts: Vec<&str> = (blamed.iter())
                .map(|id| worker.generation.script_path(self.jobs[id.0].work.script))
                .collect();
            scripts.sort_unstable();
            scripts.dedup();
            let scripts = if scripts.is_empty() { "none".to_owned() } else { scripts.join(",") };
            let cause = match reason {
                Departure::Stalled => RestartCause::Stall,
                _ => RestartCause::Crash,
            };
            self.record_restart(worker.pid, cause, &scripts, &reason.to_string());
        }
        for (id, _) in held {
            let job = &mut self.jobs[id.0];
            job.place = Place::Nowhere;
            match job.owner {
                Owner::Gone => drop(self.jobs.remove(id.0)),
                Owner::Present { .. } if blamed.contains(&id) => job.strike(),
                Owner::Present { .. } => job.lose(),
            }
        }
    }

    /// The jobs that may have caused the departure.
    fn blame(&self, worker: &Worker, reason: &Departure, held: &[(JobId, Phase)]) -> Vec<JobId> {
        // A sandboxed process can't send itself SIGKILL, so that always comes from outside.
        if matches!(reason, Departure::Drained | Departure::Crashed(Exit::Signal(Signal::SIGKILL)))
        {
            return Vec::new();
        }
        let entered = worker.entered.map(JobId::of);
        if let Some(&(id, _)) = held.iter().find(|(id, _)| Some(*id) == entered) {
            return vec![id];
        }
        let (unwatched, watched): (Vec<JobId>, Vec<JobId>) = (held.iter())
            .filter(|(_, phase)| *phase != Phase::Waiting)
            .map(|&(id, _)| id)
            .partition(|id| self.jobs[id.0].standing == Standing::Clear);
        // A suspect that had not begun a step can still crash a worker by its mere size.
        if unwatched.is_empty() && *reason != Departure::Stalled { watched } else { unwatched }
    }
}
