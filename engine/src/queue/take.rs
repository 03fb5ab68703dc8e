//! Takes waiting jobs, and puts back those whose supervisor has gone silent.

use super::code::Code;
use super::index::WaitingRow;
use super::keys::{self, PAGE_ROWS, random_name};
use super::lease::{Lease, LeaseRow};
use super::leftovers::Leftover;
use super::record::{Job, Opening, Pause, Progress, Record, State, remove_stale_rows};
use crate::entropy::random_bytes;
use bytes::Bytes;
use futures_util::future::join_all;
use rex_store::{ANY_SIZE, Applied, Batch, Key, Store, StoreError};
use rex_system::clock;
use rex_system::clock::{now_ms, since_epoch};
use rex_system::fault_is_set;
use std::time::Duration;

/// What the supervisor that takes jobs would run them with.
pub struct Terms<'a> {
    pub lease: Duration,
    /// For a job that has no number of its own.
    pub attempts: u32,
    pub code: &'a Code,
    /// Whether `code` has a script of this name.
    pub has_script: &'a (dyn Fn(&str) -> bool + Sync),
}

pub struct Taken {
    pub(crate) lease: Lease,
    pub data: Option<String>,
    /// The attempt began under an earlier lease.
    pub(crate) is_resumed: bool,
    /// What it was waiting for.
    pub(crate) pause: Option<Pause>,
}

/// Gives the jobs that no other supervisor got first.
///
/// Each is taken by a batch of its own, so that losing one doesn't lose the rest. They are sent
/// together, and so share a trip and a commit. If an answer is lost, that lease runs out.
pub async fn take(
    store: &Store,
    rows: &[WaitingRow],
    terms: &Terms<'_>,
) -> Result<Vec<Taken>, StoreError> {
    let keys_of = |row: &WaitingRow| [keys::JOB, keys::DATA].map(|it| keys::under(it, &row.id));
    let wanted: Vec<Key> = rows.iter().flat_map(keys_of).chain([terms.code.marker()]).collect();
    let mut values = store.get_many(&wanted, ANY_SIZE).await?;
    let mut is_code_stored = values.pop().flatten().is_some();
    let tries = rows.iter().zip(values.as_chunks::<2>().0).map(|(row, [record, data])| {
        // The first job that needs the code stores it, and the others count on that.
        let mut with_code = Batch::default();
        if (terms.has_script)(&row.name) {
            if std::mem::replace(&mut is_code_stored, true) {
                with_code.expect(terms.code.marker(), Some(Bytes::new()));
            } else {
                terms.code.store_with(&mut with_code);
            }
        }
        let record = record.clone().map(|bytes| Record::parse(&row.id, bytes));
        take_one(store, row, record, data.as_ref(), terms, with_code)
    });

    let mut taken = Vec::new();
    let mut failure = None;
    for result in join_all(tries.collect::<Vec<_>>()).await {
        match result {
            Ok(won) => taken.extend(won),
            Err(error) => failure = Some(error),
        }
    }
    match failure {
        Some(error) if taken.is_empty() => Err(error),
        _ => Ok(taken),
    }
}

async fn take_one(
    store: &Store,
    row: &WaitingRow,
    record: Option<Record>,
    data: Option<&Bytes>,
    terms: &Terms<'_>,
    with_code: Batch,
) -> Result<Option<Taken>, StoreError> {
    let waiting = match record {
        Some(record) if record.job.waiting_row().as_ref() == Some(row) => record,
        other => {
            let rows = [row.due_key(), row.later_key()];
            store.apply(remove_stale_rows(&rows, &row.id, other.as_ref())).await?;
            return Ok(None);
        }
    };
    let (job, progress, is_resumed) = started(waiting.job.clone(), terms);
    let running = Record::of(job);
    let mut changes = waiting.change_to(&running);
    changes.set(running.job.index_key(), LeaseRow::encode(terms.lease, progress.spent_ms));
    Leftover::of_change(&waiting.job, &running.job).note(&mut changes);

    let taken_at = clock::now();
    let mut batch = changes.add_to(waiting.fence());
    batch.extend(with_code);
    if let Applied::Unexpected(_) = store.apply(batch).await? {
        return Ok(None);
    }
    Ok(Some(Taken {
        lease: Lease::new(store.clone(), running, progress, terms.lease, taken_at),
        data: data.map(|data| keys::text_of(data)),
        is_resumed,
        pause: waiting.job.pause,
    }))
}

/// The job as it runs, and whether it resumes an attempt.
fn started(mut job: Job, terms: &Terms<'_>) -> (Job, Progress, bool) {
    let earlier = job.progress.take().filter(|_| !fault_is_set("REX_FAULT_NO_RESUME"));
    let is_resumed = earlier.is_some() && job.pause != Some(Pause::Retry);
    job.attempt = job.attempt.saturating_add(u32::from(!is_resumed));
    if (terms.has_script)(&job.name) {
        if earlier.is_none() {
            job.code.clear();
        }
        if !job.code.iter().any(|hash| hash == terms.code.hash()) {
            job.code.push(terms.code.hash().to_owned());
        }
    }
    let micros = since_epoch().as_micros() as u64;
    let opening = Opening {
        seed: random_bytes(),
        began_ms: micros / 1000,
        began_micros: Some(micros),
        attempt: job.attempt,
        attempts: Some(job.max_attempts.unwrap_or(terms.attempts)),
    };
    let mut progress = match earlier {
        Some(progress) if is_resumed => progress,
        Some(progress) => Progress { restart: Some(opening), spent_ms: 0, stalls: 0, ..progress },
        None => Progress {
            journal: random_name(),
            top: opening,
            spent_ms: 0,
            checkpoint: None,
            restart: None,
            stalls: 0,
        },
    };
    if progress.top.attempt == 0 {
        progress.top.attempt = job.attempt;
    }
    let (state, lease) = (State::Running, Some(random_name()));
    let job = Job { state, lease, pause: None, progress: Some(progress.clone()), ..job };
    (job, progress, is_resumed)
}

/// Puts the jobs whose lease has run out back in the queue, apart from those that `is_ours` names.
/// Gives the time at which the next lease runs out.
pub async fn requeue_expired(
    store: &Store,
    is_ours: impl Fn(&str) -> bool,
) -> Result<Option<u64>, StoreError> {
    let mut after = None;
    let mut next_ms: Option<u64> = None;
    loop {
        // From before the read, so that a slow answer doesn't make a lease look older.
        let now = now_ms();
        let mut page = keys::page(store, keys::RUNNING, after, PAGE_ROWS).await?;
        let mut requeues = Vec::new();
        for (key, value) in &page {
            let id = key.strip_prefix(keys::RUNNING).unwrap_or_default();
            let lease: LeaseRow = serde_json::from_slice(value).unwrap_or_default();
            if is_ours(id) {
                continue;
            }
            if lease.until_ms <= now {
                requeues.push(requeue(store, id, value.clone(), lease.spent_ms));
            } else {
                next_ms = Some(next_ms.map_or(lease.until_ms, |next| next.min(lease.until_ms)));
            }
        }
        join_all(requeues).await.into_iter().collect::<Result<(), _>>()?;
        if page.len() < PAGE_ROWS {
            return Ok(next_ms);
        }
        after = page.pop().map(|(key, _)| key);
    }
}

/// Does nothing if the lease has been renewed since `lease_row` was read.
async fn requeue(
    store: &Store,
    id: &str,
    lease_row: Bytes,
    spent_ms: u64,
) -> Result<(), StoreError> {
    let lease_key = keys::under(keys::RUNNING, id);
    let checkpoint_key = keys::under(keys::CHECKPOINT, id);
    let mut batch = match Record::read(store, id).await? {
        Some(record) if record.job.state == State::Running => {
            let passed = store.get(&checkpoint_key, ANY_SIZE).await?;
            let next = Record::of(record.job.past_checkpoint(passed.as_ref()).suspended(spent_ms));
            let mut batch = record.change_to(&next).add_to(record.fence());
            batch.expect(checkpoint_key, passed);
            batch
        }
        other => remove_stale_rows(&[lease_key.clone(), checkpoint_key], id, other.as_ref()),
    };
    batch.expect(lease_key, Some(lease_row));
    if let Applied::Done(_) = store.apply(batch).await? {
        tracing::debug!(job_id = id, "a lease has run out; the job waits to be resumed");
    }
    Ok(())
}
