//! Equality and order.

use crate::error::Fault;
use crate::heap::{Heap, cost};
use crate::host::Host;
use crate::limits::MAX_DEPTH;
use crate::navigate::plain;
use crate::syntax::ast::{Comparison, Operator};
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
            let ordering = heap.bytes(a).cmp(heap.bytes(b));
            if may_be_decimals(heap.bytes(a), heap.bytes(b)) {
                heap.meter.spend_each(a.len() + b.len(), cost::SEARCHED_BYTE)?;
                if misorders(heap.bytes(a), heap.bytes(b), ordering) {
                    return Err(Fault::runtime(format!(
                        "`{}` is given two numbers as strings, and their order as text is not \
                         their order as numbers; convert both with `number.parse(…)`",
                        Operator::Compare(test).symbol()
                    )));
                }
            }
            Ok(test.accepts(ordering))
        }
        _ if left.as_float().is_some() && right.as_float().is_some() => {
            Ok(order_numbers(left, right).is_some_and(|ordering| test.accepts(ordering)))
        }
        _ => unsuited(Operator::Compare(test), left, right).map(|_| false),
    }
}

/// What order or arithmetic gives for operands that it can't take: `none` if one is missing, and
/// else an error.
pub(crate) fn unsuited(operator: Operator, left: Value, right: Value) -> Result<Value, Fault> {
    let either = |is_kind: fn(Value) -> bool| is_kind(left) || is_kind(right);
    if either(|value| matches!(value, Value::None | Value::Null)) {
        return Ok(Value::None);
    }
    let has_string = either(|value| matches!(value, Value::Str(_)));
    let has_number = either(|value| value.as_float().is_some());
    let fix = match operator {
        Operator::Add if has_string && has_number => {
            "to add, convert the string with `number.parse(…)`; to join, use a template"
        }
        Operator::Add if matches!(left, Value::Array(_)) => "to add an item, use `push`",
        Operator::Add if has_string && either(|value| matches!(value, Value::Bytes(_))) => {
            "convert one with `.text()` or `bytes.from-text(…)`"
        }
        Operator::Add if has_string => "to join them, use a template",
        Operator::Add => "give it two numbers, two strings, two arrays or two bytes values",
        _ if has_string => "convert a string with `number.parse(…)`",
        Operator::Compare(_) => "give it two numbers or two strings",
        _ => "give it two numbers",
    };
    let (symbol, left, right) = (operator.symbol(), left.describe(), right.describe());
    Err(Fault::runtime(format!("`{symbol}` can't take {left} and {right}; {fix}")))
}

/// A quick test that nearly all words fail.
#[inline]
pub(crate) fn may_be_decimals(a: &[u8], b: &[u8]) -> bool {
    [a, b].iter().all(|text| matches!(text.first(), Some(b'0'..=b'9' | b'-' | b'+' | b'.')))
}

/// Whether both are plain decimals, and their order `as_text` is not their order as numbers.
pub(crate) fn misorders(a: &[u8], b: &[u8], as_text: Ordering) -> bool {
    let Some(a) = Decimal::parse(a) else { return false };
    Decimal::parse(b).is_some_and(|b| a.order(&b) != as_text)
}

/// A number such as `-12.50`, without the zeros at either end. It is exact at any length.
struct Decimal<'a> {
    is_negative: bool,
    whole: &'a [u8],
    fraction: &'a [u8],
}

impl<'a> Decimal<'a> {
    fn parse(text: &'a [u8]) -> Option<Self> {
        let unsigned = text.strip_prefix(b"-").or(text.strip_prefix(b"+")).unwrap_or(text);
        let digits = unsigned.iter().take_while(|byte| byte.is_ascii_digit()).count();
        let (mut whole, rest) = unsigned.split_at(digits);
        let mut fraction = if rest.is_empty() { rest } else { rest.strip_prefix(b".")? };
        if whole.len() + fraction.len() == 0 || !fraction.iter().all(u8::is_ascii_digit) {
            return None;
        }
        while let [b'0', rest @ ..] = whole {
            whole = rest;
        }
        while let [rest @ .., b'0'] = fraction {
            fraction = rest;
        }
        let is_negative = text[0] == b'-' && whole.len() + fraction.len() > 0;
        Some(Decimal { is_negative, whole, fraction })
    }

    fn order(&self, other: &Self) -> Ordering {
        let size = |own: &Self| (own.whole.len(), own.whole, own.fraction);
        let by_size = size(self).cmp(&size(other));
        let by_sign = other.is_negative.cmp(&self.is_negative);
        by_sign.then(if self.is_negative { by_size.reverse() } else { by_size })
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
