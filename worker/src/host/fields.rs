//! Builds Rex values from the host's data: records, arrays, and the fields of headers, queries and
//! forms, which may repeat.

use super::gas::charge_bulk;
use rex_core::{Fault, Heap, MAX_DEPTH, NoHost, ObjectId, Str, Value, json};
use rex_http::headers::{self, HeaderError};
use rex_http::media_type;
use rex_protocol::HeaderBlock;
use std::borrow::Cow;

pub(super) fn record<const N: usize>(
    heap: &mut Heap,
    entries: [(&str, Value); N],
) -> Result<Value, Fault> {
    let object = heap.new_object()?;
    entries.into_iter().try_for_each(|(key, value)| heap.set(object, key, value))?;
    Ok(Value::Object(object))
}

/// Gives a record a key `bytes` that isn't walked, so that it stays out of the record's JSON.
pub(super) fn with_hidden_bytes(
    heap: &mut Heap,
    record: Value,
    bytes: Value,
) -> Result<Value, Fault> {
    if let Value::Object(object) = record {
        heap.set_hidden(object, "bytes", bytes)?;
    }
    Ok(record)
}

pub(super) fn array<T>(
    heap: &mut Heap,
    items: impl IntoIterator<Item = T>,
    mut convert: impl FnMut(&mut Heap, T) -> Result<Value, Fault>,
) -> Result<Value, Fault> {
    let array = heap.new_array(&[])?;
    for item in items {
        let value = convert(heap, item)?;
        heap.push(array, value)?;
    }
    Ok(Value::Array(array))
}

pub(super) fn strings(heap: &mut Heap, texts: &[String]) -> Result<Value, Fault> {
    array(heap, texts, |heap, text| heap.string(text))
}

/// Bytes as text, by their byte-order mark or the charset in `content_type`, or else as UTF-8.
pub(super) fn decoded(heap: &mut Heap, bytes: &[u8], content_type: &str) -> Result<Value, Fault> {
    let text = decode(heap, bytes, content_type)?;
    heap.string(&text)
}

/// [`decoded`], for text that will be pinned. The strings that are parsed from it are then not copied.
pub(super) fn decoded_to_pin(
    heap: &mut Heap,
    bytes: &[u8],
    content_type: &str,
) -> Result<Value, Fault> {
    let text = decode(heap, bytes, content_type)?;
    heap.reserve(text.len())?;
    heap.shared_string(text.into())
}

fn decode<'a>(heap: &mut Heap, bytes: &'a [u8], content_type: &str) -> Result<Cow<'a, str>, Fault> {
    heap.reserve(bytes.len())?;
    charge_bulk(heap, bytes.len())?;
    Ok(media_type::decode_text(bytes, content_type))
}

/// For a value that is being built from text, by recursion.
pub(super) fn check_depth(depth: usize) -> Result<(), Fault> {
    if depth > MAX_DEPTH {
        return Err(Fault::runtime(format!(
            "the text is nested more than {MAX_DEPTH} levels deep"
        )));
    }
    Ok(())
}

/// One value stands alone, and a second makes an array of them.
fn repeated(heap: &mut Heap, earlier: Value, next: Value) -> Result<Value, Fault> {
    match earlier {
        Value::None => Ok(next),
        Value::Array(array) => heap.push(array, next).map(|()| earlier),
        _ => heap.new_array(&[earlier, next]).map(Value::Array),
    }
}

pub(super) fn add(heap: &mut Heap, object: ObjectId, key: &str, value: Value) -> Result<(), Fault> {
    let all = repeated(heap, heap.get(object, key), value)?;
    heap.set(object, key, all)
}

pub(super) fn header_object(heap: &mut Heap, block: &HeaderBlock) -> Result<ObjectId, Fault> {
    charge_bulk(heap, block.byte_len())?;
    let object = heap.new_object()?;
    heap.mark_as_headers(object);
    for (name, value) in block.iter() {
        let value = heap.string(&String::from_utf8_lossy(value))?;
        add(heap, object, &String::from_utf8_lossy(name), value)?;
    }
    Ok(object)
}

pub(super) fn get_header(heap: &mut Heap, block: &HeaderBlock, name: Str) -> Result<Value, Fault> {
    charge_bulk(heap, block.byte_len())?;
    let mut found = Value::None;
    for (candidate, value) in block.iter() {
        if candidate.eq_ignore_ascii_case(heap.str(name).as_bytes()) {
            let value = heap.string(&String::from_utf8_lossy(value))?;
            found = repeated(heap, found, value)?;
        }
    }
    // The array is a copy, so a push onto it would be lost without a word.
    heap.freeze(found);
    Ok(found)
}

pub(super) fn set_header(
    heap: &mut Heap,
    block: &mut HeaderBlock,
    name: Str,
    value: Value,
) -> Result<(), Fault> {
    charge_bulk(heap, block.byte_len() + name.len())?;
    headers::remove(block, heap.str(name));
    match value {
        Value::Array(array) => (0..heap.items(array).len()).try_for_each(|index| {
            heap.charge(1)?;
            append_header(heap, block, name, heap.items(array)[index])
        }),
        _ => append_header(heap, block, name, value),
    }
}

fn append_header(
    heap: &mut Heap,
    block: &mut HeaderBlock,
    name: Str,
    value: Value,
) -> Result<(), Fault> {
    let mut digits = String::new();
    let text = match value {
        Value::None => return Ok(()),
        Value::Str(text) => {
            charge_bulk(heap, text.len())?;
            heap.str(text)
        }
        Value::Int(_) | Value::Float(_) => {
            json::write(heap, &mut NoHost, value, &mut digits)?;
            &digits
        }
        _ => {
            let (name, found) = (heap.str(name), value.describe());
            return Err(Fault::runtime(format!(
                "the header {name:.64} must be a string, a number or an array of those, not {found}"
            )));
        }
    };
    headers::append(block, heap.str(name), text).map_err(header_fault)
}

pub(super) fn header_block(heap: &mut Heap, object: ObjectId) -> Result<HeaderBlock, Fault> {
    let mut block = HeaderBlock::default();
    let mut position = 0;
    while let Some((name, value)) = heap.next_entry(object, &mut position) {
        heap.charge(1)?;
        set_header(heap, &mut block, name, value)?;
    }
    Ok(block)
}

pub(super) fn header_fault(error: HeaderError) -> Fault {
    Fault::runtime(error.to_string())
}
