//! Locks on the keys that this process's transactions have lately conflicted over.
//!
//! Two transactions that both read a key and then write it can't both commit. So once that has
//! happened to a key, a transaction waits for the key's lock before it reads, which costs less than
//! a second try. The locks only save work: a commit checks its reads whether or not it holds them.
//! So a wait may end at any time, and it does rather than deadlock or follow a slow holder.

use crate::claim::Ticket;
use crate::key::Key;
use parking_lot::Mutex;
use std::collections::{HashMap, VecDeque};
use std::hash::{BuildHasher, RandomState};
use std::time::Duration;
use tokio::sync::oneshot;

/// When there are this many, those that nobody holds are forgotten.
const MAX_LOCKS: usize = 4096;
const LONGEST_WAIT: Duration = Duration::from_millis(100);

/// A key's hash. Two keys that share one merely share a lock.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct LockId(u64);

#[derive(Default)]
pub(crate) struct KeyLocks {
    hasher: RandomState,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    locks: HashMap<LockId, Lock>,
    /// The lock that each waiting transaction wants.
    wanted: HashMap<Ticket, LockId>,
}

/// Dropping it ends every wait for it.
#[derive(Default)]
struct Lock {
    holder: Option<Ticket>,
    waiters: VecDeque<(Ticket, oneshot::Sender<()>)>,
}

pub(crate) enum Acquired {
    Held,
    Queued(Place),
}

/// A place in the queue for a lock.
pub(crate) struct Place(oneshot::Receiver<()>);

impl Place {
    /// Gives false if the lock was too long in coming.
    pub(crate) async fn wait(self) -> bool {
        tokio::time::timeout(LONGEST_WAIT, self.0).await.is_ok()
    }
}

impl KeyLocks {
    pub(crate) fn id(&self, key: &Key) -> LockId {
        LockId(self.hasher.hash_one(key))
    }

    /// Gives the key a lock, if there is room for one.
    pub(crate) fn add(&self, id: LockId) {
        let locks = &mut self.state.lock().locks;
        if locks.len() == MAX_LOCKS {
            locks.retain(|_, lock| lock.holder.is_some());
        }
        if locks.len() < MAX_LOCKS {
            locks.entry(id).or_default();
        }
    }

    /// Takes the key's lock away, and so lets all its waiters go on.
    pub(crate) fn remove(&self, id: LockId) {
        let mut state = self.state.lock();
        for (waiter, _) in state.locks.remove(&id).unwrap_or_default().waiters {
            state.wanted.remove(&waiter);
        }
    }

    /// `None` if the key has no lock, or if waiting for it would be a deadlock. Otherwise the caller
    /// must [`release`](Self::release) or [`remove`](Self::remove) the lock, even if it stops waiting.
    pub(crate) fn acquire(&self, id: LockId, ticket: Ticket) -> Option<Acquired> {
        let mut state = self.state.lock();
        let Some(holder) = state.locks.get(&id)?.holder else {
            state.locks.get_mut(&id)?.holder = Some(ticket);
            return Some(Acquired::Held);
        };
        if state.waits_for(holder, ticket) {
            return None;
        }
        let (granted, place) = oneshot::channel();
        state.locks.get_mut(&id)?.waiters.push_back((ticket, granted));
        state.wanted.insert(ticket, id);
        Some(Acquired::Queued(Place(place)))
    }

    pub(crate) fn is_held_by(&self, id: LockId, ticket: Ticket) -> bool {
        self.state.lock().locks.get(&id).is_some_and(|lock| lock.holder == Some(ticket))
    }

    /// Passes the lock to the next in its queue, or leaves that queue.
    pub(crate) fn release(&self, id: LockId, ticket: Ticket) {
        let State { locks, wanted } = &mut *self.state.lock();
        wanted.remove(&ticket);
        let Some(lock) = locks.get_mut(&id) else { return };
        if lock.holder != Some(ticket) {
            lock.waiters.retain(|(waiter, _)| *waiter != ticket);
            return;
        }
        lock.holder = lock.waiters.pop_front().map(|(next, granted)| {
            wanted.remove(&next);
            let _ = granted.send(());
            next
        });
    }
}

impl State {
    /// Whether `first` is `last`, or waits for it through any number of others.
    fn waits_for(&self, first: Ticket, last: Ticket) -> bool {
        let holder_awaited_by = |ticket: &Ticket| self.locks.get(self.wanted.get(ticket)?)?.holder;
        let chain = std::iter::successors(Some(first), holder_awaited_by);
        chain.take(self.wanted.len() + 1).any(|ticket| ticket == last)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn locks_are_bounded_and_a_held_one_is_never_forgotten() {
        let locks = KeyLocks::default();
        locks.add(LockId(0));
        assert!(matches!(locks.acquire(LockId(0), Ticket(1)), Some(Acquired::Held)));
        for id in 1..3 * MAX_LOCKS as u64 {
            locks.add(LockId(id));
            assert!(locks.state.lock().locks.len() <= MAX_LOCKS);
        }
        assert!(locks.is_held_by(LockId(0), Ticket(1)));
    }
}
