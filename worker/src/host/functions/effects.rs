//! Files, logs, the clock, events and outgoing requests.

use crate::host::arguments::{Argument, Invocation, TimeUnit};
use crate::host::fields;
use crate::host::response::JSON;
use crate::http::headers;
use crate::text::url;
use rex_core::{Fault, Value};
use rex_protocol::{Call, FileCall, HeaderBlock, HttpRequest, LogLevel};

const MAX_CHANNEL_BYTES: usize = 128;

pub(crate) fn read(call: &mut Invocation) -> Result<Value, Fault> {
    file(call, FileCall::Read)
}

pub(crate) fn glob(call: &mut Invocation) -> Result<Value, Fault> {
    file(call, FileCall::Glob)
}

pub(crate) fn meta(call: &mut Invocation) -> Result<Value, Fault> {
    file(call, FileCall::Meta)
}

fn file(call: &mut Invocation, kind: fn(String) -> FileCall) -> Result<Value, Fault> {
    let path = call.input(0)?;
    call.ask(Call::File(kind(call.heap.str(path).into())))
}

pub(crate) fn info(call: &mut Invocation) -> Result<Value, Fault> {
    log(call, LogLevel::Info)
}

pub(crate) fn warning(call: &mut Invocation) -> Result<Value, Fault> {
    log(call, LogLevel::Warning)
}

pub(crate) fn error(call: &mut Invocation) -> Result<Value, Fault> {
    log(call, LogLevel::Error)
}

fn log(call: &mut Invocation, level: LogLevel) -> Result<Value, Fault> {
    // That a value is absent is worth logging, and no reason to fail the request.
    let value = call.argument(0);
    let text = if value.value.is_none() { "none".into() } else { call.text_or_json(value)? };
    call.ask(Call::Log { level, text })
}

pub(crate) fn now(call: &mut Invocation) -> Result<Value, Fault> {
    Ok(Value::Int(call.exchange.request.now_ms.cast_signed()))
}

pub(crate) fn uuid(call: &mut Invocation) -> Result<Value, Fault> {
    let now_ms = call.exchange.request.now_ms;
    let uuid = call.exchange.random().uuid(now_ms);
    call.heap.string(uuid.hyphenated().encode_lower(&mut uuid::Uuid::encode_buffer()))
}

pub(crate) fn sleep(call: &mut Invocation) -> Result<Value, Fault> {
    let span = call.argument(0);
    let ms = if span.number()? == 0.0 { 0 } else { span.positive_ms(TimeUnit::Milliseconds)? };
    call.ask(Call::Sleep { ms })
}

pub(crate) fn publish(call: &mut Invocation) -> Result<Value, Fault> {
    let (channel, data) = (channel(call)?, call.text_or_json(call.argument(1))?);
    call.ask(Call::Publish { channel, data })
}

/// The first argument, as a channel's name.
pub(super) fn channel(call: &Invocation) -> Result<String, Fault> {
    let name = call.argument(0).text(call.heap)?;
    let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"_-.:/".contains(&byte);
    if (1..=MAX_CHANNEL_BYTES).contains(&name.len()) && name.bytes().all(allowed) {
        return Ok(name.into());
    }
    let start: String = name.chars().take(40).collect();
    Err(call.argument(0).error(&format!(
        "must be 1 to {MAX_CHANNEL_BYTES} of letters, digits and _ - . : /, not {start:?}"
    )))
}

pub(crate) fn fetch(call: &mut Invocation) -> Result<Value, Fault> {
    let [method, headers, body, timeout] =
        call.options(1, ["method", "headers", "body", "timeout"])?;
    let timeout_ms = timeout.map(|ms| ms.positive_ms(TimeUnit::Milliseconds)).transpose()?;
    let url = whole_url(call, 0)?;
    let request = http_request(call, url, [method, headers, body])?;
    call.ask(Call::Fetch { request, timeout_ms })
}

/// A URL argument, with its spaces and accents encoded.
pub(super) fn whole_url(call: &mut Invocation, index: usize) -> Result<String, Fault> {
    let text = call.input(index)?;
    call.heap.reserve(text.len() * 3)?;
    Ok(url::encode_whole(call.heap.str(text)).into())
}

/// The same, for a URL within this site.
pub(super) fn local_url(call: &mut Invocation, index: usize) -> Result<String, Fault> {
    let url = whole_url(call, index)?;
    if url.starts_with('/') {
        Ok(url)
    } else {
        Err(call.argument(index).error("must start with /"))
    }
}

pub(super) fn http_request(
    call: &mut Invocation,
    url: String,
    [method, headers, body]: [Option<Argument>; 3],
) -> Result<HttpRequest, Fault> {
    let mut request = HttpRequest {
        method: "GET".into(),
        url,
        headers: HeaderBlock::default(),
        body: String::new(),
    };
    if let Some(method) = method {
        request.method = call.copy(method)?.to_ascii_uppercase();
        if !headers::is_token(&request.method) {
            return Err(method.error("must be an HTTP method, such as POST"));
        }
    }
    if let Some(headers) = headers {
        let object = call.object(headers)?;
        request.headers = fields::header_block(call.heap, object)?;
    }
    if let Some(body) = body {
        request.body = call.text_or_json(body)?;
        if !matches!(body.value, Value::Str(_)) {
            headers::set_default(&mut request.headers, "content-type", JSON);
        }
    }
    Ok(request)
}
