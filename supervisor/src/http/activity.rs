//! What a connection is doing.
//!
//! Requests only set flags here. A watchdog samples them, so that a connection needs one timer,
//! however many requests it carries.

use super::stall::Cut;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::sync::{Arc, OnceLock};

#[derive(Default)]
pub(super) struct Activity {
    /// How many requests the connection has carried.
    begun: AtomicU32,
    in_flight: AtomicU32,
    /// How much has come since the last answer ended, in HTTP/1.
    head_bytes: AtomicU32,
    write_blocked: AtomicBool,
    /// Pieces of answers that HTTP/2 still holds.
    pub(super) unsent_pieces: AtomicU32,
    /// Goes up whenever a blocked answer moves on.
    pub(super) progress: AtomicU32,
    /// HTTP/2, which sends frames while idle, and can be blocked by flow control while its socket
    /// is writable.
    pub(super) multiplexed: AtomicBool,
    /// The next HTTP/1 answer is to be the last, and to say so.
    pub(super) close_after_answer: AtomicBool,
    /// A request was answered before its body was read.
    pub(super) unread_input: AtomicBool,
    /// An HTTP/1 answer is under way that the client's leaving should end.
    pub(super) open_ended: AtomicBool,
    /// An endless HTTP/1 answer is to go on without hyper, once its head has been written.
    pub(super) leaves_hyper: AtomicBool,
    /// Why the server is dropping the connection, if it is.
    pub(super) cut: OnceLock<Cut>,
}

/// Each carries a counter, so that two equal samples mean that nothing happened between them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Phase {
    AwaitingHead(u32),
    Idle(u32),
    Answering,
    Blocked(u32),
}

impl Activity {
    /// Gives how much of an HTTP/1 head had been read before, or 0 if none is being read.
    pub(super) fn did_read(&self, bytes: usize) -> usize {
        if self.in_flight.load(Relaxed) > 0 || self.multiplexed.load(Relaxed) {
            return 0;
        }
        let before = self.head_bytes.load(Relaxed);
        self.head_bytes.store(before.saturating_add(bytes as u32), Relaxed);
        before as usize
    }

    pub(super) fn did_write(&self, blocked: bool) {
        let was_blocked = self.write_blocked.load(Relaxed);
        self.write_blocked.store(blocked, Relaxed);
        if was_blocked && !blocked {
            self.progress.fetch_add(1, Relaxed);
        }
    }

    pub(super) fn in_flight(&self) -> u32 {
        self.in_flight.load(Relaxed)
    }

    pub(super) fn is_write_blocked(&self) -> bool {
        self.write_blocked.load(Relaxed)
    }

    /// Closing now would cut no answer short.
    pub(super) fn can_close_now(&self) -> bool {
        matches!(self.phase(), Phase::AwaitingHead(_) | Phase::Idle(_))
    }

    pub(super) fn phase(&self) -> Phase {
        let begun = self.begun.load(Relaxed);
        if self.is_write_blocked() || self.unsent_pieces.load(Relaxed) > 0 {
            Phase::Blocked(self.progress.load(Relaxed))
        } else if self.in_flight.load(Relaxed) > 0 {
            Phase::Answering
        } else if begun == 0 || self.head_bytes.load(Relaxed) > 0 {
            Phase::AwaitingHead(begun)
        } else {
            Phase::Idle(begun)
        }
    }
}

/// Lasts from a request's head until the last of its answer is handed to hyper.
pub(super) struct InFlight(Arc<Activity>);

impl InFlight {
    pub(super) fn begin(activity: Arc<Activity>) -> Self {
        activity.begun.fetch_add(1, Relaxed);
        activity.in_flight.fetch_add(1, Relaxed);
        activity.head_bytes.store(0, Relaxed);
        activity.open_ended.store(false, Relaxed);
        Self(activity)
    }
}

impl Drop for InFlight {
    fn drop(&mut self) {
        self.0.in_flight.fetch_sub(1, Relaxed);
    }
}
