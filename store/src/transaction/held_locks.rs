//! The [locks](crate::key_locks) that one try at a transaction holds or waits for.

use crate::claim::Ticket;
use crate::key::Key;
use crate::key_locks::{Acquired, LockId};
use crate::options::Safeguard;
use crate::store::Store;

/// A transaction that uses more keys than this reads the others without their locks.
const MAX_HELD: usize = 32;

/// Dropping it releases them.
pub(super) struct HeldLocks {
    store: Store,
    ticket: Ticket,
    ids: Vec<LockId>,
    /// One wait has been too long, so this try makes no other.
    has_given_up: bool,
}

impl HeldLocks {
    pub(super) fn new(store: Store, ticket: Ticket) -> Self {
        Self { store, ticket, ids: Vec::new(), has_given_up: false }
    }

    /// Waits for the key's lock, if it has one.
    pub(super) async fn before_read(&mut self, key: &Key) {
        if self.has_given_up || self.ids.len() == MAX_HELD {
            return;
        }
        let locks = &self.store.0.locks;
        let id = locks.id(key);
        let Some(acquired) = locks.acquire(id, self.ticket) else { return };
        self.ids.push(id);
        if let Acquired::Queued(place) = acquired
            && !Box::pin(place.wait()).await
        {
            self.has_given_up = true;
            locks.remove(id);
        }
    }

    pub(super) fn holds(&self, key: &Key) -> bool {
        let locks = &self.store.0.locks;
        !self.ids.is_empty() && locks.is_held_by(locks.id(key), self.ticket)
    }

    /// A key that was only read loses its lock, since readers need not wait for each other.
    pub(super) fn after_commit<'a>(&mut self, updated: impl Iterator<Item = &'a Key>) {
        let locks = &self.store.0.locks;
        for key in updated {
            if self.ids.is_empty() {
                return;
            }
            let id = locks.id(key);
            if let Some(position) = self.ids.iter().position(|&held| held == id) {
                locks.release(self.ids.swap_remove(position), self.ticket);
            }
        }
        for id in self.ids.drain(..) {
            locks.remove(id);
        }
    }

    /// Gives a lock to the keys that were read and then written, and releases all that it holds.
    pub(super) fn after_conflict<'a>(&mut self, updated: impl Iterator<Item = &'a Key>) {
        self.release_all();
        self.has_given_up = false;
        let (options, locks) = (&self.store.0.options, &self.store.0.locks);
        if options.uses(Safeguard::Locks) && options.uses(Safeguard::Turns) {
            for key in updated.take(MAX_HELD) {
                locks.add(locks.id(key));
            }
        }
    }

    fn release_all(&mut self) {
        for id in self.ids.drain(..) {
            self.store.0.locks.release(id, self.ticket);
        }
    }
}

impl Drop for HeldLocks {
    fn drop(&mut self) {
        self.release_all();
    }
}
