//! Which worker takes a submission, the queue for those that none can take, and what an owner can
//! do with its submission.

use super::pool_state::PoolState;
use super::submission::{Admission, Assignment, Event, Owner, Phase, Submission};
use super::submission::{SubmissionId, SubmissionState, Suspicion};
use super::worker::{Role, Worker, WorkerId, find};
use crate::budget::Permit;
use bytes::Bytes;
use rex_protocol::{Call, HeaderBlock, Place, RunUpdate, ToWorker};
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::Duration;

/// A worker is given about this much gas (some 200 µs) before another is woken, since a wake-up
/// costs as much as several light requests.
const BATCH_GAS: u64 = 16_000;
/// More busy workers than cores only take turns, and each turn starts with cold caches. So a worker
/// beyond that number counts as having this much more backlog (some 3 ms).
const BEYOND_CORES_GAS: u64 = 15 * BATCH_GAS;
/// A busy worker that has been silent this long is passed over while others have room.
const SLOW: Duration = Duration::from_millis(15);
/// A large frame holds up all that follows it on its worker's socket. So a pool of this size keeps
/// its first worker for brief runs, until the others are full.
const MIN_WORKERS_TO_KEEP_ONE_FREE: usize = 4;
/// Runs that may each use the whole per-request memory limit. Half of a worker's budget.
pub(super) const MAX_RESERVED: usize = 2;

#[derive(Debug, PartialEq)]
pub struct QueueFull;

/// What speaks against giving a run to a worker, most important first. The default is nothing.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Penalty {
    /// The run will wait long or send much, and the worker is the one that is kept for brief runs.
    is_kept_free: bool,
    is_slow: bool,
    /// The worker's backlog, if the run doesn't fit in its batch.
    backlog: u64,
    /// The runs that it holds. Counts only for a run that will wait long, and so gains nothing
    /// from a batch.
    in_flight: usize,
    is_on_another_thread: bool,
}

impl Penalty {
    fn of(worker: &Worker, state: &SubmissionState, is_first: bool, has_core: bool) -> Self {
        let is_slow = worker.silence >= SLOW;
        let fits_batch = !is_slow && worker.backlog + state.cost() <= BATCH_GAS;
        let backlog = if fits_batch { 0 } else { worker.backlog };
        let waits_long = state.submission.expected.waits_long;
        let keeps_one_free = worker.generation.limits.workers >= MIN_WORKERS_TO_KEEP_ONE_FREE;
        Self {
            is_kept_free: is_first && keeps_one_free && waits_long,
            is_slow,
            backlog: if has_core || waits_long { backlog } else { backlog + BEYOND_CORES_GAS },
            in_flight: if waits_long { worker.in_flight } else { 0 },
            is_on_another_thread: worker.thread != state.thread,
        }
    }
}

/// Whether the worker is of the right kind for the submission, room aside.
pub(super) fn suits(worker: &Worker, state: &SubmissionState) -> bool {
    worker.has_code_of(&state.submission.generation)
        && (worker.role == Role::Isolated) == (state.suspicion == Suspicion::Isolated)
}

fn has_room(worker: &Worker, state: &SubmissionState) -> bool {
    let has_place = match worker.role {
        Role::Isolated => worker.in_flight == 0,
        _ if state.is_background() => true,
        _ => worker.in_flight - worker.background < worker.generation.limits.max_in_flight,
    };
    let has_memory = !state.reserved || worker.reserved < MAX_RESERVED;
    has_place && has_memory
}

impl PoolState {
    pub(in crate::pool) fn submit(
        &mut self,
        submission: Submission,
        thread: usize,
    ) -> Result<SubmissionId, QueueFull> {
        let limits = submission.generation.limits;
        let request_id = submission.id;
        let admission = submission.admission;
        let id = SubmissionId(self.submissions.insert(SubmissionState::new(submission, thread)));
        if self.dispatch(id) {
            return Ok(id);
        }
        if admission != Admission::New {
            self.queue.push_front(id);
            return Ok(id);
        }
        // While workers are being replaced, the queue also takes what they would have held, so
        // that a crash or a reload refuses nothing that a full pool would accept.
        let missing_capacity = self.missing_workers().saturating_mul(limits.max_in_flight);
        let queued = self.queue.len();
        if queued >= limits.max_queue.saturating_add(missing_capacity) {
            tracing::debug!(site = self.site, %request_id, queued, "shed: the queue is full");
            self.submissions.remove(id.0);
            self.refused += 1;
            return Err(QueueFull);
        }
        tracing::debug!(site = self.site, %request_id, queued, "queued: no worker has room");
        self.queue.push_back(id);
        Ok(id)
    }

    /// Starts a new run in place of a lost one. The submission has been admitted already, so it
    /// goes first and the queue's limit doesn't apply.
    pub(in crate::pool) fn replay(&mut self, id: SubmissionId) {
        self.replays += 1;
        let state = &mut self.submissions[id.0];
        state.assignment = Assignment::Queued;
        state.frame_permit = None;
        state.offered_bytes = 0;
        state.assumed = Default::default();
        if !self.dispatch(id) {
            self.queue.push_front(id);
        }
    }

    pub(in crate::pool) fn forget_lost_runs(&mut self, id: SubmissionId) {
        self.submissions[id.0].lost_runs = 0;
    }

    /// Answers a call. Does nothing if the run was lost meanwhile: the owner's next event says so.
    pub(in crate::pool) fn resume(&mut self, id: SubmissionId, update: RunUpdate, answer: &Bytes) {
        let state = &mut self.submissions[id.0];
        state.frame_permit = None;
        if let Assignment::Running { worker, run, phase: Phase::Waiting } = state.assignment
            && let Some(worker) = find(&mut self.workers, worker)
        {
            state.set_phase(worker, Phase::Computing);
            worker.send_with_payload(&ToWorker::Resume { id: run, update, answer }, answer);
        }
    }

    /// Whether the worker has a little to do, and a core to do it on beside the caller's.
    pub(in crate::pool) fn will_answer_promptly(&mut self, id: WorkerId) -> bool {
        let is_brief = |worker: &mut Worker| (1..=BATCH_GAS).contains(&worker.backlog);
        self.cores > 1 && find(&mut self.workers, id).is_some_and(is_brief)
    }

    pub(in crate::pool) fn take_assumed(&mut self, id: SubmissionId) -> Vec<(Place, Call)> {
        std::mem::take(&mut self.submissions[id.0].assumed).calls
    }

    pub(in crate::pool) fn take_failure_headers(
        &mut self,
        id: SubmissionId,
    ) -> Option<HeaderBlock> {
        self.submissions[id.0].failure_headers.take()
    }

    pub(in crate::pool) fn poll_event(&mut self, id: SubmissionId, task: &Waker) -> Poll<Event> {
        let state = &mut self.submissions[id.0];
        if let Some(event) = state.take_event() {
            return Poll::Ready(event);
        }
        state.set_waker(task);
        Poll::Pending
    }

    pub(in crate::pool) fn poll_expiry(&mut self, id: SubmissionId, task: &Waker) -> Poll<()> {
        let state = &mut self.submissions[id.0];
        if state.expired {
            return Poll::Ready(());
        }
        state.set_waker(task);
        Poll::Pending
    }

    /// The owner has no more use for the submission. A run that is under way is cancelled. Gives
    /// the permit of its last frame.
    pub(in crate::pool) fn release(&mut self, id: SubmissionId) -> Option<Permit> {
        let state = &mut self.submissions[id.0];
        let permit = state.frame_permit.take();
        match state.assignment {
            Assignment::Running { worker, run, .. } => {
                state.owner = Owner::Gone;
                if let Some(worker) = find(&mut self.workers, worker) {
                    state.set_phase(worker, Phase::Cancelling);
                    worker.send(&ToWorker::Cancel { id: run });
                }
            }
            Assignment::Queued => {
                if let Some(position) = self.queue.iter().position(|&queued| queued == id) {
                    self.queue.remove(position);
                }
                self.submissions.remove(id.0);
            }
            Assignment::Unassigned => {
                self.submissions.remove(id.0);
            }
        }
        permit
    }

    /// Dispatches from the head of the queue, and stops at the first submission that any regular
    /// worker could take but none has room for: there is then no room for those behind it either.
    pub(super) fn dispatch_next(&mut self) {
        let mut position = 0;
        while let Some(&id) = self.queue.get(position) {
            if self.dispatch(id) {
                self.queue.remove(position);
                continue;
            }
            let state = &self.submissions[id.0];
            if !self.needs_extra_worker(state) && !state.reserved {
                return;
            }
            position += 1;
        }
    }

    /// Tries every queued submission, oldest first.
    pub(super) fn dispatch_all(&mut self) {
        let mut queue = std::mem::take(&mut self.queue);
        queue.retain(|&id| !self.dispatch(id));
        self.queue = queue;
    }

    /// The current generation's regular workers can't take this submission.
    pub(super) fn needs_extra_worker(&self, state: &SubmissionState) -> bool {
        let is_current = |current| Arc::ptr_eq(current, &state.submission.generation);
        state.suspicion == Suspicion::Isolated || !self.current.as_ref().is_some_and(is_current)
    }

    /// Starts a run. Gives false if no worker can take it now.
    fn dispatch(&mut self, id: SubmissionId) -> bool {
        let Some(index) = self.choose_worker(&self.submissions[id.0]) else { return false };
        let state = &mut self.submissions[id.0];
        let worker = &mut self.workers[index];
        self.last_run = self.last_run.wrapping_add(1);
        let run = id.run(self.last_run);
        state.assign(worker, run);
        let start = &state.submission.start;
        let suspect = state.suspicion != Suspicion::None;
        let message = ToWorker::Run { id: run, suspect, reserved: state.reserved, start };
        worker.send_with_payload(&message, start);
        tracing::debug!(
            site = self.site,
            request_id = %state.submission.id,
            pid = worker.pid,
            in_flight = worker.in_flight,
            "dispatched"
        );
        true
    }

    /// The index of the first worker with the least penalty, among those that can take the run.
    fn choose_worker(&self, state: &SubmissionState) -> Option<usize> {
        let accepts_draining = self.needs_extra_worker(state);
        let mut best: Option<(Penalty, usize)> = None;
        let mut candidates = 0;
        for (index, worker) in self.workers.iter().enumerate() {
            let is_open = worker.is_ready() || (accepts_draining && worker.is_draining());
            if !is_open || worker.pinged || !suits(worker, state) || !has_room(worker, state) {
                continue;
            }
            let penalty = Penalty::of(worker, state, index == 0, candidates < self.cores);
            candidates += 1;
            if penalty == Penalty::default() {
                return Some(index);
            }
            if best.is_none_or(|(least, _)| penalty < least) {
                best = Some((penalty, index));
            }
        }
        best.map(|(_, index)| index)
    }
}
