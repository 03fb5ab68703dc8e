//! What the pool tells whoever has made a submission.

use super::door::Refusal;
use rex_protocol::{Call, Outcome, Place};
use std::task::{Poll, Waker};

#[derive(Debug, PartialEq)]
pub enum Event {
    Call {
        place: Place,
        call: Call,
        read_files: bool,
    },
    Done {
        gas: u64,
        outcome: Outcome,
    },
    /// The run has made calls that it doesn't wait for. Any later event takes the place of this.
    Assumed,
    /// The run's next call, or its outcome, is large, and waits until the owner has a permit for it.
    Offer {
        memory: usize,
        is_outcome: bool,
    },
    /// The run is gone, and the owner may ask for another.
    Lost,
    /// Its runs keep crashing workers, so it gets no more.
    TooManyCrashes,
    /// It has had no run, and gets none.
    Refused(Refusal),
    /// The deadline has passed.
    Expired,
}

#[derive(Default)]
pub(super) struct Owner {
    /// The latest, until the owner takes it.
    event: Option<Event>,
    has_expired: bool,
    waker: Option<Waker>,
}

impl Owner {
    /// Replaces the unread event.
    pub(super) fn tell(&mut self, event: Event) {
        self.event = Some(event);
        self.wake();
    }

    pub(super) fn expire(&mut self) {
        self.has_expired = true;
        self.wake();
    }

    /// How it ended is worth more than the news that this came late: its effects have all happened,
    /// or none has. The deadline beats any other event.
    pub(super) fn poll_event(&mut self, task: &Waker) -> Poll<Event> {
        if self.has_expired && !matches!(self.event, Some(Event::Done { .. } | Event::Refused(_))) {
            return Poll::Ready(Event::Expired);
        }
        self.event.take().map_or_else(|| self.wait(task), Poll::Ready)
    }

    pub(super) fn poll_expiry(&mut self, task: &Waker) -> Poll<()> {
        if self.has_expired { Poll::Ready(()) } else { self.wait(task) }
    }

    /// Has `task` woken at the next event, or at the deadline.
    fn wait<T>(&mut self, task: &Waker) -> Poll<T> {
        match &mut self.waker {
            Some(waker) => waker.clone_from(task),
            None => self.waker = Some(task.clone()),
        }
        Poll::Pending
    }

    fn wake(&mut self) {
        if let Some(waker) = self.waker.take() {
            waker.wake();
        }
    }
}
