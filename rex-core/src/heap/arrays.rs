//! Arrays.

use super::meter::cost;
use super::slots::{ARRAY_OVERHEAD, ITEM_SIZE};
use super::spelling::Spelling;
use super::storage::{Heap, read_only};
use crate::error::Fault;
use crate::value::{ArrayId, Str, Value};
use std::ops::Range;

impl Heap {
    /// An array with a copy of `items`.
    #[inline]
    pub fn new_array(&mut self, items: &[Value]) -> Result<ArrayId, Fault> {
        self.array_of(items.len(), items.iter().copied())
    }

    /// An array for the parser, and its empty vector, to be given back by [`Heap::fill_array`].
    #[inline(always)]
    pub(crate) fn begin_array(&mut self) -> Result<(ArrayId, Vec<Value>), Fault> {
        self.meter.grow(ARRAY_OVERHEAD, cost::ALLOCATION)?;
        let (index, array) = self.arrays.allocate();
        Ok((ArrayId(index), std::mem::take(&mut array.items)))
    }

    #[inline(always)]
    pub(crate) fn pay_for_parsed_items(&mut self, count: usize) -> Result<(), Fault> {
        self.meter.grow(count * ITEM_SIZE, count as u64 * (cost::COPIED_ITEM + cost::VISITED_ITEM))
    }

    /// `spelling` is empty if it has none.
    #[inline(always)]
    pub(crate) fn fill_array(&mut self, array: ArrayId, items: Vec<Value>, spelling: Str) {
        let array = &mut self.arrays[array.0];
        array.spelling = Spelling::new(spelling, self.edition);
        array.items = items;
    }

    /// An array of the `count` values that `items` gives.
    #[inline(never)]
    pub(crate) fn array_of(
        &mut self,
        count: usize,
        items: impl Iterator<Item = Value>,
    ) -> Result<ArrayId, Fault> {
        self.pay_for_items(count)?;
        self.meter.grow(ARRAY_OVERHEAD, cost::ALLOCATION)?;
        let (index, array) = self.arrays.allocate();
        array.items.try_reserve_exact(count).map_err(|_| Fault::OutOfMemory)?;
        array.items.extend(items);
        Ok(ArrayId(index))
    }

    #[inline]
    fn pay_for_items(&mut self, count: usize) -> Result<(), Fault> {
        self.meter
            .grow(count.saturating_mul(ITEM_SIZE), (count as u64).saturating_mul(cost::COPIED_ITEM))
    }

    #[inline]
    pub fn items(&self, array: ArrayId) -> &[Value] {
        &self.arrays[array.0].items
    }

    #[inline]
    pub(crate) fn items_mut(&mut self, array: ArrayId) -> Result<&mut Vec<Value>, Fault> {
        let array = &mut self.arrays[array.0];
        if array.frozen {
            return Err(read_only("array"));
        }
        array.spelling.outdate(&mut self.edition);
        Ok(&mut array.items)
    }

    #[inline]
    pub fn push(&mut self, array: ArrayId, value: Value) -> Result<(), Fault> {
        self.pay_for_items(1)?;
        self.items_mut(array)?.push(value);
        Ok(())
    }

    /// A new array with a range of another's items.
    pub(crate) fn copy_array(
        &mut self,
        from: ArrayId,
        range: Range<usize>,
    ) -> Result<ArrayId, Fault> {
        let copy = self.new_array(&[])?;
        self.extend(copy, from, range)?;
        Ok(copy)
    }

    /// Appends a range of another array's items to an array that is still being built.
    pub(crate) fn extend(
        &mut self,
        to: ArrayId,
        from: ArrayId,
        range: Range<usize>,
    ) -> Result<(), Fault> {
        self.pay_for_items(range.len())?;
        if let Some([to, from]) = self.arrays.pair(to.0, from.0) {
            to.items.extend_from_slice(&from.items[range]);
        }
        Ok(())
    }
}
