//! What an operator can see of the queue, and do to a job.

use super::journal_rows::{JournalRows, sweep_discarded_journals};
use super::keys;
use super::record::{Job, Record, State};
use bytes::Bytes;
use rex_store::{ANY_SIZE, Applied, Batch, Key, Query, Store, StoreError};
use rex_system::clock::now_ms;
use serde::Serialize;

const JOBS_PER_PAGE: u64 = 1_000;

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
    let prefixes = [keys::WAITING, keys::RUNNING, keys::FAILED].map(Key::system);
    let mut counts = store.count(&prefixes).await?.into_iter();
    let mut next = || counts.next().unwrap_or(0);
    Ok(Counts { waiting: next(), running: next(), failed: next() })
}

/// A page of the jobs that were made after the one with this id, the oldest first. It is empty
/// after the last.
pub async fn list(store: &Store, after: Option<&str>) -> Result<Vec<Job>, StoreError> {
    let mut query = Query::prefix(Key::system(keys::JOB));
    query.after = after.map(|id| format!("{}{id}", keys::JOB));
    query.limit = Some(JOBS_PER_PAGE);
    let mut jobs = Vec::new();
    for (key, bytes) in store.list(&query, ANY_SIZE).await? {
        let id = key.strip_prefix(keys::JOB).unwrap_or_default();
        jobs.push(Record::parse(id, bytes).job);
    }
    Ok(jobs)
}

/// Makes a failed or waiting job due now, as if it were new. Gives the job as it was.
pub async fn retry(store: &Store, id: &str) -> Result<Job, SteeringError> {
    change(store, id, async |record| {
        if record.job.state == State::Running {
            return Err(SteeringError::Running(id.to_owned()));
        }
        let next = Record::of(Job {
            state: State::Waiting,
            attempt: 0,
            due_ms: now_ms(),
            error: None,
            progress: None,
            ..record.job.clone()
        });
        let mut batch = record.change_to(&next, Bytes::new());
        if let (None, Some(key)) = (record.job.unique_key(), next.job.unique_key()) {
            if let Some(other) = store.get(&key, ANY_SIZE).await? {
                let other = String::from_utf8_lossy(&other).into_owned();
                return Err(SteeringError::KeyTaken { id: id.to_owned(), other });
            }
            batch.expect(key.clone(), None).set(key, id.to_owned().into(), None);
        }
        Ok(batch)
    })
    .await
}

/// Removes a job in any state, and gives it. If it is running, it can write nothing more.
pub async fn delete(store: &Store, id: &str) -> Result<Job, SteeringError> {
    change(store, id, async |record| Ok(record.remove())).await
}

/// Applies the batch that `plan` makes of the job's record, and drops the journal with it. If the
/// job moves on meanwhile, it starts over.
async fn change(
    store: &Store,
    id: &str,
    plan: impl AsyncFn(&Record) -> Result<Batch, SteeringError>,
) -> Result<Job, SteeringError> {
    loop {
        let record = Record::read(store, id).await?;
        let record = record.ok_or_else(|| SteeringError::NoSuchJob(id.to_owned()))?;
        let mut batch = plan(&record).await?;
        // Marked and not deleted here, since a running attempt may add rows up to the last moment.
        if let Some(progress) = &record.job.progress {
            JournalRows::of(&record.job, progress).mark_discarded(&mut batch);
        }
        if let Applied::Done(_) = store.apply(batch).await? {
            sweep_discarded_journals(store).await?;
            return Ok(record.job);
        }
    }
}
