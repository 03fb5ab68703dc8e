//! What one try at a transaction has read and wants to write, within the limits on both.

use crate::batch::Batch;
use crate::error::StoreError;
use crate::event::Event;
use crate::key::{Key, Query, Range, Space, within};
use crate::listing::Row;
use crate::moment::{Expiry, Moment};
use crate::turn_queue::Footprint;
use crate::write::{Change, Write};
use bytes::Bytes;
use std::collections::BTreeMap;
use std::time::Duration;

pub(super) const MAX_KEYS: usize = 10_000;
pub(super) const MAX_BYTES: usize = 16 << 20;
/// Counted for each event and list besides its text, so that empty ones have a bound too.
const OVERHEAD_BYTES: usize = 256;

/// How a transaction meets its limits, and which of its reads its commit checks.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    /// It refuses a call that would pass a limit.
    Explicit,
    /// It refuses nothing. Its owner asks whether it has room, and commits it if not.
    Implicit,
    /// An implicit one that is too slow to hold writers back. Only the keys that it both reads and
    /// writes are checked.
    Long,
}

pub(super) struct Ledger {
    kind: Kind,
    reads: BTreeMap<Key, Read>,
    /// The number of rows that the database had in each range that was listed. They are in `reads`.
    ranges: BTreeMap<Range, usize>,
    /// Two lists of one range have disagreed.
    has_unsteady_range: bool,
    writes: BTreeMap<Key, Change>,
    /// For keys that it has neither read nor otherwise written.
    additions: BTreeMap<Key, Addition>,
    events: Vec<Event>,
    wakes: bool,
    frees_space: bool,
    keys: usize,
    bytes: usize,
    /// It has made a read that was too large to record.
    has_overflowed: bool,
    /// The keys that its last guess was the first to read, each with its position there.
    guessed: Vec<(u32, Key)>,
}

/// A key as it was first read.
struct Read {
    value: Option<Bytes>,
    /// Known only to a try that excuses expiry.
    expires: Option<Moment>,
    is_listed: bool,
    /// A later read gave another value.
    is_unsteady: bool,
}

#[derive(Clone, Copy)]
struct Addition {
    by: i64,
    ttl: Option<Duration>,
}

impl Addition {
    fn to(self, key: &Key) -> Write {
        Write::Incr { key: key.clone(), by: self.by, ttl: self.ttl }
    }
}

pub(super) fn over_limit(limit: &str) -> StoreError {
    StoreError::Refused(format!("the transaction is over its limit of {limit} read and written"))
}

impl Ledger {
    pub(super) fn new(kind: Kind) -> Self {
        Self {
            kind,
            reads: BTreeMap::new(),
            ranges: BTreeMap::new(),
            has_unsteady_range: false,
            writes: BTreeMap::new(),
            additions: BTreeMap::new(),
            events: Vec::new(),
            wakes: false,
            frees_space: false,
            keys: 0,
            bytes: 0,
            has_overflowed: false,
            guessed: Vec::new(),
        }
    }

    pub(super) fn kind(&self) -> Kind {
        self.kind
    }

    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(super) fn has_writes(&self) -> bool {
        !(self.writes.is_empty() && self.additions.is_empty() && self.events.is_empty())
    }

    pub(super) fn has_overflowed(&self) -> bool {
        self.has_overflowed
    }

    /// The value that it has given the key, if it has.
    pub(super) fn written(&self, key: &Key) -> Option<Option<Bytes>> {
        self.writes.get(key).map(|change| change.value().cloned())
    }

    /// The key's value as the transaction has written it or first read it.
    pub(super) fn known(&self, key: &Key) -> Option<Option<Bytes>> {
        self.written(key).or_else(|| self.reads.get(key).map(|read| read.value.clone()))
    }

    fn holds(&self, key: &Key) -> bool {
        self.reads.contains_key(key)
            || self.writes.contains_key(key)
            || self.additions.contains_key(key)
    }

    /// The limit that these keys, with values of these sizes, would pass.
    fn limit_passed_by<'a>(
        &self,
        values: impl Iterator<Item = (&'a Key, usize)>,
    ) -> Option<&'static str> {
        let (mut keys, mut bytes) = (self.keys, self.bytes);
        for (key, size) in values.filter(|(key, _)| !self.reads.contains_key(key)) {
            let is_new = !self.holds(key);
            keys += usize::from(is_new);
            bytes += size + if is_new { key.name.len() } else { 0 };
        }
        limit_passed(keys, bytes)
    }

    /// Whether a call that holds this many more bytes, under this key, stays within the limits.
    pub(super) fn has_room_for(&self, key: Option<&Key>, bytes: usize) -> bool {
        let keys = self.keys + usize::from(key.is_some_and(|key| !self.holds(key)));
        let freed = key.filter(|_| bytes > 0).and_then(|key| self.writes.get(key));
        limit_passed(keys, self.bytes + bytes - freed.map_or(0, Change::size)).is_none()
    }

    /// Counts what is about to be recorded.
    fn hold(&mut self, key: Option<&Key>, added: usize, freed: usize) -> Result<(), StoreError> {
        let new_key = key.filter(|key| !self.holds(key));
        let keys = self.keys + usize::from(new_key.is_some());
        let bytes = self.bytes + new_key.map_or(0, |key| key.name.len()) + added - freed;
        if let (Kind::Explicit, Some(limit)) = (self.kind, limit_passed(keys, bytes)) {
            return Err(over_limit(limit));
        }
        self.keys = keys;
        self.bytes = bytes;
        Ok(())
    }

    /// Whether a read of many rows is to be recorded.
    fn admits(
        &mut self,
        rows: &[(Key, Option<Bytes>, Option<Moment>)],
    ) -> Result<bool, StoreError> {
        let sizes = rows.iter().map(|(key, value, _)| (key, value.as_ref().map_or(0, Bytes::len)));
        let Some(limit) = self.limit_passed_by(sizes) else { return Ok(true) };
        if self.kind == Kind::Explicit {
            return Err(over_limit(limit));
        }
        self.has_overflowed = true;
        Ok(false)
    }

    pub(super) fn record_read(
        &mut self,
        key: &Key,
        value: Option<Bytes>,
        expires: Option<Moment>,
    ) -> Result<(), StoreError> {
        self.record(key, Read { value, expires, is_listed: false, is_unsteady: false })
    }

    pub(super) fn record_reads(
        &mut self,
        rows: &[(Key, Option<Bytes>, Option<Moment>)],
    ) -> Result<(), StoreError> {
        if self.admits(rows)? {
            for (key, value, expires) in rows {
                self.record_read(key, value.clone(), *expires)?;
            }
        }
        Ok(())
    }

    /// Call it before these keys are read, with values of up to `room` bytes. Gives false if that
    /// could pass a limit, or could not be taken back.
    pub(super) fn begin_guess(&mut self, keys: &[Key], room: usize) -> bool {
        let is_new = |(position, key): &(u32, &Key)| {
            !self.reads.contains_key(key) && !keys[..*position as usize].contains(key)
        };
        self.guessed = (0..).zip(keys).filter(is_new).map(|(at, key)| (at, key.clone())).collect();
        let names: usize = keys.iter().map(|key| key.name.len()).sum();
        limit_passed(self.keys + keys.len(), (self.bytes + names).saturating_add(room)).is_none()
            && !keys.iter().any(|key| self.adds_to(key))
    }

    pub(super) fn forget_guesses(&mut self, positions: u32) {
        for (position, key) in std::mem::take(&mut self.guessed) {
            if positions.unbounded_shr(position) & 1 == 1
                && let Some(read) = self.reads.remove(&key)
            {
                let is_gone = !self.holds(&key);
                self.keys -= usize::from(is_gone);
                self.bytes -= read.value.map_or(0, |it| it.len());
                self.bytes -= if is_gone { key.name.len() } else { 0 };
            }
        }
    }

    fn record(&mut self, key: &Key, read: Read) -> Result<(), StoreError> {
        if let Some(first) = self.reads.get_mut(key) {
            first.is_unsteady |= first.value != read.value;
            return Ok(());
        }
        self.hold(Some(key), read.value.as_ref().map_or(0, Bytes::len), 0)?;
        self.reads.insert(key.clone(), read);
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
        self.additions.remove(key);
        self.writes.insert(key.clone(), change);
        Ok(())
    }

    /// Gives false if the sum can't be left to the commit, and must be worked out now.
    pub(super) fn record_addition(
        &mut self,
        key: &Key,
        by: i64,
        ttl: Option<Duration>,
    ) -> Result<bool, StoreError> {
        let earlier = self.additions.get(key).copied().unwrap_or(Addition { by: 0, ttl });
        let Some(by) = earlier.by.checked_add(by).filter(|_| self.known(key).is_none()) else {
            return Ok(false);
        };
        self.hold(Some(key), 0, 0)?;
        self.additions.insert(key.clone(), Addition { by, ..earlier });
        Ok(true)
    }

    pub(super) fn adds_to(&self, key: &Key) -> bool {
        self.additions.contains_key(key)
    }

    pub(super) fn keys_added_to(&self, range: &Range) -> Vec<Key> {
        within(&self.additions, range).map(|(key, _)| key.clone()).collect()
    }

    /// Turns the addition to a key that has now been read, if there is one, into a plain write.
    pub(super) fn work_out_addition(&mut self, key: &Key) -> Result<(), StoreError> {
        let Some(addition) = self.additions.get(key) else { return Ok(()) };
        let decided = addition.to(key).decide(self.known(key).flatten());
        match decided.map_err(|cause| StoreError::bad_addition(key, &cause))? {
            (Some(change), _) => self.record_write(key, change),
            (None, _) => Ok(()),
        }
    }

    pub(super) fn record_event(&mut self, event: Event) -> Result<(), StoreError> {
        self.hold(None, event.size() + OVERHEAD_BYTES, 0)?;
        self.events.push(event);
        Ok(())
    }

    pub(super) fn record_freeing(&mut self) {
        self.frees_space = true;
    }

    pub(super) fn record_wake(&mut self) {
        self.wakes = true;
    }

    /// How many rows of the database answer the query, given that this transaction has removed some.
    pub(super) fn rows_needed(&self, query: &Query) -> u64 {
        let range = query.range();
        let removed = within(&self.writes, &range).filter(|(_, change)| change.value().is_none());
        let wanted = query.limit.unwrap_or(u64::MAX).saturating_add(removed.count() as u64);
        // One row over the limit on keys shows that the limit is passed.
        if self.kind == Kind::Explicit { wanted.min(MAX_KEYS as u64 + 1) } else { wanted }
    }

    /// Adds the rows that it has read before and that have expired since.
    pub(super) fn restore_expired(&self, range: &Range, rows: &mut Vec<Row>) {
        let mut expiring: BTreeMap<&[u8], &Read> = within(&self.reads, range)
            .filter(|(_, read)| read.expires.is_some())
            .map(|(key, read)| (key.name.as_bytes(), read))
            .collect();
        for row in rows.iter() {
            expiring.remove(&row.name[..]);
        }
        rows.extend(expiring.into_iter().filter_map(|(name, read)| {
            Some(Row { name: name.to_vec(), value: read.value.clone()?, expires: read.expires })
        }));
    }

    /// Lays this transaction's writes over the database's rows, and records the part of the range
    /// on which the result depends. The query's limit must not be zero.
    pub(super) fn record_list(
        &mut self,
        query: &Query,
        found: Vec<Row>,
    ) -> Result<Vec<Row>, StoreError> {
        let mut range = query.range();
        let limit = query.limit.map_or(usize::MAX, |limit| limit as usize);
        let rows = self.overlay(&range, &found, query.reverse, limit);
        // What lies past the last row of a full page doesn't matter to it.
        if let Some(last) = rows.last().filter(|_| rows.len() == limit) {
            range.stop_at(&last.name, query.reverse);
        }
        let found: Vec<Row> = found.into_iter().filter(|row| range.contains(&row.name)).collect();
        let count = found.len();
        // No script can write a key that isn't UTF-8, so counting it is enough.
        let named = found.into_iter().filter_map(|row| {
            let key = Key { space: range.space, name: String::from_utf8(row.name).ok()? };
            Some((key, Some(row.value), row.expires))
        });
        let named: Vec<_> = named.collect();
        if self.kind == Kind::Explicit && count > MAX_KEYS {
            return Err(over_limit("10,000 keys"));
        }
        if self.admits(&named)? {
            for (key, value, expires) in named {
                self.record(&key, Read { value, expires, is_listed: true, is_unsteady: false })?;
            }
            self.record_range(range, count)?;
        }
        Ok(rows)
    }

    fn overlay(&self, range: &Range, found: &[Row], reverse: bool, limit: usize) -> Vec<Row> {
        let mut merged: BTreeMap<&[u8], &Bytes> =
            found.iter().map(|row| (row.name.as_slice(), &row.value)).collect();
        for (key, change) in within(&self.writes, range) {
            match change.value() {
                Some(value) => merged.insert(key.name.as_bytes(), value),
                None => merged.remove(key.name.as_bytes()),
            };
        }
        let row = |(name, value): (&[u8], &Bytes)| Row {
            name: name.to_vec(),
            value: value.clone(),
            expires: None,
        };
        match reverse {
            true => merged.into_iter().rev().take(limit).map(row).collect(),
            false => merged.into_iter().take(limit).map(row).collect(),
        }
    }

    fn record_range(&mut self, range: Range, count: usize) -> Result<(), StoreError> {
        if let Some(first) = self.ranges.get(&range) {
            self.has_unsteady_range |= *first != count;
            return Ok(());
        }
        self.hold(None, range.start.len() + range.end.len() + OVERHEAD_BYTES, 0)?;
        self.ranges.insert(range, count);
        Ok(())
    }

    /// The keys that it has both read and written, each with what was read. A list has read the
    /// absence of every other key in its range.
    fn updates(&self) -> impl Iterator<Item = (&Key, Option<&Read>)> {
        let is_listed = |key: &Key| {
            let mut ranges = self.ranges.keys();
            ranges.any(|range| range.space == key.space && range.contains(key.name.as_bytes()))
        };
        let all = self.writes.keys().map(|key| (key, self.reads.get(key)));
        all.filter(move |(key, read)| read.is_some() || is_listed(key))
    }

    /// A batch that holds only if what was read is still true. `None` if two reads have disagreed.
    ///
    /// Keys that expire by `excused_until` count as they were when they were read.
    pub(super) fn checks(&self, excused_until: Option<Moment>) -> Option<Batch> {
        let is_excused = |key: &Key, read: &Read| {
            // A key that is fetched and changed may be a token that only one may spend, and a
            // change that keeps the key's ttl would bring it back with none.
            let may_be_gone = match self.writes.get(key) {
                None => true,
                Some(Change::Put(_, Expiry::Keep)) => false,
                Some(_) => read.is_listed,
            };
            may_be_gone && read.expires.zip(excused_until).is_some_and(|(end, until)| end <= until)
        };
        let reads: Vec<(&Key, Option<&Read>)> = match self.kind {
            Kind::Long => {
                // A signal or a keyed job would be lost if the job that it is for had moved on.
                let is_left =
                    |key: &Key| key.space == Space::System && !self.writes.contains_key(key);
                let system = self.reads.iter().filter(|(key, _)| is_left(key));
                self.updates().chain(system.map(|(key, read)| (key, Some(read)))).collect()
            }
            _ if self.has_unsteady_range => return None,
            _ => self.reads.iter().map(|(key, read)| (key, Some(read))).collect(),
        };
        let mut batch = Batch::default();
        for (key, read) in reads {
            match read {
                Some(read) if read.is_unsteady => return None,
                Some(read) if is_excused(key, read) => {}
                _ => batch.expected.push((key.clone(), read.and_then(|read| read.value.clone()))),
            }
        }
        for (range, &count) in self.ranges.iter().filter(|_| self.kind != Kind::Long) {
            let live = || within(&self.reads, range).filter(|(_, read)| read.value.is_some());
            let (mut rest, mut left) = (range.clone(), count);
            if excused_until.is_some() && live().count() == count {
                // The parts of the range between the excused keys are counted one by one.
                let mut passed = 0;
                for (key, read) in live() {
                    if is_excused(key, read) {
                        let end = key.name.clone().into_bytes();
                        batch.counted.push((Range { end, ..rest.clone() }, passed));
                        rest.skip_past(key.name.as_bytes(), false);
                        left -= std::mem::take(&mut passed) + 1;
                    } else {
                        passed += 1;
                    }
                }
            }
            batch.counted.push((rest, left));
        }
        Some(batch)
    }

    pub(super) fn effects(&self) -> Batch {
        Batch {
            additions: self.additions.iter().map(|(key, addition)| addition.to(key)).collect(),
            changes: self.writes.iter().map(|(key, it)| (key.clone(), it.clone())).collect(),
            events: self.events.clone(),
            wakes: self.wakes,
            frees_space: self.frees_space,
            ..Batch::default()
        }
    }

    /// Adds the keys that a try of the kind `next` would depend on, and those that it would write.
    pub(super) fn add_keys_to(&self, footprint: &mut Footprint, next: Kind) {
        if next == Kind::Long {
            *footprint = Footprint::default();
            self.updates().for_each(|(key, _)| footprint.reads.add_key(key));
        } else {
            let ranges = self.ranges.keys().filter(|range| range.space == Space::User);
            ranges.for_each(|range| footprint.reads.add_range(&range.start, &range.end));
            self.reads.keys().for_each(|key| footprint.reads.add_key(key));
        }
        for key in self.writes.keys().chain(self.additions.keys()) {
            footprint.writes.add_key(key);
        }
    }
}

fn limit_passed(keys: usize, bytes: usize) -> Option<&'static str> {
    (keys > MAX_KEYS).then_some("10,000 keys").or((bytes > MAX_BYTES).then_some("16 MiB"))
}
