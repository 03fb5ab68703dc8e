//! The state machine itself: what owners ask of the pool, what workers tell it, and what time does.

#[cfg(test)]
mod tests;

use super::blame::blame;
use super::door::{Capacity, Door, GateId, Refusal};
use super::exit_reason::{ExitReason, Rejection};
use super::fleet::{Fleet, Proof, SpawnRequest};
use super::large_frame::LargeFrame;
use super::owner::Event;
use super::placement::{BATCH_GAS, choose_worker};
use super::restarts::RestartCause;
use super::submission::{Admission, Assignment, Submission, SubmissionState};
use super::submission_id::SubmissionId;
use super::worker::{Lifecycle, Worker, WorkerId};
use crate::budget::{Permit, Share};
use crate::pool::generation::Generation;
use crate::pool::outbox::Outbox;
use crate::pool::status::{PoolStatus, WorkerState, WorkerStatus};
use bytes::Bytes;
use rex_protocol::{
    Call, FromWorker, HeaderBlock, Outcome, Place, RunId, RunUpdate, SandboxLayers,
};
use rex_system::fault_is_set;
use slab::Slab;
use std::collections::VecDeque;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::{Duration, Instant};

const INVALID_HEAD: &str = "an invalid status or header";

pub(in crate::pool) struct PoolState {
    /// How many workers can compute at one time.
    cores: usize,
    fleet: Fleet,
    door: Door,
    submissions: Slab<SubmissionState>,
    /// Those that have passed the door and wait for a worker, in the order that they are to get one.
    queue: VecDeque<SubmissionId>,
    last_run: u32,
    replays: u64,
    refused: u64,
}

/// The pool as a whole.
impl PoolState {
    pub(in crate::pool) fn new(site: String, threads: usize, cores: usize) -> Self {
        Self {
            cores,
            fleet: Fleet::new(site, threads),
            door: Door::default(),
            submissions: Slab::new(),
            queue: VecDeque::new(),
            last_run: 0,
            replays: 0,
            refused: 0,
        }
    }

    /// Has one new worker compile `generation`. If that succeeds, the pool rolls over to it.
    pub(in crate::pool) fn propose(&mut self, generation: Arc<Generation>, now: Instant) -> Proof {
        let proof = self.fleet.propose(generation);
        self.reconcile(now);
        proof
    }

    pub(in crate::pool) fn close(&mut self) {
        self.fleet.close();
    }

    pub(in crate::pool) fn take_spawn_requests(&mut self) -> Vec<SpawnRequest> {
        self.fleet.take_spawn_requests()
    }

    /// Every worker is up to date, and those that have finished draining are gone.
    pub(in crate::pool) fn is_at_full_size(&self) -> bool {
        self.fleet.is_at_full_size() && self.fleet.count(Worker::is_exiting) == 0
    }

    pub(in crate::pool) fn has_workers(&self) -> bool {
        !self.fleet.workers().is_empty()
    }

    /// Nothing will need a tick until a submission comes or a worker changes.
    pub(in crate::pool) fn is_idle(&self) -> bool {
        self.submissions.is_empty() && self.door.gates_in_use() == 0 && self.fleet.is_at_rest()
    }

    pub(in crate::pool) fn status(&self) -> PoolStatus {
        let workers = self.fleet.workers().iter().filter_map(|worker| {
            let state = match worker.lifecycle() {
                Lifecycle::Starting => WorkerState::Starting,
                Lifecycle::Ready => WorkerState::Ready,
                Lifecycle::Draining => WorkerState::Draining,
                Lifecycle::Exiting(_) => return None,
            };
            let (generation, in_flight) = (worker.generation().number, worker.load().runs);
            Some(WorkerStatus { pid: worker.pid()?, state, generation, in_flight })
        });
        PoolStatus {
            generation: self.fleet.current().map_or(0, |current| current.number),
            workers: workers.collect(),
            restarts: self.fleet.restarts().by_cause(),
            replays: self.replays,
            queued: self.waiting(),
            refused: self.refused,
        }
    }

    /// `elapsed` is how much of the time since the last tick this process was not held up for.
    pub(in crate::pool) fn tick(&mut self, now: Instant, elapsed: Duration, memory_is_short: bool) {
        let mut too_late = Vec::new();
        for (slot, state) in &mut self.submissions {
            let (gate, deadline) = (&mut self.door[state.gate()], state.submission().deadline);
            if state.may_be_refused() && gate.is_too_late(deadline, now) {
                too_late.push((deadline, slot));
            }
            state.tick(gate, now, memory_is_short);
        }
        // The oldest first, since each is then at the front of its line.
        too_late.sort_unstable();
        for (_, slot) in too_late {
            self.refuse(SubmissionId(slot), Refusal::TooLate);
        }
        let workers = self.fleet.current().map_or(1, |current| current.limits.workers);
        self.door.tick(elapsed, Capacity { workers, parallel: workers.min(self.cores) });
        self.fleet.stop_stalled_workers(elapsed);
        self.reconcile(now);
    }

    /// Takes whatever steps bring the workers closer to what is wanted. Safe to call at any time.
    fn reconcile(&mut self, now: Instant) {
        if self.fleet.is_closing() {
            return;
        }
        self.fleet.drain_surplus();
        self.dispatch_all(now);
        self.fleet.stop_drained();
        let demand = |id: SubmissionId| self.submissions[id.0].demand();
        // Old code keeps its workers while a line waits for it, or one would have to serve them all.
        let may_replace = !self.door.firsts().any(|id| self.fleet.needs_extra_worker(&demand(id)));
        self.fleet.start_workers(self.queue.iter().copied().map(demand), may_replace, now);
    }
}

/// What an owner can do with its submission.
impl PoolState {
    pub(in crate::pool) fn submit(
        &mut self,
        submission: Submission,
        thread: usize,
        now: Instant,
    ) -> Result<SubmissionId, Refusal> {
        let gate = self.door.gate_of(submission.generation.script_path(submission.script));
        let (admission, timeout) = (submission.admission, submission.deadline - now);
        let mut state = SubmissionState::new(submission, gate, thread);
        state.expect(self.door[gate].expected());
        let id = SubmissionId(self.submissions.insert(state));
        if admission != Admission::New {
            self.let_in(id, now);
            self.dispatch_first(id);
        } else if self.door[gate].lets_newcomer_pass(timeout) && self.dispatch(id) {
            self.let_in(id, now);
        } else if let Err(refusal) = self.join_line(id, now) {
            self.refuse(id, refusal);
            self.submissions.remove(id.0);
            return Err(refusal);
        }
        Ok(id)
    }

    /// Starts a new run in place of a lost one.
    pub(in crate::pool) fn replay(&mut self, id: SubmissionId) {
        self.replays += 1;
        self.submissions[id.0].take_frame_permit();
        self.dispatch_first(id);
    }

    pub(in crate::pool) fn forget_lost_runs(&mut self, id: SubmissionId) {
        self.submissions[id.0].forget_lost_runs();
    }

    pub(in crate::pool) fn resume(&mut self, id: SubmissionId, update: RunUpdate, answer: &Bytes) {
        let (state, worker) = self.with_worker(id);
        state.resume(worker, update, answer);
    }

    pub(in crate::pool) fn accept_offer(&mut self, id: SubmissionId, permit: Permit) {
        let (state, worker) = self.with_worker(id);
        state.accept_offer(worker, permit);
    }

    pub(in crate::pool) fn take_assumed(&mut self, id: SubmissionId) -> Vec<(Place, Call)> {
        self.submissions[id.0].take_assumed()
    }

    pub(in crate::pool) fn take_failure_headers(
        &mut self,
        id: SubmissionId,
    ) -> Option<HeaderBlock> {
        self.submissions[id.0].take_failure_headers()
    }

    pub(in crate::pool) fn poll_event(&mut self, id: SubmissionId, task: &Waker) -> Poll<Event> {
        self.submissions[id.0].owner().map_or(Poll::Pending, |owner| owner.poll_event(task))
    }

    pub(in crate::pool) fn poll_expiry(&mut self, id: SubmissionId, task: &Waker) -> Poll<()> {
        self.submissions[id.0].owner().map_or(Poll::Pending, |owner| owner.poll_expiry(task))
    }

    /// The owner has no more use for the submission. A run that is under way is cancelled. Gives
    /// the permit of its last frame.
    pub(in crate::pool) fn release(&mut self, id: SubmissionId) -> Option<Permit> {
        let (state, worker) = self.with_worker(id);
        let permit = state.take_frame_permit();
        state.release(worker);
        self.remove_if_unwanted(id);
        permit
    }

    /// Between two submissions, an invocation of `script` waits to try a transaction again.
    pub(in crate::pool) fn begin_retry_wait(&mut self, script: &str, had_outcome: bool) -> GateId {
        let gate = self.door.gate_of(script);
        self.door.enter(gate);
        self.door[gate].begin_retry_wait(had_outcome);
        gate
    }

    pub(in crate::pool) fn end_retry_wait(&mut self, gate: GateId) {
        self.door[gate].end_retry_wait();
        self.door.exit(gate);
    }

    fn with_worker(&mut self, id: SubmissionId) -> (&mut SubmissionState, Option<&mut Worker>) {
        let state = &mut self.submissions[id.0];
        let worker = state.worker().and_then(|worker| self.fleet.worker(worker));
        (state, worker)
    }

    /// Frees the slot of a submission that has neither an owner nor a run.
    fn remove_if_unwanted(&mut self, id: SubmissionId) {
        let state = &mut self.submissions[id.0];
        if state.owner().is_none() && state.worker().is_none() {
            self.withdraw(id);
            self.submissions.remove(id.0);
        }
    }
}

/// The way from the door to a worker.
impl PoolState {
    fn waiting(&self) -> usize {
        self.queue.len() + self.door.waiting()
    }

    fn join_line(&mut self, id: SubmissionId, now: Instant) -> Result<(), Refusal> {
        let state = &self.submissions[id.0];
        let (gate, request_id) = (state.gate(), state.submission().id);
        let max_queue = state.submission().generation.limits.max_queue;
        if self.door[gate].refuses_newcomer(now) {
            return Err(Refusal::Flooded);
        }
        // The lines also take what the workers could hold and don't. So neither a closed gate, a
        // crash nor a reload fills them any sooner.
        let queued = self.waiting();
        if queued >= max_queue.saturating_add(self.fleet.unused_places()) {
            let refusal = Refusal::QueueFull(max_queue);
            self.refuse(self.door.displaced_by_one_at(gate).ok_or(refusal)?, refusal);
        }
        tracing::debug!(site = self.fleet.site(), %request_id, queued, "queued: it must wait its turn");
        self.submissions[id.0].wait_at_door();
        self.door.join_line(gate, id, now);
        Ok(())
    }

    fn let_in(&mut self, id: SubmissionId, now: Instant) {
        let state = &mut self.submissions[id.0];
        state.pass_gate(now);
        self.door.enter(state.gate());
    }

    fn refuse(&mut self, id: SubmissionId, refusal: Refusal) {
        self.withdraw(id);
        self.refused += 1;
        let state = &mut self.submissions[id.0];
        tracing::debug!(site = self.fleet.site(), request_id = %state.submission().id, "refused: {refusal}");
        state.refuse(refusal);
    }

    /// Takes a submission that has no run out of whatever it waits in or counts towards.
    fn withdraw(&mut self, id: SubmissionId) {
        let state = &mut self.submissions[id.0];
        match state.assignment() {
            Assignment::AtDoor => self.door.leave_line(state.gate(), id),
            Assignment::Queued => {
                if let Some(position) = self.queue.iter().position(|&queued| queued == id) {
                    self.queue.remove(position);
                }
            }
            Assignment::Running { .. } | Assignment::Unassigned => {}
        }
        if state.leave_gate() {
            self.door.exit(state.gate());
        }
    }

    /// For work that has begun, which goes before all that waits.
    fn dispatch_first(&mut self, id: SubmissionId) {
        if !self.dispatch(id) {
            self.submissions[id.0].wait_in_queue();
            self.queue.push_front(id);
        }
    }

    /// Fills the room that one run has left. It stops at the first in the queue that any regular
    /// worker could take but none has room for: there is then no room for those behind it either.
    fn dispatch_next(&mut self, now: Instant) {
        let mut position = 0;
        while let Some(&id) = self.queue.get(position) {
            if self.dispatch(id) {
                self.queue.remove(position);
                continue;
            }
            let demand = self.submissions[id.0].demand();
            if !self.fleet.needs_extra_worker(&demand) && !demand.is_reserved {
                break;
            }
            position += 1;
        }
        self.serve_door(now);
    }

    /// Tries all that are in the queue, and then the door.
    fn dispatch_all(&mut self, now: Instant) {
        let mut queue = std::mem::take(&mut self.queue);
        queue.retain(|&id| !self.dispatch(id));
        self.queue = queue;
        self.serve_door(now);
    }

    /// Lets requests in for as long as a gate is open and a worker has a place.
    fn serve_door(&mut self, now: Instant) {
        while let Some(id) = self.door.next_in_line() {
            let state = &mut self.submissions[id.0];
            let gate = state.gate();
            if self.door[gate].is_too_late(state.submission().deadline, now) {
                self.refuse(id, Refusal::TooLate);
                continue;
            }
            state.expect(self.door[gate].expected());
            if !self.dispatch(id) {
                let state = &mut self.submissions[id.0];
                if !self.fleet.needs_extra_worker(&state.demand()) {
                    return;
                }
                // It is for older code than those behind it, and must not hold them up.
                state.wait_in_queue();
                self.queue.push_back(id);
            }
            self.door.serve_line(gate);
            self.let_in(id, now);
        }
    }

    /// Starts a run. Gives false if no worker can take it now.
    fn dispatch(&mut self, id: SubmissionId) -> bool {
        let state = &self.submissions[id.0];
        let demand = state.demand();
        let limits = demand.generation.limits;
        let choose = |places| choose_worker(&self.fleet, &demand, places, self.cores);
        let spare = || choose(limits.max_in_flight.saturating_add(limits.spare_places_each()));
        let chosen = choose(limits.max_in_flight)
            .or_else(|| self.deserves_spare_place(state).then(spare)?);
        let Some(worker) = chosen.and_then(|worker| self.fleet.worker(worker)) else {
            return false;
        };

        let state = &mut self.submissions[id.0];
        self.last_run = self.last_run.wrapping_add(1);
        state.start_run(worker, id.run(self.last_run));
        let (request_id, pid, in_flight) =
            (state.submission().id, worker.pid(), worker.load().runs);
        tracing::debug!(site = self.fleet.site(), %request_id, pid, in_flight, "dispatched");
        true
    }

    /// Spare places are for a route that has less than half of an even share, so that it needn't
    /// wait for those that have filled the workers.
    fn deserves_spare_place(&self, state: &SubmissionState) -> bool {
        let limits = state.submission().generation.limits;
        let others = self.door[state.gate()].inside() - usize::from(state.is_inside());
        others < limits.spare_places_each().saturating_mul(limits.workers)
            && 2 * others * self.door.gates_in_use() < limits.places()
            && !fault_is_set("REX_FAULT_NO_SPARE_PLACES")
    }
}

/// What a worker's task tells and asks. An error means that the worker's socket is to be closed.
impl PoolState {
    pub(in crate::pool) fn set_pid(&mut self, id: WorkerId, pid: u32) {
        if let Some(worker) = self.fleet.worker(id) {
            worker.set_pid(pid);
        }
    }

    /// The worker has read or written some bytes, if not a whole frame.
    pub(in crate::pool) fn on_sign_of_life(&mut self, id: WorkerId) {
        if let Some(worker) = self.fleet.worker(id) {
            worker.on_sign_of_life();
        }
    }

    /// See [`Worker::take_frames`].
    pub(in crate::pool) fn take_frames(
        &mut self,
        id: WorkerId,
        batch: &mut Outbox,
        task: &Waker,
    ) -> Result<(), ExitReason> {
        self.fleet.worker(id).ok_or(ExitReason::Drained)?.take_frames(batch, task)
    }

    /// The credit to give back to the worker. `None` while memory is short.
    pub(in crate::pool) fn take_spent_credit(
        &mut self,
        id: WorkerId,
        budget: &Share,
    ) -> Option<usize> {
        self.fleet.worker(id)?.take_spent_credit(|| !budget.is_short())
    }

    /// Whether the worker has a little to do, and a core to do it on beside the caller's.
    pub(in crate::pool) fn will_answer_promptly(&mut self, id: WorkerId) -> bool {
        let is_brief = |worker: &mut Worker| (1..=BATCH_GAS).contains(&worker.load().backlog);
        self.cores > 1 && self.fleet.worker(id).is_some_and(is_brief)
    }

    /// The permit of a `large` frame is kept until its call has been answered or its outcome taken.
    pub(in crate::pool) fn receive(
        &mut self,
        from: WorkerId,
        frame: FromWorker,
        large: Option<LargeFrame>,
        now: Instant,
    ) -> Result<(), ExitReason> {
        let worker = self.fleet.worker(from).ok_or(ExitReason::Drained)?;
        worker.on_sign_of_life();
        let submissions = &mut self.submissions;
        match (worker.lifecycle(), frame) {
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
                if worker.on_heartbeat() {
                    self.dispatch_all(now);
                }
            }
            (_, FromWorker::Entering(run)) => worker.set_entered(Some(run)),
            (_, FromWorker::Left) => worker.set_entered(None),
            (_, FromWorker::Call { id, place, call, read_files }) => {
                if matches!(&call, Call::Write { head: Some(head), .. } if !head.is_valid()) {
                    return Err(ExitReason::broke_protocol(INVALID_HEAD));
                }
                let state = submission_of(submissions, from, id)?;
                state.pay_for(large, worker)?;
                state.on_call(worker, place, call, read_files)?;
            }
            (_, FromWorker::Offer { id, bytes, is_outcome }) => {
                submission_of(submissions, from, id)?.on_offer(worker, bytes, is_outcome)?;
            }
            (_, FromWorker::Assumed { id, place, call }) => {
                submission_of(submissions, from, id)?.on_assumed(place, call)?;
            }
            (_, FromWorker::FailureHeaders { id, headers }) => {
                if !headers.is_valid() {
                    return Err(ExitReason::broke_protocol(INVALID_HEAD));
                }
                submission_of(submissions, from, id)?.on_failure_headers(headers);
            }
            (_, FromWorker::Done { id, gas, outcome }) => {
                self.on_done(from, id, gas, outcome, large, now)?
            }
        }
        Ok(())
    }

    fn on_ready(&mut self, id: WorkerId, layers: SandboxLayers, now: Instant) {
        if let Some(adopted) = self.fleet.on_ready(id, layers) {
            let scripts = adopted.setup.scripts.iter().map(|script| script.path.as_str());
            self.door.keep_only(scripts, self.submissions.iter().map(|(_, state)| state.gate()));
        }
        self.reconcile(now);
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
        let state = submission_of(&mut self.submissions, from, run)?;
        // A run that has gone on past a write is also cancelled if that conflicts or fails.
        let outcome = match outcome {
            Outcome::Cancelled { .. } if now < state.submission().deadline => {
                Outcome::Cancelled { computing: None }
            }
            outcome => outcome,
        };
        let (site, request_id) = (self.fleet.site(), state.submission().id);
        match &outcome {
            // The owner gave up at the deadline, before the worker could say where the script was.
            Outcome::Cancelled { computing: Some(place) } => {
                tracing::error!(site, %request_id, error = "timeout", "{place}");
            }
            Outcome::Shed => {
                tracing::debug!(site, %request_id, "shed: its worker is short of memory")
            }
            _ => {}
        }
        let overrun = RestartCause::after(&outcome);
        let worker = self.fleet.worker(from).ok_or(ExitReason::Drained)?;
        state.pay_for(large, worker)?;
        let has_ended = state.on_done(worker, &mut self.door[state.gate()], gas, outcome, now);
        let has_drained = worker.is_draining() && worker.load().runs == 0;
        if has_ended {
            self.withdraw(SubmissionId::of(run));
        }
        self.remove_if_unwanted(SubmissionId::of(run));

        if let Some((cause, place)) = &overrun {
            self.fleet.retire(from, *cause, place);
        }
        if has_drained || overrun.is_some() {
            self.reconcile(now);
        } else {
            self.dispatch_next(now);
        }
        Ok(())
    }

    /// The worker's socket has closed. Its replacement needn't wait until it is reaped.
    pub(in crate::pool) fn on_disconnect(&mut self, id: WorkerId, now: Instant) {
        if let Some(worker) = self.fleet.worker(id).filter(|worker| worker.is_serving()) {
            worker.on_disconnect();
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
        if let Some(worker) = self.fleet.on_exit(id, &reason, now, jitter)
            && (reason != ExitReason::Drained || worker.load().runs > 0)
        {
            self.on_loss(&worker, &reason);
        }
        self.reconcile(now);
    }

    /// A worker that was serving is gone, and with it the runs that it held.
    fn on_loss(&mut self, worker: &Worker, reason: &ExitReason) {
        let all = self.submissions.iter().map(|(slot, state)| (SubmissionId(slot), state));
        let held: Vec<_> = all.filter(|(_, state)| state.worker() == Some(worker.id())).collect();
        let blamed = blame(worker, reason, &held);

        let script_of = |id: &SubmissionId| self.submissions[id.0].submission().script;
        let mut scripts: Vec<&str> =
            blamed.iter().map(|id| worker.generation().script_path(script_of(id))).collect();
        scripts.sort_unstable();
        scripts.dedup();
        let scripts = if scripts.is_empty() { "none".to_owned() } else { scripts.join(",") };
        let cause =
            if *reason == ExitReason::Stalled { RestartCause::Stall } else { RestartCause::Crash };
        self.fleet.record_restart(worker.pid(), cause, &scripts, &reason.to_string());

        let held: Vec<SubmissionId> = held.into_iter().map(|(id, _)| id).collect();
        for id in held {
            self.submissions[id.0].lose_run(blamed.contains(&id));
            self.remove_if_unwanted(id);
        }
    }
}

/// The submission that a frame is about, provided that the sender holds that run.
fn submission_of(
    submissions: &mut Slab<SubmissionState>,
    from: WorkerId,
    id: RunId,
) -> Result<&mut SubmissionState, ExitReason> {
    let is_held = |state: &&mut SubmissionState| matches!(state.assignment(), Assignment::Running { worker, run, .. } if worker == from && run == id);
    let state = submissions.get_mut(SubmissionId::of(id).0).filter(is_held);
    state.ok_or_else(|| ExitReason::broke_protocol("a request id that it was not given"))
}
