//! The text that an array or an object was parsed from, while writing it as JSON would give that text.
//!
//! A container doesn't know which others hold it. So a change to any that has a spelling begins a new
//! edition of the heap, and only the spellings of the present edition count.
//!
//! It saves a fifth of the time to filter a body of 30 kB, and a third of the time to pass on stored values.

use super::arena::Arena;
use super::slots::Buffer;
use super::storage::Heap;
use crate::value::{Str, Value};

/// It doesn't keep its text alive.
#[derive(Clone, Copy)]
pub(super) struct Spelling {
    /// Empty if there is none.
    text: Str,
    edition: u32,
}

impl Default for Spelling {
    fn default() -> Spelling {
        Spelling { text: Str::EMPTY, edition: 0 }
    }
}

impl Spelling {
    /// Unless `text` is empty, all containers within this one must have a spelling too.
    #[inline(always)]
    pub(super) fn new(text: Str, edition: u32) -> Spelling {
        Spelling { text, edition }
    }

    #[inline(always)]
    pub(super) fn exists(&self) -> bool {
        !self.text.is_empty()
    }

    /// Comes before any change to its container.
    #[inline(always)]
    pub(super) fn outdate(&mut self, edition: &mut u32) {
        if self.exists() {
            *self = Spelling::default();
            // Old ones are dropped at each collection, long before their number comes round again.
            *edition = edition.wrapping_add(1);
        }
    }

    /// Drops it if it is outdated, or if the collection that has marked `strings` will free its text.
    pub(super) fn review(&mut self, edition: u32, strings: &Arena<Buffer>) {
        if self.edition != edition || strings[self.text.buffer()].reach < self.text.end() {
            *self = Spelling::default();
        }
    }
}

impl Heap {
    #[inline(always)]
    pub(crate) fn spelling(&self, container: Value) -> Option<Str> {
        let Spelling { text, edition } = match container {
            Value::Array(array) => self.arrays[array.0].spelling,
            Value::Object(object) => self.objects[object.0].spelling,
            _ => return None,
        };
        (!text.is_empty() && edition == self.edition).then_some(text)
    }
}
