//! Objects: entries in insertion order.
//!
//! A small object is searched in order. A larger one has a hash index with a secret key, and a
//! removal leaves a hole (an entry holding `none`) until half of the entries are holes.

use super::meter::cost;
use super::slots::{ENTRY_SIZE, HiddenKey, OBJECT_OVERHEAD, Object};
use super::storage::{Heap, read_only};
use crate::error::Fault;
use crate::value::{ObjectId, Str, Value};
use hashbrown::HashTable;
use std::hash::BuildHasher;

/// An object of up to this many entries has no index. Searching that many costs less than hashing.
pub(crate) const UNINDEXED_ENTRIES: usize = 32;

/// Repeats a 32-bit hash in both halves, because the table uses a hash's top and bottom bits.
fn widen(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

fn add_to_index(index: &mut HashTable<(u32, u32)>, position: usize, hash: u32) {
    index.insert_unique(widen(hash), (position as u32, hash), |&(_, hash)| widen(hash));
}

/// Where keys were last found by their text, each in a slot that its handle chooses.
///
/// The objects of one JSON document, or the rows of one statement, share their keys' strings. So a
/// loop over them compares the text of a field's name once, and after that only handles. It must be
/// emptied whenever strings are freed.
///
/// The benchmark's row that sums JSON objects was 6% faster with it than without.
pub(super) struct Sightings([Sighting; Self::SLOTS]);

#[derive(Clone, Copy)]
struct Sighting {
    wanted: Str,
    /// The entry's own key, which has the same text.
    own: Str,
    position: u32,
}

impl Sightings {
    const SLOTS: usize = 16;
    pub(super) const NONE: Self =
        Self([Sighting { wanted: Str::EMPTY, own: Str::EMPTY, position: u32::MAX }; Self::SLOTS]);

    #[inline(always)]
    fn slot(&mut self, key: Str) -> &mut Sighting {
        &mut self.0[key.start as usize % Self::SLOTS]
    }
}

impl Heap {
    #[inline]
    pub fn new_object(&mut self) -> Result<ObjectId, Fault> {
        self.meter.grow(OBJECT_OVERHEAD, cost::ALLOCATION)?;
        Ok(ObjectId(self.objects.allocate().0))
    }

    /// An empty object that is likely to get `count` entries, of which there are few.
    #[inline(always)]
    pub(crate) fn new_object_for(&mut self, count: usize) -> Result<ObjectId, Fault> {
        let object = self.new_object()?;
        self.objects[object.0].entries.reserve_exact(count);
        Ok(object)
    }

    /// Adds a parsed value that isn't `none` to an object that is still being built. The object must
    /// lack the key, and have fewer than [`UNINDEXED_ENTRIES`] entries.
    #[inline(always)]
    pub(crate) fn add_distinct_entry(
        &mut self,
        object: ObjectId,
        key: Str,
        value: Value,
    ) -> Result<(), Fault> {
        self.meter.grow(ENTRY_SIZE, cost::VISITED_ITEM * 2)?;
        let entries = &mut self.objects[object.0].entries;
        debug_assert!(entries.len() < UNINDEXED_ENTRIES);
        // Filled in place, for the reason that `json/destination.rs` gives.
        let entry = entries.push_mut((Str::EMPTY, Value::None));
        entry.0 = key;
        entry.1 = value;
        Ok(())
    }

    /// An object of `count` entries whose keys are known to differ. Those of `none` are left out.
    #[inline(never)]
    pub fn object_of(
        &mut self,
        count: usize,
        entries: impl Iterator<Item = (Str, Value)>,
    ) -> Result<ObjectId, Fault> {
        self.meter.grow(
            OBJECT_OVERHEAD + count * ENTRY_SIZE,
            cost::ALLOCATION + count as u64 * cost::COPIED_ITEM,
        )?;
        let (index, object) = self.objects.allocate();
        object.entries.reserve_exact(count);
        object.entries.extend(entries.filter(|(_, value)| !value.is_none()));
        if object.entries.len() > UNINDEXED_ENTRIES {
            self.build_index(ObjectId(index))?;
        }
        Ok(ObjectId(index))
    }

    /// The keys and values, in order.
    #[inline]
    pub fn entries(&self, object: ObjectId) -> impl Iterator<Item = (Str, Value)> {
        self.objects[object.0].entries.iter().copied().filter(|(_, value)| !value.is_none())
    }

    /// The first entry at or after `*position`, which moves past it. Unlike [`Heap::entries`], this
    /// leaves the heap free to change between entries.
    #[inline]
    pub fn next_entry(&self, object: ObjectId, position: &mut usize) -> Option<(Str, Value)> {
        loop {
            let entry = *self.objects[object.0].entries.get(*position)?;
            *position += 1;
            if !entry.1.is_none() {
                return Some(entry);
            }
        }
    }

    pub fn key_count(&self, object: ObjectId) -> usize {
        let object = &self.objects[object.0];
        object.index.as_ref().map_or(object.entries.len(), |index| index.len())
    }

    /// The value under a key, or `none`.
    pub fn get(&self, object: ObjectId, key: &str) -> Value {
        let object = &self.objects[object.0];
        match self.search(object, key.as_bytes()).0 {
            Some(position) => object.entries[position].1,
            None => self.hidden_value(object, key.as_bytes()),
        }
    }

    fn hidden_value(&self, object: &Object, key: &[u8]) -> Value {
        let found = object.hidden_keys().find(|hidden| self.bytes(hidden.key) == key);
        found.map_or(Value::None, |hidden| hidden.value)
    }

    /// Adds a key that can be read, but is not walked, spread, compared or written as JSON. Once a
    /// script stores under it or deletes it, it is a key like any other.
    pub fn set_hidden(&mut self, object: ObjectId, key: &str, value: Value) -> Result<(), Fault> {
        let key = self.new_str(key)?;
        self.meter.grow(ENTRY_SIZE, cost::ALLOCATION)?;
        let hidden = &mut self.objects[object.0].hidden;
        *hidden = Some(Box::new(HiddenKey { key, value, next: hidden.take() }));
        Ok(())
    }

    #[cold]
    fn clear_hidden(&mut self, id: ObjectId, key: Str) {
        let mut all = self.objects[id.0].hidden.take();
        let mut next = all.as_deref_mut();
        while let Some(hidden) = next {
            if self.bytes(hidden.key) == self.bytes(key) {
                hidden.value = Value::None;
            }
            next = hidden.next.as_deref_mut();
        }
        self.objects[id.0].hidden = all;
    }

    /// Makes `o.x-a-1` read the key `x-a-1` of this object, where it would otherwise subtract.
    pub fn mark_as_headers(&mut self, object: ObjectId) {
        self.objects[object.0].holds_headers = true;
    }

    pub(crate) fn holds_headers(&self, object: ObjectId) -> bool {
        self.objects[object.0].holds_headers
    }

    /// Stores under a copy of `key`. Storing `none` removes the key.
    pub fn set(&mut self, object: ObjectId, key: &str, value: Value) -> Result<(), Fault> {
        let key = self.new_str(key)?;
        self.store(object, key, value)
    }

    /// [`Heap::get`] for a key in the heap, charged by the key's size.
    #[inline(never)]
    pub(crate) fn load(&mut self, object: ObjectId, key: Str) -> Result<Value, Fault> {
        if key.is_incomplete() {
            return Ok(Value::None);
        }
        Ok(match self.locate(object, key)?.0 {
            Some(position) => self.objects[object.0].entries[position].1,
            None => self.hidden_value(&self.objects[object.0], self.bytes(key)),
        })
    }

    /// [`Heap::load`], but blind to hidden keys.
    pub(crate) fn load_entry(&mut self, object: ObjectId, key: Str) -> Result<Value, Fault> {
        let position = self.locate(object, key)?.0;
        Ok(position.map_or(Value::None, |position| self.objects[object.0].entries[position].1))
    }

    /// [`Heap::set`] for a key in the heap.
    #[inline(never)]
    pub fn store(&mut self, id: ObjectId, key: Str, value: Value) -> Result<(), Fault> {
        if self.objects[id.0].frozen {
            return Err(read_only("object"));
        }
        if key.is_incomplete() {
            return Err(Fault::incomplete("this key"));
        }
        if self.objects[id.0].hidden.is_some() {
            self.clear_hidden(id, key);
        }
        match (self.locate(id, key)?, value) {
            ((None, _), Value::None) => Ok(()),
            ((None, hash), _) => self.add_entry(id, key, hash, value),
            ((Some(position), hash), Value::None) => self.remove_entry(id, position, hash),
            ((Some(position), _), _) => {
                self.objects[id.0].entries[position].1 = value;
                Ok(())
            }
        }
    }

    /// A key's position, and its hash if the object has an index. A key that a script spells out is
    /// nearly always the very constant that the entry was made with, which needs no look at the text.
    #[inline(always)]
    fn locate(&mut self, object: ObjectId, key: Str) -> Result<(Option<usize>, u32), Fault> {
        let object = &self.objects[object.0];
        let price = key.len() as u64 * cost::SEARCHED_BYTE;
        if object.index.is_some() {
            self.meter.spend(cost::GAS + price)?;
            return Ok(self.search(object, self.bytes(key)));
        }
        let seen = *self.sightings.slot(key);
        if seen.wanted.is(key)
            && object.entries.get(seen.position as usize).is_some_and(|(own, _)| own.is(seen.own))
        {
            self.meter.spend(cost::VISITED_ITEM + price)?;
            return Ok((Some(seen.position as usize), 0));
        }
        let mut found = None;
        for (position, &(own, _)) in object.entries.iter().enumerate() {
            if own.len() != key.len() {
                continue;
            }
            if own.is(key) {
                return Ok((Some(position), 0));
            }
            if self.bytes(own) == self.bytes(key) {
                *self.sightings.slot(key) =
                    Sighting { wanted: key, own, position: position as u32 };
                found = Some(position);
                break;
            }
        }
        self.meter.spend(cost::VISITED_ITEM + price)?;
        Ok((found, 0))
    }

    fn search(&self, object: &Object, key: &[u8]) -> (Option<usize>, u32) {
        let matches = |own: Str| own.len() == key.len() && self.bytes(own) == key;
        let Some(index) = &object.index else {
            return (object.entries.iter().position(|&(own, _)| matches(own)), 0);
        };
        let hash = self.hash(key);
        let found = index
            .find(widen(hash), |&(at, own)| own == hash && matches(object.entries[at as usize].0));
        (found.map(|&(position, _)| position as usize), hash)
    }

    fn hash(&self, key: &[u8]) -> u32 {
        use std::hash::Hasher;
        let mut hasher = self.hasher.build_hasher();
        hasher.write(key);
        hasher.finish() as u32
    }

    fn add_entry(&mut self, id: ObjectId, key: Str, hash: u32, value: Value) -> Result<(), Fault> {
        self.meter.grow(ENTRY_SIZE, cost::VISITED_ITEM)?;
        let object = &mut self.objects[id.0];
        let position = object.entries.len();
        object.entries.push((key.without_safe_mark(), value));
        match &mut object.index {
            Some(index) => add_to_index(index, position, hash),
            None if position == UNINDEXED_ENTRIES => self.build_index(id)?,
            None => {}
        }
        Ok(())
    }

    fn remove_entry(&mut self, id: ObjectId, position: usize, hash: u32) -> Result<(), Fault> {
        let object = &mut self.objects[id.0];
        let Some(index) = &mut object.index else {
            object.entries.remove(position);
            return Ok(());
        };
        if let Ok(entry) = index.find_entry(widen(hash), |&(at, _)| at as usize == position) {
            entry.remove();
        }
        object.entries[position] = (Str::EMPTY, Value::None);
        if index.len() * 2 < object.entries.len() {
            object.entries.retain(|(_, value)| !value.is_none());
            object.index = None;
            if object.entries.len() > UNINDEXED_ENTRIES {
                self.build_index(id)?;
            }
        }
        Ok(())
    }

    fn build_index(&mut self, id: ObjectId) -> Result<(), Fault> {
        let entries = &self.objects[id.0].entries;
        let price =
            |(key, _): &(Str, Value)| cost::ALLOCATION + key.len() as u64 * cost::SEARCHED_BYTE;
        self.meter.spend(entries.iter().map(price).sum())?;
        let mut index = HashTable::with_capacity(entries.len());
        for (position, &(key, _)) in entries.iter().enumerate() {
            add_to_index(&mut index, position, self.hash(self.bytes(key)));
        }
        self.objects[id.0].index = Some(Box::new(index));
        Ok(())
    }
}
