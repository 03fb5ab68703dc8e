//! Objects: entries in insertion order.
//!
//! A small object is in the pools, and is searched in order. A larger one has a table, whose hash has a
//! secret key.

use super::meter::cost;
use super::pools::{Runs, SMALL_OBJECT};
use super::slots::{ENTRY_SIZE, HiddenKey, OBJECT_OVERHEAD, Object};
use super::storage::{Heap, read_only};
use super::table::Table;
use crate::error::Fault;
use crate::value::{ObjectId, Str, Value};
use std::hash::BuildHasher;

/// Whether two texts of one length are the same. Most keys are too short to be worth a call of `memcmp`.
#[inline(always)]
pub(super) fn is_same(a: &[u8], b: &[u8]) -> bool {
    #[inline(always)]
    fn ends_agree<const N: usize>(a: &[u8], b: &[u8]) -> bool {
        a.first_chunk::<N>() == b.first_chunk() && a.last_chunk::<N>() == b.last_chunk()
    }
    match a.len() {
        0..2 => a.first() == b.first(),
        2..4 => ends_agree::<2>(a, b),
        4..8 => ends_agree::<4>(a, b),
        8..=16 => ends_agree::<8>(a, b),
        _ => a == b,
    }
}

impl Heap {
    #[inline]
    pub fn new_object(&mut self) -> Result<ObjectId, Fault> {
        self.meter.grow(OBJECT_OVERHEAD, cost::ALLOCATION)?;
        Ok(ObjectId(self.objects.allocate().0))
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
        let entries = entries.filter(|(_, value)| !value.is_none());
        if count <= SMALL_OBJECT {
            object.runs = self.pools.add(entries);
        } else {
            self.replace_entries(ObjectId(index), entries.collect())?;
        }
        Ok(ObjectId(index))
    }

    /// Stores each entry of `from` in an object that is still being built.
    pub(crate) fn spread_entries(&mut self, into: ObjectId, from: ObjectId) -> Result<(), Fault> {
        let mut runs = self.objects[from.0].runs;
        // Its keys differ, so an empty object needs no search for them. It pays for one all the same.
        // This saves a quarter of the time to parse 200 objects, spread each and write them.
        if runs.len() > 0 && self.key_count(into) == 0 {
            let bytes =
                self.pools.keys[runs.keys()].iter().map(|key| key.len() as u64).sum::<u64>();
            let each = cost::COPIED_ITEM + cost::VISITED_ITEM * 2;
            let price = runs.len() as u64 * each + bytes * cost::SEARCHED_BYTE;
            self.meter.grow(runs.len() * ENTRY_SIZE, price)?;
            self.pools.relocate(&mut runs);
            self.objects[into.0].runs = runs;
            return Ok(());
        }
        let mut position = 0;
        while let Some((key, value)) = self.next_entry(from, &mut position) {
            self.meter.spend(cost::COPIED_ITEM)?;
            self.store(into, key, value)?;
        }
        Ok(())
    }

    /// The keys and values, in order.
    #[inline]
    pub fn entries(&self, object: ObjectId) -> impl Iterator<Item = (Str, Value)> {
        let object = &self.objects[object.0];
        let in_table = object.table.as_ref().map_or(&[][..], |table| &table.entries);
        let in_table = in_table.iter().copied().filter(|(_, value)| !value.is_none());
        self.pools.entries(object.runs).chain(in_table)
    }

    /// The first entry at or after `*position`, which moves past it. Unlike [`Heap::entries`], this
    /// leaves the heap free to change between entries.
    #[inline]
    pub fn next_entry(&self, object: ObjectId, position: &mut usize) -> Option<(Str, Value)> {
        let Object { runs, table, .. } = &self.objects[object.0];
        if *position < runs.len() {
            let (key, value) = (runs.keys().start + *position, runs.values().start + *position);
            *position += 1;
            return Some((self.pools.keys[key], self.pools.values[value]));
        }
        loop {
            let entry = *table.as_ref()?.entries.get(*position)?;
            *position += 1;
            if !entry.1.is_none() {
                return Some(entry);
            }
        }
    }

    pub fn key_count(&self, object: ObjectId) -> usize {
        let object = &self.objects[object.0];
        object.table.as_ref().map_or(object.runs.len(), |table| table.key_count())
    }

    /// The value under a key, or `none`.
    pub fn get(&self, object: ObjectId, key: &str) -> Value {
        let (object, key) = (&self.objects[object.0], key.as_bytes());
        let matches = |own: Str| own.len() == key.len() && is_same(self.bytes(own), key);
        let position = match &object.table {
            Some(table) => table.find(self.hash(key), matches),
            None => self.pools.keys[object.runs.keys()].iter().position(|&own| matches(own)),
        };
        *position.map_or_else(|| self.hidden_value(object, key), |at| self.value_at(object, at))
    }

    #[inline(always)]
    fn value_at<'a>(&'a self, object: &'a Object, position: usize) -> &'a Value {
        match &object.table {
            Some(table) => &table.entries[position].1,
            None => &self.pools.values[object.runs.values().start + position],
        }
    }

    /// Whether two strings have the same text.
    #[inline(always)]
    pub(crate) fn is_same_text(&self, a: Str, b: Str) -> bool {
        a.len() == b.len() && is_same(self.bytes(a), self.bytes(b))
    }

    fn hidden_value<'a>(&self, object: &'a Object, key: &[u8]) -> &'a Value {
        let found = object.hidden_keys().find(|hidden| self.bytes(hidden.key) == key);
        found.map_or(&Value::None, |hidden| &hidden.value)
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
    pub(crate) fn load(&mut self, object: ObjectId, key: Str) -> Result<&Value, Fault> {
        if key.is_incomplete() {
            return Ok(&Value::None);
        }
        Ok(match self.locate(object, key)?.0 {
            Some(position) => self.value_at(&self.objects[object.0], position),
            None => self.hidden_value(&self.objects[object.0], self.bytes(key)),
        })
    }

    /// [`Heap::load`], but blind to hidden keys.
    pub(crate) fn load_entry(&mut self, object: ObjectId, key: Str) -> Result<Value, Fault> {
        let position = self.locate(object, key)?.0;
        Ok(position
            .map_or(Value::None, |position| *self.value_at(&self.objects[object.0], position)))
    }

    /// [`Heap::set`] for a key in the heap.
    #[inline(never)]
    pub fn store(&mut self, id: ObjectId, key: Str, value: Value) -> Result<(), Fault> {
        let object = &mut self.objects[id.0];
        if object.frozen {
            return Err(read_only("object"));
        }
        if key.is_incomplete() {
            return Err(Fault::incomplete("this key"));
        }
        object.spelling.outdate(&mut self.edition);
        if object.hidden.is_some() {
            self.clear_hidden(id, key);
        }
        match (self.locate(id, key)?, value) {
            ((None, _), Value::None) => Ok(()),
            ((None, hash), _) => self.add_entry(id, key, hash, value),
            ((Some(position), hash), Value::None) => self.remove_entry(id, position, hash),
            ((Some(position), _), _) => {
                let object = &mut self.objects[id.0];
                match &mut object.table {
                    Some(table) => table.entries[position].1 = value,
                    None => self.pools.values[object.runs.values().start + position] = value,
                }
                Ok(())
            }
        }
    }

    /// A key's position, and its hash if the object has a table.
    #[inline(always)]
    fn locate(&mut self, object: ObjectId, key: Str) -> Result<(Option<usize>, u32), Fault> {
        let object = &self.objects[object.0];
        if let Some(table) = &object.table {
            self.meter.spend(cost::GAS + key.len() as u64 * cost::SEARCHED_BYTE)?;
            let hash = self.hash(self.bytes(key));
            return Ok((table.find(hash, |own| self.is_same_text(own, key)), hash));
        }
        Ok((self.find_in(object.runs, key)?, 0))
    }

    fn hash(&self, key: &[u8]) -> u32 {
        use std::hash::Hasher;
        let mut hasher = self.hasher.build_hasher();
        hasher.write(key);
        hasher.finish() as u32
    }

    fn add_entry(&mut self, id: ObjectId, key: Str, hash: u32, value: Value) -> Result<(), Fault> {
        self.meter.grow(ENTRY_SIZE, cost::VISITED_ITEM)?;
        let (object, key) = (&mut self.objects[id.0], key.without_safe_mark());
        match &mut object.table {
            Some(table) => table.push(key, hash, value),
            None if object.runs.len() < SMALL_OBJECT => {
                self.pools.push(&mut object.runs, key, value)
            }
            None => self.replace_entries(id, self.entries(id).chain([(key, value)]).collect())?,
        }
        Ok(())
    }

    fn remove_entry(&mut self, id: ObjectId, position: usize, hash: u32) -> Result<(), Fault> {
        let object = &mut self.objects[id.0];
        let Some(table) = &mut object.table else {
            self.pools.remove(&mut object.runs, position);
            return Ok(());
        };
        table.remove(position, hash);
        if table.is_mostly_holes() {
            self.replace_entries(id, self.entries(id).collect())?;
        }
        Ok(())
    }

    /// Puts all of an object's entries in the pools or in a table, by their number.
    #[inline(never)]
    fn replace_entries(&mut self, id: ObjectId, entries: Vec<(Str, Value)>) -> Result<(), Fault> {
        let (runs, table) = if entries.len() <= SMALL_OBJECT {
            (self.pools.add(entries.into_iter()), None)
        } else {
            let price =
                |(key, _): &(Str, Value)| cost::ALLOCATION + key.len() as u64 * cost::SEARCHED_BYTE;
            self.meter.spend(entries.iter().map(price).sum())?;
            (Runs::default(), Some(Box::new(Table::new(entries, |key| self.hash(self.bytes(key))))))
        };
        let object = &mut self.objects[id.0];
        (object.runs, object.table) = (runs, table);
        Ok(())
    }
}
