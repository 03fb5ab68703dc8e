//! Signals that have been sent to a job, and that it has yet to take.
//!
//! Each is a row of its own, since a running job's record must not change. The count of a job's
//! signals numbers them, and shows a job that is about to wait whether one has come since it looked.

use super::changes::Changes;
use super::enqueue::{InvalidJob, MAX_DATA_BYTES};
use super::keys;
use super::record::{Job, Pause, Record, State};
use bytes::Bytes;
use rex_store::{ANY_SIZE, Applied, Batch, Key, Store, StoreError, Transaction};
use rex_system::clock::now_ms;

/// Each may have 1 MiB of data.
const SIGNALS_PER_PAGE: usize = 32;

pub struct Signal {
    row: String,
    data: Bytes,
}

impl Signal {
    pub fn name(&self) -> String {
        keys::unescape(self.row.split(':').nth(2).unwrap_or_default())
    }

    /// JSON.
    pub fn data(&self) -> String {
        keys::text_of(&self.data)
    }

    /// The batch must also store the journal entry that holds the data.
    pub(crate) fn take_with(&self, batch: &mut Batch) {
        batch.delete(Key::system(&self.row));
    }
}

fn prefix(id: &str, name: &str) -> String {
    format!("{}{id}:{}:", keys::SIGNAL, keys::escape(name))
}

/// Sends it with the transaction's commit. Gives false if there is no such job.
pub async fn send_signal(
    transaction: &mut Transaction,
    id: &str,
    name: &str,
    data: &str,
) -> Result<bool, StoreError> {
    if data.len() > MAX_DATA_BYTES {
        return Err(StoreError::Refused(InvalidJob::DataTooLarge(data.len()).to_string()));
    }
    let Some(record) = Record::read_in(transaction, id).await? else { return Ok(false) };
    let count_key = keys::under(keys::SIGNAL_COUNT, id);
    let count = transaction.get(&count_key, ANY_SIZE).await?;
    let number = count.and_then(|count| keys::number_of(&count)).unwrap_or(0).saturating_add(1);

    let (job, now) = (&record.job, now_ms());
    let is_awaited = matches!(&job.pause, Some(Pause::Signal(awaited)) if awaited == name);
    let mut changes = if job.state == State::Waiting && is_awaited && job.due_ms > now {
        record.change_to(&Record::of(Job { due_ms: now, ..job.clone() }))
    } else {
        Changes::default()
    };
    changes.set(count_key, number.to_string());
    changes.set(Key::system(format!("{}{number:020}", prefix(id, name))), data.to_owned());
    changes.buffer(transaction).await?;
    Ok(true)
}

async fn read(
    store: &Store,
    prefix: &str,
    after: Option<String>,
    limit: usize,
) -> Result<Vec<Signal>, StoreError> {
    let rows = keys::page(store, prefix, after, limit).await?;
    Ok(rows.into_iter().map(|(row, data)| Signal { row, data }).collect())
}

/// The oldest of this name.
pub async fn first_signal(
    store: &Store,
    id: &str,
    name: &str,
) -> Result<Option<Signal>, StoreError> {
    Ok(read(store, &prefix(id, name), None, 1).await?.pop())
}

/// A page of the job's signals, by name and then by age. It is empty after the last.
pub async fn kept_signals(
    store: &Store,
    id: &str,
    after: Option<&Signal>,
) -> Result<Vec<Signal>, StoreError> {
    let after = after.map(|signal| signal.row.clone());
    read(store, &format!("{}{id}:", keys::SIGNAL), after, SIGNALS_PER_PAGE).await
}

/// For a job that is gone. Of supervisors that do this at once, one reports each signal.
pub(super) async fn discard_signals(
    store: &Store,
    id: &str,
    mut report: impl FnMut(&Signal),
) -> Result<(), StoreError> {
    loop {
        let signals = kept_signals(store, id, None).await?;
        let mut batch = Batch::default();
        let Some(first) = signals.first() else {
            batch.delete(keys::under(keys::SIGNAL_COUNT, id));
            return store.apply(batch).await.map(drop);
        };
        batch.expect(Key::system(&first.row), Some(first.data.clone()));
        for signal in &signals {
            signal.take_with(&mut batch);
        }
        if let Applied::Done(_) = store.apply(batch).await? {
            signals.iter().for_each(&mut report);
        }
    }
}
