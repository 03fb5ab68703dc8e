//! Encodings: JSON and Base64.

use crate::host::call::HostCall;
use crate::host::function::{Topic, pure};
use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_PAD_INDIFFERENT};
use rex_core::{Fault, Value, json};

#[rustfmt::skip]
pub(crate) static TOPIC: Topic = Topic {
    types: &[],
    functions: &[
        pure(json_parse, "json.parse(text: string) -> unknown",
            "The value, with its key order and 64-bit integers intact, or `none` if the text isn't JSON.").passes_none(0),
        pure(json_stringify, "json.stringify(value: unknown) -> string",
            "Compact JSON.").passes_none(0),
        pure(base64_encode, "base64.encode(text: string) -> string",
            "The text's UTF-8 in standard, padded Base64.").passes_none(0),
        pure(base64_decode, "base64.decode(text: string) -> string | none",
            "The text, or `none` if this isn't Base64 of UTF-8. Padding is optional.").passes_none(0),
    ],
};

fn json_parse(call: &mut HostCall) -> Result<Value, Fault> {
    let text = call.argument(0).string()?;
    json::parse(call.heap, text)
}

fn json_stringify(call: &mut HostCall) -> Result<Value, Fault> {
    let text = call.json(call.argument(0).value)?;
    call.heap.owned_string(text)
}

fn base64_encode(call: &mut HostCall) -> Result<Value, Fault> {
    convert(call, |text| text.len().div_ceil(3) * 4, |text| Some(STANDARD.encode(text)))
}

fn base64_decode(call: &mut HostCall) -> Result<Value, Fault> {
    convert(call, str::len, |text| {
        String::from_utf8(STANDARD_PAD_INDIFFERENT.decode(text).ok()?).ok()
    })
}

/// A function from one string to another, of at most `result_len` bytes.
pub(super) fn convert(
    call: &mut HostCall,
    result_len: fn(&str) -> usize,
    conversion: fn(&str) -> Option<String>,
) -> Result<Value, Fault> {
    let text = call.input(0)?;
    call.heap.reserve(result_len(call.heap.str(text)))?;
    conversion(call.heap.str(text)).map_or(Ok(Value::None), |result| call.heap.owned_string(result))
}
