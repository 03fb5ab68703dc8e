//! TOML front matter as Rex values.

use super::Unreadable;
use crate::host::fields::{self, check_depth};
use rex_core::{Fault, Heap, Value};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

pub(super) fn parse(heap: &mut Heap, text: &str) -> Result<Value, Unreadable> {
    let root = DeTable::parse(text).map_err(|error| {
        let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
        let line = before.matches('\n').count() + 1;
        Unreadable::Mistake { line, problem: error.message().into() }
    })?;
    Ok(table(heap, text, root.get_ref(), 0)?)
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
