//! Values as text, the way a template shows them.

use crate::heap::cost;
use crate::{Fault, Heap, Host, Value, json};
use std::fmt::Write;

/// Appends a value as text. It is charged by size, and `out` can't outgrow the memory limit.
pub fn write(
    heap: &mut Heap,
    host: &mut dyn Host,
    value: Value,
    out: &mut String,
) -> Result<(), Fault> {
    match value {
        Value::None => out.push('∅'),
        Value::Null => out.push('␀'),
        Value::Bool(true) => out.push('✓'),
        Value::Bool(false) => out.push('✗'),
        Value::Int(n) => out.push_str(itoa::Buffer::new().format(n)),
        Value::Float(x) => {
            heap.charge(FLOAT_GAS)?;
            write_float(x, out);
        }
        Value::Str(s) => {
            heap.reserve(out.len() + s.len())?;
            heap.meter.spend_each(s.len(), cost::COPIED_BYTE)?;
            out.push_str(heap.str(s));
        }
        Value::Function(_) => out.push_str("<function>"),
        Value::Array(_) | Value::Object(_) | Value::Host(_) => json::write(heap, host, value, out)?,
    }
    heap.reserve(out.len())?;
    heap.meter.spend(cost::VISITED_ITEM)
}

/// The price of finding a float's shortest digits.
pub(crate) const FLOAT_GAS: u64 = 2;

/// Appends the shortest digits that read back as `x`, with an exponent only when it is far from 1.
pub(crate) fn write_float(x: f64, out: &mut String) {
    // Writing to a `String` can't fail.
    let _ = match x.abs() {
        0.0 => out.write_char('0'),
        f64::INFINITY => out.write_str(if x < 0.0 { "-∞" } else { "∞" }),
        1e-6..1e21 => write!(out, "{x}"),
        _ => write!(out, "{x:e}"),
    };
}
