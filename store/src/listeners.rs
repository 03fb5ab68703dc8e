//! Those in this process who hear of a store's events.

use crate::batch::Batch;
use crate::event::{Numbers, read_address};
use parking_lot::Mutex;
use std::collections::HashMap;
use std::sync::{Arc, OnceLock};
use tokio::sync::{oneshot, watch};

/// The channel of the events that only mark a place among the others.
pub(crate) const MARKS: &str = "\0marks";

/// Takes a channel's name and an event's data. For a kept event it also takes the channel's numbers,
/// of which the last is the event's. Kept events may come out of order.
pub(crate) type Deliver = Arc<dyn Fn(&str, &str, Option<Numbers>) + Send + Sync>;
pub(crate) type OnGap = Arc<dyn Fn() + Send + Sync>;

#[derive(Default)]
pub(crate) struct Listeners {
    pub(crate) deliver: OnceLock<Deliver>,
    pub(crate) on_gap: OnceLock<OnGap>,
    pub(crate) wakes: watch::Sender<()>,
    /// The marks that this process has published and not yet heard.
    marks: Mutex<HashMap<String, oneshot::Sender<()>>>,
}

impl Listeners {
    /// For an event that has come from another process, or by way of a server.
    pub(crate) fn receive(&self, address: &str, data: &str) {
        let (channel, numbers) = read_address(address);
        self.event(channel, data, numbers);
    }

    fn event(&self, channel: &str, data: &str, numbers: Option<Numbers>) {
        if channel == MARKS {
            self.marks.lock().remove(data);
        } else if let Some(deliver) = self.deliver.get() {
            deliver(channel, data, numbers);
        }
    }

    /// The data for an event on [`MARKS`], and what closes once that has been heard or missed.
    pub(crate) fn new_mark(&self) -> (String, oneshot::Receiver<()>) {
        let (mark, (sender, heard)) = (format!("{:x}", fastrand::u128(..)), oneshot::channel());
        let mut marks = self.marks.lock();
        marks.retain(|_, sender| !sender.is_closed());
        marks.insert(mark.clone(), sender);
        (mark, heard)
    }

    pub(crate) fn wake(&self) {
        self.wakes.send_replace(());
    }

    /// Says that events may have been missed.
    pub(crate) fn gap(&self) {
        self.marks.lock().clear();
        if let Some(on_gap) = self.on_gap.get() {
            on_gap();
        }
    }

    /// Passes on what a batch has to tell, once it is committed.
    pub(crate) fn announce(&self, batch: &Batch) {
        for event in &batch.events {
            self.event(&event.channel, &event.data, event.numbers());
        }
        if batch.wakes {
            self.wake();
        }
    }
}
