//! A job's record, and the batch that takes it from one state to the next.

use super::keys::{self, WaitingRow};
use bytes::Bytes;
use rex_store::{ANY_SIZE, Batch, Key, Store, StoreError};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum State {
    Waiting,
    Running,
    Failed,
}

impl State {
    pub fn name(self) -> &'static str {
        match self {
            Self::Waiting => "waiting",
            Self::Running => "running",
            Self::Failed => "failed",
        }
    }
}

/// Stored as JSON. A later version may add fields, and must give each a default.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Job {
    pub id: String,
    pub name: String,
    pub state: State,
    /// How many attempts have begun.
    pub attempt: u32,
    /// When it is, or last was, due to start.
    pub due_ms: u64,
    /// `None` leaves it to the config of whoever runs the job.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) max_attempts: Option<u32>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) key_hash: Option<String>,
    /// Why the last attempt failed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// Present from an attempt's start to its end, also while it waits to be resumed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) progress: Option<Progress>,
    /// New for each claim, so that the record differs from what any earlier holder expects.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) claim: Option<String>,
}

/// With its journal, all that it takes to replay an attempt.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Progress {
    /// Names its journal. It is random, since attempts are counted anew after a `retry`.
    pub(super) journal: String,
    pub(super) seed: [u8; 32],
    pub(super) began_ms: u64,
    /// How much of its timeout it had used when it was last handed back.
    pub(super) spent_ms: u64,
}

impl Job {
    /// The row that lists it under its state.
    pub(super) fn index_key(&self) -> Key {
        match self.state {
            State::Waiting => {
                let (name, id) = (self.name.clone(), self.id.clone());
                WaitingRow { name, due_ms: self.due_ms, id }.key()
            }
            State::Running => keys::under(keys::RUNNING, &self.id),
            State::Failed => keys::under(keys::FAILED, &self.id),
        }
    }

    /// The row that keeps others of its name and `key` out. A failed job has given that up.
    pub(super) fn unique_key(&self) -> Option<Key> {
        let hash = self.key_hash.as_ref().filter(|_| self.state != State::Failed)?;
        Some(keys::unique(&self.name, hash))
    }

    /// The same job, back in the queue with its attempt unfinished. It keeps its old due time, and
    /// so goes before the jobs that it went before.
    pub(super) fn suspended(&self, spent_ms: u64) -> Self {
        let progress = self.progress.clone().map(|progress| Progress { spent_ms, ..progress });
        Self { state: State::Waiting, progress, claim: None, ..self.clone() }
    }
}

/// A job, and the exact bytes that the database holds for it.
#[derive(Clone, Debug)]
pub(super) struct Record {
    pub(super) job: Job,
    pub(super) bytes: Bytes,
}

impl Record {
    pub(super) fn of(job: Job) -> Self {
        let bytes = serde_json::to_vec(&job).expect("plain data always encodes").into();
        Self { job, bytes }
    }

    /// A record that can't be read counts as a failed job, so that it holds up no other, and can
    /// be seen and deleted.
    pub(super) fn parse(id: &str, bytes: Bytes) -> Self {
        let job = serde_json::from_slice(&bytes).unwrap_or_else(|cause| Job {
            id: id.to_owned(),
            name: String::new(),
            state: State::Failed,
            attempt: 0,
            due_ms: 0,
            max_attempts: None,
            key_hash: None,
            error: Some(format!("its record can't be read: {cause}")),
            progress: None,
            claim: None,
        });
        Self { job, bytes }
    }

    pub(super) async fn read(store: &Store, id: &str) -> Result<Option<Self>, StoreError> {
        let bytes = store.get(&keys::under(keys::JOB, id), ANY_SIZE).await?;
        Ok(bytes.map(|bytes| Self::parse(id, bytes)))
    }

    pub(super) fn key(&self) -> Key {
        keys::under(keys::JOB, &self.job.id)
    }

    /// A batch that does nothing unless the record is still this one.
    pub(super) fn fence(&self) -> Batch {
        let mut batch = Batch::default();
        batch.expect(self.key(), Some(self.bytes.clone()));
        batch
    }

    /// `index_value` goes in the row that lists the job under its new state.
    pub(super) fn change_to(&self, next: &Self, index_value: Bytes) -> Batch {
        let mut batch = self.fence();
        batch.set(self.key(), next.bytes.clone(), None);
        batch.delete(self.job.index_key());
        batch.set(next.job.index_key(), index_value, None);
        if let (Some(released), None) = (self.job.unique_key(), next.job.unique_key()) {
            batch.delete(released);
        }
        if next.job.state == State::Waiting {
            batch.wake();
        }
        batch
    }

    /// Removes every row of the job but its journal.
    pub(super) fn remove(&self) -> Batch {
        let mut batch = self.fence();
        batch.delete(self.key()).delete(keys::data(&self.job.id)).delete(self.job.index_key());
        if let Some(key) = self.job.unique_key() {
            batch.delete(key);
        }
        batch
    }
}

/// Removes an index row that its job's record doesn't agree with, as an import into a database that
/// has the same job can leave.
pub(super) fn remove_stale_row(row: Key, id: &str, record: Option<&Record>) -> Batch {
    let mut batch = Batch::default();
    batch.expect(keys::under(keys::JOB, id), record.map(|record| record.bytes.clone()));
    batch.delete(row);
    batch
}
