//! Counts the queue, and retries or removes a job.

use super::keys;
use super::leftovers::Leftover;
use super::record::{Job, Pause, Record, State};
use rex_store::{ANY_SIZE, Applied, Key, Store, StoreError, Transaction};
use rex_system::clock::now_ms;
use serde::Serialize;

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Counts {
    pub waiting: u64,
    pub running: u64,
    pub failed: u64,
}

#[derive(Debug, thiserror::Error)]
pub enum SteeringError {
    #[error("there is no job {0:?}; one that has succeeded is not kept")]
    NoSuchJob(String),
    #[error("job {0} is running; wait for its attempt to end, or delete it")]
    Running(String),
    #[error("job {id} has the key of job {other}, which waits or runs; delete one of them")]
    KeyTaken { id: String, other: String },
    #[error(transparent)]
    Store(#[from] StoreError),
}

/// All three are from one moment.
pub async fn counts(store: &Store) -> Result<Counts, StoreError> {
    let prefixes = [keys::RUNNING, keys::FAILED, keys::DUE, keys::LATER, keys::FIRST_WAITING];
    let mut counts = store.count(&prefixes.map(Key::system)).await?.into_iter();
    let (running, failed) = (counts.next().unwrap_or(0), counts.next().unwrap_or(0));
    Ok(Counts { waiting: counts.sum(), running, failed })
}

/// Whether there is no job, and nothing left of one.
pub async fn is_empty(store: &Store) -> Result<bool, StoreError> {
    for prefix in [keys::JOB, keys::LEFTOVER, keys::CODE] {
        if !keys::page(store, prefix, None, 1).await?.is_empty() {
            return Ok(false);
        }
    }
    Ok(true)
}

#[derive(Clone, Copy, PartialEq)]
pub enum RetryFrom {
    /// The top, if it has none.
    LastCheckpoint,
    Top,
}

/// Makes a failed or waiting job due now, with all of its attempts. Gives the job as it is then.
pub async fn retry(store: &Store, id: &str, from: RetryFrom) -> Result<Job, SteeringError> {
    loop {
        let record = Record::read(store, id).await?;
        let record = record.ok_or_else(|| SteeringError::NoSuchJob(id.to_owned()))?;
        let job = &record.job;
        if job.state == State::Running {
            return Err(SteeringError::Running(id.to_owned()));
        }
        let keeps_journal = from == RetryFrom::LastCheckpoint && job.has_checkpoint();
        let next = Record::of(Job {
            state: State::Waiting,
            attempt: 0,
            due_ms: now_ms(),
            pause: Some(Pause::Retry),
            error: None,
            progress: job.progress.clone().filter(|_| keeps_journal),
            ..job.clone()
        });
        let mut changes = record.change_to(&next);
        Leftover::of_change(job, &next.job).note(&mut changes);
        let mut batch = changes.add_to(record.fence());
        if let Some(key) = next.job.key_row().filter(|key| Some(key) != job.key_row().as_ref()) {
            if let Some(other) = store.get(&key, ANY_SIZE).await? {
                let (id, other) = (id.to_owned(), keys::text_of(&other));
                return Err(SteeringError::KeyTaken { id, other });
            }
            batch.expect(key, None);
        }
        if let Applied::Done(_) = store.apply(batch).await? {
            return Ok(next.job);
        }
    }
}

/// Removes a job in any state with the transaction's commit. If it is running, it can write nothing
/// more. Gives false if there is no such job.
pub async fn cancel(transaction: &mut Transaction, id: &str) -> Result<bool, StoreError> {
    let Some(record) = Record::read_in(transaction, id).await? else { return Ok(false) };
    let mut changes = record.remove();
    Leftover::of_removal(&record.job).note(&mut changes);
    changes.buffer(transaction).await?;
    transaction.frees_space();
    Ok(true)
}
