//! Where the parser puts a value.
//!
//! A `Value` is stored field by field, and copied as a whole. A processor stalls on such a copy until
//! the stores are done, which took half of the parser's time. So the parser doesn't return values:
//! each kind is built where it is to stay, by its own inlined copy of [`Destination::put`].

use crate::error::Fault;
use crate::heap::Heap;
use crate::value::{ArrayId, ObjectId, Str, Value};

pub(super) trait Destination {
    fn put(self, heap: &mut Heap, value: Value) -> Result<(), Fault>;
}

/// The end of an array.
pub(super) struct Item(pub(super) ArrayId);

impl Destination for Item {
    #[inline(always)]
    fn put(self, heap: &mut Heap, value: Value) -> Result<(), Fault> {
        heap.push_parsed(self.0, value)
    }
}

/// A key that its object doesn't have yet.
pub(super) struct Entry(pub(super) ObjectId, pub(super) Str);

impl Destination for Entry {
    #[inline(always)]
    fn put(self, heap: &mut Heap, value: Value) -> Result<(), Fault> {
        heap.add_distinct_entry(self.0, self.1, value)
    }
}

impl Destination for &mut Value {
    #[inline(always)]
    fn put(self, _: &mut Heap, value: Value) -> Result<(), Fault> {
        *self = value;
        Ok(())
    }
}
