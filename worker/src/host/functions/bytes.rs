//! `bytes.*`: the ways to make bytes. What they can do is the language's.

use crate::host::call::HostCall;
use crate::host::function::{Topic, pure};
use base64::Engine;
use base64::engine::general_purpose::{STANDARD_PAD_INDIFFERENT, URL_SAFE_PAD_INDIFFERENT};
use rex_core::{Fault, Value};

#[rustfmt::skip]
pub(crate) static TOPIC: Topic = Topic {
    types: &[],
    functions: &[
        pure(from_text, "bytes.from-text(text: string) -> bytes",
            "The text's UTF-8.").passes_none(0),
        pure(from_hex, "bytes.from-hex(text: string) -> bytes | none",
            "The bytes that pairs of hex digits spell, or `none`.").passes_none(0),
        pure(from_base64, "bytes.from-base64(text: string) -> bytes | none",
            "The bytes, or `none` if this isn't Base64. Either alphabet will do, and padding is optional.").passes_none(0),
    ],
};

fn from_text(call: &mut HostCall) -> Result<Value, Fault> {
    let text = call.argument(0).string()?;
    Ok(call.heap.text_as_bytes(text))
}

fn from_hex(call: &mut HostCall) -> Result<Value, Fault> {
    decode(call, |text| hex::decode(text).ok())
}

fn from_base64(call: &mut HostCall) -> Result<Value, Fault> {
    decode(call, |text| {
        let is_url_safe = memchr::memchr2(b'-', b'_', text.as_bytes()).is_some();
        let alphabet =
            if is_url_safe { URL_SAFE_PAD_INDIFFERENT } else { STANDARD_PAD_INDIFFERENT };
        alphabet.decode(text).ok()
    })
}

fn decode(call: &mut HostCall, decoder: fn(&str) -> Option<Vec<u8>>) -> Result<Value, Fault> {
    let text = call.input(0)?;
    decoder(call.heap.str(text)).map_or(Ok(Value::None), |bytes| call.heap.owned_bytes(bytes))
}
