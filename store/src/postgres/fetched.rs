//! The part of the database that some batches depend on, fetched in one trip.
//!
//! They are applied to this copy, by the rules in `table.rs`, and what changed is written back.

use super::failure::Failure;
use super::pipeline::{Parameter, Pipeline, Slot};
use super::schema::{Statements, key_columns, range_columns, split};
use crate::batch::Batch;
use crate::claim::Claim;
use crate::error::StoreError;
use crate::event::COUNTER_BYTES;
use crate::key::{Key, Range, Space};
use crate::moment::{Expiry, Moment, is_live};
use crate::table::{Found, Table, View, Visit};
use crate::write::{Change, Write};
use bytes::Bytes;
use std::collections::BTreeMap;
use tokio_postgres::Row;

/// More than any 64-bit integer takes.
const INTEGER_BYTES: usize = 20;

/// The statements that will give a [`Fetched`].
pub(super) struct Fetch<'a> {
    /// How much of each value tells it from the one that a batch expects.
    keys: BTreeMap<&'a Key, usize>,
    /// How far each range needs counting.
    ranges: BTreeMap<&'a Range, usize>,
    time: Slot,
    values: Option<Slot>,
    counts: Option<Slot>,
    claims: Option<Slot>,
}

impl<'a> Fetch<'a> {
    /// Adds its statements to a pipeline that is in a transaction.
    pub(super) async fn add(
        pipeline: &mut Pipeline<'a>,
        sql: &Statements,
        batches: &[&'a Batch],
    ) -> Result<Self, Failure> {
        let (keys, ranges) = (wanted_keys(batches), wanted_ranges(batches));
        let time = pipeline.query(&sql.fix_time, Vec::new()).await?;
        let mut fetch = Self { keys, ranges, time, values: None, counts: None, claims: None };
        if !fetch.keys.is_empty() {
            let mut parameters = key_columns(fetch.keys.keys().copied());
            let most = fetch.keys.values().map(|most| (*most).min(1 << 30) as i32 + 1);
            parameters.push(Box::new(Vec::from_iter(most)));
            fetch.values = Some(pipeline.query(&sql.fetch, parameters).await?);
        }
        if !fetch.ranges.is_empty() {
            let ranges =
                range_columns(fetch.ranges.iter().map(|(range, most)| (*range, *most as i64)));
            fetch.counts = Some(pipeline.query(&sql.count, ranges).await?);
        }
        if batches.iter().any(|batch| batch.written_keys().any(|key| key.space == Space::User)) {
            fetch.claims = Some(pipeline.query(&sql.claims, Vec::new()).await?);
        }
        Ok(fetch)
    }

    /// Once the pipeline has been sent.
    pub(super) fn read(self, pipeline: &mut Pipeline) -> Result<(Fetched, Vec<Claim>), Failure> {
        let mut rows =
            |slot: Option<Slot>| slot.map(|slot| pipeline.rows(slot)).unwrap_or_default();
        let now = rows(Some(self.time)).first().map_or(Ok(0), |row| row.try_get(0))?;
        let found = read_found(&rows(self.values), self.keys.len())?;
        let mut counts = BTreeMap::new();
        for (range, row) in self.ranges.into_keys().zip(rows(self.counts)) {
            counts.insert(range.clone(), row.try_get::<_, i64>(0)? as usize);
        }
        let mut claims = Vec::new();
        for row in rows(self.claims) {
            claims.extend(Claim::decode(row.try_get(0)?, row.try_get(1)?));
        }
        let stored = self.keys.into_keys().cloned().zip(found).collect();
        Ok((Fetched { now: Moment(now), stored, counts, changed: BTreeMap::new() }, claims))
    }
}

fn wanted_keys<'a>(batches: &[&'a Batch]) -> BTreeMap<&'a Key, usize> {
    let mut keys = BTreeMap::new();
    let mut want = |key: &'a Key, bytes: usize| {
        let most = keys.entry(key).or_insert(0);
        *most = bytes.max(*most);
    };
    let length = |value: &Option<Bytes>| value.as_ref().map_or(0, Bytes::len);
    // A write changes a count only if its key was absent.
    let is_counting = batches.iter().any(|batch| !batch.counted.is_empty());
    for batch in batches {
        batch.expected.iter().for_each(|(key, value)| want(key, length(value)));
        for write in batch.write.iter().chain(&batch.additions) {
            match write {
                Write::Set { .. } | Write::Delete { .. } => {}
                Write::Incr { key, .. } => want(key, INTEGER_BYTES),
                Write::Cas { key, old, .. } => want(key, length(old)),
                Write::Take { key } => want(key, batch.room),
            }
        }
        for (key, change) in &batch.changes {
            if matches!(change, Change::Put(_, Expiry::Keep)) {
                want(key, 0);
            }
        }
        batch.event_counters().for_each(|key| want(key, COUNTER_BYTES));
        batch.written_keys().filter(|_| is_counting).for_each(|key| want(key, 0));
    }
    keys
}

/// A count that stops here is too high even if each write before it removes a key.
fn wanted_ranges<'a>(batches: &[&'a Batch]) -> BTreeMap<&'a Range, usize> {
    let writes: usize = batches.iter().map(|batch| batch.written_keys().count()).sum();
    let mut ranges = BTreeMap::new();
    for (range, count) in batches.iter().flat_map(|batch| &batch.counted) {
        let most = ranges.entry(range).or_insert(0);
        *most = (count + writes + 1).max(*most);
    }
    ranges
}

/// Puts the rows of the keys that were found in their places among `count` keys.
pub(super) fn read_found(rows: &[Row], count: usize) -> Result<Vec<Option<Found>>, Failure> {
    let mut all = vec![None; count];
    for row in rows {
        let value = row.try_get::<_, Option<&[u8]>>(3)?.unwrap_or_default();
        let found = Found {
            expires: row.try_get::<_, Option<i64>>(1)?.map(Moment),
            size: row.try_get::<_, i32>(2)? as usize,
            value: Bytes::copy_from_slice(value),
        };
        if let Some(place) = all.get_mut((row.try_get::<_, i64>(0)? - 1) as usize) {
            *place = Some(found);
        }
    }
    Ok(all)
}

pub(super) struct Fetched {
    now: Moment,
    /// A value that is longer than any batch expects is cut short, a byte past that.
    stored: BTreeMap<Key, Option<Found>>,
    counts: BTreeMap<Range, usize>,
    changed: BTreeMap<Key, Option<Found>>,
}

impl Fetched {
    pub(super) fn has_changes(&self) -> bool {
        !self.changed.is_empty()
    }

    /// Adds the statements that write what has changed.
    pub(super) async fn write_back<'a>(
        &'a self,
        pipeline: &mut Pipeline<'a>,
        sql: &Statements,
    ) -> Result<(), Failure> {
        let put = || self.changed.iter().filter_map(|(key, found)| Some((key, found.as_ref()?)));
        if put().next().is_some() {
            let (rests, values, expiries): (Vec<_>, Vec<_>, Vec<_>) = put()
                .map(|(key, it)| {
                    (split(key.name.as_bytes()).1, &it.value[..], it.expires.map(|at| at.0))
                })
                .collect();
            let mut parameters = key_columns(put().map(|(key, _)| key));
            parameters.extend([Box::new(rests) as Parameter, Box::new(values), Box::new(expiries)]);
            pipeline.query(&sql.put, parameters).await?;
        }
        let removed =
            Vec::from_iter(self.changed.iter().filter(|it| it.1.is_none()).map(|it| it.0));
        if !removed.is_empty() {
            pipeline.query(&sql.remove, key_columns(removed)).await?;
        }
        Ok(())
    }
}

fn not_fetched() -> StoreError {
    StoreError::Unavailable("a batch needs keys that were not fetched for it".to_owned())
}

impl View for Fetched {
    fn find(&self, key: &Key, _room: usize) -> Result<Option<Found>, StoreError> {
        self.changed.get(key).or_else(|| self.stored.get(key)).cloned().ok_or_else(not_fetched)
    }

    fn scan(&self, _: &Range, _: bool, _: usize, _: &mut Visit) -> Result<(), StoreError> {
        Err(not_fetched())
    }

    fn count(&self, range: &Range) -> Result<usize, StoreError> {
        let mut count = *self.counts.get(range).ok_or_else(not_fetched)?;
        for (key, after) in &self.changed {
            if key.space == range.space && range.contains(key.name.as_bytes()) {
                let before = self.stored.get(key).ok_or_else(not_fetched)?;
                count = (count + usize::from(after.is_some()))
                    .saturating_sub(usize::from(before.is_some()));
            }
        }
        Ok(count)
    }
}

impl Table for Fetched {
    fn now(&self) -> Moment {
        self.now
    }

    fn put(&mut self, key: &Key, value: &[u8], expires: Option<Moment>) -> Result<(), StoreError> {
        let found = || Found { size: value.len(), value: Bytes::copy_from_slice(value), expires };
        self.changed.insert(key.clone(), is_live(expires, self.now).then(found));
        Ok(())
    }

    fn remove(&mut self, key: &Key) -> Result<(), StoreError> {
        self.changed.insert(key.clone(), None);
        Ok(())
    }
}
