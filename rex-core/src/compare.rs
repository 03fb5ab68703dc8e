//! Equality and order.

use crate::error::Fault;
use crate::heap::{Heap, cost};
use crate::host::Host;
use crate::limits::MAX_DEPTH;
use crate::navigate::plain;
use crate::syntax::ast::Comparison;
use crate::value::{INTEGER_BOUND, Value};
use std::cmp::Ordering;

/// Whether a comparison gives a value: it must hold, and its left side must exist.
pub(crate) fn holds(
    heap: &mut Heap,
    host: &mut dyn Host,
    test: Comparison,
    left: Value,
    right: Value,
) -> Result<bool, Fault> {
    match (test, left, right) {
        (Comparison::Equal | Comparison::NotEqual, ..)
            if left.is_incomplete() || right.is_incomplete() =>
        {
            Err(incomplete_operand())
        }
        (_, Value::None, _) => Ok(false),
        (Comparison::Equal, ..) => equal(heap, host, left, right),
        (Comparison::NotEqual, ..) => Ok(!equal(heap, host, left, right)?),
        (_, Value::Str(a), Value::Str(b)) => {
            heap.meter.spend_each(a.len().min(b.len()), cost::COPIED_BYTE)?;
            Ok(test.accepts(heap.bytes(a).cmp(heap.bytes(b))))
        }
        _ => Ok(order_numbers(left, right).is_some_and(|ordering| test.accepts(ordering))),
    }
}

fn incomplete_operand() -> Fault {
    Fault::incomplete("a string in this comparison")
}

/// The exact order of two numbers, even of an integer that no float equals.
pub(crate) fn order_numbers(a: Value, b: Value) -> Option<Ordering> {
    match (a, b) {
        (Value::Int(a), Value::Int(b)) => Some(a.cmp(&b)),
        (Value::Float(a), Value::Float(b)) => a.partial_cmp(&b),
        (Value::Int(_), Value::Float(x)) if x >= INTEGER_BOUND => Some(Ordering::Less),
        (Value::Int(n), Value::Float(x)) => {
            Some((n as f64).partial_cmp(&x)?.then(n.cmp(&(x as i64))))
        }
        (Value::Float(_), Value::Int(_)) => order_numbers(b, a).map(Ordering::reverse),
        _ => None,
    }
}

/// Structural equality, as `==` tests it. It is charged by size and limited in depth.
pub fn equal(heap: &mut Heap, host: &mut dyn Host, a: Value, b: Value) -> Result<bool, Fault> {
    equal_at(heap, host, a, b, 0)
}

fn equal_at(
    heap: &mut Heap,
    host: &mut dyn Host,
    a: Value,
    b: Value,
    depth: usize,
) -> Result<bool, Fault> {
    Ok(match (a, b) {
        (Value::None, Value::None) | (Value::Null, Value::Null) => true,
        (Value::Bool(a), Value::Bool(b)) => a == b,
        (Value::Function(a), Value::Function(b)) => a == b,
        (Value::Str(a), Value::Str(b)) if a.len() == b.len() => {
            heap.meter.spend_each(a.len(), cost::COPIED_BYTE)?;
            let is_same = heap.bytes(a) == heap.bytes(b);
            if is_same && (a.is_incomplete() || b.is_incomplete()) {
                return Err(incomplete_operand());
            }
            is_same
        }
        (Value::Bytes(a), Value::Bytes(b)) if a.len() == b.len() => {
            heap.meter.spend_each(a.len(), cost::COPIED_BYTE)?;
            heap.byte_slice(a) == heap.byte_slice(b)
        }
        (Value::Array(_), Value::Array(_))
        | (Value::Object(_) | Value::Host(_), Value::Object(_) | Value::Host(_)) => {
            equal_containers(heap, host, a, b, depth + 1)?
        }
        _ => order_numbers(a, b) == Some(Ordering::Equal),
    })
}

fn equal_containers(
    heap: &mut Heap,
    host: &mut dyn Host,
    a: Value,
    b: Value,
    depth: usize,
) -> Result<bool, Fault> {
    if depth > MAX_DEPTH {
        return Err(Fault::runtime(format!(
            "can't compare these values: they are cycles, or are nested more than {MAX_DEPTH} levels deep"
        )));
    }
    match (plain(heap, host, a)?, plain(heap, host, b)?) {
        (Value::Array(a), Value::Array(b)) if heap.items(a).len() == heap.items(b).len() => {
            for index in 0..heap.items(a).len() {
                heap.meter.spend(cost::VISITED_ITEM)?;
                if !equal_at(heap, host, heap.items(a)[index], heap.items(b)[index], depth)? {
                    return Ok(false);
                }
            }
            Ok(true)
        }
        (Value::Object(a), Value::Object(b)) if heap.key_count(a) == heap.key_count(b) => {
            let mut position = 0;
            while let Some((key, value)) = heap.next_entry(a, &mut position) {
                heap.meter.spend(cost::VISITED_ITEM)?;
                let other = heap.load_entry(b, key)?;
                if !equal_at(heap, host, value, other, depth)? {
                    return Ok(false);
                }
            }
            Ok(true)
        }
        _ => Ok(false),
    }
}
