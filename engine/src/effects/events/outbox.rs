//! The frames that wait for one client, and why it will get no more.

use super::cursor::{Cursor, Turn};
use super::framing::Framing;
use crate::budget::{Permit, Share};
use bytes::{Bytes, BytesMut};
use rex_store::Numbers;
use rex_system::clock;
use rex_system::fault_is_set;
use std::collections::VecDeque;
use std::sync::Arc;
use std::task::Waker;
use std::time::{Duration, Instant};

/// A client this far behind is dropped, unless it is taking a burst.
pub(super) const MAX_BACKLOG_FRAMES: usize = 4096;
const MAX_BACKLOG_BYTES: usize = 4 << 20;
/// A commit's events all come at once, before anyone can take them. These hold the largest commit
/// on top of a backlog.
const MAX_BURST_FRAMES: usize = 70_000;
const MAX_BURST_BYTES: usize = 24 << 20;
/// A client that has taken nothing for this long is not taking a burst.
pub(super) const BURST_PATIENCE: Duration = Duration::from_secs(5);
/// A socket's own sends wait from here on, which leaves the rest of the backlog to its channels.
const SEND_BACKLOG_FRAMES: usize = 256;
const SEND_BACKLOG_BYTES: usize = 256 << 10;
/// A queue of up to this length is not counted against the budget, and is kept when it is empty.
const FREE_SLOTS: usize = 16;
/// Small frames are joined up to this size, to be sent with one system call.
const BATCH_BYTES: usize = 16 << 10;

/// Why a client gets no more events.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    /// Its backlog grew too large, and was dropped.
    Behind,
    /// The link that brings events from the database broke, so it may have missed some.
    Interrupted,
    Shutdown,
    /// Its socket has been closed, with this status code. This follows any of the others.
    Closed(u16),
}

/// A frame, with its channel's numbers if it is that of a kept event.
type Queued = (Bytes, Option<Numbers>);

pub(super) struct Outbox {
    pub(super) framing: Framing,
    pub(super) channels: Vec<Arc<str>>,
    pub(super) end: Option<End>,
    /// Since when the client has had a backlog and taken none of it.
    pub(super) waiting_since: Option<Instant>,
    /// The task that takes the frames.
    pub(super) writer: Option<Waker>,
    /// The task that waits for room to send, or for the end.
    pub(super) owner: Option<Waker>,
    frames: VecDeque<Queued>,
    bytes: usize,
    /// For the queue's own memory. The frames are counted once, however many queues share them.
    slots: Option<Permit>,
}

impl Outbox {
    pub(super) fn new(framing: Framing, end: Option<End>) -> Self {
        Self {
            framing,
            channels: Vec::new(),
            end,
            waiting_since: None,
            writer: None,
            owner: None,
            frames: VecDeque::new(),
            bytes: 0,
            slots: None,
        }
    }

    /// A socket that is told to end may still finish the message that it is answering.
    pub(super) fn takes_sends(&self) -> bool {
        !matches!(self.end, Some(End::Behind | End::Closed(_)))
    }

    fn is_too_far_behind(&self, now: Instant, budget: Option<&Share>) -> bool {
        let is_over = |frames, bytes| self.frames.len() >= frames || self.bytes > bytes;
        is_over(MAX_BACKLOG_FRAMES, MAX_BACKLOG_BYTES)
            && (is_over(MAX_BURST_FRAMES, MAX_BURST_BYTES)
                || self.waiting_since.is_some_and(|since| since + BURST_PATIENCE < now)
                || budget.is_some_and(Share::is_exhausted)
                || fault_is_set("REX_FAULT_NO_BURSTS"))
    }

    /// Queues the frame, or ends the client if it is too far behind.
    pub(super) fn put(&mut self, frame: Queued, now: Instant, budget: Option<&Share>) {
        if self.is_too_far_behind(now, budget) {
            self.finish(End::Behind);
            return;
        }
        let old_capacity = self.frames.capacity();
        self.bytes += frame.0.len();
        self.frames.push_back(frame);
        self.waiting_since.get_or_insert(now);
        let capacity = self.frames.capacity();
        if capacity > old_capacity.max(FREE_SLOTS) {
            self.slots = budget.map(|budget| budget.charge(capacity * size_of::<Queued>()));
        }
    }

    /// The next frame, joined with those behind it if they are small. With a cursor, kept events come
    /// in their order: those that it has passed are dropped, and one that is early stays.
    pub(super) fn take(&mut self, mut cursor: Option<&mut Cursor>) -> Option<Bytes> {
        let mut batch = self.pop(usize::MAX, cursor.as_deref_mut());
        if let Some(first) = &mut batch
            && let Some(second) =
                self.pop(BATCH_BYTES.saturating_sub(first.len()), cursor.as_deref_mut())
        {
            let mut joined =
                BytesMut::with_capacity((first.len() + second.len() + self.bytes).min(BATCH_BYTES));
            joined.extend_from_slice(first);
            joined.extend_from_slice(&second);
            while let Some(next) = self.pop(BATCH_BYTES - joined.len(), cursor.as_deref_mut()) {
                joined.extend_from_slice(&next);
            }
            *first = joined.freeze();
        }
        self.waiting_since = (!self.frames.is_empty()).then(clock::now);
        if self.frames.is_empty() && self.frames.capacity() > FREE_SLOTS {
            self.clear();
        }
        batch
    }

    /// The next frame, if it is due and has at most `most_bytes`.
    fn pop(&mut self, most_bytes: usize, mut cursor: Option<&mut Cursor>) -> Option<Bytes> {
        loop {
            let (_, numbers) = self.frames.front().filter(|(it, _)| it.len() <= most_bytes)?;
            let numbered = cursor.as_deref_mut().zip(*numbers);
            let turn = numbered.map_or(Turn::Due, |(cursor, numbers)| cursor.meet(numbers));
            let (frame, _) = self.frames.pop_front_if(|_| turn != Turn::Early)?;
            self.bytes -= frame.len();
            if turn == Turn::Due {
                return Some(frame);
            }
        }
    }

    pub(super) fn has_room_to_send(&self) -> bool {
        self.frames.len() < SEND_BACKLOG_FRAMES && self.bytes < SEND_BACKLOG_BYTES
    }

    /// The first end stands. What is queued is still sent, unless the client is too far behind.
    pub(super) fn finish(&mut self, end: End) {
        self.end.get_or_insert(end);
        if end == End::Behind {
            self.clear();
        }
        self.wake_all();
    }

    /// Gives the code that stands, which is an earlier one if it has been closed before.
    pub(super) fn close(&mut self, code: u16, last_frame: Bytes) -> u16 {
        if let Some(End::Closed(earlier)) = self.end {
            return earlier;
        }
        self.end = Some(End::Closed(code));
        self.bytes += last_frame.len();
        self.frames.push_back((last_frame, None));
        self.wake_all();
        code
    }

    fn wake_all(&mut self) {
        for task in [self.writer.take(), self.owner.take()].into_iter().flatten() {
            task.wake();
        }
    }

    fn clear(&mut self) {
        self.frames = VecDeque::new();
        self.bytes = 0;
        self.slots = None;
        self.waiting_since = None;
    }
}
