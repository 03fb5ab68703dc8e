//! The heap itself: its arenas, and the values that a host pins or freezes.

use super::arena::Arena;
use super::meter::Meter;
use super::pools::Pools;
use super::shapes::Shapes;
use super::sightings::Sightings;
use super::slots::{Array, Buffer, ByteBuffer, Object, SMALL_BUFFER};
use crate::error::Fault;
use crate::limits::Limits;
use crate::value::{Str, Value};
use std::hash::RandomState;
use std::rc::Rc;

/// The strings, arrays and objects of one run.
pub struct Heap {
    pub(super) strings: Arena<Buffer>,
    pub(super) byte_buffers: Arena<ByteBuffer>,
    pub(super) arrays: Arena<Array>,
    pub(super) objects: Arena<Object>,
    pub(crate) pools: Pools,
    pub(crate) shapes: Shapes,
    /// See `spelling.rs`.
    pub(super) edition: u32,
    pub(super) pinned: Vec<Value>,
    pub(super) bookmark: Bookmark,
    pub(super) sightings: Sightings,
    pub(super) hasher: RandomState,
    pub(crate) meter: Meter,
    has_failed_fetch: bool,
}

impl Heap {
    pub(crate) fn new(limits: Limits) -> Heap {
        let mut heap = Heap {
            strings: Arena::default(),
            byte_buffers: Arena::default(),
            arrays: Arena::default(),
            objects: Arena::default(),
            pools: Pools::default(),
            shapes: Shapes::default(),
            edition: 0,
            pinned: Vec::new(),
            bookmark: Bookmark::NONE,
            sightings: Sightings::NONE,
            hasher: RandomState::new(),
            meter: Meter::new(limits),
            has_failed_fetch: false,
        };
        heap.add_ascii_table();
        heap
    }

    pub(crate) fn reset(&mut self, limits: Limits) {
        self.strings.reset(1);
        self.byte_buffers.reset(0);
        self.arrays.reset(0);
        self.objects.reset(0);
        self.pools.reset();
        self.shapes.clear();
        self.pinned.clear();
        self.pinned.shrink_to(64);
        self.bookmark = Bookmark::NONE;
        self.sightings = Sightings::NONE;
        self.meter = Meter::new(limits);
        self.has_failed_fetch = false;
    }

    /// The `none` for a fetch that failed. From then on, a refusal that tests the `status` of `none`
    /// is an error, where it would be skipped.
    pub fn failed_fetch(&mut self) -> Value {
        self.has_failed_fetch = true;
        Value::None
    }

    pub(crate) fn has_failed_fetch(&self) -> bool {
        self.has_failed_fetch
    }

    /// Keeps a value, and all that it holds, valid until the run ends.
    pub fn pin(&mut self, value: Value) {
        if let Value::Str(text) = value {
            let buffer = &mut self.strings[text.buffer()];
            // Any other may grow, and is cut back to what is live.
            buffer.pinned = buffer.shared.is_some();
        }
        self.pinned.push(value);
    }

    /// Whether the parts of `text` may be ranges of it, since they would keep little else alive.
    pub(crate) fn may_share_parts(&self, text: Str) -> bool {
        let buffer = &self.strings[text.buffer()];
        buffer.constant || buffer.pinned || buffer.text().len() <= SMALL_BUFFER
    }

    /// All the text of the buffer that holds `text`, if it can be had with no copy.
    pub(crate) fn shared_buffer(&self, text: Str) -> Option<Rc<str>> {
        self.strings[text.buffer()].shared.clone()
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

/// What has been counted so far in the strings that start where `counted` does.
#[derive(Clone, Copy)]
pub(super) struct Bookmark {
    /// A string, and how many characters it has.
    pub(super) counted: Str,
    pub(super) count: usize,
    /// A character's index, and its byte offset.
    pub(super) index: usize,
    pub(super) offset: usize,
}

impl Bookmark {
    pub(super) const NONE: Bookmark = Bookmark::at_start(Str::EMPTY);

    pub(super) const fn at_start(s: Str) -> Bookmark {
        Bookmark { counted: Str::new(s.buffer(), s.start, 0), count: 0, index: 0, offset: 0 }
    }
}

#[cold]
pub(super) fn read_only(what: &str) -> Fault {
    Fault::runtime(format!("this {what} is read-only; copy it with `...` to change it"))
}
