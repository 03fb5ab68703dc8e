//! What the arenas hold for strings, bytes, arrays and objects, and how much memory each counts as.

use super::arena::Slot;
use super::pools::Runs;
use super::spelling::Spelling;
use super::table::Table;
use crate::value::{Str, Value};
use std::cell::Cell;
use std::rc::Rc;
use std::thread::LocalKey;

/// The memory that each buffer is counted as using, beside its text.
pub(super) const BUFFER_OVERHEAD: usize = 64;
/// A buffer up to this size is kept for reuse, and shared by any part of it.
pub(crate) const SMALL_BUFFER: usize = 128;

#[derive(Default)]
pub(super) struct Buffer {
    pub(super) owned: String,
    /// When set, the text is this and not `owned`.
    pub(super) shared: Option<Rc<str>>,
    /// How many leading bytes are known to be ASCII.
    pub(super) ascii: u32,
    /// During a collection, the furthest end of a live string.
    pub(super) reach: u32,
    /// Whether it holds a program's constants, which are not counted against the run's memory.
    pub(super) constant: bool,
    /// Whether all of it is kept until the run ends.
    pub(super) pinned: bool,
}

impl Buffer {
    #[inline]
    pub(super) fn text(&self) -> &str {
        self.shared.as_deref().unwrap_or(&self.owned)
    }
}

impl Slot for Buffer {
    fn spare() -> &'static LocalKey<Cell<Vec<Buffer>>> {
        thread_local!(static SPARE: Cell<Vec<Buffer>> = const { Cell::new(Vec::new()) });
        &SPARE
    }

    #[inline]
    fn clear(&mut self) {
        if self.owned.capacity() > SMALL_BUFFER {
            self.owned = String::new();
        }
        self.owned.clear();
        self.shared = None;
        self.ascii = 0;
        self.constant = false;
        self.pinned = false;
    }

    fn survive(&mut self) -> usize {
        let reach = std::mem::take(&mut self.reach);
        if self.constant {
            return 0;
        }
        if self.owned.len() > reach as usize {
            self.owned.truncate(reach as usize);
            self.owned.shrink_to(self.owned.len() * 2);
            self.ascii = self.ascii.min(reach);
        }
        BUFFER_OVERHEAD + self.text().len()
    }
}

#[derive(Default)]
pub(super) struct ByteBuffer {
    pub(super) owned: Vec<u8>,
    /// When set, the data is this and not `owned`. The host holds it, so the run doesn't pay for it.
    pub(super) borrowed: Option<Rc<dyn AsRef<[u8]>>>,
    /// During a collection, the furthest end of a live value.
    pub(super) reach: usize,
}

impl ByteBuffer {
    #[inline]
    pub(super) fn data(&self) -> &[u8] {
        self.borrowed.as_deref().map_or(&self.owned, AsRef::as_ref)
    }
}

impl Slot for ByteBuffer {
    fn spare() -> &'static LocalKey<Cell<Vec<ByteBuffer>>> {
        thread_local!(static SPARE: Cell<Vec<ByteBuffer>> = const { Cell::new(Vec::new()) });
        &SPARE
    }

    fn clear(&mut self) {
        *self = ByteBuffer::default();
    }

    fn survive(&mut self) -> usize {
        self.owned.truncate(std::mem::take(&mut self.reach));
        self.owned.shrink_to(self.owned.len() * 2);
        BUFFER_OVERHEAD + self.owned.len()
    }
}

/// The memory that each array is counted as using, beside its items.
pub(super) const ARRAY_OVERHEAD: usize = 64;
pub(super) const ITEM_SIZE: usize = 16;
/// An allocation for up to this many items is kept for reuse.
pub(super) const SMALL_ARRAY: usize = 8;

#[derive(Default)]
pub(super) struct Array {
    pub(super) items: Vec<Value>,
    pub(super) spelling: Spelling,
    pub(super) frozen: bool,
}

impl Slot for Array {
    fn spare() -> &'static LocalKey<Cell<Vec<Array>>> {
        thread_local!(static SPARE: Cell<Vec<Array>> = const { Cell::new(Vec::new()) });
        &SPARE
    }

    #[inline]
    fn clear(&mut self) {
        if self.items.capacity() > SMALL_ARRAY {
            self.items = Vec::new();
        }
        self.items.clear();
        self.spelling = Spelling::default();
        self.frozen = false;
    }

    fn survive(&mut self) -> usize {
        self.items.shrink_to((self.items.len() * 2).max(SMALL_ARRAY));
        ARRAY_OVERHEAD + self.items.len() * ITEM_SIZE
    }
}

/// The memory that each object is counted as using, beside its entries.
pub(super) const OBJECT_OVERHEAD: usize = 64;
pub(super) const ENTRY_SIZE: usize = 40;

#[derive(Default)]
pub(super) struct Object {
    /// Empty while it has a table.
    pub(super) runs: Runs,
    pub(super) table: Option<Box<Table>>,
    pub(super) spelling: Spelling,
    /// Keys that can be read, but are not among the entries.
    pub(super) hidden: Option<Box<HiddenKey>>,
    pub(super) frozen: bool,
    /// Whether `o.x-a-1` is one key of it, and no subtraction.
    pub(super) holds_headers: bool,
}

/// A list, since nearly every object has none and the rest have one.
pub(super) struct HiddenKey {
    pub(super) key: Str,
    pub(super) value: Value,
    pub(super) next: Option<Box<HiddenKey>>,
}

impl Object {
    pub(super) fn hidden_keys(&self) -> impl Iterator<Item = &HiddenKey> {
        std::iter::successors(self.hidden.as_deref(), |hidden| hidden.next.as_deref())
    }
}

impl Slot for Object {
    fn spare() -> &'static LocalKey<Cell<Vec<Object>>> {
        thread_local!(static SPARE: Cell<Vec<Object>> = const { Cell::new(Vec::new()) });
        &SPARE
    }

    #[inline]
    fn clear(&mut self) {
        *self = Object::default();
    }

    fn survive(&mut self) -> usize {
        let in_table = self.table.as_ref().map_or(0, |table| table.entries.len());
        OBJECT_OVERHEAD + (self.runs.len() + in_table + self.hidden_keys().count()) * ENTRY_SIZE
    }
}
