//! `math.*` and `number.parse`. Integers stay exact; they never pass through a float.

use crate::host::arguments::Invocation;
use crate::text::without_bom;
use rex_core::{Fault, Value};
use std::cmp::Ordering;

pub(crate) fn parse(call: &mut Invocation) -> Result<Value, Fault> {
    if let number @ (Value::Int(_) | Value::Float(_)) = call.argument(0).value {
        return Ok(number);
    }
    let text = call.input(0)?;
    let text = without_bom(call.heap.str(text)).trim();
    let float = || text.parse().ok().filter(|number: &f64| number.is_finite()).map(narrowed);
    Ok(text.parse().ok().map(Value::Int).or_else(float).unwrap_or_default())
}

pub(crate) fn floor(call: &mut Invocation) -> Result<Value, Fault> {
    rounded(call, f64::floor)
}

pub(crate) fn ceil(call: &mut Invocation) -> Result<Value, Fault> {
    rounded(call, f64::ceil)
}

pub(crate) fn round(call: &mut Invocation) -> Result<Value, Fault> {
    rounded(call, f64::round)
}

pub(crate) fn abs(call: &mut Invocation) -> Result<Value, Fault> {
    match call.argument(0).value {
        Value::Int(number) if number != i64::MIN => Ok(Value::Int(number.abs())),
        _ => Ok(Value::Float(call.argument(0).number()?.abs())),
    }
}

pub(crate) fn min(call: &mut Invocation) -> Result<Value, Fault> {
    extreme(call, Ordering::Less)
}

pub(crate) fn max(call: &mut Invocation) -> Result<Value, Fault> {
    extreme(call, Ordering::Greater)
}

fn narrowed(number: f64) -> Value {
    Value::Float(number).as_integer().map_or(Value::Float(number), Value::Int)
}

fn rounded(call: &Invocation, round: fn(f64) -> f64) -> Result<Value, Fault> {
    match call.argument(0).value {
        integer @ Value::Int(_) => Ok(integer),
        _ => Ok(narrowed(round(call.argument(0).number()?))),
    }
}

/// Like arithmetic, it passes on a `none` or a `nan`.
fn extreme(call: &mut Invocation, wanted: Ordering) -> Result<Value, Fault> {
    let numbers = match *call.arguments {
        [Value::Array(array)] => {
            call.heap.charge(call.heap.items(array).len() as u64 / 4)?;
            call.heap.items(array)
        }
        _ => call.arguments,
    };
    let mut best = Value::None;
    for &number in numbers {
        if number.is_none() {
            return Ok(Value::None);
        }
        let float = call.argument(0).item(number).number()?;
        let order = match (number.as_integer(), best.as_integer()) {
            (Some(number), Some(best)) => Some(number.cmp(&best)),
            _ => best.as_float().and_then(|best| float.partial_cmp(&best)),
        };
        if best.is_none() || float.is_nan() || order == Some(wanted) {
            best = number;
        }
    }
    Ok(best)
}
