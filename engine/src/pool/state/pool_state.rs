//! The state machine's data, and the questions that can be asked of it.

use super::backoff::Backoff;
use super::exit_reason::{ExitReason, Rejection};
use super::restarts::Restarts;
use super::submission::{SubmissionId, SubmissionState};
use super::worker::{Lifecycle, Worker, WorkerId, find};
use crate::pool::generation::Generation;
use crate::pool::outbox::Outbox;
use rex_protocol::SandboxLayers;
use slab::Slab;
use std::collections::VecDeque;
use std::sync::Arc;
use std::task::Waker;
use std::time::{Duration, Instant};
use tokio::sync::oneshot;

/// A worker that is to be started.
pub(in crate::pool) struct SpawnRequest {
    pub(in crate::pool) id: WorkerId,
    pub(in crate::pool) generation: Arc<Generation>,
    /// It must compile every script before it reports that it is ready.
    pub(in crate::pool) prove: bool,
    pub(in crate::pool) thread: usize,
}

/// A generation that no worker has compiled yet.
pub(super) struct Candidate {
    pub(super) generation: Arc<Generation>,
    pub(super) failed_starts: u32,
    pub(super) reply: oneshot::Sender<Result<SandboxLayers, Rejection>>,
}

#[derive(Default)]
pub(in crate::pool) struct PoolState {
    /// The site's name, for the log. Empty when there is only one.
    pub(super) site: String,
    /// How many threads serve workers' sockets.
    pub(super) threads: usize,
    /// How many workers can compute at one time.
    pub(super) cores: usize,
    /// The generation that regular workers are started with.
    pub(in crate::pool) current: Option<Arc<Generation>>,
    pub(super) candidate: Option<Candidate>,
    pub(in crate::pool) workers: Vec<Worker>,
    pub(super) submissions: Slab<SubmissionState>,
    /// The submissions that wait for a worker, in the order that they are to get one.
    pub(in crate::pool) queue: VecDeque<SubmissionId>,
    pub(super) spawn_requests: Vec<SpawnRequest>,
    pub(super) start_backoff: Backoff,
    /// No retiring worker is replaced before this.
    pub(super) next_overrun_restart: Option<Instant>,
    pub(super) closing: bool,
    pub(super) last_worker: u64,
    pub(super) last_run: u32,
    pub(in crate::pool) restarts: Restarts,
    pub(in crate::pool) replays: u64,
    /// Submissions that a full queue has turned away.
    pub(in crate::pool) refused: u64,
}

impl PoolState {
    pub(in crate::pool) fn new(site: String, threads: usize, cores: usize) -> Self {
        Self { site, threads, cores, ..Self::default() }
    }

    pub(in crate::pool) fn take_spawn_requests(&mut self) -> Vec<SpawnRequest> {
        std::mem::take(&mut self.spawn_requests)
    }

    pub(in crate::pool) fn set_pid(&mut self, id: WorkerId, pid: u32) {
        if let Some(worker) = find(&mut self.workers, id) {
            worker.pid = Some(pid);
        }
    }

    /// The worker has read or written some bytes, if not a whole frame.
    pub(in crate::pool) fn on_sign_of_life(&mut self, id: WorkerId) {
        if let Some(worker) = find(&mut self.workers, id) {
            worker.silence = Duration::ZERO;
        }
    }

    /// Moves the worker's outbox into `batch` if that is empty, and has `task` woken for the next
    /// frame. The task looks for the worker's frames next.
    ///
    /// An error means that the worker's socket is to be closed.
    pub(in crate::pool) fn take_frames(
        &mut self,
        id: WorkerId,
        batch: &mut Outbox,
        task: &Waker,
    ) -> Result<(), ExitReason> {
        let worker = find(&mut self.workers, id).ok_or(ExitReason::Drained)?;
        if let Lifecycle::Exiting(Some(reason)) = &worker.lifecycle {
            return Err(reason.clone());
        }
        if batch.is_empty() {
            std::mem::swap(batch, &mut worker.outbox);
        }
        worker.was_listened_to = true;
        worker.task.get_or_insert_with(|| task.clone());
        Ok(())
    }

    pub(super) fn count_workers(&self, matches: impl Fn(&Worker) -> bool) -> usize {
        self.workers.iter().filter(|worker| matches(worker)).count()
    }

    /// How many of the configured workers have yet to be started or replaced.
    pub(super) fn missing_workers(&self) -> usize {
        let Some(current) = &self.current else { return 0 };
        let up_to_date = self.count_workers(|worker| worker.is_up_to_date(current));
        current.limits.workers.saturating_sub(up_to_date)
    }

    pub(in crate::pool) fn is_at_full_size(&self) -> bool {
        self.current.is_some() && self.missing_workers() == 0
    }

    pub(in crate::pool) fn has_exiting_workers(&self) -> bool {
        self.workers.iter().any(Worker::is_exiting)
    }

    /// Nothing will need a tick until a submission comes or a worker changes.
    pub(in crate::pool) fn is_idle(&self) -> bool {
        self.submissions.is_empty()
            && self.candidate.is_none()
            && self.workers.iter().all(|worker| worker.is_ready() && !worker.pinged)
            && self.missing_workers() == 0
    }
}
