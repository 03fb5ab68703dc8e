//! Keeps a [`HeldClaim`] in the database for as long as it is held.

use crate::batch::Batch;
use crate::claim::{KeySet, Ticket};
use crate::error::StoreError;
use crate::held_claim::HeldClaim;
use crate::key::Key;
use crate::store::Store;
use bytes::Bytes;
use std::time::Duration;
use tokio::sync::watch;

/// How long the claim of a process that has died holds others back.
const TTL: Duration = Duration::from_secs(2);
const RENEWAL: Duration = Duration::from_millis(500);

/// It holds nobody back until it is given keys to [`cover`].
pub(super) fn new_claim(store: &Store, ticket: Ticket) -> HeldClaim {
    let (claim, value) = HeldClaim::new(ticket, store.0.turns.name());
    tokio::spawn(renew(store.clone(), claim.key().clone(), value));
    claim
}

pub(super) async fn cover(
    store: &Store,
    claim: &HeldClaim,
    keys: &KeySet,
) -> Result<(), StoreError> {
    match claim.cover(keys) {
        Some(value) => write(store, claim.key(), value).await,
        None => Ok(()),
    }
}

async fn write(store: &Store, key: &Key, value: Bytes) -> Result<(), StoreError> {
    let mut batch = Batch::default();
    batch.set(key.clone(), value, Some(TTL));
    store.apply(batch).await?;
    Ok(())
}

/// If a write fails, the claim just expires.
async fn renew(store: Store, key: Key, mut value: watch::Receiver<Bytes>) {
    loop {
        match tokio::time::timeout(RENEWAL, value.changed()).await {
            Ok(Ok(())) => {}
            Ok(Err(_released)) => break,
            Err(_elapsed) => {
                let latest = value.borrow().clone();
                let _ = write(&store, &key, latest).await;
            }
        }
    }
    let mut batch = Batch::default();
    batch.delete(key);
    let _ = store.apply(batch).await;
}
