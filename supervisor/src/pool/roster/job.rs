//! A request as the roster holds it.

use super::WorkerId;
use crate::entropy::RequestId;
use crate::metrics::Usage;
use crate::pool::Generation;
use rex_protocol::{Call, Outcome, RunId, ScriptId};
use std::sync::Arc;
use std::task::Waker;
use std::time::Instant;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::pool) struct JobId(pub(super) usize);

impl JobId {
    /// A run's id is its job's slot under a serial number, so finding the job takes no search.
    pub(super) fn run(self, serial: u32) -> RunId {
        RunId(u64::from(serial) << 32 | self.0 as u64)
    }

    pub(super) fn of(run: RunId) -> Self {
        Self((run.0 & u64::from(u32::MAX)) as usize)
    }
}

/// A request to be run.
pub(crate) struct Work {
    pub(crate) generation: Arc<Generation>,
    /// An encoded `Request`.
    pub(crate) request: Vec<u8>,
    /// The script that restarts are blamed on.
    pub(crate) script: ScriptId,
    pub(crate) id: RequestId,
    pub(crate) expected: Usage,
    pub(crate) deadline: Instant,
}

/// What a job's owner is told.
#[derive(Debug, PartialEq)]
pub(crate) enum Event {
    Call {
        script: ScriptId,
        call: Call,
    },
    Done {
        gas: u64,
        outcome: Outcome,
    },
    /// The run is gone, and the job may be retried.
    Lost,
    /// The job keeps killing workers.
    Condemned,
    Expired,
}

pub(super) struct Job {
    pub(super) work: Work,
    /// The thread that it came from.
    pub(super) thread: usize,
    pub(super) place: Place,
    pub(super) standing: Standing,
    /// It was shed for memory once, so workers take few like it.
    pub(super) reserved: bool,
    pub(super) losses: u32,
    pub(super) owner: Owner,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Place {
    Queued,
    On { worker: WorkerId, run: RunId, phase: Phase },
    Nowhere,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Phase {
    Computing,
    Waiting,
    Cancelling,
}

/// How far a job is blamed for crashes. Each step costs one worker.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Standing {
    Clear,
    /// It was computing in a crash. Its worker now announces each of its steps.
    Suspect,
    /// A worker crashed inside one of its steps. It gets a worker to itself.
    Alone,
}

pub(super) enum Owner {
    Present {
        event: Option<Event>,
        waker: Option<Waker>,
    },
    /// The slot stays until the worker confirms the cancellation, so that its frames are known.
    Gone,
}

impl Job {
    pub(super) fn tell(&mut self, news: Event) {
        if let Owner::Present { event, waker } = &mut self.owner
            && *event != Some(Event::Expired)
        {
            *event = Some(news);
            if let Some(waker) = waker.take() {
                waker.wake();
            }
        }
    }
}
