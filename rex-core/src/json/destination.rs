//! Where the parser puts a value.
//!
//! A `Value` is stored field by field, and copied as a whole. A processor stalls on such a copy until
//! the stores are done, which took half of the parser's time. So the parser doesn't return values:
//! each kind is built where it is to stay, by its own inlined copy of [`Destination::put`].

use crate::heap::Heap;
use crate::value::Value;

pub(super) trait Destination {
    fn put(self, heap: &mut Heap, value: Value);
}

/// A place in the pool of objects' values.
pub(super) struct Pooled(pub(super) usize);

impl Destination for Pooled {
    #[inline(always)]
    fn put(self, heap: &mut Heap, value: Value) {
        heap.pools.values[self.0] = value;
    }
}

impl Destination for &mut Value {
    #[inline(always)]
    fn put(self, _: &mut Heap, value: Value) {
        *self = value;
    }
}
