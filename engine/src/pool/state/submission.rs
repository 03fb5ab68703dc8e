//! What the pool knows of one invocation, from its submission until its owner lets go of it.
//!
//! None of its run's frames is trusted until it is checked, since a script may have taken its worker
//! over. An error means that the worker's socket is to be closed.

use super::door::{Activity, Expected, Gate, GateId, Refusal, Waits};
use super::exit_reason::ExitReason;
use super::large_frame::{LargeFrame, memory_for_frame};
use super::owner::{Event, Owner};
use super::worker::{Demand, Worker, WorkerId};
use crate::budget::Permit;
use crate::entropy::RequestId;
use crate::pool::generation::Generation;
use bytes::Bytes;
use rex_protocol::{
    Call, HeaderBlock, MAX_ASSUMED_BYTES, Outcome, Place, RunId, RunUpdate, ScriptId, ToWorker,
};
use std::sync::Arc;
use std::time::Instant;

/// Ends a submission that keeps losing workers without ever being blamed, as by the OOM killer.
const MAX_LOST_RUNS: u32 = 100;

/// A chain of scripts to be run.
pub struct Submission {
    pub generation: Arc<Generation>,
    /// An encoded `Start`.
    pub start: Bytes,
    pub(crate) admission: Admission,
    /// The script that names its route at the door, and that restarts are blamed on.
    pub script: ScriptId,
    pub id: RequestId,
    pub deadline: Instant,
}

/// Which of the pool's limits apply to a submission.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Admission {
    /// It takes its turn at the door, which may refuse it.
    New,
    /// Its scripts have run before, so it goes first, and is never refused.
    Begun,
    /// The same, and it takes none of the places that `max_in_flight` counts, so that it never
    /// keeps a request waiting. Its owner bounds how many there are.
    Background,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Assignment {
    /// In the line of its gate.
    AtDoor,
    /// It has passed the door, and no worker has room for it.
    Queued,
    Running {
        worker: WorkerId,
        run: RunId,
        phase: Phase,
    },
    /// It has no run, and waits for none. The next step is the owner's.
    Unassigned,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Phase {
    Computing,
    /// For the answer to a call or an offer. Only in this phase does the worker owe no frame for
    /// the run.
    Waiting {
        activity: Activity,
        /// A tick has found it in this wait.
        was_seen: bool,
    },
    Cancelling,
}

/// How far a submission is blamed for crashes. Each step costs one worker.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Suspicion {
    None,
    /// It was computing during a crash. Its worker now announces each of its steps.
    Suspect,
    /// It was blamed for a second crash. It gets a worker to itself.
    Isolated,
}

pub(super) struct SubmissionState {
    submission: Submission,
    /// The thread that it came from.
    thread: usize,
    gate: GateId,
    /// When it passed its gate, for as long as it counts there.
    inside_since: Option<Instant>,
    /// Something of it has run, so it can't be refused.
    has_begun: bool,
    expected: Expected,
    has_waited_long: bool,
    /// Its last call was on a stream, and no tick has found it computing since.
    is_between_pieces: bool,
    assignment: Assignment,
    suspicion: Suspicion,
    /// It was shed for memory once, so it only goes to a worker that can keep room for it.
    is_reserved: bool,
    lost_runs: u32,
    /// Pays for its last call or its outcome, if that came in a large frame.
    frame_permit: Option<Permit>,
    /// The length of the frame that its run has offered, until that comes.
    offered_bytes: usize,
    failure_headers: Option<HeaderBlock>,
    /// The calls that its run has not waited for. They come before its next call, or its outcome.
    assumed: Vec<(Place, Call)>,
    assumed_bytes: usize,
    /// `None` once the owner has let go. The slot stays until the worker confirms the cancellation,
    /// so that its frames are known.
    owner: Option<Owner>,
}

/// What can be asked of it.
impl SubmissionState {
    pub(super) fn new(submission: Submission, gate: GateId, thread: usize) -> Self {
        Self {
            has_begun: submission.admission != Admission::New,
            submission,
            thread,
            gate,
            inside_since: None,
            expected: Expected::default(),
            has_waited_long: false,
            is_between_pieces: false,
            assignment: Assignment::Unassigned,
            suspicion: Suspicion::None,
            is_reserved: false,
            lost_runs: 0,
            frame_permit: None,
            offered_bytes: 0,
            failure_headers: None,
            assumed: Vec::new(),
            assumed_bytes: 0,
            owner: Some(Owner::default()),
        }
    }

    pub(super) fn submission(&self) -> &Submission {
        &self.submission
    }

    pub(super) fn gate(&self) -> GateId {
        self.gate
    }

    pub(super) fn assignment(&self) -> Assignment {
        self.assignment
    }

    pub(super) fn worker(&self) -> Option<WorkerId> {
        if let Assignment::Running { worker, .. } = self.assignment { Some(worker) } else { None }
    }

    pub(super) fn is_inside(&self) -> bool {
        self.inside_since.is_some()
    }

    pub(super) fn may_be_refused(&self) -> bool {
        !self.has_begun && matches!(self.assignment, Assignment::AtDoor | Assignment::Queued)
    }

    pub(super) fn is_waiting(&self) -> bool {
        matches!(self.phase(), Some(Phase::Waiting { .. }))
    }

    pub(super) fn is_suspect(&self) -> bool {
        self.suspicion != Suspicion::None
    }

    pub(super) fn demand(&self) -> Demand<'_> {
        Demand {
            generation: &self.submission.generation,
            expected: self.expected,
            thread: self.thread,
            is_background: self.submission.admission == Admission::Background,
            is_reserved: self.is_reserved,
            is_isolated: self.suspicion == Suspicion::Isolated,
        }
    }

    pub(super) fn owner(&mut self) -> Option<&mut Owner> {
        self.owner.as_mut()
    }

    fn phase(&self) -> Option<Phase> {
        if let Assignment::Running { phase, .. } = self.assignment { Some(phase) } else { None }
    }

    fn tell(&mut self, event: Event) {
        if let Some(owner) = &mut self.owner {
            owner.tell(event);
        }
    }

    /// Keeps the worker's backlog in step: it counts every run that is not waiting.
    fn set_phase(&mut self, worker: &mut Worker, next: Phase) {
        let cost = self.demand().cost();
        let Assignment::Running { phase, .. } = &mut self.assignment else { return };
        if !matches!(phase, Phase::Waiting { .. }) {
            worker.remove_backlog(cost);
        }
        if !matches!(next, Phase::Waiting { .. }) {
            worker.add_backlog(cost);
        }
        *phase = next;
    }

    fn wait(&mut self, worker: &mut Worker, activity: Activity) {
        self.set_phase(worker, Phase::Waiting { activity, was_seen: false });
    }
}

/// What the pool does with it.
impl SubmissionState {
    /// Only while it has no run.
    pub(super) fn expect(&mut self, expected: Expected) {
        self.expected = expected;
    }

    pub(super) fn wait_at_door(&mut self) {
        self.assignment = Assignment::AtDoor;
    }

    pub(super) fn wait_in_queue(&mut self) {
        self.assignment = Assignment::Queued;
    }

    pub(super) fn pass_gate(&mut self, now: Instant) {
        self.inside_since = Some(now);
    }

    /// Gives whether it still counted there.
    pub(super) fn leave_gate(&mut self) -> bool {
        self.inside_since.take().is_some()
    }

    pub(super) fn refuse(&mut self, refusal: Refusal) {
        self.assignment = Assignment::Unassigned;
        self.tell(Event::Refused(refusal));
    }

    pub(super) fn start_run(&mut self, worker: &mut Worker, run: RunId) {
        self.has_begun = true;
        self.frame_permit = None;
        self.offered_bytes = 0;
        self.take_assumed();
        self.assignment = Assignment::Running { worker: worker.id(), run, phase: Phase::Computing };
        worker.add_run(&self.demand());
        worker.add_backlog(self.demand().cost());
        let (start, suspect) = (&self.submission.start, self.is_suspect());
        worker.send_with_payload(
            &ToWorker::Run { id: run, suspect, reserved: self.is_reserved, start },
            start,
        );
    }

    /// Enforces its deadline, and shows its gate what its run is doing.
    pub(super) fn tick(&mut self, gate: &mut Gate, now: Instant, memory_is_short: bool) {
        if let Some(owner) = self.owner.as_mut().filter(|_| self.submission.deadline <= now) {
            owner.expire();
        }
        let (Assignment::Running { phase, .. }, Some(since)) =
            (&mut self.assignment, self.inside_since)
        else {
            return;
        };
        let activity = match phase {
            // Of many streams, some are always on their way to a worker or back. That says nothing of
            // the processors, unless the same trip lasts until the next tick.
            Phase::Computing if std::mem::take(&mut self.is_between_pieces) => Activity::Idle,
            Phase::Computing | Phase::Cancelling => Activity::Computing,
            Phase::Waiting { activity, was_seen } => {
                if std::mem::replace(was_seen, true) {
                    self.has_waited_long = true;
                    gate.record_long_wait();
                }
                *activity
            }
        };
        gate.observe(activity, now - since, memory_is_short);
    }

    /// Its run is gone with its worker, and `is_blamed` if it may have been the cause.
    pub(super) fn lose_run(&mut self, is_blamed: bool) {
        self.assignment = Assignment::Unassigned;
        self.lost_runs += 1;
        let is_given_up =
            self.lost_runs > MAX_LOST_RUNS || (is_blamed && self.suspicion == Suspicion::Isolated);
        if is_blamed {
            self.suspicion =
                if self.is_suspect() { Suspicion::Isolated } else { Suspicion::Suspect };
        }
        self.tell(if is_given_up { Event::TooManyCrashes } else { Event::Lost });
    }
}

/// What its owner does with it. `worker` holds its run, if it has one.
impl SubmissionState {
    /// Answers a call. Does nothing if the run was lost meanwhile: the owner's next event says so.
    pub(super) fn resume(
        &mut self,
        worker: Option<&mut Worker>,
        update: RunUpdate,
        answer: &Bytes,
    ) {
        self.frame_permit = None;
        if let Some((worker, id)) = self.end_wait(worker) {
            worker.send_with_payload(&ToWorker::Resume { id, update, answer }, answer);
        }
    }

    /// Asks for the offered frame, unless the run was lost meanwhile.
    pub(super) fn accept_offer(&mut self, worker: Option<&mut Worker>, permit: Permit) {
        if let Some((worker, id)) = self.end_wait(worker) {
            self.frame_permit = Some(permit);
            worker.send(&ToWorker::Accept { id });
        }
    }

    fn end_wait<'a>(&mut self, worker: Option<&'a mut Worker>) -> Option<(&'a mut Worker, RunId)> {
        let Assignment::Running { run, phase: Phase::Waiting { .. }, .. } = self.assignment else {
            return None;
        };
        let worker = worker?;
        self.set_phase(worker, Phase::Computing);
        Some((worker, run))
    }

    pub(super) fn take_assumed(&mut self) -> Vec<(Place, Call)> {
        self.assumed_bytes = 0;
        std::mem::take(&mut self.assumed)
    }

    pub(super) fn take_failure_headers(&mut self) -> Option<HeaderBlock> {
        self.failure_headers.take()
    }

    pub(super) fn take_frame_permit(&mut self) -> Option<Permit> {
        self.frame_permit.take()
    }

    pub(super) fn forget_lost_runs(&mut self) {
        self.lost_runs = 0;
    }

    /// Lets go of it, and cancels a run that is under way.
    pub(super) fn release(&mut self, worker: Option<&mut Worker>) {
        self.owner = None;
        if let (Assignment::Running { run, .. }, Some(worker)) = (self.assignment, worker) {
            self.set_phase(worker, Phase::Cancelling);
            worker.send(&ToWorker::Cancel { id: run });
        }
    }
}

/// What its run says. A frame may cross the cancellation on its way, and is then ignored.
impl SubmissionState {
    pub(super) fn on_call(
        &mut self,
        worker: &mut Worker,
        place: Place,
        call: Call,
        read_files: bool,
    ) -> Result<(), ExitReason> {
        if self.is_waiting() {
            return Err(ExitReason::broke_protocol("a call while one is unanswered"));
        }
        if self.phase() == Some(Phase::Computing) {
            self.is_between_pieces = matches!(call, Call::Upstream(_) | Call::Write { .. });
            self.wait(worker, Activity::during(&call));
            self.tell(Event::Call { place, call, read_files });
        }
        Ok(())
    }

    pub(super) fn on_offer(
        &mut self,
        worker: &mut Worker,
        bytes: usize,
        is_outcome: bool,
    ) -> Result<(), ExitReason> {
        if self.is_waiting() || bytes > worker.generation().max_frame_bytes() {
            return Err(ExitReason::broke_protocol("an offer out of turn, or too large"));
        }
        if self.phase() == Some(Phase::Computing) {
            self.wait(worker, Activity::Sharing);
            self.offered_bytes = bytes;
            self.tell(Event::Offer { memory: memory_for_frame(bytes), is_outcome });
        }
        Ok(())
    }

    pub(super) fn on_assumed(&mut self, place: Place, call: Call) -> Result<(), ExitReason> {
        let total = call.assumed_bytes().map(|bytes| self.assumed_bytes + bytes);
        match (self.phase(), total) {
            (Some(Phase::Cancelling), _) => {}
            (Some(Phase::Computing), Some(total @ ..=MAX_ASSUMED_BYTES)) => {
                self.assumed_bytes = total;
                self.assumed.push((place, call));
                self.tell(Event::Assumed);
            }
            _ => return Err(ExitReason::broke_protocol("a call that it should have waited for")),
        }
        Ok(())
    }

    pub(super) fn on_failure_headers(&mut self, headers: HeaderBlock) {
        self.failure_headers = Some(headers);
    }

    /// For its call or its outcome. That is paid for already if it was offered, and is otherwise on
    /// credit.
    pub(super) fn pay_for(
        &mut self,
        large: Option<LargeFrame>,
        worker: &mut Worker,
    ) -> Result<(), ExitReason> {
        let offered_bytes = std::mem::take(&mut self.offered_bytes);
        let Some(large) = large else { return Ok(()) };
        // A cancellation takes the permit away, and may come just after the offer was accepted.
        let was_accepted = self.frame_permit.is_some() || self.phase() == Some(Phase::Cancelling);
        if large.bytes() != offered_bytes || !was_accepted {
            worker.spend_credit(large.bytes())?;
            self.frame_permit = Some(large.into_permit());
        }
        Ok(())
    }

    /// Gives whether that ends the submission. One that is shed gets another run.
    pub(super) fn on_done(
        &mut self,
        worker: &mut Worker,
        gate: &mut Gate,
        gas: u64,
        outcome: Outcome,
        now: Instant,
    ) -> bool {
        self.wait(worker, Activity::Idle);
        worker.remove_run(&self.demand());
        self.assignment = Assignment::Unassigned;
        if outcome == Outcome::Shed {
            self.is_reserved = true;
            self.lose_run(false);
            return false;
        }
        if let Some(since) = self.inside_since {
            // Only a large outcome has a permit.
            let is_long = self.has_waited_long || self.frame_permit.is_some();
            let used = Expected { gas, waits: if is_long { Waits::Long } else { Waits::Briefly } };
            gate.record_end(used, now - since, matches!(outcome, Outcome::Cancelled { .. }));
        }
        self.tell(Event::Done { gas, outcome });
        true
    }
}
