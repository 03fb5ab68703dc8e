//! The transactions of this process that have had a conflict, in order of age.
//!
//! One waits until no older one wants the same keys. So of all that contend for a key here, only
//! one at a time runs, and only that one has to contend with other processes.

use crate::claim::{KeySet, Ticket};
use parking_lot::Mutex;
use std::collections::BTreeMap;
use tokio::sync::watch;

/// The keys that a transaction has used, in all of its tries.
#[derive(Clone, Default)]
pub(crate) struct Footprint {
    pub(crate) reads: KeySet,
    pub(crate) writes: KeySet,
}

#[derive(Default)]
pub(crate) struct TurnQueue(Mutex<BTreeMap<Ticket, Member>>);

struct Member {
    footprint: Footprint,
    /// Closes as the member leaves.
    present: watch::Sender<()>,
}

impl TurnQueue {
    /// Joins the queue or keeps its place there, and returns when the ticket's turn has come.
    pub(crate) async fn wait(&self, ticket: Ticket, footprint: &Footprint) {
        // Replacing a member makes those behind it look again.
        let member = Member { footprint: footprint.clone(), present: watch::Sender::new(()) };
        self.0.lock().insert(ticket, member);
        while let Some(mut ahead) = self.next_ahead(ticket, footprint) {
            let _closed = ahead.changed().await;
        }
    }

    /// The youngest of those that must go first. Waiting for it wakes one waiter at a time.
    fn next_ahead(&self, ticket: Ticket, ours: &Footprint) -> Option<watch::Receiver<()>> {
        let members = self.0.lock();
        let (_, ahead) =
            members.range(..ticket).rfind(|(_, Member { footprint: theirs, .. })| {
                theirs.writes.overlaps(&ours.reads) || theirs.reads.overlaps(&ours.writes)
            })?;
        Some(ahead.present.subscribe())
    }

    /// Whether making these writes would spoil the reads of an older member.
    pub(crate) fn must_yield(&self, ticket: Ticket, writes: impl FnOnce() -> KeySet) -> bool {
        if self.0.lock().range(..ticket).next().is_none() {
            return false;
        }
        let writes = writes();
        self.0.lock().range(..ticket).any(|(_, member)| member.footprint.reads.overlaps(&writes))
    }

    pub(crate) fn leave(&self, ticket: Ticket) {
        self.0.lock().remove(&ticket);
    }
}
