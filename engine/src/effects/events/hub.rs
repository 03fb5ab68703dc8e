//! Which clients are on which channel, and the delivery of an event to them.

use super::cursor::Cursor;
use super::framing::Framing;
use super::outbox::{End, Outbox};
use super::wake_queue::{WOKEN_AT_ONCE, WakeQueue};
use crate::budget::{Permit, Share};
use bytes::Bytes;
use parking_lot::Mutex;
use rex_store::Numbers;
use rex_system::clock;
use rustc_hash::FxHashSet;
use slab::Slab;
use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

/// When memory is short, a site's backlogs may together take this fraction of the budget.
const BACKLOG_SHARE: usize = 8;
/// A client that has taken something within this time is not dropped to free memory.
const MIN_STALL: Duration = Duration::from_millis(250);
/// What a queued frame costs besides its bytes, roughly.
const FRAME_OVERHEAD_BYTES: usize = 128;

/// The default has no budget, and is for the few pages that are open under `--dev`.
#[derive(Default)]
pub struct Hub {
    clients: Mutex<Clients>,
    budget: Option<Share>,
    /// The size of all the frames that some client has yet to take.
    backlog_bytes: Arc<AtomicUsize>,
    wake_queue: WakeQueue,
}

#[derive(Default)]
struct Clients {
    outboxes: Slab<Outbox>,
    /// The keys of each channel's outboxes. A channel with none is removed.
    channels: HashMap<Arc<str>, Members>,
    is_closed: bool,
}

/// Indexed by [`Framing`].
type Members = [FxHashSet<usize>; 2];

impl Hub {
    pub fn new(budget: Share) -> Self {
        Self { budget: Some(budget), ..Self::default() }
    }

    /// A client that is on no channel yet.
    pub fn connect(self: &Arc<Self>, framing: Framing) -> Subscription {
        let mut clients = self.clients.lock();
        let end = clients.is_closed.then_some(End::Shutdown);
        let key = clients.outboxes.insert(Outbox::new(framing, end));
        Subscription { hub: self.clone(), key }
    }

    /// An event stream on one channel.
    pub(super) fn subscribe(self: &Arc<Self>, channel: &str) -> Subscription {
        let subscription = self.connect(Framing::EventStream);
        subscription.join(channel);
        subscription
    }

    /// A kept event comes with its channel's numbers, of which the last is its own.
    pub fn deliver(&self, channel: &str, data: &str, numbers: Option<Numbers>) {
        let now = clock::now();
        let Some(has_members) = self.kinds_of_members(channel) else { return };
        for framing in [Framing::EventStream, Framing::WebSocket] {
            if has_members[framing as usize] {
                // Framed outside the lock, since a large event takes a while.
                let frame = self.count(framing.frame(data, numbers.map(|it| it.last)));
                self.deliver_frame(channel, framing, &frame, numbers, now);
            }
        }
        self.drop_stalled_clients_if_short(now);
    }

    fn kinds_of_members(&self, channel: &str) -> Option<[bool; 2]> {
        let clients = self.clients.lock();
        Some(clients.channels.get(channel)?.each_ref().map(|members| !members.is_empty()))
    }

    fn deliver_frame(
        &self,
        channel: &str,
        framing: Framing,
        frame: &Bytes,
        numbers: Option<Numbers>,
        now: Instant,
    ) {
        let mut writers = Vec::new();
        let member_count = {
            let Clients { outboxes, channels, .. } = &mut *self.clients.lock();
            let Some(members) = channels.get(channel) else { return };
            for &key in &members[framing as usize] {
                let outbox = &mut outboxes[key];
                if outbox.end.is_none() {
                    outbox.put((frame.clone(), numbers), now, self.budget.as_ref());
                    writers.extend(outbox.writer.take());
                }
            }
            members[framing as usize].len()
        };
        // After the lock, which is the first thing that each of them wants.
        if member_count > WOKEN_AT_ONCE {
            self.wake_queue.push(writers);
        } else {
            writers.into_iter().for_each(Waker::wake);
        }
    }

    /// Counts the frame against the budget until its last recipient has been sent it.
    pub(super) fn count(&self, frame: Bytes) -> Bytes {
        let Some(budget) = &self.budget else { return frame };
        let permit = budget.charge(frame.len() + FRAME_OVERHEAD_BYTES);
        self.backlog_bytes.fetch_add(permit.bytes(), Relaxed);
        Bytes::from_owner(CountedFrame { frame, permit, total: self.backlog_bytes.clone() })
    }

    /// Drops those that have taken nothing for longest, until the backlogs are within their share.
    fn drop_stalled_clients_if_short(&self, now: Instant) {
        let Some(budget) = self.budget.as_ref().filter(|budget| budget.is_short()) else { return };
        let limit = budget.budget().status().buffer_limit / BACKLOG_SHARE;
        let is_over = || self.backlog_bytes.load(Relaxed) > limit;
        if !is_over() {
            return;
        }
        let outboxes = &mut self.clients.lock().outboxes;
        let waiting = outboxes.iter().filter_map(|(key, it)| Some((it.waiting_since?, key)));
        let mut stalled: Vec<_> = waiting.filter(|&(since, _)| since + MIN_STALL < now).collect();
        stalled.sort_unstable();
        for (_, key) in stalled.into_iter().take_while(|_| is_over()) {
            outboxes[key].finish(End::Behind);
        }
    }

    /// Ends every client, those still to come too.
    pub fn close(&self) {
        let mut clients = self.clients.lock();
        clients.is_closed = true;
        for (_, outbox) in &mut clients.outboxes {
            outbox.finish(End::Shutdown);
        }
    }

    /// Ends the clients that are on any channel, because they may have missed events.
    pub fn disconnect_all(&self) {
        for (_, outbox) in &mut self.clients.lock().outboxes {
            if !outbox.channels.is_empty() {
                outbox.finish(End::Interrupted);
            }
        }
    }

    /// The subscribers and sockets that an event on the channel would reach.
    pub(crate) fn subscribers_of(&self, channel: &str) -> usize {
        let clients = self.clients.lock();
        let members = clients.channels.get(channel).into_iter().flatten().flatten();
        members.filter(|&&key| clients.outboxes[key].end.is_none()).count()
    }

    pub fn subscribers(&self) -> usize {
        self.open_clients(Framing::EventStream)
    }

    pub fn sockets(&self) -> usize {
        self.open_clients(Framing::WebSocket)
    }

    fn open_clients(&self, framing: Framing) -> usize {
        let outboxes = &self.clients.lock().outboxes;
        outboxes.iter().filter(|(_, it)| it.framing == framing && it.end.is_none()).count()
    }
}

impl Clients {
    fn remove_member(&mut self, channel: &str, key: usize) {
        let Some(members) = self.channels.get_mut(channel) else { return };
        for kind in members.iter_mut() {
            kind.remove(&key);
        }
        if members.iter().all(FxHashSet::is_empty) {
            self.channels.remove(channel);
        }
    }
}

struct CountedFrame {
    frame: Bytes,
    permit: Permit,
    total: Arc<AtomicUsize>,
}

impl AsRef<[u8]> for CountedFrame {
    fn as_ref(&self) -> &[u8] {
        &self.frame
    }
}

impl Drop for CountedFrame {
    fn drop(&mut self) {
        self.total.fetch_sub(self.permit.bytes(), Relaxed);
    }
}

/// One client's place in the hub. Dropping it leaves every channel.
pub struct Subscription {
    hub: Arc<Hub>,
    key: usize,
}

impl Subscription {
    pub const MAX_CHANNELS: usize = 256;

    /// False if that would be more than [`MAX_CHANNELS`](Self::MAX_CHANNELS).
    pub fn join(&self, channel: &str) -> bool {
        let Clients { outboxes, channels, .. } = &mut *self.hub.clients.lock();
        let outbox = &mut outboxes[self.key];
        if outbox.channels.iter().any(|joined| **joined == *channel) {
            return true;
        }
        if outbox.channels.len() >= Self::MAX_CHANNELS {
            return false;
        }
        let entry = channels.entry(channel.into());
        outbox.channels.push(entry.key().clone());
        entry.or_default()[outbox.framing as usize].insert(self.key);
        true
    }

    pub fn leave(&self, channel: &str) {
        let mut clients = self.hub.clients.lock();
        clients.outboxes[self.key].channels.retain(|joined| **joined != *channel);
        clients.remove_member(channel, self.key);
    }

    /// Queues a frame for this client alone, in order with its events.
    pub fn send(&self, frame: Bytes) {
        let frame = self.hub.count(frame);
        self.with_outbox(|outbox| {
            if outbox.takes_sends() {
                outbox.put((frame, None), clock::now(), self.hub.budget.as_ref());
            }
            if let Some(writer) = outbox.writer.take() {
                writer.wake();
            }
        });
    }

    /// Queues a socket's last frame. Gives the code that stands: the first that it was closed with.
    pub fn close(&self, code: u16, last_frame: Bytes) -> u16 {
        self.with_outbox(|outbox| outbox.close(code, last_frame))
    }

    /// The next frames to send. The end comes once none are left, and for a socket only once it has
    /// been [closed](Self::close).
    pub fn poll_next(&self, context: &Context<'_>) -> Poll<Result<Bytes, End>> {
        self.poll_in_order(context, None)
    }

    /// The same, with kept events in their order. If it leaves the cursor behind, nothing follows
    /// until that has caught up.
    pub(super) fn poll_in_order(
        &self,
        context: &Context<'_>,
        cursor: Option<&mut Cursor>,
    ) -> Poll<Result<Bytes, End>> {
        self.with_outbox(|outbox| {
            let was_full = !outbox.has_room_to_send();
            if let Some(frames) = outbox.take(cursor) {
                if let Some(owner) = outbox.owner.take_if(|_| was_full) {
                    owner.wake();
                }
                return Poll::Ready(Ok(frames));
            }
            match outbox.end {
                Some(end @ End::Closed(_)) => Poll::Ready(Err(end)),
                Some(end) if outbox.framing == Framing::EventStream => Poll::Ready(Err(end)),
                _ => wait(&mut outbox.writer, context),
            }
        })
    }

    /// Ready when the backlog is short enough to [`send`](Self::send), or sends are ignored.
    pub fn poll_room(&self, context: &Context<'_>) -> Poll<()> {
        self.with_outbox(|outbox| match !outbox.takes_sends() || outbox.has_room_to_send() {
            true => Poll::Ready(()),
            false => wait(&mut outbox.owner, context),
        })
    }

    /// Ready as soon as the client has ended, even if frames are left. It must be polled by the
    /// same task as [`poll_room`](Self::poll_room).
    pub fn poll_end(&self, context: &Context<'_>) -> Poll<End> {
        self.with_outbox(|outbox| match outbox.end {
            Some(end) => Poll::Ready(end),
            None => wait(&mut outbox.owner, context),
        })
    }

    fn with_outbox<T>(&self, action: impl FnOnce(&mut Outbox) -> T) -> T {
        action(&mut self.hub.clients.lock().outboxes[self.key])
    }
}

fn wait<T>(slot: &mut Option<Waker>, context: &Context<'_>) -> Poll<T> {
    if !slot.as_ref().is_some_and(|task| task.will_wake(context.waker())) {
        *slot = Some(context.waker().clone());
    }
    Poll::Pending
}

impl Drop for Subscription {
    fn drop(&mut self) {
        let mut clients = self.hub.clients.lock();
        let outbox = clients.outboxes.remove(self.key);
        for channel in &outbox.channels {
            clients.remove_member(channel, self.key);
        }
    }
}
