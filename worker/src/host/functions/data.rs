//! Encodings: JSON, Base64, percent-encoding and dates.

use crate::host::arguments::Invocation;
use crate::text::{date, url};
use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_PAD_INDIFFERENT};
use rex_core::{Fault, Value, json};

pub(crate) fn json_parse(call: &mut Invocation) -> Result<Value, Fault> {
    let text = call.argument(0).string()?;
    json::parse(call.heap, text)
}

pub(crate) fn json_stringify(call: &mut Invocation) -> Result<Value, Fault> {
    let text = call.json(call.argument(0).value)?;
    call.heap.owned_string(text)
}

pub(crate) fn base64_encode(call: &mut Invocation) -> Result<Value, Fault> {
    convert(call, |text| text.len().div_ceil(3) * 4, |text| Some(STANDARD.encode(text)))
}

pub(crate) fn base64_decode(call: &mut Invocation) -> Result<Value, Fault> {
    convert(call, str::len, |text| {
        String::from_utf8(STANDARD_PAD_INDIFFERENT.decode(text).ok()?).ok()
    })
}

pub(crate) fn url_encode(call: &mut Invocation) -> Result<Value, Fault> {
    convert(call, url::encoded_len, |text| Some(url::encode(text).into()))
}

pub(crate) fn url_decode(call: &mut Invocation) -> Result<Value, Fault> {
    convert(call, str::len, |text| url::decode(text).map(Into::into))
}

/// A function from one string to another, of at most `result_len` bytes.
pub(super) fn convert(
    call: &mut Invocation,
    result_len: fn(&str) -> usize,
    conversion: fn(&str) -> Option<String>,
) -> Result<Value, Fault> {
    let text = call.input(0)?;
    call.heap.reserve(result_len(call.heap.str(text)))?;
    conversion(call.heap.str(text)).map_or(Ok(Value::None), |result| call.heap.owned_string(result))
}

pub(crate) fn time_iso(call: &mut Invocation) -> Result<Value, Fault> {
    call.heap.charge(4)?;
    let ms = call.argument(0);
    let date = Value::Float(ms.number()?.floor()).as_integer().and_then(date::iso);
    call.heap.owned_string(date.ok_or_else(|| ms.must_be("a time in the years 0 to 9999"))?)
}
