//! A worker as the roster holds it.

use super::Departure;
use crate::pool::Generation;
use rex_protocol::{RunId, ToWorker, write_frame};
use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::pool) struct WorkerId(pub(super) u64);

pub(in crate::pool) struct Worker {
    pub(super) id: WorkerId,
    pub(in crate::pool) pid: Option<u32>,
    pub(in crate::pool) generation: Arc<Generation>,
    pub(super) role: Role,
    /// The thread that serves its socket.
    pub(super) thread: usize,
    pub(in crate::pool) state: State,
    pub(super) was_ready: bool,
    /// It overran a limit, and serves only until its replacement is ready.
    pub(super) retiring: bool,
    pub(in crate::pool) in_flight: usize,
    pub(super) reserved: usize,
    /// The expected gas of the runs that it owes a frame for. Zero means that it is not busy.
    pub(super) backlog: u64,
    /// It has been asked for a sign of life, and takes no job until it gives one.
    pub(super) pinged: bool,
    /// How long it has owed a frame.
    pub(super) silence: Duration,
    /// The suspect whose step it has announced.
    pub(super) entered: Option<RunId>,
    pub(super) outbox: Vec<u8>,
    pub(super) link: Option<Waker>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Role {
    Member,
    /// Compiles a new generation, and becomes its first member if that succeeds.
    Prover,
    /// Finishes the jobs of a generation that has no worker left.
    Leftover,
    /// Runs one job of [`Standing::Alone`].
    Solo,
}

#[derive(Clone, Debug, PartialEq)]
pub(in crate::pool) enum State {
    Starting,
    Ready,
    Draining,
    /// Its socket is closed or about to be. Holds the reason if the roster or link knows one.
    Leaving(Option<Departure>),
}

impl Worker {
    pub(super) fn send(&mut self, message: &ToWorker<'_>) {
        write_frame(&mut self.outbox, message);
        self.wake_link();
    }

    pub(super) fn wake_link(&mut self) {
        if let Some(link) = self.link.take() {
            link.wake();
        }
    }

    pub(super) fn dismiss(&mut self, reason: Departure) {
        self.state = State::Leaving(Some(reason));
        self.wake_link();
    }

    pub(super) fn runs(&self, generation: &Arc<Generation>) -> bool {
        Arc::ptr_eq(&self.generation, generation)
    }
}
