//! The subscribers of one site, by channel. They hold no worker, and outlive reloads.

use bytes::Bytes;
use parking_lot::Mutex;
use slab::Slab;
use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::task::{Poll, Waker};

/// A subscriber this far behind is dropped. An event is shared, not copied, among subscribers.
const MAX_BACKLOG_EVENTS: usize = 4096;
const MAX_BACKLOG_BYTES: usize = 4 << 20;

#[derive(Default)]
pub(crate) struct Hub(Mutex<Channels>);

#[derive(Default)]
struct Channels {
    by_name: HashMap<String, Slab<Inbox>>,
    closed: bool,
}

#[derive(Default)]
struct Inbox {
    events: VecDeque<Bytes>,
    bytes: usize,
    dropped: bool,
    reader: Option<Waker>,
}

impl Inbox {
    fn put(&mut self, event: &Bytes) {
        if self.events.len() >= MAX_BACKLOG_EVENTS || self.bytes > MAX_BACKLOG_BYTES {
            (self.events, self.bytes, self.dropped) = (VecDeque::new(), 0, true);
        } else if !self.dropped {
            self.events.push_back(event.clone());
            self.bytes += event.len();
        }
        self.wake();
    }

    fn wake(&mut self) {
        if let Some(reader) = self.reader.take() {
            reader.wake();
        }
    }
}

impl Hub {
    pub(crate) fn subscribe(self: &Arc<Self>, channel: String) -> Subscription {
        let key =
            self.0.lock().by_name.entry(channel.clone()).or_default().insert(Inbox::default());
        Subscription { hub: self.clone(), channel, key }
    }

    pub(crate) fn deliver(&self, channel: &str, data: &str) {
        if let Some(inboxes) = self.0.lock().by_name.get_mut(channel) {
            let event = frame(data);
            inboxes.iter_mut().for_each(|(_, inbox)| inbox.put(&event));
        }
    }

    /// Ends every subscription, those still to come too.
    pub(crate) fn close(&self) {
        let mut channels = self.0.lock();
        channels.closed = true;
        channels.by_name.values_mut().flatten().for_each(|(_, inbox)| inbox.wake());
    }

    pub(crate) fn subscribers(&self) -> usize {
        self.0.lock().by_name.values().flatten().filter(|(_, inbox)| !inbox.dropped).count()
    }
}

/// An unnamed server-sent event, framed as `res.event` frames one.
fn frame(data: &str) -> Bytes {
    rex_worker::frame_event(data, None, None).into()
}

pub(crate) struct Subscription {
    hub: Arc<Hub>,
    channel: String,
    key: usize,
}

impl Subscription {
    /// The next event, framed. `None` if the subscriber fell behind or the server is stopping.
    pub(crate) fn poll_next(&self, task: &Waker) -> Poll<Option<Bytes>> {
        let Channels { by_name, closed } = &mut *self.hub.0.lock();
        let Some(inbox) = by_name.get_mut(&self.channel).and_then(|all| all.get_mut(self.key))
        else {
            return Poll::Ready(None);
        };
        if let Some(event) = inbox.events.pop_front() {
            inbox.bytes -= event.len();
            return Poll::Ready(Some(event));
        }
        inbox.reader = Some(task.clone());
        if inbox.dropped || *closed { Poll::Ready(None) } else { Poll::Pending }
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        let by_name = &mut self.hub.0.lock().by_name;
        if let Some(inboxes) = by_name.get_mut(&self.channel) {
            inboxes.try_remove(self.key);
            if inboxes.is_empty() {
                by_name.remove(&self.channel);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn next(subscription: &Subscription) -> Poll<Option<Bytes>> {
        subscription.poll_next(Waker::noop())
    }

    #[test]
    fn every_kind_of_line_end_stays_inside_the_event() {
        assert_eq!(frame("a\r\nb\rid: 1\n"), "data: a\ndata: b\ndata: id: 1\ndata: \n\n");
    }

    #[test]
    fn subscriber_that_falls_behind_is_dropped_and_the_others_go_on() {
        let hub = Arc::new(Hub::default());
        let [slow, quick, other] = ["a", "a", "b"].map(|channel| hub.subscribe(channel.into()));
        for _ in 0..=MAX_BACKLOG_EVENTS {
            hub.deliver("a", "x");
            assert_eq!(next(&quick), Poll::Ready(Some(frame("x"))));
        }
        assert_eq!([next(&slow), next(&other)], [Poll::Ready(None), Poll::Pending]);
        drop((slow, quick, other));
        assert!(hub.0.lock().by_name.is_empty());
    }
}
