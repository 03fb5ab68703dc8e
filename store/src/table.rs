//! How reads and batches work, stated once for the backends that run in this process.

use crate::batch::{Applied, Batch, Outcome};
use crate::claim::{CLAIM_PREFIX, Claim};
use crate::error::StoreError;
use crate::event::{COUNTER_BYTES, COUNTER_GRACE_MS, Event, row_key};
use crate::key::{Key, Range};
use crate::listing::{ANY_SIZE, Listing, Row, check_room};
use crate::moment::{Expiry, Moment};
use crate::write::{Change, Write, Written};
use bytes::Bytes;
use std::ops::ControlFlow;

/// A live key.
#[derive(Clone)]
pub(crate) struct Found {
    pub(crate) size: usize,
    /// Empty if `size` is over the room that was given.
    pub(crate) value: Bytes,
    pub(crate) expires: Option<Moment>,
}

pub(crate) fn values_of(all: Vec<Option<Found>>) -> Vec<Option<Bytes>> {
    all.into_iter().map(|found| found.map(|found| found.value)).collect()
}

/// A live key, as a scan meets it.
pub(crate) struct Scanned<'a> {
    pub(crate) name: &'a [u8],
    pub(crate) size: usize,
    /// May be empty if `size` is over the room that was given.
    pub(crate) value: &'a [u8],
    pub(crate) expires: Option<Moment>,
}

pub(crate) type Visit<'a> = dyn FnMut(Scanned) -> ControlFlow<()> + 'a;

/// The live keys of a database at one moment.
pub(crate) trait View {
    fn find(&self, key: &Key, room: usize) -> Result<Option<Found>, StoreError>;
    fn scan(
        &self,
        range: &Range,
        reverse: bool,
        room: usize,
        visit: &mut Visit,
    ) -> Result<(), StoreError>;
    fn count(&self, range: &Range) -> Result<usize, StoreError>;

    /// Fails unless all of the values fit in the room.
    fn find_many(&self, keys: &[Key], room: usize) -> Result<Vec<Option<Found>>, StoreError> {
        let mut all = Vec::with_capacity(keys.len());
        let mut bytes = 0;
        for key in keys {
            let found = self.find(key, room.saturating_sub(bytes))?;
            bytes += found.as_ref().map_or(0, |found| found.size);
            all.push(found);
        }
        check_room(bytes, room)?;
        Ok(all)
    }

    fn get_many(&self, keys: &[Key], room: usize) -> Result<Vec<Option<Bytes>>, StoreError> {
        self.find_many(keys, room).map(values_of)
    }

    fn list(&self, listing: &Listing) -> Result<Vec<Row>, StoreError> {
        let mut rows = listing.start();
        if !rows.is_full() {
            self.scan(&listing.range, listing.reverse, rows.room_left(), &mut |scanned| {
                let Scanned { name, size, value, expires } = scanned;
                let row =
                    || Row { name: name.to_vec(), value: Bytes::copy_from_slice(value), expires };
                rows.offer(name.len() + size, row);
                if rows.is_full() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            })?;
        }
        rows.finish()
    }

    fn count_each(&self, ranges: &[Range]) -> Result<Vec<u64>, StoreError> {
        ranges.iter().map(|range| Ok(self.count(range)? as u64)).collect()
    }

    /// The index of the first of the batch's checks that fails.
    fn failed_check(&self, batch: &Batch) -> Result<Option<usize>, StoreError> {
        for (index, (key, expected)) in batch.expected.iter().enumerate() {
            let found = self.find(key, expected.as_ref().map_or(0, Bytes::len))?;
            let holds = match (found, expected) {
                (Some(found), Some(value)) => found.size == value.len() && found.value == value,
                (found, expected) => found.is_none() && expected.is_none(),
            };
            if !holds {
                return Ok(Some(index));
            }
        }
        for (index, (range, count)) in batch.counted.iter().enumerate() {
            if self.count(range)? != *count {
                return Ok(Some(batch.expected.len() + index));
            }
        }
        Ok(None)
    }

    /// The oldest comes first.
    fn claims(&self) -> Result<Vec<Claim>, StoreError> {
        let mut claims = Vec::new();
        let range = Range::under(&Key::system(CLAIM_PREFIX));
        self.scan(&range, false, ANY_SIZE, &mut |row| {
            claims.extend(Claim::decode(row.name, row.value));
            ControlFlow::Continue(())
        })?;
        Ok(claims)
    }
}

/// Exclusive access to a database.
pub(crate) trait Table: View {
    /// The moment that decides which keys are live.
    fn now(&self) -> Moment;
    fn put(&mut self, key: &Key, value: &[u8], expires: Option<Moment>) -> Result<(), StoreError>;
    fn remove(&mut self, key: &Key) -> Result<(), StoreError>;

    /// If `put` or `remove` fails, the caller must undo the rest. Other errors change nothing.
    fn apply(&mut self, batch: &Batch, claims: &[Claim]) -> Result<Outcome, StoreError> {
        let blocks = |claim: &&Claim| {
            claim.ticket < batch.ticket && batch.written_keys().any(|key| claim.keys.covers(key))
        };
        if let Some(claim) = claims.iter().rfind(blocks) {
            return Ok(Outcome::Blocked(claim.key.clone()));
        }
        if let Some(index) = self.failed_check(batch)? {
            return Ok(Outcome::Applied(Applied::Unexpected(index)));
        }
        let mut sums = Vec::with_capacity(batch.additions.len());
        for addition in &batch.additions {
            let (key, found) = (addition.key(), self.find(addition.key(), ANY_SIZE)?);
            let before = found.as_ref().and_then(|found| found.expires);
            let decided = addition.decide(found.map(|found| found.value));
            let (change, _) = decided.map_err(|cause| StoreError::bad_addition(key, &cause))?;
            if let Some(Change::Put(sum, expiry)) = change {
                sums.push((key, sum, expiry.resolve(self.now(), before)));
            }
        }
        let written = match &batch.write {
            Some(write) => self.write(write, batch.room)?,
            None => Written::Done,
        };
        if let Some((key, header)) = &batch.receipt {
            let mut receipt = header.to_vec();
            written.encode(&mut receipt);
            self.put(key, &receipt, None)?;
        }
        for (key, sum, expires) in sums {
            self.put(key, &sum, expires)?;
        }
        for (key, change) in &batch.changes {
            self.change(key, change)?;
        }
        for event in &batch.events {
            self.keep(event)?;
        }
        Ok(Outcome::Applied(Applied::Done(written)))
    }

    fn write(&mut self, write: &Write, room: usize) -> Result<Written, StoreError> {
        let key = write.key();
        let room = if matches!(write, Write::Take { .. }) { room } else { ANY_SIZE };
        let found = if write.reads() { self.find(key, room)? } else { None };
        check_room(found.as_ref().map_or(0, |found| found.size), room)?;
        let before = found.as_ref().and_then(|found| found.expires);
        let (change, written) = write.decide(found.map(|found| found.value))?;
        match change {
            Some(Change::Put(value, expiry)) => {
                self.put(key, &value, expiry.resolve(self.now(), before))?;
            }
            Some(Change::Remove) => self.remove(key)?,
            None => {}
        }
        Ok(written)
    }

    /// Numbers and stores the event, if it is one that is kept.
    fn keep(&mut self, event: &Event) -> Result<(), StoreError> {
        let Some(keeping) = &event.keeping else { return Ok(()) };
        let counter = self.find(&keeping.counter, COUNTER_BYTES)?;
        let numbers = keeping.take_number(counter.as_ref().map(|it| &it.value[..]), self.now());
        let end = self.now().0 + keeping.life_ms;
        let counter_end =
            counter.and_then(|it| it.expires).max(Some(Moment(end + COUNTER_GRACE_MS)));
        self.put(&keeping.counter, numbers.to_string().as_bytes(), counter_end)?;
        self.put(&row_key(&event.channel, numbers.last), event.data.as_bytes(), Some(Moment(end)))
    }

    fn change(&mut self, key: &Key, change: &Change) -> Result<(), StoreError> {
        let Change::Put(value, expiry) = change else { return self.remove(key) };
        let before = match expiry {
            Expiry::Keep => self.find(key, 0)?.and_then(|found| found.expires),
            _ => None,
        };
        self.put(key, value, expiry.resolve(self.now(), before))
    }
}

/// The view of a database that has not been made yet.
pub(crate) struct NoTables;

impl View for NoTables {
    fn find(&self, _: &Key, _: usize) -> Result<Option<Found>, StoreError> {
        Ok(None)
    }

    fn scan(&self, _: &Range, _: bool, _: usize, _: &mut Visit) -> Result<(), StoreError> {
        Ok(())
    }

    fn count(&self, _: &Range) -> Result<usize, StoreError> {
        Ok(0)
    }
}
