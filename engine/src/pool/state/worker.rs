//! What the pool knows of one worker.

use super::exit_reason::ExitReason;
use crate::pool::generation::Generation;
use crate::pool::outbox::Outbox;
use bytes::Bytes;
use rex_protocol::{RunId, ToWorker};
use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

/// Never reused, unlike a pid.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::pool) struct WorkerId(pub(super) u64);

pub(in crate::pool) struct Worker {
    pub(super) id: WorkerId,
    pub(in crate::pool) pid: Option<u32>,
    pub(in crate::pool) generation: Arc<Generation>,
    pub(super) role: Role,
    /// The thread that serves its socket.
    pub(super) thread: usize,
    pub(in crate::pool) lifecycle: Lifecycle,
    pub(super) was_ready: bool,
    /// A run overran a limit on it, so it serves only until its replacement is ready.
    pub(super) retiring: bool,
    /// How many runs it holds.
    pub(in crate::pool) in_flight: usize,
    /// How many of those are background work, which `max_in_flight` leaves out.
    pub(super) background: usize,
    /// How many of those have memory reserved.
    pub(super) reserved: usize,
    /// The expected gas of the runs that it owes a frame for. Zero means that it is not busy.
    pub(super) backlog: u64,
    /// It has been asked for a sign of life, and takes no run until it gives one.
    pub(super) pinged: bool,
    /// How long it has owed a frame while its task was listening.
    pub(super) silence: Duration,
    /// Its task has looked for frames since the last tick.
    pub(super) was_listened_to: bool,
    /// The bytes of the large frames that it has sent without an offer, and not been given back.
    pub(super) spent_credit: usize,
    /// The suspect run whose step it has announced, and not yet finished.
    pub(super) entered: Option<RunId>,
    /// Frames that its task has yet to take.
    pub(super) outbox: Outbox,
    /// Wakes its task.
    pub(super) task: Option<Waker>,
}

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
pub(in crate::pool) enum Lifecycle {
    Starting,
    Ready,
    /// It takes only runs that no ready worker can, and is stopped once it holds none.
    Draining,
    /// Its socket is closed or about to be. Holds the reason if it is the pool that closes it.
    Exiting(Option<ExitReason>),
}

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
            retiring: false,
            in_flight: 0,
            background: 0,
            reserved: 0,
            backlog: 0,
            pinged: false,
            silence: Duration::ZERO,
            was_listened_to: false,
            spent_credit: 0,
            entered: None,
            outbox: Outbox::default(),
            task: None,
        }
    }

    pub(super) fn send(&mut self, message: &ToWorker<'_>) {
        self.outbox.push(message);
        self.wake_task();
    }

    /// `payload` must be the bytes that the message ends with.
    pub(super) fn send_with_payload(&mut self, message: &ToWorker<'_>, payload: &Bytes) {
        self.outbox.push_with_payload(message, payload);
        self.wake_task();
    }

    /// Has its task close the socket, and kill the process if need be.
    pub(super) fn stop(&mut self, reason: ExitReason) {
        self.lifecycle = Lifecycle::Exiting(Some(reason));
        self.wake_task();
    }

    pub(super) fn wake_task(&mut self) {
        if let Some(task) = self.task.take() {
            task.wake();
        }
    }

    pub(super) fn has_code_of(&self, generation: &Arc<Generation>) -> bool {
        Arc::ptr_eq(&self.generation, generation)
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

    /// Ready, and not waiting to be replaced.
    pub(super) fn is_up_to_date(&self, current: &Arc<Generation>) -> bool {
        self.is_ready() && self.has_code_of(current) && !self.retiring
    }
}

/// Not a method of the pool's state, so that the state's other fields can be borrowed meanwhile.
pub(super) fn find(workers: &mut [Worker], id: WorkerId) -> Option<&mut Worker> {
    workers.iter_mut().find(|worker| worker.id == id)
}
