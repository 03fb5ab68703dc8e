//! What has happened to this process's connections, for `/status` and the metrics.

use serde::Serialize;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

pub(super) static OPEN_CONNECTIONS: Counter = Counter::new();
pub(super) static OPEN_SOCKETS: Counter = Counter::new();
pub(super) static REFUSED_CONNECTIONS: Counter = Counter::new();
pub(super) static REFUSED_BODIES: Counter = Counter::new();
pub(super) static MALFORMED_REQUESTS: Counter = Counter::new();
pub(super) static BROKEN_CONNECTIONS: Counter = Counter::new();
pub(super) static CUT_ANSWERS: Counter = Counter::new();

#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Counts {
    pub(crate) open_connections: u64,
    /// WebSockets, proxied ones included.
    pub(crate) open_sockets: u64,
    /// By `max_connections_per_ip`.
    pub(crate) refused_connections: u64,
    /// Bodies, large heads, HTTP/2 streams and sockets' messages that the budget had no room for.
    pub(crate) refused_bodies: u64,
    /// Requests that were no valid HTTP or got a 400, and sockets that broke the protocol.
    pub(crate) malformed_requests: u64,
    /// Those that failed or were reset, rather than closed.
    pub(crate) broken_connections: u64,
    /// Answers that the server stopped sending before their end.
    pub(crate) cut_answers: u64,
}

pub(crate) fn counts() -> Counts {
    Counts {
        open_connections: OPEN_CONNECTIONS.get(),
        open_sockets: OPEN_SOCKETS.get(),
        refused_connections: REFUSED_CONNECTIONS.get(),
        refused_bodies: REFUSED_BODIES.get(),
        malformed_requests: MALFORMED_REQUESTS.get(),
        broken_connections: BROKEN_CONNECTIONS.get(),
        cut_answers: CUT_ANSWERS.get(),
    }
}

pub(super) struct Counter(AtomicU64);

impl Counter {
    pub(super) const fn new() -> Self {
        Self(AtomicU64::new(0))
    }

    pub(super) fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }

    pub(super) fn increment(&self) {
        self.0.fetch_add(1, Relaxed);
    }

    /// Adds `amount` until the result is dropped.
    pub(super) fn raise(&'static self, amount: u64) -> Raised {
        self.0.fetch_add(amount, Relaxed);
        Raised { counter: self, amount }
    }
}

pub(super) struct Raised {
    counter: &'static Counter,
    amount: u64,
}

impl Drop for Raised {
    fn drop(&mut self) {
        self.counter.0.fetch_sub(self.amount, Relaxed);
    }
}
