//! Objects: entries in insertion order.
//!
//! A small object is searched in order. A larger one has a hash index with a secret key, and a
//! removal leaves a hole (an entry holding `none`) until half of the entries are holes.

use super::arena::Slot;
use super::{Heap, cost, read_only};
use crate::{Fault, ObjectId, Str, Value};
use hashbrown::HashTable;
use std::hash::BuildHasher;

/// What an object accounts for beside its entries.
const OVERHEAD: usize = 64;
const ENTRY: usize = 40;
/// An object of up to this many entries has no index.
const SMALL: usize = 8;

#[derive(Default)]
pub(super) struct Object {
    entries: Vec<(Str, Value)>,
    /// The position and the key's hash of each entry that is no hole.
    index: Option<Box<HashTable<(u32, u32)>>>,
    pub(super) frozen: bool,
}

impl Slot for Object {
    #[inline]
    fn clear(&mut self) {
        if self.entries.capacity() > SMALL {
            self.entries = Vec::new();
        }
        self.entries.clear();
        self.index = None;
        self.frozen = false;
    }

    fn survive(&mut self) -> usize {
        self.entries.shrink_to((self.entries.len() * 2).max(SMALL));
        OVERHEAD + self.entries.len() * ENTRY
    }
}

/// The table reads both ends of a hash.
fn widen(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

fn add_to_index(index: &mut HashTable<(u32, u32)>, position: usize, hash: u32) {
    index.insert_unique(widen(hash), (position as u32, hash), |&(_, hash)| widen(hash));
}

impl Heap {
    #[inline]
    pub fn new_object(&mut self) -> Result<ObjectId, Fault> {
        self.meter.grow(OVERHEAD, cost::ALLOCATION)?;
        Ok(ObjectId(self.objects.allocate().0))
    }

    /// An object of `count` entries whose keys are known to differ.
    #[inline(never)]
    pub(crate) fn object_of(
        &mut self,
        count: usize,
        entries: impl Iterator<Item = (Str, Value)>,
    ) -> Result<ObjectId, Fault> {
        self.meter
            .grow(OVERHEAD + count * ENTRY, cost::ALLOCATION + count as u64 * cost::COPIED_ITEM)?;
        let (index, object) = self.objects.allocate();
        object.entries.reserve_exact(count);
        object.entries.extend(entries.filter(|(_, value)| !value.is_none()));
        if object.entries.len() > SMALL {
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
        self.search(object, key.as_bytes())
            .0
            .map_or(Value::None, |position| object.entries[position].1)
    }

    /// Stores under a copy of `key`. Storing `none` removes the key.
    pub fn set(&mut self, object: ObjectId, key: &str, value: Value) -> Result<(), Fault> {
        let key = self.new_str(key)?;
        self.store(object, key, value)
    }

    /// [`Heap::get`] for a key in the heap, charged by the key's size.
    #[inline(never)]
    pub(crate) fn load(&mut self, object: ObjectId, key: Str) -> Result<Value, Fault> {
        let position = self.locate(object, key)?.0;
        Ok(position.map_or(Value::None, |position| self.objects[object.0].entries[position].1))
    }

    /// [`Heap::set`] for a key in the heap.
    #[inline(never)]
    pub fn store(&mut self, id: ObjectId, key: Str, value: Value) -> Result<(), Fault> {
        if self.objects[id.0].frozen {
            return Err(read_only("object"));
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
        let mut price = cost::VISITED_ITEM;
        if object.index.is_some() {
            price = cost::GAS;
        } else if let Some(position) = object.entries.iter().position(|(own, _)| own.is(key)) {
            return Ok((Some(position), 0));
        }
        self.meter.spend(price + key.len() as u64 * cost::SEARCHED_BYTE)?;
        Ok(self.search(object, self.bytes(key)))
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
        self.meter.grow(ENTRY, cost::VISITED_ITEM)?;
        let object = &mut self.objects[id.0];
        let position = object.entries.len();
        object.entries.push((key.unmarked(), value));
        match &mut object.index {
            Some(index) => add_to_index(index, position, hash),
            None if position == SMALL => self.build_index(id)?,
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
            if object.entries.len() > SMALL {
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
