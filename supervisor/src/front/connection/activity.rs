//! What a connection is doing, and whether it has been at it for too long.
//!
//! Requests only set flags here. A watchdog samples them a few times a second, so that no request
//! pays for a timer.

use bytes::Bytes;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::time::Duration;

const HTTP2_PIECE_BYTES: usize = 64 << 10;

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
    /// Pieces of answers that HTTP/2 still holds.
    unsent: AtomicU32,
    progress: AtomicU32,
    /// HTTP/2 chatters while idle, and can be blocked by flow control while its socket is not.
    pub(super) multiplexed: AtomicBool,
    /// A request was refused before its body was read.
    pub(in crate::front) unread_input: AtomicBool,
    /// An answer is under way that only the client's leaving will end.
    pub(in crate::front) endless: AtomicBool,
    /// An answer is under way that the client's leaving should end.
    pub(in crate::front) open_ended: AtomicBool,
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
        match self.phase() {
            Phase::AwaitingHead(_) | Phase::Idle(_) => true,
            Phase::Blocked(_) => self.endless.load(Relaxed) && !self.multiplexed.load(Relaxed),
            Phase::Answering => false,
        }
    }

    pub(super) fn awaits_hang_up(&self) -> bool {
        self.open_ended.load(Relaxed) && !self.multiplexed.load(Relaxed)
    }

    fn phase(&self) -> Phase {
        let begun = self.begun.load(Relaxed);
        if self.write_blocked.load(Relaxed) || self.unsent.load(Relaxed) > 0 {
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
pub(in crate::front) struct InFlight(Arc<Activity>);

impl InFlight {
    pub(super) fn begin(activity: Arc<Activity>) -> Self {
        activity.begun.fetch_add(1, Relaxed);
        activity.in_flight.fetch_add(1, Relaxed);
        activity.head_begun.store(false, Relaxed);
        activity.open_ended.store(false, Relaxed);
        Self(activity)
    }

    pub(in crate::front) fn activity(&self) -> &Activity {
        &self.0
    }

    /// Takes the next piece to send. HTTP/2 holds pieces back until the client makes room, with no
    /// sign of that on the socket, so there each is small and reports when it has gone.
    pub(in crate::front) fn hand_over(&self, bytes: &mut Bytes) -> Bytes {
        if !self.0.multiplexed.load(Relaxed) {
            return std::mem::take(bytes);
        }
        self.0.unsent.fetch_add(1, Relaxed);
        let piece = bytes.split_to(bytes.len().min(HTTP2_PIECE_BYTES));
        Bytes::from_owner(Unsent { piece, activity: self.0.clone() })
    }
}

impl Drop for InFlight {
    fn drop(&mut self) {
        self.0.in_flight.fetch_sub(1, Relaxed);
    }
}

struct Unsent {
    piece: Bytes,
    activity: Arc<Activity>,
}

impl AsRef<[u8]> for Unsent {
    fn as_ref(&self) -> &[u8] {
        &self.piece
    }
}

impl Drop for Unsent {
    fn drop(&mut self) {
        self.activity.unsent.fetch_sub(1, Relaxed);
        self.activity.progress.fetch_add(1, Relaxed);
    }
}
