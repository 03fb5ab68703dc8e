//! A [claim](crate::claim) that this process has made. It lasts until it is dropped.

use crate::claim::{KeySet, Ticket};
use crate::key::Key;
use bytes::Bytes;
use tokio::sync::watch;

pub(crate) struct HeldClaim {
    key: Key,
    value: watch::Sender<Bytes>,
}

impl HeldClaim {
    /// It covers no keys yet. The receiver has its value, and closes when it ends.
    pub(crate) fn new(ticket: Ticket, process: &str) -> (Self, watch::Receiver<Bytes>) {
        let (value, receiver) = watch::channel(Bytes::new());
        let key = ticket.claim_key(process);
        (Self { key, value }, receiver)
    }

    pub(crate) fn key(&self) -> &Key {
        &self.key
    }

    /// Gives its value, if that has changed and must be written.
    pub(crate) fn cover(&self, keys: &KeySet) -> Option<Bytes> {
        let value = keys.encode();
        (self.value.send_replace(value.clone()) != value).then_some(value)
    }
}
