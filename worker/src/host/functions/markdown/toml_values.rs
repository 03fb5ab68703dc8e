//! TOML front matter as Rex values.

use crate::host::fields::{self, check_depth};
use rex_core::{Fault, Heap, Value};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

/// The table that `text` spells, or `none` if it is broken.
pub(super) fn parse(heap: &mut Heap, text: &str) -> Result<Value, Fault> {
    match DeTable::parse(text) {
        Ok(root) => table(heap, text, root.get_ref(), 0),
        Err(_) => Ok(Value::None),
    }
}

fn table(heap: &mut Heap, source: &str, entries: &DeTable, depth: usize) -> Result<Value, Fault> {
    let object = heap.new_object()?;
    for (key, item) in entries {
        let item = value(heap, source, item, depth + 1)?;
        heap.set(object, key.get_ref(), item)?;
    }
    Ok(Value::Object(object))
}

fn value(
    heap: &mut Heap,
    source: &str,
    item: &Spanned<DeValue>,
    depth: usize,
) -> Result<Value, Fault> {
    check_depth(depth)?;
    let as_written = &source[item.span()];
    match item.get_ref() {
        DeValue::String(text) => heap.string(text),
        DeValue::Boolean(value) => Ok(Value::Bool(*value)),
        DeValue::Integer(number) => match i64::from_str_radix(number.as_str(), number.radix()) {
            Ok(number) => Ok(Value::Int(number)),
            // Too large for 64 bits. As text, no digit of it is lost.
            Err(_) => heap.string(as_written),
        },
        DeValue::Float(number) => Ok(number.as_str().parse().map_or(Value::None, Value::Float)),
        DeValue::Datetime(_) => heap.string(as_written),
        DeValue::Array(items) => {
            fields::array(heap, items.iter(), |heap, item| value(heap, source, item, depth + 1))
        }
        DeValue::Table(entries) => table(heap, source, entries, depth),
    }
}
