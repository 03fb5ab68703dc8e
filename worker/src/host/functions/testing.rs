//! What a project's tests can call.

use super::effects::{http_request, local_url};
use crate::host::arguments::Invocation;
use rex_core::{Fault, Value, equal};
use rex_protocol::Call;

/// How many characters of a value a failure shows.
const SHOWN: usize = 2000;

pub(crate) fn request(call: &mut Invocation) -> Result<Value, Fault> {
    let url = local_url(call, 1)?;
    let [headers, body] = call.options(2, ["headers", "body"])?;
    let request = http_request(call, url, [Some(call.argument(0)), headers, body])?;
    call.ask(Call::TestRequest(request))
}

/// `false` exists in Rex, but a test that passed on it would deceive its author.
pub(crate) fn assert(call: &mut Invocation) -> Result<Value, Fault> {
    let value = call.argument(0).value;
    if !matches!(value, Value::None | Value::Bool(false)) {
        return Ok(value);
    }
    Err(Fault::runtime(match call.argument(1).given() {
        Some(message) => call.text_or_json(message)?,
        None => format!("the value is {}", shown(call, value)?),
    }))
}

pub(crate) fn assert_equal(call: &mut Invocation) -> Result<Value, Fault> {
    let (actual, expected) = (call.argument(0).value, call.argument(1).value);
    if equal(call.heap, call.exchange, actual, expected)? {
        return Ok(actual);
    }
    let (actual, expected) = (shown(call, actual)?, shown(call, expected)?);
    Err(Fault::runtime(format!("expected {expected}, but got {actual}")))
}

fn shown(call: &mut Invocation, value: Value) -> Result<String, Fault> {
    let mut text = if value.is_none() { "none".into() } else { call.json(value)? };
    if let Some((cut, _)) = text.char_indices().nth(SHOWN) {
        text.replace_range(cut.., "…");
    }
    Ok(text)
}
