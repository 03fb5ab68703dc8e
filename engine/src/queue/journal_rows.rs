//! Where a job's journal is stored: rows that are numbered from 0. What is in them is up to
//! `invocation`.

use super::changes::Changes;
use super::keys;
use super::record::Job;
use bytes::Bytes;
use rex_store::{ANY_SIZE, Applied, Batch, Key, Query, Store, StoreError};
use std::ops::Range;

/// The most rows that one batch deletes, since the database does nothing else meanwhile.
const MAX_DELETED_AT_ONCE: u64 = 2_000;

pub struct JournalRows {
    /// What the names of its rows start with.
    prefix: String,
}

impl JournalRows {
    pub(super) fn named(id: &str, journal: &str) -> Self {
        Self { prefix: format!("{}{id}:{journal}:", keys::JOURNAL) }
    }

    pub(crate) fn of(job: &Job) -> Option<Self> {
        Some(Self::named(&job.id, &job.progress.as_ref()?.journal))
    }

    pub(crate) fn key(&self, number: u64) -> Key {
        Key::system(self.row_name(number))
    }

    fn row_name(&self, number: u64) -> String {
        format!("{}{number:010}", self.prefix)
    }

    fn query(&self, limit: u64) -> Query {
        Query { limit: Some(limit), ..Query::prefix(Key::system(&self.prefix)) }
    }

    /// One more than the number of its last row. Rows before that may be missing, if the database
    /// has lost writes.
    pub(crate) async fn end(&self, store: &Store) -> Result<u64, StoreError> {
        let last = match store.list(&Query { reverse: true, ..self.query(1) }, ANY_SIZE).await {
            // That row is larger than any list may be.
            Err(StoreError::Refused(_)) => {
                return Ok(store.count(&[Key::system(&self.prefix)]).await?.iter().sum());
            }
            rows => rows?.pop(),
        };
        let number = last.and_then(|(name, _)| name.rsplit(':').next()?.parse::<u32>().ok());
        Ok(number.map_or(0, |number| u64::from(number) + 1))
    }

    /// Up to `limit` rows from number `first` on. It stops short at a row that is missing.
    pub(crate) async fn read(
        &self,
        store: &Store,
        first: u64,
        limit: u64,
        room: usize,
    ) -> Result<Vec<Bytes>, StoreError> {
        let after = first.checked_sub(1).map(|previous| self.row_name(previous));
        let rows = store.list(&Query { after, ..self.query(limit) }, room).await?;
        let number_of = |name: &str| name.get(self.prefix.len()..)?.parse::<u64>().ok();
        let rows = rows.into_iter().zip(first..);
        let in_sequence = rows.take_while(|((name, _), number)| number_of(name) == Some(*number));
        Ok(in_sequence.map(|((_, value), _)| value).collect())
    }

    /// Deletes as many of these rows as one batch may, from the end. Gives whether that is all.
    pub(super) fn delete_some(&self, rows: Range<u64>, changes: &mut Changes) -> bool {
        let first = rows.start.max(rows.end.saturating_sub(MAX_DELETED_AT_ONCE));
        for number in first..rows.end {
            changes.delete(self.key(number));
        }
        first == rows.start
    }

    /// Deletes all but the first `kept` rows, from the end, so that it can be taken up again if it
    /// is cut short. Gives false if `fence` stopped it.
    pub(crate) async fn cut(
        &self,
        store: &Store,
        kept: u64,
        fence: &Batch,
    ) -> Result<bool, StoreError> {
        let mut end = self.end(store).await?;
        while end > kept {
            let mut changes = Changes::default();
            self.delete_some(kept..end, &mut changes);
            if let Applied::Unexpected(_) = store.apply(changes.add_to(fence.clone())).await? {
                return Ok(false);
            }
            end = end.saturating_sub(MAX_DELETED_AT_ONCE);
        }
        Ok(true)
    }
}
