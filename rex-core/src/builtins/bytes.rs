//! The methods of bytes.

use super::arguments::Arguments;
use crate::encode::write_base64;
use crate::error::Fault;
use crate::heap::{Heap, cost};
use crate::method::{Method, no_such_method};
use crate::value::{ByteString, Value};
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};

pub(crate) fn on_bytes(
    heap: &mut Heap,
    method: Method,
    bytes: ByteString,
    values: &[Value],
) -> Result<Value, Fault> {
    let is_incomplete = Value::Bytes(bytes).is_incomplete();
    match method {
        Method::Slice => {
            let bounds = Arguments { method, values }.bounds(bytes.len())?;
            heap.slice_bytes(bytes, bounds).map(Value::Bytes)
        }
        Method::Hex => {
            heap.reserve(bytes.len() * 2)?;
            heap.meter.spend_each(bytes.len(), cost::PARSED_BYTE)?;
            Ok(heap.owned_string(hex::encode(heap.byte_slice(bytes)))?.incomplete_if(is_incomplete))
        }
        Method::Base64 | Method::Base64Url => {
            let alphabet = if method == Method::Base64 { &STANDARD } else { &URL_SAFE_NO_PAD };
            let mut out = String::new();
            write_base64(heap, bytes, alphabet, &mut out)?;
            Ok(heap.owned_string(out)?.incomplete_if(is_incomplete))
        }
        Method::Text => text(heap, bytes),
        _ => Err(no_such_method(Value::Bytes(bytes), method.name())),
    }
}

fn text(heap: &mut Heap, bytes: ByteString) -> Result<Value, Fault> {
    if let Some(text) = bytes.as_text() {
        return Ok(Value::Str(text));
    }
    heap.reserve(bytes.len())?;
    heap.meter.spend_each(bytes.len(), cost::SEARCHED_BYTE)?;
    match str::from_utf8(heap.byte_slice(bytes)) {
        Ok(text) => heap.owned_string(text.to_owned()),
        Err(_) => Ok(Value::None),
    }
}
