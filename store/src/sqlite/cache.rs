//! The small values that one connection has read since the last commit, by any process.
//!
//! So a read from here gives just what SQLite would give, and most sites read far more often than
//! they write.

use super::commit_mark::CommitMark;
use crate::key::Key;
use crate::moment::{Moment, is_live};
use crate::table::Found;
use bytes::Bytes;
use std::collections::HashMap;

/// A cache that is full starts afresh.
const MAX_BYTES: usize = 1 << 20;
/// For a key and its value together. Copying a larger one costs more than finding it does.
const MAX_ENTRY_BYTES: usize = 16 << 10;
/// What an entry costs besides its key and value, roughly.
const OVERHEAD_BYTES: usize = 256;

#[derive(Default)]
pub(super) struct Cache {
    /// Taken before any of the entries was read.
    mark: Option<CommitMark>,
    /// `None` stands for an absent key.
    entries: HashMap<Key, Option<Found>>,
    bytes: usize,
}

impl Cache {
    /// Call it before each read. It forgets everything unless the mark is the same as last time.
    pub(super) fn advance_to(&mut self, mark: Option<CommitMark>) {
        if mark != self.mark {
            self.mark = mark;
            self.clear();
        }
    }

    /// Gives all of the values or none, since they must be of one moment.
    pub(super) fn get_many(&self, keys: &[Key]) -> Option<Vec<Option<Bytes>>> {
        let mut values = Vec::with_capacity(keys.len());
        for key in keys {
            let found = self.entries.get(key)?.as_ref();
            let expires = found.and_then(|found| found.expires);
            if expires.is_some() && !is_live(expires, Moment::now()) {
                return None;
            }
            values.push(found.map(|found| found.value.clone()));
        }
        Some(values)
    }

    pub(super) fn insert(&mut self, key: &Key, found: Option<&Found>) {
        let bytes = key.name.len() + found.map_or(0, |found| found.size);
        if self.mark.is_none() || bytes > MAX_ENTRY_BYTES {
            return;
        }
        if self.bytes + bytes + OVERHEAD_BYTES > MAX_BYTES {
            self.clear();
        }
        self.bytes += bytes + OVERHEAD_BYTES;
        self.entries.insert(key.clone(), found.cloned());
    }

    fn clear(&mut self) {
        // A table that stayed large would make each later clearing slow.
        let used = self.entries.len();
        self.entries.clear();
        self.entries.shrink_to(2 * used);
        self.bytes = 0;
    }
}
