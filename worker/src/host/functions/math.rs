//! `math.*` and `number.*`. Integers stay exact; they never pass through a float.

use crate::host::argument::Argument;
use crate::host::call::HostCall;
use crate::host::function::{Topic, pure};
use crate::text::decimal::{self, Style};
use rex_core::{Fault, Value};
use std::cmp::Ordering;

const MAX_DECIMALS: usize = 100;
const MAX_SEPARATOR_BYTES: usize = 16;

#[rustfmt::skip]
pub(crate) static TOPIC: Topic = Topic {
    types: &[
        ("NumberStyle", "{decimals: integer | none, thousands: string | boolean | none, point: string | none}"),
    ],
    functions: &[
        pure(parse, "number.parse(text: string | number) -> number | none",
            "The decimal number that the text spells, or `none`. Space around it is ignored.").passes_none(0),
        pure(format, "number.format(number: number, options?: NumberStyle) -> string",
            "The number for people to read. Options: `decimals`, which rounds a half away from zero, and the separators `thousands` and `point`.").passes_none(0),
        pure(floor, "math.floor(number: number) -> number",
            "Rounds down.").passes_none(0),
        pure(ceil, "math.ceil(number: number) -> number",
            "Rounds up.").passes_none(0),
        pure(round, "math.round(number: number) -> number",
            "Rounds to the nearest integer, and a half away from zero.").passes_none(0),
        pure(abs, "math.abs(number: number) -> number",
            "The number without its sign.").passes_none(0),
        pure(min, "math.min(...numbers: number | [number]) -> number | none",
            "The least of the arguments, or of one array."),
        pure(max, "math.max(...numbers: number | [number]) -> number | none",
            "The greatest of the arguments, or of one array."),
    ],
};

fn parse(call: &mut HostCall) -> Result<Value, Fault> {
    if let number @ (Value::Int(_) | Value::Float(_)) = call.argument(0).value {
        return Ok(number);
    }
    let text = call.input(0)?;
    let text = call.heap.str(text).trim();
    let float = || text.parse().ok().filter(|number: &f64| number.is_finite()).map(narrowed);
    Ok(text.parse().ok().map(Value::Int).or_else(float).unwrap_or_default())
}

fn format(call: &mut HostCall) -> Result<Value, Fault> {
    let [decimals, thousands, point] = call.options(1, ["decimals", "thousands", "point"])?;
    let plain = match call.argument(0).value {
        Value::Int(number) => number.to_string(),
        _ => call.argument(0).finite_number()?.to_string(),
    };
    let separator = |option: Argument| {
        let text = option.text(call.heap)?;
        option.within(text.len(), MAX_SEPARATOR_BYTES).map(|()| text)
    };
    let thousands = thousands.map_or(Ok(""), |option| match option.value {
        Value::Bool(is_on) => Ok(if is_on { "," } else { "" }),
        _ => separator(option),
    })?;
    let style = Style {
        decimals: decimals.map(|count| count.integer_in(0..=MAX_DECIMALS)).transpose()?,
        thousands,
        point: point.map_or(Ok(if thousands == "." { "," } else { "." }), separator)?,
    };
    let text = decimal::format(&plain, &style);
    call.heap.charge(4 + (plain.len() + text.len()) as u64 / 8)?;
    call.heap.owned_string(text)
}

fn floor(call: &mut HostCall) -> Result<Value, Fault> {
    rounded(call, f64::floor)
}

fn ceil(call: &mut HostCall) -> Result<Value, Fault> {
    rounded(call, f64::ceil)
}

fn round(call: &mut HostCall) -> Result<Value, Fault> {
    rounded(call, f64::round)
}

fn abs(call: &mut HostCall) -> Result<Value, Fault> {
    match call.argument(0).value {
        Value::Int(number) if number != i64::MIN => Ok(Value::Int(number.abs())),
        _ => Ok(Value::Float(call.argument(0).number()?.abs())),
    }
}

fn min(call: &mut HostCall) -> Result<Value, Fault> {
    extreme(call, Ordering::Less)
}

fn max(call: &mut HostCall) -> Result<Value, Fault> {
    extreme(call, Ordering::Greater)
}

fn narrowed(number: f64) -> Value {
    Value::Float(number).as_integer().map_or(Value::Float(number), Value::Int)
}

fn rounded(call: &HostCall, round: fn(f64) -> f64) -> Result<Value, Fault> {
    match call.argument(0).value {
        integer @ Value::Int(_) => Ok(integer),
        _ => Ok(narrowed(round(call.argument(0).number()?))),
    }
}

/// Like arithmetic, it passes on a `none` or a `nan`.
fn extreme(call: &mut HostCall, wanted: Ordering) -> Result<Value, Fault> {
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
