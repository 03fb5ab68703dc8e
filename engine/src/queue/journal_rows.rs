//! Where an attempt's journal is stored: rows that are numbered from 0, and never rewritten. What
//! is in them is up to `invocation`.

use super::keys;
use super::record::{Job, Progress};
use bytes::Bytes;
use rex_store::{ANY_SIZE, Batch, Key, Query, Store, StoreError, Write};

/// The most rows that one batch deletes, since the database does nothing else meanwhile.
const MAX_DELETED_AT_ONCE: u64 = 2_000;

pub struct JournalRows {
    /// The job's id and the attempt's.
    name: String,
}

impl JournalRows {
    pub(super) fn of(job: &Job, progress: &Progress) -> Self {
        Self { name: format!("{}:{}", job.id, progress.journal) }
    }

    /// Whether a journal of this many rows is left to [`sweep_discarded_journals`].
    pub(crate) fn needs_sweep(rows: u64) -> bool {
        rows > MAX_DELETED_AT_ONCE
    }

    pub fn key(&self, number: u64) -> Key {
        Key::system(self.row_name(number))
    }

    fn row_name(&self, number: u64) -> String {
        format!("{}{}:{number:010}", keys::JOURNAL, self.name)
    }

    fn prefix(&self) -> Key {
        Key::system(format!("{}{}:", keys::JOURNAL, self.name))
    }

    /// One more than the number of its last row. Rows before that may be missing, if the database
    /// has lost writes.
    pub async fn end(&self, store: &Store) -> Result<u64, StoreError> {
        let query = Query { limit: Some(1), reverse: true, ..Query::prefix(self.prefix()) };
        let last = store.list(&query, ANY_SIZE).await?.pop();
        let number = last.and_then(|(name, _)| name.rsplit(':').next()?.parse::<u32>().ok());
        Ok(number.map_or(0, |number| u64::from(number) + 1))
    }

    /// Up to `limit` rows from number `first` on. It stops short at a row that is missing.
    pub async fn read(
        &self,
        store: &Store,
        first: u64,
        limit: u64,
        room: usize,
    ) -> Result<Vec<Bytes>, StoreError> {
        let after = first.checked_sub(1).map(|previous| self.row_name(previous));
        let query = Query { after, limit: Some(limit), ..Query::prefix(self.prefix()) };
        let rows = store.list(&query, room).await?.into_iter().zip(first..);
        let in_sequence = rows.take_while(|((name, _), number)| *name == self.row_name(*number));
        Ok(in_sequence.map(|((_, value), _)| value).collect())
    }

    /// Leaves the journal to the next sweep.
    pub(super) fn mark_discarded(&self, batch: &mut Batch) {
        batch.set(keys::under(keys::DISCARDED, &self.name), Bytes::new(), None);
    }

    /// Adds the deletion of the journal to a batch. A long one is only marked.
    pub(super) fn discard(&self, rows: u64, batch: &mut Batch) {
        if Self::needs_sweep(rows) {
            self.mark_discarded(batch);
            return;
        }
        for number in 0..rows {
            batch.delete(self.key(number));
        }
    }
}

/// Deletes the journals that are marked. Any number of supervisors may do this at once.
pub async fn sweep_discarded_journals(store: &Store) -> Result<(), StoreError> {
    let marks = store.list(&Query::prefix(Key::system(keys::DISCARDED)), ANY_SIZE).await?;
    for (mark, _) in marks {
        let name = mark.strip_prefix(keys::DISCARDED).unwrap_or_default().to_owned();
        let journal = JournalRows { name };
        // From the end, so that a sweep which is cut short can be taken up again.
        let mut left = journal.end(store).await?;
        while left > 0 {
            let first = left.saturating_sub(MAX_DELETED_AT_ONCE);
            let mut batch = Batch::default();
            for number in first..left {
                batch.delete(journal.key(number));
            }
            store.apply(batch).await?;
            left = first;
        }
        store.write(Write::Delete { key: Key::system(mark) }, ANY_SIZE).await?;
    }
    Ok(())
}
