//! What follows when a worker exits: which runs are blamed, which are lost, and when to try again.

use super::exit_reason::{ExitReason, Rejection};
use super::pool_state::PoolState;
use super::restarts::RestartCause;
use super::submission::{Assignment, Owner, Phase, SubmissionId, Suspicion};
use super::worker::{Lifecycle, Role, Worker, WorkerId, find};
use crate::pool::spawner::ExitStatus;
use nix::sys::signal::Signal;
use std::time::Instant;

/// Provers that may die before their generation is given up on.
const MAX_FAILED_PROOFS: u32 = 8;

impl PoolState {
    /// The worker's socket has closed. Its replacement needn't wait until it is reaped.
    pub(in crate::pool) fn on_disconnect(&mut self, id: WorkerId, now: Instant) {
        if let Some(worker) = find(&mut self.workers, id)
            && worker.is_serving()
        {
            worker.lifecycle = Lifecycle::Exiting(None);
            self.reconcile(now);
        }
    }

    /// The worker's process is gone. `jitter`, from 0 to 1, spreads the back-off.
    pub(in crate::pool) fn on_exit(
        &mut self,
        id: WorkerId,
        reason: ExitReason,
        now: Instant,
        jitter: f64,
    ) {
        let Some(index) = self.workers.iter().position(|worker| worker.id == id) else { return };
        let worker = self.workers.remove(index);
        if !worker.was_ready {
            self.on_failed_start(&worker, &reason, now, jitter);
        } else if reason != ExitReason::Drained || worker.in_flight > 0 {
            self.on_loss(&worker, &reason);
        }
        self.reconcile(now);
    }

    fn on_failed_start(&mut self, worker: &Worker, reason: &ExitReason, now: Instant, jitter: f64) {
        if worker.role == Role::Prover
            && let Some(rejection) = self.record_failed_proof(worker, reason)
            && let Some(candidate) = self.candidate.take()
        {
            candidate.reply.send(Err(rejection)).ok();
            return;
        }
        if !self.closing {
            self.start_backoff.record_failure(now, jitter);
            let detail = reason.to_string();
            let pid = worker.pid;
            tracing::error!(site = self.site, pid, detail, "a worker did not start; backing off");
        }
    }

    /// Gives why the candidate is to be refused, unless it deserves another prover.
    fn record_failed_proof(&mut self, prover: &Worker, reason: &ExitReason) -> Option<Rejection> {
        let candidate = self.candidate.as_mut().filter(|it| prover.has_code_of(&it.generation))?;
        candidate.failed_starts += 1;
        match reason {
            ExitReason::Rejected(rejection) => Some(rejection.clone()),
            _ if candidate.failed_starts < MAX_FAILED_PROOFS => None,
            _ => Some(Rejection::NoStart(reason.to_string())),
        }
    }

    /// A worker that was serving is gone, and with it the runs that it held.
    fn on_loss(&mut self, worker: &Worker, reason: &ExitReason) {
        let held = self.runs_on(worker.id);
        let blamed = self.blame(worker, reason, &held);
        if !self.closing {
            let cause = match reason {
                ExitReason::Stalled => RestartCause::Stall,
                _ => RestartCause::Crash,
            };
            let scripts = self.script_names(worker, &blamed);
            self.record_restart(worker.pid, cause, &scripts, &reason.to_string());
        }
        for (id, _) in held {
            let state = &mut self.submissions[id.0];
            state.assignment = Assignment::Unassigned;
            match state.owner {
                Owner::Gone => {
                    self.submissions.remove(id.0);
                }
                Owner::Present { .. } if blamed.contains(&id) => state.report_crash(),
                Owner::Present { .. } => state.report_lost_run(),
            }
        }
    }

    fn runs_on(&self, id: WorkerId) -> Vec<(SubmissionId, Phase)> {
        let mut runs = Vec::new();
        for (slot, state) in &self.submissions {
            if let Assignment::Running { worker, phase, .. } = state.assignment
                && worker == id
            {
                runs.push((SubmissionId(slot), phase));
            }
        }
        runs
    }

    /// The submissions that may have caused the exit.
    fn blame(
        &self,
        worker: &Worker,
        reason: &ExitReason,
        held: &[(SubmissionId, Phase)],
    ) -> Vec<SubmissionId> {
        // A sandboxed process can't send itself SIGKILL, so that always comes from outside.
        let was_killed = *reason == ExitReason::Crashed(ExitStatus::Signal(Signal::SIGKILL));
        if was_killed || matches!(reason, ExitReason::Drained | ExitReason::LinkFailed(_)) {
            return Vec::new();
        }
        let entered = worker.entered.map(SubmissionId::of);
        if let Some(&(id, _)) = held.iter().find(|(id, _)| Some(*id) == entered) {
            return vec![id];
        }
        // No suspect was inside a step, so the blame falls on the runs that announce none.
        let computing = held.iter().filter(|(_, phase)| *phase != Phase::Waiting);
        let (unannounced, suspects): (Vec<SubmissionId>, Vec<SubmissionId>) = computing
            .map(|&(id, _)| id)
            .partition(|id| self.submissions[id.0].suspicion == Suspicion::None);
        // A suspect that had not begun a step can still crash a worker by its mere size.
        if unannounced.is_empty() && *reason != ExitReason::Stalled {
            suspects
        } else {
            unannounced
        }
    }

    /// For the log.
    fn script_names(&self, worker: &Worker, ids: &[SubmissionId]) -> String {
        let scripts = ids.iter().map(|id| self.submissions[id.0].submission.script);
        let mut names: Vec<&str> = scripts.map(|id| worker.generation.script_path(id)).collect();
        names.sort_unstable();
        names.dedup();
        if names.is_empty() { "none".to_owned() } else { names.join(",") }
    }
}
