//! A [claim](crate::claim) that this process has made. It lasts until its last holder drops it.

use crate::claim::{KeySet, Ticket};
use crate::key::Key;
use bytes::Bytes;
use rex_system::clock;
use std::sync::OnceLock;
use std::time::{Duration, Instant};
use tokio::sync::watch;

/// For this long after its first commit, a claim passes to the next in line in this process. To pass
/// a key to another process takes several trips, so doing that for each commit would be slow.
const PASSED_ON_FOR: Duration = Duration::from_millis(20);

pub(crate) struct HeldClaim {
    ticket: Ticket,
    key: Key,
    value: watch::Sender<Bytes>,
    first_commit: OnceLock<Instant>,
}

impl HeldClaim {
    /// It covers no keys yet. The receiver has its value, and closes when it ends.
    pub(crate) fn new(ticket: Ticket, process: &str) -> (Self, watch::Receiver<Bytes>) {
        let (value, receiver) = watch::channel(Bytes::new());
        let key = ticket.claim_key(process);
        (Self { ticket, key, value, first_commit: OnceLock::new() }, receiver)
    }

    pub(crate) fn ticket(&self) -> Ticket {
        self.ticket
    }

    pub(crate) fn key(&self) -> &Key {
        &self.key
    }

    /// Gives its value, if that has changed and must be written.
    pub(crate) fn cover(&self, keys: &KeySet) -> Option<Bytes> {
        let value = keys.encode();
        (self.value.send_replace(value.clone()) != value).then_some(value)
    }

    /// Call it at each commit under the claim.
    pub(crate) fn may_pass_on(&self) -> bool {
        clock::since(*self.first_commit.get_or_init(clock::now)) < PASSED_ON_FOR
    }
}
