//! Keeps a transaction from starving.
//!
//! Its first try costs nothing here. After a conflict it queues behind the older transactions of
//! this process. If it still conflicts, its rivals are other processes or plain writes, so it
//! stores a claim in the database, which they all respect.

use crate::batch::Batch;
use crate::claim::{KeySet, Ticket};
use crate::error::StoreError;
use crate::key::Key;
use crate::options::Safeguard;
use crate::store::Store;
use crate::turn_queue::Footprint;
use bytes::Bytes;
use std::time::Duration;
use tokio::sync::watch;

/// A claim costs two more writes, so a transaction that has only been unlucky does without.
const CONFLICTS_BEFORE_CLAIM: u32 = 3;
/// How long the claim of a process that has died holds others back.
const CLAIM_TTL: Duration = Duration::from_secs(2);
const CLAIM_RENEWAL: Duration = Duration::from_millis(500);

pub(crate) struct Turn {
    store: Store,
    pub(crate) ticket: Ticket,
    pub(crate) footprint: Footprint,
    /// The claim that held the last commit back.
    pub(crate) blocked_by: Option<Key>,
    conflicts: u32,
    claim: Option<HeldClaim>,
}

/// Dropping it makes the task that renews the claim remove it.
struct HeldClaim {
    key: Key,
    value: watch::Sender<Bytes>,
}

impl Turn {
    pub(crate) fn new(store: Store) -> Self {
        Self {
            store,
            ticket: Ticket::issue(),
            footprint: Footprint::default(),
            blocked_by: None,
            conflicts: 0,
            claim: None,
        }
    }

    /// Whether a commit of these keys must wait for an older transaction of this process.
    pub(crate) fn must_yield<'a>(&self, written: impl Iterator<Item = &'a Key>) -> bool {
        self.store.0.turns.must_yield(self.ticket, || {
            let mut writes = KeySet::default();
            for key in written {
                writes.add_key(key);
            }
            writes
        })
    }

    /// Counts a conflict, and returns when it is time for the next try.
    pub(crate) async fn wait(&mut self) -> Result<(), StoreError> {
        if !self.store.0.options.uses(Safeguard::Turns) {
            return Ok(());
        }
        self.conflicts += 1;
        self.store.0.turns.wait(self.ticket, &self.footprint).await;
        let blocked_by = self.blocked_by.take();
        let is_contended = self.conflicts >= CONFLICTS_BEFORE_CLAIM || blocked_by.is_some();
        if is_contended && !self.footprint.reads.is_empty() {
            self.store_claim().await?;
        }
        match blocked_by {
            Some(claim) => self.store.outwait(&claim).await,
            None => Ok(()),
        }
    }

    async fn store_claim(&mut self) -> Result<(), StoreError> {
        let value = self.footprint.reads.encode();
        let claim = match &self.claim {
            Some(claim) if *claim.value.borrow() == value => return Ok(()),
            Some(claim) => claim,
            None => {
                tracing::debug!(conflicts = self.conflicts, "a transaction claims its keys");
                let key = self.ticket.new_claim_key();
                let (sender, receiver) = watch::channel(value.clone());
                tokio::spawn(renew(self.store.clone(), key.clone(), receiver));
                self.claim.insert(HeldClaim { key, value: sender })
            }
        };
        claim.value.send_replace(value.clone());
        set_claim(&self.store, &claim.key, value).await
    }

    /// Lets those who wait go on.
    pub(crate) fn release(&mut self) {
        if self.conflicts > 0 {
            self.store.0.turns.leave(self.ticket);
        }
        self.claim = None;
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        self.release();
    }
}

async fn set_claim(store: &Store, key: &Key, value: Bytes) -> Result<(), StoreError> {
    let mut batch = Batch::default();
    batch.set(key.clone(), value, Some(CLAIM_TTL));
    store.apply(batch).await?;
    Ok(())
}

/// Keeps a claim alive until its sender is dropped. If a write fails, the claim just expires.
async fn renew(store: Store, key: Key, mut value: watch::Receiver<Bytes>) {
    loop {
        match tokio::time::timeout(CLAIM_RENEWAL, value.changed()).await {
            Ok(Ok(())) => {}
            Ok(Err(_released)) => break,
            Err(_elapsed) => {
                let latest = value.borrow().clone();
                let _ = set_claim(&store, &key, latest).await;
            }
        }
    }
    let mut batch = Batch::default();
    batch.delete(key);
    let _ = store.apply(batch).await;
}
