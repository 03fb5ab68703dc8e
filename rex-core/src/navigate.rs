//! Reading, storing and removing by key, and spreading.

use crate::error::Fault;
use crate::heap::{Heap, cost};
use crate::host::Host;
use crate::text;
use crate::value::{Str, Value};

/// A value with a host object replaced by its snapshot.
#[inline]
pub(crate) fn plain(heap: &mut Heap, host: &mut dyn Host, value: Value) -> Result<Value, Fault> {
    match value {
        Value::Host(object) => {
            heap.charge(1)?;
            host.snapshot(heap, object).map(Value::Object)
        }
        _ => Ok(value),
    }
}

/// The string that a value stands for as an object's key. Containers and `none` have none.
fn key_text(heap: &mut Heap, key: Value) -> Result<Option<Str>, Fault> {
    match key {
        Value::Str(key) => Ok(Some(key)),
        Value::Int(n) => heap.new_str(itoa::Buffer::new().format(n)).map(Some),
        Value::Null | Value::Bool(_) | Value::Float(_) => {
            let mut text = String::new();
            text::write_plain(heap, key, &mut text)?;
            heap.new_str(&text).map(Some)
        }
        _ => Ok(None),
    }
}

fn index(key: Value) -> Option<usize> {
    key.as_integer()?.try_into().ok()
}

pub(crate) fn field(
    heap: &mut Heap,
    host: &mut dyn Host,
    container: Value,
    key: Value,
) -> Result<Value, Fault> {
    let is_size = |heap: &Heap| matches!(key, Value::Str(key) if heap.bytes(key) == b"size");
    let found = match container {
        Value::Object(object) => {
            key_text(heap, key)?.map(|key| heap.load(object, key).copied()).transpose()?
        }
        Value::Host(object) => {
            let key = host_key(heap, key)?.filter(|key| !key.is_incomplete());
            key.map(|key| host.get(heap, object, key)).transpose()?
        }
        Value::Array(array) if is_size(heap) => Some(Value::Int(heap.items(array).len() as i64)),
        Value::Array(array) => index(key).and_then(|index| heap.items(array).get(index).copied()),
        Value::Bytes(bytes) if is_size(heap) => Some(Value::Int(bytes.len() as i64)),
        Value::Bytes(bytes) => {
            let byte = index(key).and_then(|index| heap.byte_slice(bytes).get(index));
            byte.map(|&byte| Value::Int(byte.into()))
        }
        Value::Str(s) if is_size(heap) => Some(Value::Int(heap.char_count(s)? as i64)),
        Value::Str(s) => {
            let offset = index(key).map_or(Ok(s.len()), |index| heap.char_offset(s, index))?;
            heap.char_at(s, offset)?.map(Value::Str)
        }
        _ => None,
    };
    Ok(found.unwrap_or_default())
}

/// A key of a host object, with gas charged for the host's lookup.
fn host_key(heap: &mut Heap, key: Value) -> Result<Option<Str>, Fault> {
    let key = key_text(heap, key)?;
    heap.meter.spend(cost::ALLOCATION + key.map_or(0, Str::len) as u64 * cost::SEARCHED_BYTE)?;
    Ok(key)
}

pub(crate) fn set(
    heap: &mut Heap,
    host: &mut dyn Host,
    container: Value,
    key: Value,
    value: Value,
) -> Result<(), Fault> {
    let bad_key = || {
        Fault::runtime(format!(
            "an object's key must be a string or a number, not {}",
            key.describe()
        ))
    };
    match container {
        Value::Object(object) => {
            let key = key_text(heap, key)?.ok_or_else(bad_key)?;
            heap.store(object, key, value)
        }
        Value::Host(_) if key.is_incomplete() => Err(Fault::incomplete("this key")),
        Value::Host(object) => {
            let key = host_key(heap, key)?.ok_or_else(bad_key)?;
            host.set(heap, object, key, value)
        }
        Value::Array(array) => {
            let items = heap.items_mut(array)?;
            let size = items.len();
            match index(key) {
                Some(index) if index < size => items[index] = value,
                Some(index) if index == size => heap.push(array, value)?,
                _ => {
                    let key = key
                        .as_float()
                        .map_or_else(|| key.describe().into(), |index| index.to_string());
                    let message = format!(
                        "can't store at {key} in an array of size {size}; use an index from 0 to {size}"
                    );
                    return Err(Fault::runtime(message));
                }
            }
            Ok(())
        }
        _ => {
            let key = heap.as_str(key).map_or_else(String::new, |key| format!(" `{key:.60}`"));
            Err(Fault::runtime(format!(
                "can't store{key} in {}: it is no object or array",
                container.describe()
            )))
        }
    }
}

/// Removing what isn't there does nothing. An array's item becomes `none`, and the others stay put.
pub(crate) fn delete(
    heap: &mut Heap,
    host: &mut dyn Host,
    container: Value,
    key: Value,
) -> Result<(), Fault> {
    let may_exist = match container {
        Value::Object(_) | Value::Host(_) => key_text(heap, key)?.is_some(),
        Value::Array(array) => index(key).is_some_and(|index| index < heap.items(array).len()),
        _ => false,
    };
    if may_exist { set(heap, host, container, key, Value::None) } else { Ok(()) }
}

pub(crate) fn spread(
    heap: &mut Heap,
    host: &mut dyn Host,
    into: Value,
    from: Value,
) -> Result<(), Fault> {
    match (into, plain(heap, host, from)?) {
        (_, Value::None | Value::Null) => Ok(()),
        (Value::Array(into), Value::Array(from)) => {
            heap.extend(into, from, 0..heap.items(from).len())
        }
        (Value::Object(into), Value::Object(from)) => heap.spread_entries(into, from),
        _ => Err(Fault::runtime(format!(
            "can't spread {} into {}",
            from.describe(),
            into.describe()
        ))),
    }
}
