//! What each operator gives, for operands of any type.

use crate::compare;
use crate::error::Fault;
use crate::heap::Heap;
use crate::host::Host;
use crate::syntax::ast::Operator;
use crate::value::Value;

pub(super) fn binary(
    heap: &mut Heap,
    host: &mut dyn Host,
    operator: Operator,
    left: Value,
    right: Value,
) -> Result<Value, Fault> {
    let result = match operator {
        Operator::Add => match (left, right) {
            (Value::Str(a), Value::Str(b)) => Value::Str(heap.concat(a, b)?),
            (Value::Bytes(a), Value::Bytes(b)) => Value::Bytes(heap.concat_bytes(a, b)?),
            (Value::Array(a), Value::Array(b)) => {
                let joined = heap.copy_array(a, 0..heap.items(a).len())?;
                heap.extend(joined, b, 0..heap.items(b).len())?;
                Value::Array(joined)
            }
            _ => arithmetic(left, right, i64::checked_add, |a, b| a + b),
        },
        Operator::Subtract => arithmetic(left, right, i64::checked_sub, |a, b| a - b),
        Operator::Multiply => arithmetic(left, right, i64::checked_mul, |a, b| a * b),
        Operator::Divide => {
            let exact = |a: i64, b| a.checked_div(b).filter(|quotient| quotient * b == a);
            arithmetic(left, right, exact, |a, b| if b == 0.0 { f64::NAN } else { a / b })
        }
        Operator::Remainder => {
            // A float's remainder takes a step for each bit by which the exponents differ.
            heap.charge(
                left.as_float()
                    .zip(right.as_float())
                    .map_or(0, |(a, b)| exponent(a).saturating_sub(exponent(b)) / 16),
            )?;
            arithmetic(left, right, |a, b| (b != 0).then(|| a.wrapping_rem(b)), |a, b| a % b)
        }
        Operator::Range => return range(heap, left, right),
        Operator::Compare(test) => {
            let holds = compare::holds(heap, host, test, left, right)?;
            return Ok(if holds { left } else { Value::None });
        }
        Operator::BitAnd => return Ok(bitwise(left, right, |a, b| a & b)),
        Operator::BitXor => return Ok(bitwise(left, right, |a, b| a ^ b)),
        Operator::BitOr => return Ok(bitwise(left, right, |a, b| a | b)),
    };
    if result.is_none() { compare::unsuited(operator, left, right) } else { Ok(result) }
}

fn exponent(x: f64) -> u64 {
    x.abs().to_bits() >> 52
}

/// Works in integers if `exact` can, else in floats.
fn arithmetic(
    left: Value,
    right: Value,
    exact: impl Fn(i64, i64) -> Option<i64>,
    float: impl Fn(f64, f64) -> f64,
) -> Value {
    if let (Value::Int(a), Value::Int(b)) = (left, right)
        && let Some(n) = exact(a, b)
    {
        return Value::Int(n);
    }
    left.as_float().zip(right.as_float()).map_or(Value::None, |(a, b)| Value::Float(float(a, b)))
}

fn bitwise(left: Value, right: Value, apply: impl Fn(i64, i64) -> i64) -> Value {
    match (left, right) {
        (Value::Bool(a), Value::Bool(b)) => Value::Bool(apply(a.into(), b.into()) != 0),
        _ => left
            .as_integer()
            .zip(right.as_integer())
            .map_or(Value::None, |(a, b)| Value::Int(apply(a, b))),
    }
}

fn range(heap: &mut Heap, first: Value, last: Value) -> Result<Value, Fault> {
    let (Some(first), Some(last)) = (first.as_integer(), last.as_integer()) else {
        return Ok(Value::None);
    };
    let count = usize::try_from(first.abs_diff(last)).unwrap_or(usize::MAX).saturating_add(1);
    let step = if first <= last { 1 } else { -1 };
    heap.array_of(count, (0..count).map(|index| Value::Int(first + step * index as i64)))
        .map(Value::Array)
}

pub(super) fn negate(value: Value) -> Result<Value, Fault> {
    match value {
        Value::Int(n) => Ok(n.checked_neg().map_or(Value::Float(-(n as f64)), Value::Int)),
        Value::Float(x) => Ok(Value::Float(-x)),
        Value::None | Value::Null => Ok(Value::None),
        _ => Err(Fault::runtime(format!(
            "`-` can't take {}; give it a number, or convert a string with `number.parse(…)`",
            value.describe()
        ))),
    }
}

pub(super) fn not(value: Value) -> Value {
    match value {
        Value::Bool(b) => Value::Bool(!b),
        _ => value.as_integer().map_or(Value::None, |n| Value::Int(!n)),
    }
}
