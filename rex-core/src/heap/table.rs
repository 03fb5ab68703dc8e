//! The entries of an object that is too large for the pools, with a hash index.
//!
//! A removal leaves a hole, which is an entry that holds `none`.

use crate::value::{Str, Value};
use hashbrown::HashTable;

pub(super) struct Table {
    pub(super) entries: Vec<(Str, Value)>,
    /// The position and the key's hash of each entry that is no hole.
    index: HashTable<(u32, u32)>,
}

/// Repeats a 32-bit hash in both halves, because the index uses a hash's top and bottom bits.
fn widen(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

fn add_to_index(index: &mut HashTable<(u32, u32)>, position: usize, hash: u32) {
    index.insert_unique(widen(hash), (position as u32, hash), |&(_, hash)| widen(hash));
}

impl Table {
    /// The keys must differ, and no value may be `none`.
    pub(super) fn new(entries: Vec<(Str, Value)>, hash: impl Fn(Str) -> u32) -> Table {
        let mut index = HashTable::with_capacity(entries.len());
        for (position, &(key, _)) in entries.iter().enumerate() {
            add_to_index(&mut index, position, hash(key));
        }
        Table { entries, index }
    }

    pub(super) fn key_count(&self) -> usize {
        self.index.len()
    }

    pub(super) fn is_mostly_holes(&self) -> bool {
        self.index.len() * 2 < self.entries.len()
    }

    #[inline]
    pub(super) fn find(&self, hash: u32, matches: impl Fn(Str) -> bool) -> Option<usize> {
        let is_it = |&(at, own): &(u32, u32)| own == hash && matches(self.entries[at as usize].0);
        self.index.find(widen(hash), is_it).map(|&(position, _)| position as usize)
    }

    pub(super) fn push(&mut self, key: Str, hash: u32, value: Value) {
        add_to_index(&mut self.index, self.entries.len(), hash);
        self.entries.push((key, value));
    }

    pub(super) fn remove(&mut self, position: usize, hash: u32) {
        if let Ok(entry) = self.index.find_entry(widen(hash), |&(at, _)| at as usize == position) {
            entry.remove();
        }
        self.entries[position] = (Str::EMPTY, Value::None);
    }
}
