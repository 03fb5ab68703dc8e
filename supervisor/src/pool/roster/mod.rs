//! The pool's decisions, as a state machine with no socket, process or clock of its own.
//!
//! [`dispatch`] places jobs on workers, [`frames`] takes in what workers say, [`staffing`] decides
//! whom to start and drain, and [`departure`] what becomes of a lost worker's jobs.

mod departure;
mod dispatch;
mod frames;
mod job;
mod staffing;
#[cfg(test)]
mod tests;
mod worker;

pub(super) use departure::Departure;
pub(crate) use dispatch::QueueFull;
pub(super) use job::JobId;
pub(crate) use job::{Event, Work};
pub(crate) use staffing::Rejection;
pub(super) use worker::{State, WorkerId};

use super::Generation;
use super::status::Restarts;
use job::{Job, Owner, Phase, Place, Standing};
use rex_protocol::SandboxLayers;
use slab::Slab;
use std::collections::VecDeque;
use std::sync::Arc;
use std::task::Waker;
use std::time::{Duration, Instant};
use tokio::sync::oneshot;
use worker::{Role, Worker};

/// A worker that the shell is to start.
pub(super) struct Hire {
    pub(super) id: WorkerId,
    pub(super) generation: Arc<Generation>,
    pub(super) prove: bool,
    pub(super) thread: usize,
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
    threads: usize,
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
    pub(super) fn new(site: String, threads: usize) -> Self {
        Self { site, threads, ..Self::default() }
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

    pub(super) fn has_leavers(&self) -> bool {
        self.workers.iter().any(|worker| matches!(worker.state, State::Leaving(_)))
    }

    /// Nothing will need a tick until a job or a worker changes.
    pub(super) fn is_at_rest(&self) -> bool {
        self.jobs.is_empty()
            && self.candidate.is_none()
            && self.workers.iter().all(|worker| worker.state == State::Ready && !worker.pinged)
            && (self.current.is_none() || self.is_fully_staffed())
    }
}

fn find(workers: &mut [Worker], id: WorkerId) -> Option<&mut Worker> {
    workers.iter_mut().find(|worker| worker.id == id)
}
