//! One run's strings, arrays and objects, with its gas and memory accounts.
//!
//! Everything lives in flat arenas, so freeing never recurses and cycles cost nothing. Each method
//! that allocates charges gas and checks memory for itself.

mod arena;
mod arrays;
mod characters;
mod collect;
mod meter;
mod objects;
mod strings;

pub use meter::Limits;
pub(crate) use meter::cost;

use crate::{Fault, Value};
use arena::Arena;
use characters::Bookmark;
use meter::Meter;
use std::hash::RandomState;

pub struct Heap {
    strings: Arena<strings::Buffer>,
    arrays: Arena<arrays::Array>,
    objects: Arena<objects::Object>,
    pinned: Vec<Value>,
    bookmark: Bookmark,
    hasher: RandomState,
    pub(crate) meter: Meter,
}

impl Heap {
    pub(crate) fn new(limits: Limits) -> Heap {
        let mut heap = Heap {
            strings: Arena::default(),
            arrays: Arena::default(),
            objects: Arena::default(),
            pinned: Vec::new(),
            bookmark: Bookmark::NONE,
            hasher: RandomState::new(),
            meter: Meter::new(limits),
        };
        heap.add_ascii_table();
        heap
    }

    pub(crate) fn reset(&mut self, limits: Limits) {
        self.strings.reset(1);
        self.arrays.reset(0);
        self.objects.reset(0);
        self.pinned.clear();
        self.pinned.shrink_to(64);
        self.bookmark = Bookmark::NONE;
        self.meter = Meter::new(limits);
    }

    /// Keeps a value, and all that it holds, valid until the run ends.
    pub fn pin(&mut self, value: Value) {
        self.pinned.push(value);
    }

    /// Makes a value and all that it holds read-only: a write into it is a runtime error.
    pub fn freeze(&mut self, value: Value) {
        let is_container = |value: &Value| matches!(value, Value::Array(_) | Value::Object(_));
        let mut pending = Vec::new();
        let mut next = Some(value);
        while let Some(value) = next {
            match value {
                Value::Array(id) if !self.arrays[id.0].frozen => {
                    self.arrays[id.0].frozen = true;
                    pending.extend(self.items(id).iter().copied().filter(is_container));
                }
                Value::Object(id) if !self.objects[id.0].frozen => {
                    self.objects[id.0].frozen = true;
                    pending.extend(self.entries(id).map(|(_, value)| value).filter(is_container));
                }
                _ => {}
            }
            next = pending.pop();
        }
    }
}

#[cold]
fn read_only(what: &str) -> Fault {
    Fault::runtime(format!("this {what} is read-only; copy it with `...` to change it"))
}
