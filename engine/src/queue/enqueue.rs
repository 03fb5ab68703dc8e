//! Adds a job to the queue, or merges it with one of the same name and key.

use super::changes::Changes;
use super::keys;
use super::record::{Job, Pause, Record};
use crate::entropy::random_bytes;
use bytes::Bytes;
use rex_protocol::NewJob;
use rex_store::{ANY_SIZE, StoreError, Transaction};
use rex_system::clock::{now_ms, unique_micros};

/// For a job's data, and for a signal's.
pub(super) const MAX_DATA_BYTES: usize = 1 << 20;

#[derive(Debug, thiserror::Error)]
pub enum InvalidJob {
    #[error("there is no job {0:?}; its script would be _jobs/{0}.rex in the routes folder")]
    UnknownName(String),
    #[error("the data is {0} bytes of JSON, and the limit is 1 MiB ({MAX_DATA_BYTES} bytes)")]
    DataTooLarge(usize),
    #[error("attempts must be at least 1")]
    NoAttempts,
}

/// What a `key` means for the jobs of a script.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum JobKind {
    /// A key merges only with a job that has not begun, so that the work is done on the latest data.
    Task,
    /// The script can call `jobs.wait`. A key names the workflow, and merges until the job ends.
    Workflow,
}

/// A job with no data and no options.
pub fn plain_job(name: String) -> NewJob {
    NewJob { name, data: None, at_ms: None, attempts: None, key: None, trace: None }
}

/// A job that is ready to be stored.
pub struct Addition {
    job: Job,
    data: Option<Bytes>,
    kind: JobKind,
}

impl Addition {
    /// `kind` is `None` if the project has no script of the job's name.
    pub fn new(job: NewJob, kind: Option<JobKind>) -> Result<Self, InvalidJob> {
        let Some(kind) = kind else { return Err(InvalidJob::UnknownName(job.name)) };
        if let Some(data) = job.data.as_ref().filter(|data| data.len() > MAX_DATA_BYTES) {
            return Err(InvalidJob::DataTooLarge(data.len()));
        }
        if job.attempts == Some(0) {
            return Err(InvalidJob::NoAttempts);
        }
        Ok(Self { kind, ..Self::unchecked(job) })
    }

    /// For a job that the supervisor itself asks for.
    pub(super) fn unchecked(job: NewJob) -> Self {
        let NewJob { name, data, at_ms, attempts, key, trace } = job;
        let now = now_ms();
        let job = Job {
            id: new_id(),
            name,
            due_ms: at_ms.unwrap_or(now).max(now),
            max_attempts: attempts,
            key_hash: key.as_deref().map(keys::hash),
            key,
            trace,
            ..Job::default()
        };
        Self { job, data: data.map(Bytes::from), kind: JobKind::Task }
    }

    pub(super) fn id(&self) -> &str {
        &self.job.id
    }

    /// Stores the job with the transaction's commit. Gives its id, or that of the job which it
    /// merges with.
    pub async fn buffer(&self, transaction: &mut Transaction) -> Result<String, StoreError> {
        let mut pause = None;
        if let Some(name) = self.job.key_name()
            && let Some(id) = transaction.get(&keys::under(keys::KEY, &name), ANY_SIZE).await?
        {
            let id = keys::text_of(&id);
            if self.kind == JobKind::Workflow {
                return Ok(id);
            }
            if let Some(next) = transaction.get(&keys::under(keys::NEXT, &name), ANY_SIZE).await? {
                return Ok(keys::text_of(&next));
            }
            // The commit checks the record, so the job can't begin before it.
            match Record::read_in(transaction, &id).await? {
                Some(first) if first.job.has_begun() => pause = Some(Pause::Key),
                Some(_) => return Ok(id),
                None => {}
            }
        }
        let mut changes = Changes::default();
        self.add(pause, &mut changes);
        changes.buffer(transaction).await?;
        Ok(self.job.id.clone())
    }

    pub(super) fn add(&self, pause: Option<Pause>, changes: &mut Changes) {
        Record::of(Job { pause, ..self.job.clone() }).add(changes);
        if let Some(data) = &self.data {
            changes.set(keys::under(keys::DATA, &self.job.id), data.clone());
        }
    }
}

/// A version 7 UUID with its microseconds, so that one process's jobs sort in the order of their
/// making.
pub fn new_id() -> String {
    let micros = unique_micros();
    let mut rest: [u8; 10] = random_bytes();
    rest[..2].copy_from_slice(&((micros % 1000) as u16).to_be_bytes());
    uuid::Builder::from_unix_timestamp_millis(micros / 1000, &rest).into_uuid().to_string()
}
