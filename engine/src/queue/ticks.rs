//! How far a schedule's ticks have been made. Its row and a tick's job are written in one step, so
//! each tick makes one job, however many supervisors try.

use super::changes::Changes;
use super::enqueue::{Addition, plain_job};
use super::keys::{self, PAGE_ROWS};
use super::record::{Job, Pause, Record, State};
use bytes::Bytes;
use rex_store::{ANY_SIZE, Applied, Batch, Key, Store, StoreError};
use rex_system::clock::now_ms;
use rex_system::fault_is_set;

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct TickRow {
    job: String,
    key: Key,
}

/// What the row held when it was read: a time, and after a space the id of the last tick's job.
pub struct TickRowState(Option<Bytes>);

/// What became of a tick. The ids are of the last tick's job.
pub enum Tick {
    Made,
    /// That job still waits or runs.
    Skipped(String),
    /// That job was pausing between attempts, and is due now.
    Hastened(String),
    /// Another supervisor has moved the row, or the job has moved on.
    Outdated,
}

impl TickRowState {
    fn word(&self, index: usize) -> Option<&str> {
        str::from_utf8(self.0.as_ref()?).ok()?.split(' ').nth(index)
    }

    /// `None` for a schedule that no supervisor has seen before.
    pub(crate) fn made_until_ms(&self) -> Option<u64> {
        self.word(0)?.parse().ok()
    }
}

impl TickRow {
    /// A schedule whose `timing` has changed is a new one.
    pub fn of(job: &str, timing: &str) -> Self {
        let name = format!("{}{}:{}", keys::TICK, keys::escape(job), keys::hash(timing));
        Self { job: job.to_owned(), key: Key::system(name) }
    }

    pub async fn read(&self, store: &Store) -> Result<TickRowState, StoreError> {
        Ok(TickRowState(store.get(&self.key, ANY_SIZE).await?))
    }

    fn change(&self, from: &TickRowState, value: String) -> Batch {
        let mut batch = Batch::default();
        if !fault_is_set("REX_FAULT_NO_TICK_CHECK") {
            batch.expect(self.key.clone(), from.0.clone());
        }
        batch.set(self.key.clone(), value.into(), None);
        batch
    }

    /// Starts the schedule afresh at a time, unless another supervisor has moved the row.
    pub async fn start(
        &self,
        store: &Store,
        from: &TickRowState,
        at_ms: u64,
    ) -> Result<(), StoreError> {
        store.apply(self.change(from, at_ms.to_string())).await.map(drop)
    }

    /// Moves the row on to `until_ms`, and makes the tick.
    pub async fn tick(
        &self,
        store: &Store,
        from: &TickRowState,
        until_ms: u64,
    ) -> Result<Tick, StoreError> {
        let last = match from.word(1) {
            Some(id) => Record::read(store, id).await?,
            None => None,
        };
        let (tick, id, batch) = match last.filter(|last| last.job.state != State::Failed) {
            Some(last) if last.job.pause == Some(Pause::Retry) => {
                let due_ms = last.job.due_ms.min(now_ms());
                let next = Record::of(Job { due_ms, ..last.job.clone() });
                let batch = last.change_to(&next).add_to(last.fence());
                (Tick::Hastened(last.job.id.clone()), last.job.id, batch)
            }
            Some(last) => (Tick::Skipped(last.job.id.clone()), last.job.id, Batch::default()),
            None => {
                let addition = Addition::unchecked(plain_job(self.job.clone()));
                let mut changes = Changes::default();
                addition.add(None, &mut changes);
                (Tick::Made, addition.id().to_owned(), changes.add_to(Batch::default()))
            }
        };
        let mut change = self.change(from, format!("{until_ms} {id}"));
        change.extend(batch);
        Ok(if let Applied::Done(_) = store.apply(change).await? { tick } else { Tick::Outdated })
    }
}

/// Removes the rows of all other schedules, so that one which is put back has missed nothing.
pub async fn forget_other_schedules(store: &Store, kept: &[TickRow]) -> Result<(), StoreError> {
    let mut after = None;
    loop {
        let mut page = keys::page(store, keys::TICK, after, PAGE_ROWS).await?;
        let mut batch = Batch::default();
        for key in page.iter().map(|(name, _)| Key::system(name)) {
            if !kept.iter().any(|row| row.key == key) {
                batch.delete(key);
            }
        }
        store.apply(batch).await?;
        if page.len() < PAGE_ROWS {
            return Ok(());
        }
        after = page.pop().map(|(name, _)| name);
    }
}
