//! Stable sorting under one order for all values.

use crate::compare::order_numbers;
use crate::error::Fault;
use crate::heap::{Heap, cost};
use crate::value::{ArrayId, Value};
use std::cmp::Ordering;

/// A new array with the items in the order of their keys.
pub(super) fn sorted(
    heap: &mut Heap,
    array: ArrayId,
    mut key_of: impl FnMut(&mut Heap, Value) -> Result<Value, Fault>,
) -> Result<ArrayId, Fault> {
    let count = heap.items(array).len();
    // The price is of the worst case, not of the comparisons made, which vary with the library.
    let rounds = u64::from(count.max(1).ilog2()) + 1;
    heap.reserve(count * size_of::<(Value, Value)>())?;
    heap.meter.spend_each(count, rounds * cost::VISITED_ITEM)?;
    let mut keyed = Vec::with_capacity(count);
    for index in 0..count {
        let item = heap.items(array)[index];
        let key = key_of(heap, item)?;
        if let Some(size) = heap.as_data(key).map(<[u8]>::len) {
            heap.meter.spend(rounds * (cost::VISITED_ITEM + size as u64 * cost::COPIED_BYTE))?;
        }
        keyed.push((key, item));
    }
    keyed.sort_by(|a, b| order(heap, a.0, b.0));
    heap.array_of(count, keyed.into_iter().map(|(_, item)| item))
}

fn order(heap: &Heap, a: Value, b: Value) -> Ordering {
    match (a, b) {
        (Value::Str(a), Value::Str(b)) => heap.bytes(a).cmp(heap.bytes(b)),
        (Value::Bytes(a), Value::Bytes(b)) => heap.byte_slice(a).cmp(heap.byte_slice(b)),
        _ => order_numbers(a, b).unwrap_or_else(|| rank(a).cmp(&rank(b))),
    }
}

/// The order of the types. Containers of one type tie, so they keep their places.
fn rank(value: Value) -> u8 {
    match value {
        Value::Null => 0,
        Value::Bool(false) => 1,
        Value::Bool(true) => 2,
        Value::Float(x) if x.is_nan() => 4,
        Value::Int(_) | Value::Float(_) => 3,
        Value::Str(_) => 5,
        Value::Bytes(_) => 6,
        Value::Array(_) => 7,
        Value::Object(_) | Value::Host(_) => 8,
        Value::Function(_) => 9,
        Value::None => 10,
    }
}
