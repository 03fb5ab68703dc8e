//! What one try at a transaction has read and wants to write, within the limits on both.

use crate::batch::Batch;
use crate::error::StoreError;
use crate::key::{Key, Query, Range};
use crate::listing::Row;
use crate::moment::Expiry;
use crate::turn_queue::Footprint;
use crate::write::Change;
use bytes::Bytes;
use std::collections::{BTreeMap, BTreeSet};

pub(super) const MAX_KEYS: usize = 10_000;
pub(super) const MAX_BYTES: usize = 16 << 20;
/// Counted for each event and list besides its text, so that empty ones have a bound too.
const OVERHEAD_BYTES: usize = 256;

#[derive(Default)]
pub(super) struct Attempt {
    /// The value that each key had when it was first read.
    reads: BTreeMap<Key, Option<Bytes>>,
    /// The number of stored rows in each range that was listed. The rows are in `reads`.
    ranges: BTreeMap<Range, usize>,
    prefixes: BTreeSet<Key>,
    writes: BTreeMap<Key, Change>,
    events: Vec<(String, String)>,
    pub(super) wakes: bool,
    /// Two reads have disagreed, so this try can't commit.
    pub(super) is_stale: bool,
    keys: usize,
    pub(super) bytes: usize,
}

pub(super) fn over_limit(limit: &str) -> StoreError {
    StoreError::Refused(format!("the transaction is over its limit of {limit} read and written"))
}

impl Attempt {
    /// The key's value as the transaction sees it, unless the database must be asked.
    pub(super) fn known(&self, key: &Key) -> Option<Option<Bytes>> {
        match self.writes.get(key) {
            Some(change) => Some(change.value().cloned()),
            None => self.reads.get(key).cloned(),
        }
    }

    pub(super) fn record_read(&mut self, key: Key, value: Option<Bytes>) -> Result<(), StoreError> {
        if let Some(first) = self.reads.get(&key) {
            self.is_stale |= *first != value;
            return Ok(());
        }
        self.hold(Some(&key), value.as_ref().map_or(0, Bytes::len), 0)?;
        self.reads.insert(key, value);
        Ok(())
    }

    pub(super) fn record_write(&mut self, key: &Key, change: Change) -> Result<(), StoreError> {
        let earlier = self.writes.get(key);
        let change = match (change, earlier) {
            (Change::Put(_, Expiry::After(0)), _) => Change::Remove,
            (Change::Put(value, Expiry::Keep), Some(Change::Put(_, expiry))) => {
                Change::Put(value, *expiry)
            }
            (change, _) => change,
        };
        self.hold(Some(key), change.size(), earlier.map_or(0, Change::size))?;
        self.writes.insert(key.clone(), change);
        Ok(())
    }

    pub(super) fn record_event(&mut self, channel: &str, data: &str) -> Result<(), StoreError> {
        self.hold(None, channel.len() + data.len() + OVERHEAD_BYTES, 0)?;
        self.events.push((channel.to_owned(), data.to_owned()));
        Ok(())
    }

    /// Counts what is about to be recorded, unless that would pass a limit.
    fn hold(&mut self, key: Option<&Key>, added: usize, freed: usize) -> Result<(), StoreError> {
        let new_key =
            key.filter(|key| !self.reads.contains_key(key) && !self.writes.contains_key(key));
        let keys = self.keys + usize::from(new_key.is_some());
        let bytes = self.bytes + new_key.map_or(0, |key| key.name.len()) + added - freed;
        if keys > MAX_KEYS {
            return Err(over_limit("10,000 keys"));
        }
        if bytes > MAX_BYTES {
            return Err(over_limit("16 MiB"));
        }
        self.keys = keys;
        self.bytes = bytes;
        Ok(())
    }

    fn writes_in<'a>(&'a self, query: &'a Query) -> impl Iterator<Item = (&'a Key, &'a Change)> {
        let range = query.range();
        let prefix = &query.prefix;
        self.writes
            .range(prefix..)
            .take_while(|(key, _)| key.space == prefix.space && key.name.starts_with(&prefix.name))
            .filter(move |(key, _)| range.contains(key.name.as_bytes()))
    }

    /// How many stored rows answer the query, given that this transaction has removed some. One
    /// row over the limit on keys shows that the limit is passed.
    pub(super) fn stored_rows_needed(&self, query: &Query) -> u64 {
        let removed = self.writes_in(query).filter(|(_, change)| change.value().is_none()).count();
        let wanted = query.limit.unwrap_or(u64::MAX).saturating_add(removed as u64);
        wanted.min(MAX_KEYS as u64 + 1)
    }

    /// Lays this transaction's writes over the stored rows, and records the part of the range on
    /// which the result depends. The query's limit must not be zero.
    pub(super) fn record_list(
        &mut self,
        query: &Query,
        stored: Vec<Row>,
    ) -> Result<Vec<Row>, StoreError> {
        let mut merged: BTreeMap<&[u8], &Bytes> =
            stored.iter().map(|row| (row.name.as_slice(), &row.value)).collect();
        for (key, change) in self.writes_in(query) {
            match change.value() {
                Some(value) => merged.insert(key.name.as_bytes(), value),
                None => merged.remove(key.name.as_bytes()),
            };
        }
        let mut ordered: Vec<_> = merged.into_iter().collect();
        if query.reverse {
            ordered.reverse();
        }
        let limit = query.limit.map_or(usize::MAX, |limit| limit as usize);
        let rows: Vec<Row> = ordered
            .into_iter()
            .take(limit)
            .map(|(name, value)| Row { name: name.to_vec(), value: value.clone(), expires: None })
            .collect();

        // What lies past the last row of a full page doesn't matter to it.
        let mut range = query.range();
        if let Some(last) = rows.last().filter(|_| rows.len() == limit) {
            range.stop_at(&last.name, query.reverse);
        }
        let mut count = 0;
        for row in stored.into_iter().filter(|row| range.contains(&row.name)) {
            count += 1;
            // No script can write a key that isn't UTF-8, so counting it is enough.
            if let Ok(name) = String::from_utf8(row.name) {
                self.record_read(Key { space: range.space, name }, Some(row.value))?;
            }
        }
        if count > MAX_KEYS {
            return Err(over_limit("10,000 keys"));
        }
        self.record_range(&query.prefix, range, count)?;
        Ok(rows)
    }

    fn record_range(&mut self, prefix: &Key, range: Range, count: usize) -> Result<(), StoreError> {
        if let Some(first) = self.ranges.get(&range) {
            self.is_stale |= *first != count;
            return Ok(());
        }
        self.hold(
            None,
            prefix.name.len() + range.start.len() + range.end.len() + OVERHEAD_BYTES,
            0,
        )?;
        self.ranges.insert(range, count);
        self.prefixes.insert(prefix.clone());
        Ok(())
    }

    /// A batch that holds only if all that was read is still true.
    pub(super) fn checks(&self) -> Batch {
        Batch {
            expected: self.reads.clone().into_iter().collect(),
            counted: self.ranges.clone().into_iter().collect(),
            ..Batch::default()
        }
    }

    pub(super) fn effects(&self) -> Batch {
        Batch {
            changes: self.writes.clone().into_iter().collect(),
            events: self.events.clone(),
            wakes: self.wakes,
            ..Batch::default()
        }
    }

    /// The keys that it has both read and written.
    pub(super) fn updated_keys(&self) -> impl Iterator<Item = &Key> {
        self.writes.keys().filter(|key| self.reads.contains_key(key))
    }

    pub(super) fn add_keys_to(&self, footprint: &mut Footprint) {
        for prefix in &self.prefixes {
            footprint.reads.add_prefix(prefix);
        }
        for key in self.reads.keys() {
            footprint.reads.add_key(key);
        }
        for key in self.writes.keys() {
            footprint.writes.add_key(key);
        }
    }
}
