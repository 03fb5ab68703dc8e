//! What a connection is doing, and whether it has been at it for too long.
//!
//! Requests only set flags here. A watchdog samples them a few times a second, so that no request
//! pays for a timer.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::time::Duration;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Timeouts {
    pub(crate) header: Duration,
    pub(crate) idle: Duration,
    pub(crate) write: Duration,
}

#[derive(Default)]
pub(in crate::front) struct Activity {
    begun: AtomicU32,
    in_flight: AtomicU32,
    /// Bytes have come since the last answer ended.
    head_begun: AtomicBool,
    write_blocked: AtomicBool,
    /// Bodies that have handed over a chunk and not been asked for the next.
    bodies_waiting: AtomicU32,
    progress: AtomicU32,
    /// HTTP/2 chatters while idle, and can be blocked by flow control while its socket is not.
    pub(super) multiplexed: AtomicBool,
    /// A request was refused before its body was read.
    pub(in crate::front) unread_input: AtomicBool,
}

/// Each carries a counter, so that two equal samples mean that nothing happened between them.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Phase {
    AwaitingHead(u32),
    Idle(u32),
    Answering,
    Blocked(u32),
}

impl Activity {
    pub(super) fn did_read(&self) {
        if self.in_flight.load(Relaxed) == 0 && !self.multiplexed.load(Relaxed) {
            self.head_begun.store(true, Relaxed);
        }
    }

    pub(super) fn did_write(&self, blocked: bool) {
        let was_blocked = self.write_blocked.load(Relaxed);
        self.write_blocked.store(blocked, Relaxed);
        if was_blocked && !blocked {
            self.progress.fetch_add(1, Relaxed);
        }
    }

    /// Closing now would cut no answer short.
    pub(super) fn is_quiet(&self) -> bool {
        matches!(self.phase(), Phase::AwaitingHead(_) | Phase::Idle(_))
    }

    fn phase(&self) -> Phase {
        let begun = self.begun.load(Relaxed);
        if self.write_blocked.load(Relaxed) || self.bodies_waiting.load(Relaxed) > 0 {
            Phase::Blocked(self.progress.load(Relaxed))
        } else if self.in_flight.load(Relaxed) > 0 {
            Phase::Answering
        } else if begun == 0 || self.head_begun.load(Relaxed) {
            Phase::AwaitingHead(begun)
        } else {
            Phase::Idle(begun)
        }
    }

    /// Returns when the connection has been in one phase for longer than that phase allows.
    pub(super) async fn overdue(&self, limits: Timeouts) {
        let shortest = limits.header.min(limits.idle).min(limits.write);
        let interval = (shortest / 8).clamp(Duration::from_millis(5), Duration::from_secs(1));
        let (mut last, mut spent) = (self.phase(), Duration::ZERO);
        loop {
            tokio::time::sleep(interval).await;
            let phase = self.phase();
            spent = if phase == last { spent + interval } else { Duration::ZERO };
            last = phase;
            let limit = match phase {
                Phase::AwaitingHead(_) => limits.header,
                Phase::Idle(_) => limits.idle,
                Phase::Blocked(_) => limits.write,
                Phase::Answering => Duration::MAX,
            };
            if spent >= limit {
                return;
            }
        }
    }
}

/// Lasts from a request's head until the last of its answer is handed over.
pub(in crate::front) struct InFlight {
    activity: Arc<Activity>,
    waiting: bool,
}

impl InFlight {
    pub(super) fn begin(activity: Arc<Activity>) -> Self {
        activity.begun.fetch_add(1, Relaxed);
        activity.in_flight.fetch_add(1, Relaxed);
        activity.head_begun.store(false, Relaxed);
        Self { activity, waiting: false }
    }

    pub(in crate::front) fn activity(&self) -> &Activity {
        &self.activity
    }

    /// A streamed body is waiting from when it gives a chunk until it is asked again.
    pub(in crate::front) fn set_waiting(&mut self, waiting: bool) {
        match (std::mem::replace(&mut self.waiting, waiting), waiting) {
            (false, true) => drop(self.activity.bodies_waiting.fetch_add(1, Relaxed)),
            (true, false) => {
                self.activity.bodies_waiting.fetch_sub(1, Relaxed);
                self.activity.progress.fetch_add(1, Relaxed);
            }
            _ => {}
        }
    }
}

impl Drop for InFlight {
    fn drop(&mut self) {
        self.set_waiting(false);
        self.activity.in_flight.fetch_sub(1, Relaxed);
    }
}
