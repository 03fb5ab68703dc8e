//! How far a schedule's ticks have been made. Its row and a tick's job are written in one step, so
//! each tick makes one job, however many supervisors try.

use super::enqueue::Addition;
use super::keys;
use bytes::Bytes;
use rex_store::{ANY_SIZE, Batch, Key, Store, StoreError};
use rex_system::fault_is_set;

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct TickRow(Key);

/// What the row held when it was read.
pub struct TickRowState(Option<Bytes>);

impl TickRowState {
    /// `None` for a schedule that no supervisor has seen before.
    pub(crate) fn made_until_ms(&self) -> Option<u64> {
        str::from_utf8(self.0.as_ref()?).ok()?.parse().ok()
    }
}

impl TickRow {
    /// A schedule whose `timing` has changed is a new one.
    pub fn of(job: &str, timing: &str) -> Self {
        Self(keys::tick(job, timing))
    }

    pub async fn read(&self, store: &Store) -> Result<TickRowState, StoreError> {
        Ok(TickRowState(store.get(&self.0, ANY_SIZE).await?))
    }

    /// Moves the row on to `until_ms` and adds the job, unless another supervisor has moved it.
    pub async fn advance(
        &self,
        store: &Store,
        from: TickRowState,
        until_ms: u64,
        job: Option<Addition>,
    ) -> Result<(), StoreError> {
        let mut batch = Batch::default();
        if !fault_is_set("REX_FAULT_NO_TICK_CHECK") {
            batch.expect(self.0.clone(), from.0);
        }
        batch.set(self.0.clone(), until_ms.to_string().into(), None);
        if let Some(job) = job {
            job.store(store, batch).await?;
        } else {
            store.apply(batch).await?;
        }
        Ok(())
    }
}
