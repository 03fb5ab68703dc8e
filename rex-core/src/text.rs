//! Values as text, the way a template shows them.

use crate::encode::{FLOAT_GAS, write_base64, write_float};
use crate::error::Fault;
use crate::heap::{Heap, cost};
use crate::host::{Host, NoHost};
use crate::json;
use crate::value::Value;
use base64::engine::general_purpose::STANDARD;

pub(crate) const NONE: char = '∅';
pub(crate) const NULL: char = '␀';

/// Appends a value as text. It is charged by size, and `out` can't outgrow the memory limit.
pub fn write(
    heap: &mut Heap,
    host: &mut dyn Host,
    value: Value,
    out: &mut String,
) -> Result<(), Fault> {
    match value {
        Value::None => out.push(NONE),
        Value::Null => out.push(NULL),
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
        Value::Bytes(bytes) => write_base64(heap, bytes, &STANDARD, out)?,
        Value::Function(_) => out.push_str("<function>"),
        Value::Array(_) | Value::Object(_) | Value::Host(_) => json::write(heap, host, value, out)?,
    }
    heap.reserve(out.len())?;
    heap.meter.spend(cost::VISITED_ITEM)
}

/// Appends a value as `join` writes it: booleans and `null` in words, `none` and containers not at all.
pub(crate) fn write_plain(heap: &mut Heap, value: Value, out: &mut String) -> Result<(), Fault> {
    match value {
        Value::Null => out.push_str("null"),
        Value::Bool(b) => out.push_str(if b { "true" } else { "false" }),
        Value::Int(_) | Value::Float(_) | Value::Str(_) | Value::Bytes(_) => {
            write(heap, &mut NoHost, value, out)?
        }
        _ => {}
    }
    Ok(())
}
