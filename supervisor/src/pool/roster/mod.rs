//! The pool's decisions, as a state machine with no socket, process or clock of its own.
//!
//! [`dispatch`] places jobs on workers, [`frames`] takes in what workers say, [`staffing`] decides
//! whom to start and drain, and [`departure`] what becomes of a lost worker's jobs.

mod departure;
mod dispatch;
mod frames;
mod staffing;
#[cfg(test)]
mod tests;

pub(super) use departure::Departure;
pub(crate) use dispatch::QueueFull;
pub(crate) use staffing::Rejection;

use super::Generation;
use super::status::Restarts;
use rex_protocol::{Call, Outcome, RunId, SandboxLayers, ScriptId, ToWorker, write_frame};
use slab::Slab;
use std::collections::VecDeque;
use std::sync::Arc;
use std::task::Waker;
use std::time::{Duration, Instant};
use tokio::sync::oneshot;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct WorkerId(u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct JobId(usize);

impl JobId {
    /// A run's id is its job's slot under a serial number, so finding the job takes no search.
    fn run(self, serial: u32) -> RunId {
        RunId(u64::from(serial) << 32 | self.0 as u64)
    }

    fn of(run: RunId) -> Self {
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
    pub(crate) expected_gas: u64,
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

struct Job {
    work: Work,
    place: Place,
    standing: Standing,
    /// It was shed for memory once, so workers take few like it.
    reserved: bool,
    losses: u32,
    owner: Owner,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Place {
    Queued,
    On { worker: WorkerId, run: RunId, phase: Phase },
    Nowhere,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Phase {
    Computing,
    Waiting,
    Cancelling,
}

/// How far a job is blamed for crashes. Each step costs one worker.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Standing {
    Clear,
    /// It was computing in a crash. Its worker now announces each of its steps.
    Suspect,
    /// A worker crashed inside one of its steps. It gets a worker to itself.
    Alone,
}

enum Owner {
    Present {
        event: Option<Event>,
        waker: Option<Waker>,
    },
    /// The slot stays until the worker confirms the cancellation, so that its frames are known.
    Gone,
}

impl Job {
    fn tell(&mut self, news: Event) {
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

pub(super) struct Worker {
    id: WorkerId,
    pub(super) pid: Option<u32>,
    pub(super) generation: Arc<Generation>,
    role: Role,
    pub(super) state: State,
    was_ready: bool,
    /// It overran a limit, and serves only until its replacement is ready.
    retiring: bool,
    pub(super) in_flight: usize,
    reserved: usize,
    /// The expected gas of the runs that it owes a frame for. Zero means that it is not busy.
    backlog: u64,
    /// How long it has owed a frame.
    silence: Duration,
    /// The suspect whose step it has announced.
    entered: Option<RunId>,
    outbox: Vec<u8>,
    link: Option<Waker>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Role {
    Member,
    /// Compiles a new generation, and becomes its first member if that succeeds.
    Prover,
    /// Finishes the jobs of a generation that has no worker left.
    Leftover,
    /// Runs one job of [`Standing::Alone`].
    Solo,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum State {
    Starting,
    Ready,
    Draining,
    /// Its socket is closed or about to be. Holds the reason if the roster or link knows one.
    Leaving(Option<Departure>),
}

impl Worker {
    fn send(&mut self, message: &ToWorker<'_>) {
        write_frame(&mut self.outbox, message);
        self.wake_link();
    }

    fn wake_link(&mut self) {
        if let Some(link) = self.link.take() {
            link.wake();
        }
    }

    fn dismiss(&mut self, reason: Departure) {
        self.state = State::Leaving(Some(reason));
        self.wake_link();
    }

    fn runs(&self, generation: &Arc<Generation>) -> bool {
        Arc::ptr_eq(&self.generation, generation)
    }
}

/// A worker that the shell is to start.
pub(super) struct Hire {
    pub(super) id: WorkerId,
    pub(super) generation: Arc<Generation>,
    pub(super) prove: bool,
}

struct Candidate {
    generation: Arc<Generation>,
    failed_starts: u32,
    verdict: oneshot::Sender<Result<SandboxLayers, Rejection>>,
}

#[derive(Default)]
pub(super) struct Roster {
    /// The site's name, for the log. Empty when there is only one.
    site: String,
    pub(super) current: Option<Arc<Generation>>,
    candidate: Option<Candidate>,
    pub(super) workers: Vec<Worker>,
    jobs: Slab<Job>,
    pub(super) queue: VecDeque<JobId>,
    hires: Vec<Hire>,
    pacing: staffing::Pacing,
    closing: bool,
    last_worker: u64,
    last_run: u32,
    pub(super) restarts: Restarts,
    pub(super) replays: u64,
}

impl Roster {
    pub(super) fn new(site: String) -> Self {
        Self { site, ..Self::default() }
    }

    pub(super) fn take_hires(&mut self) -> Vec<Hire> {
        std::mem::take(&mut self.hires)
    }

    pub(super) fn set_pid(&mut self, id: WorkerId, pid: u32) {
        if let Some(worker) = find(&mut self.workers, id) {
            worker.pid = Some(pid);
        }
    }

    /// Swaps the worker's pending frames into `batch` if that is empty, and arranges a wake-up for
    /// the next. An error means that the link is to close.
    pub(super) fn collect(
        &mut self,
        id: WorkerId,
        batch: &mut Vec<u8>,
        link: &Waker,
    ) -> Result<(), Departure> {
        let worker = find(&mut self.workers, id).ok_or(Departure::Drained)?;
        if let State::Leaving(Some(reason)) = &worker.state {
            return Err(reason.clone());
        }
        if batch.is_empty() {
            std::mem::swap(batch, &mut worker.outbox);
        }
        worker.link.get_or_insert_with(|| link.clone());
        Ok(())
    }

    /// Lets time pass: expires jobs, finds stalled workers, and acts on finished back-offs.
    pub(super) fn tick(&mut self, now: Instant, elapsed: Duration) {
        self.expire_jobs(now);
        self.dismiss_stalled(elapsed);
        self.reconcile(now);
    }

    /// Nothing will need a tick until a job or a worker changes.
    pub(super) fn is_at_rest(&self) -> bool {
        self.jobs.is_empty()
            && self.candidate.is_none()
            && self.workers.iter().all(|worker| worker.state == State::Ready)
            && (self.current.is_none() || self.is_fully_staffed())
    }
}

fn find(workers: &mut [Worker], id: WorkerId) -> Option<&mut Worker> {
    workers.iter_mut().find(|worker| worker.id == id)
}
