//! Takes waiting jobs, and puts back those whose supervisor has gone silent.

use super::keys::{self, WaitingRow};
use super::lease::{Lease, LeaseRow};
use super::record::{Job, Progress, Record, State, remove_stale_row};
use crate::entropy::random_bytes;
use bytes::Bytes;
use futures_util::future::join_all;
use rex_store::{ANY_SIZE, Applied, Key, Query, Store, StoreError};
use rex_system::clock;
use rex_system::clock::now_ms;
use rex_system::fault_is_set;
use std::time::Duration;

const LEASES_PER_PAGE: usize = 1_000;

pub struct Claimed {
    pub(crate) lease: Lease,
    pub data: Option<String>,
    /// The attempt began under an earlier lease, and may have a journal.
    pub(crate) is_resumed: bool,
}

/// Gives the jobs that no other supervisor got first.
///
/// Each claim is a batch of its own, so that losing one doesn't lose the rest. They are sent
/// together, and so share a trip and a commit. A claim whose answer is lost ends with its lease.
pub async fn claim(
    store: &Store,
    rows: &[WaitingRow],
    lease: Duration,
) -> Result<Vec<Claimed>, StoreError> {
    let keys_of = |row: &WaitingRow| [keys::under(keys::JOB, &row.id), keys::data(&row.id)];
    let wanted: Vec<Key> = rows.iter().flat_map(keys_of).collect();
    let values = store.get_many(&wanted, ANY_SIZE).await?;
    let claims = rows.iter().zip(values.as_chunks::<2>().0).map(|(row, [record, data])| {
        let record = record.clone().map(|bytes| Record::parse(&row.id, bytes));
        claim_one(store, row, record, data.as_ref(), lease)
    });

    let mut claimed = Vec::new();
    let mut failure = None;
    for result in join_all(claims).await {
        match result {
            Ok(won) => claimed.extend(won),
            Err(error) => failure = Some(error),
        }
    }
    match failure {
        Some(error) if claimed.is_empty() => Err(error),
        _ => Ok(claimed),
    }
}

async fn claim_one(
    store: &Store,
    row: &WaitingRow,
    record: Option<Record>,
    data: Option<&Bytes>,
    lease: Duration,
) -> Result<Option<Claimed>, StoreError> {
    let waiting = match record {
        Some(record) if record.job.index_key() == row.key() => record,
        other => {
            store.apply(remove_stale_row(row.key(), &row.id, other.as_ref())).await?;
            return Ok(None);
        }
    };
    let earlier = waiting.job.progress.clone().filter(|_| !fault_is_set("REX_FAULT_NO_RESUME"));
    let is_resumed = earlier.is_some();
    let progress = earlier.unwrap_or_else(|| Progress {
        journal: random_name(),
        seed: random_bytes(),
        began_ms: now_ms(),
        spent_ms: 0,
    });
    let running = Record::of(Job {
        state: State::Running,
        attempt: waiting.job.attempt.saturating_add(u32::from(!is_resumed)),
        progress: Some(progress.clone()),
        claim: Some(random_name()),
        ..waiting.job.clone()
    });

    let claimed_at = clock::now();
    let batch = waiting.change_to(&running, LeaseRow::encode(lease, progress.spent_ms));
    if let Applied::Unexpected(_) = store.apply(batch).await? {
        return Ok(None);
    }
    Ok(Some(Claimed {
        lease: Lease::new(store.clone(), running, progress, lease, claimed_at),
        data: data.map(|data| String::from_utf8_lossy(data).into_owned()),
        is_resumed,
    }))
}

fn random_name() -> String {
    hex::encode(random_bytes::<8>())
}

/// Puts the jobs whose lease has run out back in the queue, apart from those that `is_ours` names.
/// Gives the time at which the next lease runs out.
pub async fn requeue_expired(
    store: &Store,
    is_ours: impl Fn(&str) -> bool,
) -> Result<Option<u64>, StoreError> {
    let mut query = Query::prefix(Key::system(keys::RUNNING));
    query.limit = Some(LEASES_PER_PAGE as u64);
    let mut next_ms: Option<u64> = None;
    loop {
        // From before the read, so that a slow answer doesn't make a lease look older.
        let now = now_ms();
        let mut page = store.list(&query, ANY_SIZE).await?;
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
        if page.len() < LEASES_PER_PAGE {
            return Ok(next_ms);
        }
        query.after = page.pop().map(|(key, _)| key);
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
    let mut batch = match Record::read(store, id).await? {
        Some(record) if record.job.state == State::Running => {
            record.change_to(&Record::of(record.job.suspended(spent_ms)), Bytes::new())
        }
        other => remove_stale_row(lease_key.clone(), id, other.as_ref()),
    };
    batch.expect(lease_key, Some(lease_row));
    if let Applied::Done(_) = store.apply(batch).await? {
        tracing::debug!(job_id = id, "a lease has run out; the job waits to be resumed");
    }
    Ok(())
}
