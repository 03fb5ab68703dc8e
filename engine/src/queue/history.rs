//! What an operator can learn of a job's failed attempts. It is apart from the record, which
//! travels with each of the job's writes.

use super::keys;
use bytes::Bytes;
use rex_store::{ANY_SIZE, Store, StoreError};
use serde::{Deserialize, Serialize};

const MAX_FAILURES: usize = 20;

/// Stored as JSON.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct History {
    /// The latest ones, the oldest first.
    pub failures: Vec<FailedAttempt>,
    /// The last calls of the latest, whose part of the journal is gone.
    pub calls: Vec<MadeCall>,
}

#[derive(Serialize, Deserialize)]
pub struct FailedAttempt {
    pub attempt: u32,
    /// When it ended, in Unix milliseconds.
    pub at: u64,
    pub error: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct MadeCall {
    /// As a script spells it.
    pub name: String,
    /// A file and a line.
    pub place: String,
}

impl History {
    pub async fn read(store: &Store, id: &str) -> Result<Self, StoreError> {
        Ok(Self::parse(store.get(&keys::under(keys::HISTORY, id), ANY_SIZE).await?))
    }

    fn parse(row: Option<Bytes>) -> Self {
        row.and_then(|row| serde_json::from_slice(&row).ok()).unwrap_or_default()
    }

    pub(super) fn add(&mut self, failure: FailedAttempt, calls: Vec<MadeCall>) {
        self.failures.push(failure);
        self.failures.drain(..self.failures.len().saturating_sub(MAX_FAILURES));
        self.calls = calls;
    }
}
