//! Pays for the large frames that workers send: on credit, or after an offer has been accepted.

use super::exit_reason::ExitReason;
use super::pool_state::PoolState;
use super::submission::{Assignment, Phase, SubmissionId, SubmissionState};
use super::worker::{Worker, WorkerId, find};
use crate::budget::{Permit, Share};
use rex_protocol::{CREDIT_BYTES, FREE_FRAME_BYTES, ToWorker};

/// The frame and what is decoded from it are in memory together.
pub(super) const fn memory_for_frame(bytes: usize) -> usize {
    2 * bytes
}

/// A frame that counts against the budget.
pub(in crate::pool) struct LargeFrame {
    bytes: usize,
    permit: Permit,
}

impl LargeFrame {
    /// `None` for a frame that is free.
    pub(in crate::pool) fn of(bytes: usize, budget: &Share) -> Option<Self> {
        (bytes > FREE_FRAME_BYTES)
            .then(|| Self { bytes, permit: budget.charge(memory_for_frame(bytes)) })
    }
}

/// For a run's call or outcome. It has a permit already if it was offered.
pub(super) fn pay_for(
    large: Option<LargeFrame>,
    state: &mut SubmissionState,
    worker: &mut Worker,
) -> Result<(), ExitReason> {
    let offered_bytes = std::mem::take(&mut state.offered_bytes);
    let Some(LargeFrame { bytes, permit }) = large else { return Ok(()) };
    if bytes == offered_bytes && state.frame_permit.is_some() {
        return Ok(());
    }
    // It was accepted just before its run was cancelled.
    let is_unwanted =
        matches!(state.assignment, Assignment::Running { phase: Phase::Cancelling, .. });
    if bytes == offered_bytes && is_unwanted {
        return Ok(());
    }
    worker.spent_credit += bytes;
    if worker.spent_credit > CREDIT_BYTES {
        return Err(ExitReason::broke_protocol("a large frame that it should have offered"));
    }
    state.frame_permit = Some(permit);
    Ok(())
}

impl PoolState {
    /// Asks for the offered frame. Does nothing if the run was lost meanwhile: the owner's next
    /// event says so.
    pub(in crate::pool) fn accept_offer(&mut self, id: SubmissionId, permit: Permit) {
        let state = &mut self.submissions[id.0];
        if let Assignment::Running { worker, run, phase: Phase::Waiting } = state.assignment
            && let Some(worker) = find(&mut self.workers, worker)
        {
            state.frame_permit = Some(permit);
            state.set_phase(worker, Phase::Computing);
            worker.send(&ToWorker::Accept { id: run });
        }
    }

    /// What to give back to the worker. `None` while memory is short.
    pub(in crate::pool) fn take_spent_credit(
        &mut self,
        id: WorkerId,
        budget: &Share,
    ) -> Option<usize> {
        let worker = find(&mut self.workers, id)?;
        (worker.spent_credit > 0 && !budget.is_short())
            .then(|| std::mem::take(&mut worker.spent_credit))
    }
}
