//! What the pool knows of one invocation, from its submission until its owner lets go of it.

use super::worker::{Worker, WorkerId};
use crate::budget::Permit;
use crate::entropy::RequestId;
use crate::metrics::Usage;
use crate::pool::generation::Generation;
use bytes::Bytes;
use rex_protocol::{Call, HeaderBlock, MAX_ASSUMED_BYTES, Outcome, Place, RunId, ScriptId};
use std::sync::Arc;
use std::task::Waker;
use std::time::Instant;

/// What a run costs its worker beyond its script, in gas.
const RUN_OVERHEAD: u64 = 150;
/// Ends a submission that keeps losing workers without ever being blamed, as by the OOM killer.
const MAX_LOST_RUNS: u32 = 100;

/// A slot in the pool's table. It is reused once the submission is removed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::pool) struct SubmissionId(pub(super) usize);

impl SubmissionId {
    /// A run's id is a serial number above the slot, so finding its submission takes no search.
    pub(super) fn run(self, serial: u32) -> RunId {
        RunId(u64::from(serial) << 32 | self.0 as u64)
    }

    pub(super) fn of(run: RunId) -> Self {
        Self((run.0 & u64::from(u32::MAX)) as usize)
    }
}

/// A chain of scripts to be run.
pub struct Submission {
    pub generation: Arc<Generation>,
    /// An encoded `Start`.
    pub start: Bytes,
    pub(crate) admission: Admission,
    /// The script that restarts are blamed on.
    pub script: ScriptId,
    pub id: RequestId,
    pub expected: Usage,
    pub deadline: Instant,
}

/// Which of the pool's limits apply to a submission.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Admission {
    /// It takes its turn, and a full queue refuses it.
    New,
    /// Its scripts have run before, so it goes first, and the queue's limit doesn't apply.
    Begun,
    /// The same, and it takes none of the places that `max_in_flight` counts, so that it never
    /// keeps a request waiting. Its owner bounds how many there are.
    Background,
}

/// What a submission's owner is told.
#[derive(Debug, PartialEq)]
pub enum Event {
    Call {
        place: Place,
        call: Call,
        read_files: bool,
    },
    Done {
        gas: u64,
        outcome: Outcome,
    },
    /// The run has made calls that it doesn't wait for. Any later event takes the place of this.
    Assumed,
    /// The run's next call, or its outcome, is large, and waits until the owner has a permit for it.
    Offer {
        memory: usize,
        is_outcome: bool,
    },
    /// The run is gone, and the owner may ask for another.
    Lost,
    /// Its runs keep crashing workers, so it gets no more.
    TooManyCrashes,
    /// The deadline has passed.
    Expired,
}

pub(super) struct SubmissionState {
    pub(super) submission: Submission,
    /// The thread that it came from.
    pub(super) thread: usize,
    pub(super) assignment: Assignment,
    pub(super) suspicion: Suspicion,
    /// It was shed for memory once, so it only goes to a worker that can keep room for it.
    pub(super) reserved: bool,
    pub(super) lost_runs: u32,
    /// Its deadline has passed.
    pub(super) expired: bool,
    /// Pays for its last call or its outcome, if that came in a large frame.
    pub(super) frame_permit: Option<Permit>,
    /// The length of the frame that its run has offered, until that comes.
    pub(super) offered_bytes: usize,
    pub(super) failure_headers: Option<HeaderBlock>,
    pub(super) assumed: AssumedCalls,
    pub(super) owner: Owner,
}

/// The calls that a run has not waited for. They come before its next call, or its outcome.
#[derive(Default)]
pub(super) struct AssumedCalls {
    pub(super) calls: Vec<(Place, Call)>,
    bytes: usize,
}

impl AssumedCalls {
    /// False for a call that must be waited for.
    pub(super) fn add(&mut self, place: Place, call: Call) -> bool {
        match call.assumed_bytes() {
            Some(bytes) if self.bytes + bytes <= MAX_ASSUMED_BYTES => {
                self.bytes += bytes;
                self.calls.push((place, call));
                true
            }
            _ => false,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Assignment {
    Queued,
    Running {
        worker: WorkerId,
        run: RunId,
        phase: Phase,
    },
    /// Its last run has ended or was lost. The next step is the owner's.
    Unassigned,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Phase {
    Computing,
    /// For the answer to a call or an offer. Only in this phase does the worker owe no frame for the run.
    Waiting,
    Cancelling,
}

/// How far a submission is blamed for crashes. Each step costs one worker.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Suspicion {
    None,
    /// It was computing during a crash. Its worker now announces each of its steps.
    Suspect,
    /// It was blamed for a second crash. It gets a worker to itself.
    Isolated,
}

pub(super) enum Owner {
    Present {
        /// The latest event, until the owner takes it.
        event: Option<Event>,
        waker: Option<Waker>,
    },
    /// The slot stays until the worker confirms the cancellation, so that its frames are known.
    Gone,
}

impl SubmissionState {
    pub(super) fn new(submission: Submission, thread: usize) -> Self {
        Self {
            submission,
            thread,
            assignment: Assignment::Queued,
            suspicion: Suspicion::None,
            reserved: false,
            lost_runs: 0,
            expired: false,
            frame_permit: None,
            offered_bytes: 0,
            failure_headers: None,
            assumed: AssumedCalls::default(),
            owner: Owner::Present { event: None, waker: None },
        }
    }

    /// Replaces the owner's unread event.
    pub(super) fn notify(&mut self, new_event: Event) {
        if let Owner::Present { event, .. } = &mut self.owner {
            *event = Some(new_event);
        }
        self.wake_owner();
    }

    pub(super) fn expire(&mut self) {
        self.expired = true;
        self.wake_owner();
    }

    /// An outcome that has come is worth more than the news that it came late, since its effects
    /// have all happened. The deadline beats any other event.
    pub(super) fn take_event(&mut self) -> Option<Event> {
        let Owner::Present { event, .. } = &mut self.owner else { return None };
        if self.expired && !matches!(event, Some(Event::Done { .. })) {
            return Some(Event::Expired);
        }
        event.take()
    }

    /// Has `task` woken at the next event, or at the deadline.
    pub(super) fn set_waker(&mut self, task: &Waker) {
        match &mut self.owner {
            Owner::Present { waker: Some(waker), .. } => waker.clone_from(task),
            Owner::Present { waker, .. } => *waker = Some(task.clone()),
            Owner::Gone => {}
        }
    }

    fn wake_owner(&mut self) {
        if let Owner::Present { waker, .. } = &mut self.owner
            && let Some(waker) = waker.take()
        {
            waker.wake();
        }
    }

    pub(super) fn is_background(&self) -> bool {
        self.submission.admission == Admission::Background
    }

    /// What it adds to a worker's backlog, in gas.
    pub(super) fn cost(&self) -> u64 {
        RUN_OVERHEAD + self.submission.expected.gas.min(u64::from(u32::MAX))
    }

    /// Counts a new run against `worker`.
    pub(super) fn assign(&mut self, worker: &mut Worker, run: RunId) {
        self.assignment = Assignment::Running { worker: worker.id, run, phase: Phase::Computing };
        worker.in_flight += 1;
        worker.background += usize::from(self.is_background());
        worker.reserved += usize::from(self.reserved);
        worker.backlog += self.cost();
    }

    /// Keeps the worker's backlog in step: it counts every run that is not waiting.
    pub(super) fn set_phase(&mut self, worker: &mut Worker, next: Phase) {
        let cost = self.cost();
        let Assignment::Running { phase, .. } = &mut self.assignment else { return };
        if *phase != Phase::Waiting {
            worker.backlog -= cost;
        }
        if next != Phase::Waiting {
            worker.backlog += cost;
        }
        *phase = next;
    }

    /// Undoes [`assign`](Self::assign).
    pub(super) fn unassign(&mut self, worker: &mut Worker) {
        self.set_phase(worker, Phase::Waiting);
        worker.in_flight -= 1;
        worker.background -= usize::from(self.is_background());
        worker.reserved -= usize::from(self.reserved);
        self.assignment = Assignment::Unassigned;
    }

    /// Its run is gone, through no known fault of its own.
    pub(super) fn report_lost_run(&mut self) {
        self.lost_runs += 1;
        let event =
            if self.lost_runs > MAX_LOST_RUNS { Event::TooManyCrashes } else { Event::Lost };
        self.notify(event);
    }

    /// Its run is gone, and may have crashed the worker.
    pub(super) fn report_crash(&mut self) {
        match self.suspicion {
            Suspicion::None => self.suspicion = Suspicion::Suspect,
            Suspicion::Suspect => self.suspicion = Suspicion::Isolated,
            Suspicion::Isolated => {
                self.notify(Event::TooManyCrashes);
                return;
            }
        }
        self.report_lost_run();
    }
}
