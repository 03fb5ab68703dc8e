//! Checks and writes that a backend applies in one step: all of them, or none.

use crate::claim::Ticket;
use crate::event::Event;
use crate::key::{Key, Range, Space};
use crate::moment::Expiry;
use crate::write::{Change, Write, Written};
use bytes::Bytes;
use std::time::Duration;

/// The checks come first, then the one write that has a result, then its receipt, the additions,
/// the other changes in order, and the events that are kept.
#[derive(Clone, Debug, Default)]
pub struct Batch {
    pub(crate) expected: Vec<(Key, Option<Bytes>)>,
    /// How many live keys each range must hold. With those keys in `expected`, this shows that a
    /// list would give the same rows again.
    pub(crate) counted: Vec<(Range, usize)>,
    pub(crate) write: Option<Write>,
    /// The largest value that `write` may give.
    pub(crate) room: usize,
    pub(crate) receipt: Option<(Key, Bytes)>,
    /// Each is a [`Write::Incr`] of a key that nothing else in the batch writes. If one is refused,
    /// so is the whole batch.
    pub(crate) additions: Vec<Write>,
    pub(crate) changes: Vec<(Key, Change)>,
    pub(crate) events: Vec<Event>,
    pub(crate) wakes: bool,
    pub(crate) frees_space: bool,
    /// Claims that are older than this hold the batch back.
    pub(crate) ticket: Ticket,
    /// It may expect the writes of the batch in line before it, which has had no answer yet. So a
    /// backend should apply these in the order that it is given them.
    pub(crate) is_in_line: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Applied {
    Done(Written),
    /// The expectation with this index was not met, so nothing was written.
    Unexpected(usize),
}

/// What a backend did with a batch.
#[derive(Clone, Debug)]
pub(crate) enum Outcome {
    /// The index of a failed check counts through `expected`, and then `counted`.
    Applied(Applied),
    /// Nothing was written, because the claim stored at this key covers one of the batch's keys.
    Blocked(Key),
}

impl Batch {
    /// Nothing is written unless the key has this value. `None` stands for an absent key.
    pub fn expect(&mut self, key: Key, value: Option<Bytes>) -> &mut Self {
        self.expected.push((key, value));
        self
    }

    pub fn set(&mut self, key: Key, value: Bytes, ttl: Option<Duration>) -> &mut Self {
        self.changes.push((key, Change::Put(value, Expiry::from_ttl(ttl, Expiry::Never))));
        self
    }

    pub fn delete(&mut self, key: Key) -> &mut Self {
        self.changes.push((key, Change::Remove));
        self
    }

    /// Sets the one write whose result the batch gives. If it is refused, so is the whole batch.
    pub fn write(&mut self, write: Write, room: usize) -> &mut Self {
        debug_assert!(self.write.is_none(), "a batch gives one result");
        self.write = Some(write);
        self.room = room;
        self
    }

    /// Stores `header` and then the batch's result at `key`, even if the write changes nothing.
    /// [`Written::decode`] reads the result.
    pub fn receipt(&mut self, key: Key, header: Bytes) -> &mut Self {
        self.receipt = Some((key, header));
        self
    }

    pub fn publish(&mut self, channel: impl Into<String>, data: impl Into<String>) -> &mut Self {
        self.events.push(Event::new(channel.into(), data.into(), None));
        self
    }

    /// Tells those who watch [`Store::wakes`](crate::Store::wakes).
    pub fn wake(&mut self) -> &mut Self {
        self.wakes = true;
        self
    }

    /// Says that it removes more system keys than it sets, or is needed before they can be removed.
    /// A full database then takes it, unless it also sets a user's key.
    pub fn frees_space(&mut self) -> &mut Self {
        self.frees_space = true;
        self
    }

    /// Adds all of `other`, after what this batch has.
    pub fn extend(&mut self, other: Batch) -> &mut Self {
        if let Some(write) = other.write {
            self.write(write, other.room);
        }
        self.receipt = other.receipt.or(self.receipt.take());
        self.expected.extend(other.expected);
        self.counted.extend(other.counted);
        self.additions.extend(other.additions);
        self.changes.extend(other.changes);
        self.events.extend(other.events);
        self.wakes |= other.wakes;
        self.frees_space |= other.frees_space;
        self
    }

    pub(crate) fn written_keys(&self) -> impl Iterator<Item = &Key> {
        let changed = self.changes.iter().map(|(key, _)| key);
        let receipt = self.receipt.iter().map(|(key, _)| key);
        let written = self.write.iter().chain(&self.additions).map(Write::key);
        written.chain(receipt).chain(changed).chain(self.event_counters())
    }

    /// That of each event that is kept.
    pub(crate) fn event_counters(&self) -> impl Iterator<Item = &Key> {
        self.events.iter().filter_map(|event| Some(&event.keeping.as_ref()?.counter))
    }

    /// The address and data of each event, for other processes.
    pub(crate) fn addressed_events(&self) -> impl Iterator<Item = (String, &str)> {
        self.events.iter().map(|event| (event.address(), event.data.as_str()))
    }

    pub(crate) fn may_write(&self) -> bool {
        self.written_keys().next().is_some()
    }

    pub(crate) fn has_checks(&self) -> bool {
        !self.expected.is_empty() || !self.counted.is_empty()
    }

    pub(crate) fn notifies(&self) -> bool {
        self.wakes || !self.events.is_empty()
    }

    /// Whether it may need space. A full database still takes a batch that doesn't.
    pub(crate) fn may_grow(&self) -> bool {
        let is_spared = |key: &Key| self.frees_space && key.space == Space::System;
        self.receipt.is_some()
            || !self.additions.is_empty()
            || self.event_counters().next().is_some()
            || self.write.as_ref().is_some_and(|write| !write.only_removes())
            || self.changes.iter().any(|(key, change)| change.value().is_some() && !is_spared(key))
    }

    pub(crate) fn written_bytes(&self) -> usize {
        let changes = self.changes.iter().map(|(key, change)| key.name.len() + change.size());
        let receipt = self.receipt.iter().map(|(key, header)| key.name.len() + header.len());
        self.write
            .iter()
            .chain(&self.additions)
            .map(Write::size)
            .chain(receipt)
            .chain(changes)
            .chain(self.events.iter().filter(|event| event.keeping.is_some()).map(Event::size))
            .sum()
    }

    pub(crate) fn expected_bytes(&self) -> usize {
        let sizes = self.expected.iter();
        sizes.map(|(key, value)| key.name.len() + value.as_ref().map_or(0, Bytes::len)).sum()
    }

    pub(crate) fn size(&self) -> usize {
        let events = self.events.iter().filter(|event| event.keeping.is_none()).map(Event::size);
        self.written_bytes() + self.expected_bytes() + events.sum::<usize>()
    }
}
