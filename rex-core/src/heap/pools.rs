//! Where small objects keep their keys and their values: in runs of two vectors that they all share.
//!
//! Making an object then allocates nothing, and objects with the same keys can share one run of them.
//! A run that is outgrown or dead stays where it is, until a collection closes the gaps.

use crate::value::{Str, Value};
use std::ops::Range;

/// An object of up to this many entries is in the pools. Searching that many costs less than hashing.
pub(super) const SMALL_OBJECT: usize = 32;

/// How many entries an empty object makes room for.
const FIRST_ROOM: usize = 6;

/// How many keys, and how many values, the pools keep room for from one run to the next.
const KEPT_ENTRIES: usize = 256;
/// How many more than the live ones they keep room for after a collection: about what the next takes.
const REFILLED_ENTRIES: usize = 8192;

/// Where one object's entries are.
#[derive(Clone, Copy, Default)]
pub(super) struct Runs {
    keys: u32,
    values: u32,
    len: u8,
    /// How many entries both runs have room for. It is 0 while the keys are shared.
    room: u8,
}

impl Runs {
    /// Runs whose keys other objects may have too.
    #[inline(always)]
    pub(super) fn with_shared_keys(keys: u32, values: usize, len: usize) -> Runs {
        Runs { keys, values: values as u32, len: len as u8, room: 0 }
    }

    #[inline(always)]
    pub(super) fn len(self) -> usize {
        self.len.into()
    }

    #[inline(always)]
    pub(super) fn keys(self) -> Range<usize> {
        self.keys as usize..self.keys as usize + self.len()
    }

    #[inline(always)]
    pub(super) fn values(self) -> Range<usize> {
        self.values as usize..self.values as usize + self.len()
    }
}

#[derive(Default)]
pub(crate) struct Pools {
    pub(super) keys: Vec<Str>,
    pub(crate) values: Vec<Value>,
}

impl Pools {
    pub(super) fn reset(&mut self) {
        self.keys.clear();
        self.values.clear();
        self.keys.shrink_to(KEPT_ENTRIES);
        self.values.shrink_to(KEPT_ENTRIES);
    }

    #[inline]
    pub(super) fn entries(&self, runs: Runs) -> impl Iterator<Item = (Str, Value)> {
        self.keys[runs.keys()].iter().copied().zip(self.values[runs.values()].iter().copied())
    }

    /// Runs with these entries, of which there are at most [`SMALL_OBJECT`].
    #[inline(always)]
    pub(super) fn add(&mut self, entries: impl Iterator<Item = (Str, Value)>) -> Runs {
        let (keys, values) = (self.keys.len(), self.values.len());
        for (key, value) in entries {
            self.keys.push(key);
            self.values.push(value);
        }
        let len = (self.keys.len() - keys) as u8;
        Runs { keys: keys as u32, values: values as u32, len, room: len }
    }

    /// The start of a new run with room for this many values.
    #[inline(always)]
    pub(crate) fn add_values(&mut self, room: usize) -> usize {
        let start = self.values.len();
        self.values.resize_with(start + room, Value::default);
        start
    }

    /// Copies the `count` values from `from` on to a longer run, and gives its start and its room.
    #[inline(never)]
    pub(crate) fn move_values(&mut self, from: usize, count: usize) -> (usize, usize) {
        let (start, room) = (self.values.len(), (count * 2).max(FIRST_ROOM));
        self.values.resize_with(start + room, Value::default);
        if count > 0 {
            self.values.copy_within(from..from + count, start);
        }
        (start, room)
    }

    /// Adds an entry to runs that have fewer than [`SMALL_OBJECT`].
    #[inline]
    pub(super) fn push(&mut self, runs: &mut Runs, key: Str, value: Value) {
        if runs.len >= runs.room {
            self.relocate(runs);
        }
        self.keys[runs.keys().end] = key;
        self.values[runs.values().end] = value;
        runs.len += 1;
    }

    /// The earlier entries move up, so that the keys which follow any one start never change.
    pub(super) fn remove(&mut self, runs: &mut Runs, position: usize) {
        if runs.room == 0 {
            self.relocate(runs);
        }
        self.keys[runs.keys()].copy_within(..position, 1);
        self.values[runs.values()].copy_within(..position, 1);
        let Runs { keys, values, len, room } = *runs;
        *runs = Runs { keys: keys + 1, values: values + 1, len: len - 1, room: room - 1 };
    }

    /// Moves the entries to new runs of their own, with room to grow.
    pub(super) fn relocate(&mut self, runs: &mut Runs) {
        let (values, room) = self.move_values(runs.values().start, runs.len());
        let keys = self.keys.len();
        self.keys.resize(keys + room, Str::EMPTY);
        if runs.len > 0 {
            self.keys.copy_within(runs.keys(), keys);
        }
        *runs = Runs { keys: keys as u32, values: values as u32, len: runs.len, room: room as u8 };
    }

    /// Keeps only these runs, and moves them together.
    pub(super) fn compact<'a>(&mut self, live: impl Iterator<Item = &'a mut Runs>) {
        let mut filled = Vec::new();
        for runs in live {
            runs.room = runs.room.min(runs.len);
            match runs.len {
                0 => *runs = Runs::default(),
                _ => filled.push(runs),
            }
        }
        close_gaps(&mut self.keys, &mut filled, |runs| runs.keys, |runs, to| runs.keys = to);
        close_gaps(&mut self.values, &mut filled, |runs| runs.values, |runs, to| runs.values = to);
    }
}

/// Runs that start at the same place are the same run.
fn close_gaps<T: Copy>(
    pool: &mut Vec<T>,
    live: &mut [&mut Runs],
    start: impl Fn(&Runs) -> u32,
    set_start: impl Fn(&mut Runs, u32),
) {
    // They are mostly in order already, which this sort makes use of.
    live.sort_by_key(|runs| start(runs));
    let (mut previous, mut moved_to, mut end) = (None, 0, 0);
    for runs in live {
        let from = start(runs) as usize;
        if previous.replace(from) != Some(from) {
            (moved_to, end) = (end, end + runs.len());
            if from != moved_to {
                pool.copy_within(from..from + runs.len(), moved_to);
            }
        }
        set_start(runs, moved_to as u32);
    }
    pool.truncate(end);
    pool.shrink_to(end * 2 + REFILLED_ENTRIES);
}
