//! What scripts and operators can see of jobs.

use super::keys::{self, PAGE_ROWS};
use super::record::{Job, Record, State};
use bytes::Bytes;
use rex_store::{ANY_SIZE, Key, Query, Store, StoreError, Transaction};
use serde_json::json;

/// Each may have 1 MiB of data.
const VIEWS_AT_ONCE: usize = 32;

pub struct JobView {
    pub job: Job,
    /// JSON.
    pub data: Option<String>,
}

impl JobView {
    fn keys(id: &str) -> [Key; 3] {
        [keys::JOB, keys::DATA, keys::CHECKPOINT].map(|prefix| keys::under(prefix, id))
    }

    /// `rows` are the values of its [`keys`](Self::keys).
    fn of(id: &str, rows: &[Option<Bytes>]) -> Option<Self> {
        let [Some(record), data, checkpoint] = rows else { return None };
        Some(Self {
            job: Record::parse(id, record.clone()).job.past_checkpoint(checkpoint.as_ref()),
            data: data.as_deref().map(keys::text_of),
        })
    }

    pub async fn read(store: &Store, id: &str) -> Result<Option<Self>, StoreError> {
        Ok(Self::of(id, &store.get_many(&Self::keys(id), ANY_SIZE).await?))
    }

    /// The names of its fields, each with its value as JSON. The data stays as it was written.
    pub fn fields(&self) -> [(&'static str, Option<String>); 8] {
        let Job { id, name, state, attempt, key, error, .. } = &self.job;
        let text = |text: &String| json!(text).to_string();
        [
            ("id", Some(text(id))),
            ("name", Some(text(name))),
            ("state", Some(json!(state).to_string())),
            ("attempt", Some(attempt.to_string())),
            ("at", self.job.due_ms().map(|at| at.to_string())),
            ("key", key.as_ref().map(text)),
            ("data", self.data.clone()),
            ("error", error.as_ref().map(text)),
        ]
    }

    /// What `jobs.get` gives. A field with no value is left out, and so reads as `none`.
    pub(crate) fn json(&self) -> String {
        let field = |(name, value): (&str, Option<String>)| Some(format!("\"{name}\":{}", value?));
        format!("{{{}}}", self.fields().into_iter().filter_map(field).collect::<Vec<_>>().join(","))
    }
}

/// Sees what the transaction has enqueued and cancelled.
pub async fn get(transaction: &mut Transaction, id: &str) -> Result<Option<JobView>, StoreError> {
    Ok(JobView::of(id, &transaction.get_many(&JobView::keys(id), ANY_SIZE).await?))
}

#[derive(Clone, Default)]
pub struct Filter {
    pub state: Option<State>,
    pub name: Option<String>,
}

impl Filter {
    pub fn admits(&self, job: &Job) -> bool {
        self.state.is_none_or(|state| job.state == state)
            && self.name.as_ref().is_none_or(|name| job.name == *name)
    }
}

/// Shows `visit` each job that the filter admits, the oldest first.
pub async fn list<E: From<StoreError>>(
    store: &Store,
    filter: &Filter,
    mut visit: impl AsyncFnMut(JobView) -> Result<(), E>,
) -> Result<(), E> {
    let mut after = None;
    loop {
        let mut page = keys::page(store, keys::JOB, after, PAGE_ROWS).await?;
        let mut ids = Vec::new();
        for (key, record) in &page {
            let id = &key[keys::JOB.len()..];
            if filter.admits(&Record::parse(id, record.clone()).job) {
                ids.push(id);
            }
        }
        for ids in ids.chunks(VIEWS_AT_ONCE) {
            let wanted: Vec<Key> = ids.iter().flat_map(|id| JobView::keys(id)).collect();
            let rows = store.get_many(&wanted, ANY_SIZE).await?;
            for (id, rows) in ids.iter().zip(rows.as_chunks::<3>().0) {
                if let Some(view) = JobView::of(id, rows).filter(|it| filter.admits(&it.job)) {
                    visit(view).await?;
                }
            }
        }
        if page.len() < PAGE_ROWS {
            return Ok(());
        }
        after = page.pop().map(|(key, _)| key);
    }
}

/// The newest of the jobs that have failed, the newest first.
pub async fn failed_jobs(store: &Store, limit: u64) -> Result<Vec<Job>, StoreError> {
    let query =
        Query { limit: Some(limit), reverse: true, ..Query::prefix(Key::system(keys::FAILED)) };
    let rows = store.list(&query, ANY_SIZE).await?;
    let ids: Vec<&str> = rows.iter().map(|(key, _)| &key[keys::FAILED.len()..]).collect();
    let wanted: Vec<Key> = ids.iter().map(|id| keys::under(keys::JOB, id)).collect();
    let records = ids.into_iter().zip(store.get_many(&wanted, ANY_SIZE).await?);
    let jobs = records.filter_map(|(id, record)| Some(Record::parse(id, record?).job));
    Ok(jobs.filter(|job| job.state == State::Failed).collect())
}
