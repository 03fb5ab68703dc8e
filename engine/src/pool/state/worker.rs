//! What the pool knows of one worker.

use super::door::Expected;
use super::exit_reason::ExitReason;
use crate::pool::generation::Generation;
use crate::pool::outbox::Outbox;
use bytes::Bytes;
use rex_protocol::{CREDIT_BYTES, RunId, ToWorker};
use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

/// What a run costs its worker beyond its script, in gas.
const RUN_OVERHEAD: u64 = 150;
const MIN_START_TIMEOUT: Duration = Duration::from_secs(2);
/// A prover compiles every script before it says anything.
const MIN_PROOF_TIMEOUT: Duration = Duration::from_secs(30);

/// Never reused, unlike a pid.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::pool) struct WorkerId(pub(super) u64);

/// What a worker was started for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Role {
    /// One of the configured number.
    Regular,
    /// Compiles all of a new generation, and becomes its first regular worker if that succeeds.
    Prover,
    /// Finishes the submissions of an old generation that has no other worker left.
    OldGeneration,
    /// Holds one run at a time, of a submission that has crashed a worker.
    Isolated,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Lifecycle {
    Starting,
    Ready,
    /// It takes only runs that no ready worker can, and is stopped once it holds none.
    Draining,
    /// Its socket is closed or about to be. Holds the reason if it is the pool that closes it.
    Exiting(Option<ExitReason>),
}

/// What one run asks of its worker.
#[derive(Clone, Copy)]
pub(super) struct Demand<'a> {
    pub(super) generation: &'a Arc<Generation>,
    pub(super) expected: Expected,
    /// The thread that it came from.
    pub(super) thread: usize,
    /// It takes none of the places that `max_in_flight` counts.
    pub(super) is_background: bool,
    /// It was shed for memory once, so its worker must keep room for it.
    pub(super) is_reserved: bool,
    pub(super) is_isolated: bool,
}

impl Demand<'_> {
    /// What it adds to a backlog, in gas.
    pub(super) fn cost(&self) -> u64 {
        RUN_OVERHEAD + self.expected.gas.min(u64::from(u32::MAX))
    }
}

/// What a worker holds.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Load {
    pub(super) runs: usize,
    /// How many of those take a place, and how many have memory reserved.
    pub(super) places: usize,
    pub(super) reserved: usize,
    /// The cost of all its runs.
    pub(super) cost: u64,
    /// The cost of the runs that it owes a frame for. Zero means that it is not busy.
    pub(super) backlog: u64,
}

pub(super) struct Worker {
    id: WorkerId,
    pid: Option<u32>,
    generation: Arc<Generation>,
    role: Role,
    /// The thread that serves its socket.
    thread: usize,
    lifecycle: Lifecycle,
    was_ready: bool,
    /// A run overran a limit on it, so it serves only until its replacement is ready.
    is_retiring: bool,
    load: Load,
    /// It has been asked for a sign of life, and takes no run until it gives one.
    is_pinged: bool,
    /// How long it has owed a frame while its task was listening.
    silence: Duration,
    /// Its task has looked for frames since the last tick.
    was_listened_to: bool,
    /// The bytes of the large frames that it has sent without an offer, and not been given back.
    spent_credit: usize,
    /// The suspect run whose step it has announced, and not yet finished.
    entered: Option<RunId>,
    /// Frames that its task has yet to take.
    outbox: Outbox,
    /// Wakes its task.
    task: Option<Waker>,
}

/// What it is.
impl Worker {
    pub(super) fn new(
        id: WorkerId,
        generation: Arc<Generation>,
        role: Role,
        thread: usize,
    ) -> Self {
        Self {
            id,
            pid: None,
            generation,
            role,
            thread,
            lifecycle: Lifecycle::Starting,
            was_ready: false,
            is_retiring: false,
            load: Load::default(),
            is_pinged: false,
            silence: Duration::ZERO,
            was_listened_to: false,
            spent_credit: 0,
            entered: None,
            outbox: Outbox::default(),
            task: None,
        }
    }

    pub(super) fn id(&self) -> WorkerId {
        self.id
    }

    pub(super) fn pid(&self) -> Option<u32> {
        self.pid
    }

    pub(super) fn set_pid(&mut self, pid: u32) {
        self.pid = Some(pid);
    }

    pub(super) fn generation(&self) -> &Arc<Generation> {
        &self.generation
    }

    pub(super) fn role(&self) -> Role {
        self.role
    }

    pub(super) fn thread(&self) -> usize {
        self.thread
    }

    pub(super) fn has_code_of(&self, generation: &Arc<Generation>) -> bool {
        Arc::ptr_eq(&self.generation, generation)
    }

    /// Whether it is of the right kind for the run, room aside.
    pub(super) fn suits(&self, demand: &Demand<'_>) -> bool {
        self.has_code_of(demand.generation) && (self.role == Role::Isolated) == demand.is_isolated
    }
}

/// Its life.
impl Worker {
    pub(super) fn lifecycle(&self) -> &Lifecycle {
        &self.lifecycle
    }

    pub(super) fn is_starting(&self) -> bool {
        self.lifecycle == Lifecycle::Starting
    }

    pub(super) fn is_ready(&self) -> bool {
        self.lifecycle == Lifecycle::Ready
    }

    pub(super) fn is_draining(&self) -> bool {
        self.lifecycle == Lifecycle::Draining
    }

    /// Ready or draining.
    pub(super) fn is_serving(&self) -> bool {
        self.is_ready() || self.is_draining()
    }

    pub(super) fn is_exiting(&self) -> bool {
        matches!(self.lifecycle, Lifecycle::Exiting(_))
    }

    pub(super) fn was_ready(&self) -> bool {
        self.was_ready
    }

    pub(super) fn is_retiring(&self) -> bool {
        self.is_retiring
    }

    /// Ready, and not waiting to be replaced.
    pub(super) fn is_up_to_date(&self, current: &Arc<Generation>) -> bool {
        self.is_ready() && self.has_code_of(current) && !self.is_retiring
    }

    /// Only a regular worker becomes ready. Any other has only the runs to take that it was
    /// started for.
    pub(super) fn begin_serving(&mut self, role: Role) {
        self.role = role;
        self.was_ready = true;
        self.lifecycle = if role == Role::Regular { Lifecycle::Ready } else { Lifecycle::Draining };
    }

    pub(super) fn retire(&mut self) {
        self.is_retiring = true;
    }

    pub(super) fn drain(&mut self) {
        self.lifecycle = Lifecycle::Draining;
    }

    /// Has its task close the socket, and kill the process if need be.
    pub(super) fn stop(&mut self, reason: ExitReason) {
        self.lifecycle = Lifecycle::Exiting(Some(reason));
        self.wake_task();
    }

    pub(super) fn on_disconnect(&mut self) {
        self.lifecycle = Lifecycle::Exiting(None);
    }
}

/// Its runs.
impl Worker {
    pub(super) fn load(&self) -> Load {
        self.load
    }

    /// It owes no frame for the run until [`add_backlog`](Self::add_backlog).
    pub(super) fn add_run(&mut self, demand: &Demand<'_>) {
        self.load.runs += 1;
        self.load.cost += demand.cost();
        self.load.places += usize::from(!demand.is_background);
        self.load.reserved += usize::from(demand.is_reserved);
    }

    pub(super) fn remove_run(&mut self, demand: &Demand<'_>) {
        self.load.runs -= 1;
        self.load.cost -= demand.cost();
        self.load.places -= usize::from(!demand.is_background);
        self.load.reserved -= usize::from(demand.is_reserved);
    }

    pub(super) fn add_backlog(&mut self, cost: u64) {
        self.load.backlog += cost;
    }

    pub(super) fn remove_backlog(&mut self, cost: u64) {
        self.load.backlog -= cost;
    }

    pub(super) fn entered(&self) -> Option<RunId> {
        self.entered
    }

    pub(super) fn set_entered(&mut self, run: Option<RunId>) {
        self.entered = run;
    }

    /// For a large frame that it has not offered.
    pub(super) fn spend_credit(&mut self, bytes: usize) -> Result<(), ExitReason> {
        self.spent_credit += bytes;
        if self.spent_credit > CREDIT_BYTES {
            return Err(ExitReason::broke_protocol("a large frame that it should have offered"));
        }
        Ok(())
    }

    /// What to give back to it, if that `is_affordable`.
    pub(super) fn take_spent_credit(
        &mut self,
        is_affordable: impl FnOnce() -> bool,
    ) -> Option<usize> {
        (self.spent_credit > 0 && is_affordable()).then(|| std::mem::take(&mut self.spent_credit))
    }
}

/// Its frames, and the lack of them.
impl Worker {
    pub(super) fn send(&mut self, message: &ToWorker<'_>) {
        self.outbox.push(message);
        self.wake_task();
    }

    /// `payload` must be the bytes that the message ends with.
    pub(super) fn send_with_payload(&mut self, message: &ToWorker<'_>, payload: &Bytes) {
        self.outbox.push_with_payload(message, payload);
        self.wake_task();
    }

    /// Moves its outbox into `batch` if that is empty, and has `task` woken for the next frame. The
    /// task looks for its frames next.
    pub(super) fn take_frames(
        &mut self,
        batch: &mut Outbox,
        task: &Waker,
    ) -> Result<(), ExitReason> {
        if let Lifecycle::Exiting(Some(reason)) = &self.lifecycle {
            return Err(reason.clone());
        }
        if batch.is_empty() {
            std::mem::swap(batch, &mut self.outbox);
        }
        self.was_listened_to = true;
        self.task.get_or_insert_with(|| task.clone());
        Ok(())
    }

    fn wake_task(&mut self) {
        if let Some(task) = self.task.take() {
            task.wake();
        }
    }

    pub(super) fn silence(&self) -> Duration {
        self.silence
    }

    pub(super) fn on_sign_of_life(&mut self) {
        self.silence = Duration::ZERO;
    }

    pub(super) fn is_pinged(&self) -> bool {
        self.is_pinged
    }

    pub(super) fn ping(&mut self) {
        self.is_pinged = true;
        self.send(&ToWorker::Ping);
    }

    /// Gives whether it answers a ping.
    pub(super) fn on_heartbeat(&mut self) -> bool {
        std::mem::take(&mut self.is_pinged)
    }

    /// Gives whether it has now been silent for too long, and is stopped for that.
    pub(super) fn stalls_within(&mut self, elapsed: Duration) -> bool {
        let Some(limit) = self.silence_limit() else { return false };
        // A worker can't answer while its own task is held up on a busy thread. So a tick counts
        // only if the task has listened since the one before.
        if std::mem::take(&mut self.was_listened_to) {
            self.silence += elapsed;
        }
        self.wake_task();
        if self.silence > limit {
            self.stop(ExitReason::Stalled);
        }
        self.is_exiting()
    }

    /// `None` if it owes no frame.
    fn silence_limit(&self) -> Option<Duration> {
        let stall = self.generation.limits.stall;
        let is_busy = self.load.backlog > 0 || self.is_pinged;
        match self.lifecycle {
            Lifecycle::Starting if self.role == Role::Prover => Some(stall.max(MIN_PROOF_TIMEOUT)),
            Lifecycle::Starting => Some(stall.max(MIN_START_TIMEOUT)),
            Lifecycle::Ready | Lifecycle::Draining => is_busy.then_some(stall),
            Lifecycle::Exiting(_) => None,
        }
    }
}
