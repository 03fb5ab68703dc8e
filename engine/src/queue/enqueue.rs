//! Adds a job to the queue, alone or as part of a transaction.

use super::keys;
use super::record::{Job, Record, State};
use crate::entropy::random_bytes;
use bytes::Bytes;
use rex_protocol::NewJob;
use rex_store::{ANY_SIZE, Applied, Batch, Key, Store, StoreError, Transaction, Write};
use rex_system::clock::now_ms;
use std::sync::atomic::{AtomicU64, Ordering};

const MAX_DATA_BYTES: usize = 1 << 20;
/// An id counts within its millisecond in this many bits.
const COUNTER_BITS: u32 = 12;

#[derive(Debug, thiserror::Error)]
pub enum InvalidJob {
    #[error("there is no job {0:?}; its script would be _jobs/{0}.rex in the routes folder")]
    UnknownName(String),
    #[error("the data is {0} bytes of JSON, and the limit is 1 MiB ({MAX_DATA_BYTES} bytes)")]
    DataTooLarge(usize),
    #[error("attempts must be at least 1")]
    NoAttempts,
}

pub enum Enqueued {
    Added,
    /// A job of the same name and key waits or runs, and has this id.
    Existing(String),
    /// One of the caller's own expectations was not met.
    Unexpected,
}

/// A job with no data and no options.
pub fn plain_job(name: String) -> NewJob {
    NewJob { name, data: None, at_ms: None, attempts: None, key: None }
}

/// A job that is ready to be stored.
pub struct Addition {
    record: Record,
    data: Option<Bytes>,
}

impl Addition {
    /// `has_script` says whether the project has a script of the job's name.
    pub fn new(job: NewJob, has_script: bool) -> Result<Self, InvalidJob> {
        let NewJob { name, data, at_ms, attempts, key } = job;
        if !has_script {
            return Err(InvalidJob::UnknownName(name));
        }
        if let Some(data) = data.as_ref().filter(|data| data.len() > MAX_DATA_BYTES) {
            return Err(InvalidJob::DataTooLarge(data.len()));
        }
        if attempts == Some(0) {
            return Err(InvalidJob::NoAttempts);
        }
        let now = now_ms();
        let record = Record::of(Job {
            id: new_id(now),
            name,
            state: State::Waiting,
            attempt: 0,
            due_ms: at_ms.unwrap_or(now).max(now),
            max_attempts: attempts,
            key_hash: key.as_deref().map(keys::hash),
            error: None,
            progress: None,
            claim: None,
        });
        Ok(Self { record, data: data.map(Bytes::from) })
    }

    pub fn id(&self) -> &str {
        &self.record.job.id
    }

    /// Stores the job in one step with `extra`, which is not applied if the job is not added.
    pub async fn store(&self, store: &Store, extra: Batch) -> Result<Enqueued, StoreError> {
        let unique_key = self.record.job.unique_key();
        loop {
            let mut batch = Batch::default();
            if let Some(key) = &unique_key {
                batch.expect(key.clone(), None);
            }
            for (key, value) in self.rows() {
                batch.set(key, value, None);
            }
            batch.extend(extra.clone()).wake();
            match (store.apply(batch).await?, &unique_key) {
                (Applied::Done(_), _) => return Ok(Enqueued::Added),
                // If the other job has ended since, the key is free for another try.
                (Applied::Unexpected(0), Some(key)) => {
                    if let Some(id) = store.get(key, ANY_SIZE).await? {
                        return Ok(Enqueued::Existing(String::from_utf8_lossy(&id).into_owned()));
                    }
                }
                (Applied::Unexpected(_), _) => return Ok(Enqueued::Unexpected),
            }
        }
    }

    /// Stores the job with the transaction's commit. Gives its id, or that of the job which has
    /// its name and key already.
    pub async fn buffer(&self, transaction: &mut Transaction) -> Result<String, StoreError> {
        if let Some(key) = self.record.job.unique_key()
            && let Some(id) = transaction.get(&key, ANY_SIZE).await?
        {
            return Ok(String::from_utf8_lossy(&id).into_owned());
        }
        for (key, value) in self.rows() {
            transaction.write(Write::Set { key, value, ttl: None }, ANY_SIZE).await?;
        }
        transaction.wake();
        Ok(self.id().to_owned())
    }

    fn rows(&self) -> Vec<(Key, Bytes)> {
        let Record { job, bytes } = &self.record;
        let mut rows = vec![(self.record.key(), bytes.clone()), (job.index_key(), Bytes::new())];
        if let Some(data) = &self.data {
            rows.push((keys::data(&job.id), data.clone()));
        }
        if let Some(key) = job.unique_key() {
            rows.push((key, job.id.clone().into()));
        }
        rows
    }
}

/// A version 7 UUID with a counter, so that one process's jobs sort in the order of their making.
fn new_id(now_ms: u64) -> String {
    static LAST: AtomicU64 = AtomicU64::new(0);
    LAST.fetch_max(now_ms << COUNTER_BITS, Ordering::Relaxed);
    let stamp = LAST.fetch_add(1, Ordering::Relaxed);
    let counter = (stamp % (1 << COUNTER_BITS)) as u16;
    let mut rest: [u8; 10] = random_bytes();
    rest[..2].copy_from_slice(&counter.to_be_bytes());
    uuid::Builder::from_unix_timestamp_millis(stamp >> COUNTER_BITS, &rest).into_uuid().to_string()
}
