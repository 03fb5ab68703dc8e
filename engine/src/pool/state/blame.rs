//! Which of a lost worker's runs may have caused its exit.

use super::exit_reason::ExitReason;
use super::submission::SubmissionState;
use super::submission_id::SubmissionId;
use super::worker::Worker;
use crate::pool::spawner::ExitStatus;
use nix::sys::signal::Signal;

/// `held` has the submissions whose runs were on the worker.
pub(super) fn blame(
    worker: &Worker,
    reason: &ExitReason,
    held: &[(SubmissionId, &SubmissionState)],
) -> Vec<SubmissionId> {
    // A sandboxed process can't send itself SIGKILL, so that always comes from outside.
    let was_killed = *reason == ExitReason::Crashed(ExitStatus::Signal(Signal::SIGKILL));
    if was_killed || matches!(reason, ExitReason::Drained | ExitReason::LinkFailed(_)) {
        return Vec::new();
    }
    let entered = worker.entered().map(SubmissionId::of);
    if let Some(&(id, _)) = held.iter().find(|(id, _)| Some(*id) == entered) {
        return vec![id];
    }
    // No suspect was inside a step, so the blame falls on the runs that announce none.
    let computing = |is_suspect: bool| -> Vec<SubmissionId> {
        let runs = held.iter().filter(|(_, it)| !it.is_waiting() && it.is_suspect() == is_suspect);
        runs.map(|&(id, _)| id).collect()
    };
    let unannounced = computing(false);
    // A suspect that had not begun a step can still crash a worker by its mere size.
    if unannounced.is_empty() && *reason != ExitReason::Stalled {
        computing(true)
    } else {
        unannounced
    }
}
