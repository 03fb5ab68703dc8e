//! A job's record, and the changes that take it from one state to the next.

use super::changes::Changes;
use super::index::{Lane, NEVER, WaitingRow};
use super::keys;
use bytes::Bytes;
use rex_protocol::TraceHeaders;
use rex_store::{ANY_SIZE, Batch, Key, Store, StoreError, Transaction};
use rex_system::clock::now_ms;
use serde::{Deserialize, Serialize};

/// The first version wrote none.
const VERSION: u8 = 2;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum State {
    #[default]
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

/// What a job waits for, other than its first start or a place.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Pause {
    /// The end of a `time.sleep`.
    Sleep,
    /// A signal of this name, or the timeout of its `jobs.wait`.
    Signal(String),
    /// Its next attempt.
    Retry,
    /// The end of the job that has its name and key.
    Key,
}

/// Stored as JSON. A later version may add fields, and must give each a default.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Job {
    #[serde(default)]
    pub(super) version: u8,
    pub id: String,
    pub name: String,
    pub state: State,
    /// How many attempts have begun since its last checkpoint.
    pub attempt: u32,
    /// When it is, or last was, due to start or to go on.
    pub(super) due_ms: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pause: Option<Pause>,
    /// `None` leaves it to the config of whoever runs the job.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) max_attempts: Option<u32>,
    /// The first version kept only the hash.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub key: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) key_hash: Option<String>,
    /// Why the last attempt failed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// Present for as long as it has a journal.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) progress: Option<Progress>,
    /// The hashes of the code that it began with, and of later code that its journal may need.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) code: Vec<String>,
    /// The trace of the script that enqueued it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) trace: Option<TraceHeaders>,
    /// New for each lease, so that the record differs from what any earlier holder expects.
    #[serde(rename = "claim", default, skip_serializing_if = "Option::is_none")]
    pub(super) lease: Option<String>,
}

/// With its journal, all that it takes to replay a job.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Progress {
    /// Names its journal. It is random, since a job that starts from the top gets a new one.
    pub(super) journal: String,
    /// Of the attempt that ran the top of the script.
    #[serde(flatten)]
    pub(super) top: Opening,
    /// How much of its timeout it had used when it was last handed back.
    pub(super) spent_ms: u64,
    /// The journal row of its last checkpoint.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) checkpoint: Option<u64>,
    /// Of the present attempt, if that began at the checkpoint.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) restart: Option<Opening>,
    /// How often in a row it has been resumed and handed back without getting any further.
    #[serde(default)]
    pub(super) stalls: u32,
}

/// What a script is told as an attempt begins, which every replay must be told again.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Opening {
    pub(crate) seed: [u8; 32],
    pub(crate) began_ms: u64,
    /// The same moment, more exactly. `None` if the first version began the attempt.
    #[serde(default)]
    pub(crate) began_micros: Option<u64>,
    /// 0 in a record of the first version, until it is taken.
    #[serde(default)]
    pub(crate) attempt: u32,
    /// `None` if the first version began the attempt, whose script saw no `job.attempts`.
    #[serde(default)]
    pub(crate) attempts: Option<u32>,
}

impl Job {
    /// When it is or was due. `None` if no time will make it so.
    pub fn due_ms(&self) -> Option<u64> {
        Some(self.due_ms).filter(|&due_ms| due_ms != NEVER)
    }

    pub fn has_checkpoint(&self) -> bool {
        self.progress.as_ref().is_some_and(|progress| progress.checkpoint.is_some())
    }

    pub(super) fn has_begun(&self) -> bool {
        self.attempt > 0 || self.progress.is_some()
    }

    /// `None` unless it waits.
    pub(super) fn waiting_row(&self) -> Option<WaitingRow> {
        (self.state == State::Waiting).then(|| WaitingRow {
            name: self.name.clone(),
            lane: if self.code.is_empty() { Lane::New } else { Lane::Begun },
            due_ms: if self.pause == Some(Pause::Key) { NEVER } else { self.due_ms },
            id: self.id.clone(),
        })
    }

    /// The row that lists it under its state, if that is written now.
    pub(super) fn index_key(&self) -> Key {
        match self.waiting_row() {
            Some(row) => row.key_at(now_ms()),
            None if self.state == State::Running => keys::under(keys::RUNNING, &self.id),
            None => keys::under(keys::FAILED, &self.id),
        }
    }

    /// A waiting job's row moves as it falls due, and its record doesn't say where that is.
    fn unlist(&self, changes: &mut Changes) {
        let Some(row) = self.waiting_row() else {
            changes.delete(self.index_key());
            if self.state == State::Running {
                changes.delete(keys::under(keys::CHECKPOINT, &self.id));
            }
            return;
        };
        changes.delete(row.due_key()).delete(row.later_key());
        if self.version < VERSION {
            changes.delete(row.first_version_key());
        }
    }

    /// What it shares with the other jobs of its name and `key`.
    pub(super) fn key_name(&self) -> Option<String> {
        Some(format!("{}:{}", keys::escape(&self.name), self.key_hash.as_ref()?))
    }

    /// The row that holds its place under its `key`. A failed job has given that up.
    pub(super) fn key_row(&self) -> Option<Key> {
        let prefix = if self.pause == Some(Pause::Key) { keys::NEXT } else { keys::KEY };
        let name = self.key_name().filter(|_| self.state != State::Failed)?;
        Some(keys::under(prefix, &name))
    }

    fn code_row(&self, hash: &str) -> Key {
        Key::system(format!("{}{hash}:{}", keys::CODE_USER, self.id))
    }

    /// A running job's record is its fence, and so doesn't change as it passes a checkpoint. This
    /// brings it up to date with its checkpoint row.
    pub(super) fn past_checkpoint(&self, row: Option<&Bytes>) -> Self {
        let mut job = self.clone();
        if let (Some(progress), Some(row)) = (&mut job.progress, row) {
            progress.checkpoint = keys::number_of(row);
            progress.restart = None;
            job.attempt = 1;
            job.error = None;
        }
        job
    }

    /// The same job, back in the queue with its attempt unfinished. It keeps its old due time, and
    /// so goes before the jobs that it went before.
    pub(super) fn suspended(mut self, spent_ms: u64) -> Self {
        if let Some(progress) = &mut self.progress {
            progress.spent_ms = spent_ms;
        }
        Self { state: State::Waiting, lease: None, ..self }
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
        let job = Job { version: VERSION, ..job };
        Self { bytes: keys::json_of(&job), job }
    }

    /// A record that can't be read counts as a failed job, so that it holds up no other, and can
    /// be seen and deleted.
    pub(super) fn parse(id: &str, bytes: Bytes) -> Self {
        let job = serde_json::from_slice(&bytes).unwrap_or_else(|cause| Job {
            id: id.to_owned(),
            state: State::Failed,
            error: Some(format!("its record can't be read: {cause}")),
            ..Job::default()
        });
        Self { job, bytes }
    }

    pub(super) async fn read(store: &Store, id: &str) -> Result<Option<Self>, StoreError> {
        let bytes = store.get(&keys::under(keys::JOB, id), ANY_SIZE).await?;
        Ok(bytes.map(|bytes| Self::parse(id, bytes)))
    }

    /// The commit then checks that the record is still this one.
    pub(super) async fn read_in(
        transaction: &mut Transaction,
        id: &str,
    ) -> Result<Option<Self>, StoreError> {
        let bytes = transaction.get(&keys::under(keys::JOB, id), ANY_SIZE).await?;
        Ok(bytes.map(|bytes| Self::parse(id, bytes)))
    }

    fn key(&self) -> Key {
        keys::under(keys::JOB, &self.job.id)
    }

    /// A batch that does nothing unless the record is still this one.
    pub(super) fn fence(&self) -> Batch {
        let mut batch = Batch::default();
        batch.expect(self.key(), Some(self.bytes.clone()));
        batch
    }

    /// Stores a job that is new, with the rows that follow from its record.
    pub(super) fn add(&self, changes: &mut Changes) {
        self.replace(&Job::default(), changes);
    }

    pub(super) fn change_to(&self, next: &Self) -> Changes {
        let mut changes = Changes::default();
        self.job.unlist(&mut changes);
        next.replace(&self.job, &mut changes);
        changes
    }

    fn replace(&self, old: &Job, changes: &mut Changes) {
        let job = &self.job;
        changes.set(self.key(), self.bytes.clone()).set(job.index_key(), Bytes::new());
        let (old_key, new_key) = (old.key_row(), job.key_row());
        if old_key != new_key {
            if let Some(key) = old_key {
                changes.delete(key);
            }
            if let Some(key) = new_key {
                changes.set(key, job.id.clone());
            }
        }
        for hash in old.code.iter().filter(|hash| !job.code.contains(hash)) {
            changes.delete(job.code_row(hash));
        }
        for hash in job.code.iter().filter(|hash| !old.code.contains(hash)) {
            changes.set(job.code_row(hash), Bytes::new());
        }
        if job.state == State::Waiting {
            changes.wake();
        }
    }

    /// Removes the rows that follow from the record. The others are [leftovers](super::leftovers).
    pub(super) fn remove(&self) -> Changes {
        let (job, mut changes) = (&self.job, Changes::default());
        job.unlist(&mut changes);
        let own = [keys::JOB, keys::DATA, keys::HISTORY].map(|it| keys::under(it, &job.id));
        let code = job.code.iter().map(|hash| job.code_row(hash));
        for key in own.into_iter().chain(job.key_row()).chain(code) {
            changes.delete(key);
        }
        changes
    }
}

/// Removes index rows that their job's record doesn't agree with, as an import into a database that
/// has the same job can leave.
pub(super) fn remove_stale_rows(rows: &[Key], id: &str, record: Option<&Record>) -> Batch {
    let mut batch = Batch::default();
    batch.expect(keys::under(keys::JOB, id), record.map(|record| record.bytes.clone()));
    for row in rows {
        batch.delete(row.clone());
    }
    batch
}
