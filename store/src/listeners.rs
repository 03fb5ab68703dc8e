//! Those in this process who hear of a store's events.

use crate::batch::Batch;
use std::sync::{Arc, OnceLock};
use tokio::sync::watch;

/// Takes a channel's name and an event's data.
pub(crate) type Deliver = Arc<dyn Fn(&str, &str) + Send + Sync>;
pub(crate) type OnGap = Arc<dyn Fn() + Send + Sync>;

#[derive(Default)]
pub(crate) struct Listeners {
    pub(crate) deliver: OnceLock<Deliver>,
    pub(crate) on_gap: OnceLock<OnGap>,
    pub(crate) wakes: watch::Sender<()>,
}

impl Listeners {
    pub(crate) fn event(&self, channel: &str, data: &str) {
        if let Some(deliver) = self.deliver.get() {
            deliver(channel, data);
        }
    }

    pub(crate) fn wake(&self) {
        self.wakes.send_replace(());
    }

    /// Says that events may have been missed.
    pub(crate) fn gap(&self) {
        if let Some(on_gap) = self.on_gap.get() {
            on_gap();
        }
    }

    /// Passes on what a batch has to tell, once it is committed.
    pub(crate) fn announce(&self, batch: &Batch) {
        for (channel, data) in &batch.events {
            self.event(channel, data);
        }
        if batch.wakes {
            self.wake();
        }
    }
}
