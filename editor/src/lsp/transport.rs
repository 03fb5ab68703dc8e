//! Messages on standard input and output. `lsp_server`'s own transport ends at the first message
//! that it can't parse, and editors do send those: half of an emoji is a lone surrogate.

use lsp_server::{ErrorCode, Message};
use serde_json::{Value, json};
use std::io::{self, BufRead, Read, Write};
use std::sync::mpsc::{Receiver, sync_channel};

const LENGTH_HEADER: &str = "content-length:";

pub(super) enum Incoming {
    Message(Message),
    /// Something was wrong with a message, and this is the answer.
    Fault(Value),
}

/// The channel closes when the editor has gone.
pub(super) fn read_stdin() -> io::Result<Receiver<Incoming>> {
    let (sender, receiver) = sync_channel(0);
    std::thread::Builder::new().spawn(move || {
        let mut input = io::stdin().lock();
        while let Ok(Some(body)) = read_body(&mut input) {
            if parse(&body).into_iter().any(|incoming| sender.send(incoming).is_err()) {
                return;
            }
        }
    })?;
    Ok(receiver)
}

pub(super) fn send(message: impl Into<Message>) -> io::Result<()> {
    message.into().write(&mut io::stdout().lock())
}

/// `lsp_server` has no answer without an id, which a message that can't be read must get.
pub(super) fn send_fault(answer: &Value) -> io::Result<()> {
    let (text, mut output) = (answer.to_string(), io::stdout().lock());
    write!(output, "Content-Length: {}\r\n\r\n{text}", text.len())?;
    output.flush()
}

/// Passes over anything up to a head that has a length, such as the rest of a message whose own
/// length was too short.
fn read_body(input: &mut impl BufRead) -> io::Result<Option<Vec<u8>>> {
    let mut length: Option<u64> = None;
    loop {
        let mut line = Vec::new();
        if input.read_until(b'\n', &mut line)? == 0 {
            return Ok(None);
        }
        let line = String::from_utf8_lossy(&line).trim().to_ascii_lowercase();
        if let Some((_, number)) = line.rsplit_once(LENGTH_HEADER) {
            length = number.trim().parse().ok();
        } else if let Some(length) = length.filter(|_| line.is_empty()) {
            let mut body = Vec::new();
            input.take(length).read_to_end(&mut body)?;
            return Ok(Some(body));
        }
    }
}

/// A notification with broken text is reported and also passed on, with U+FFFD in place of each
/// broken character. That is as wide, so the document stays in step with the editor's.
fn parse(body: &[u8]) -> Vec<Incoming> {
    let fault = |id: &Value, code: ErrorCode, message: String| {
        let error = json!({"code": code as i32, "message": message});
        Incoming::Fault(json!({"jsonrpc": "2.0", "id": id, "error": error}))
    };
    let text = without_lone_surrogates(&String::from_utf8_lossy(body));
    let value: Value = match serde_json::from_str(&text) {
        Ok(value) => value,
        Err(error) => {
            let cause = format!("the message is not JSON: {error}");
            return vec![fault(&Value::Null, ErrorCode::ParseError, cause)];
        }
    };
    let id = value.get("id").cloned().unwrap_or_default();
    let mut incoming = Vec::new();
    if text.as_bytes() != body {
        let cause = "the message has a lone surrogate, or bytes that are not UTF-8";
        incoming.push(fault(&id, ErrorCode::ParseError, cause.to_owned()));
        if !id.is_null() {
            return incoming;
        }
    }
    incoming.push(match serde_json::from_value(value) {
        // A request whose id is of the wrong type would pass for a notification, and get no answer.
        Ok(message) if id.is_null() || !matches!(message, Message::Notification(_)) => {
            Incoming::Message(message)
        }
        Ok(_) | Err(_) => {
            let cause =
                "expected an object with a method, and an id that is an integer or a string";
            fault(&id, ErrorCode::InvalidRequest, cause.to_owned())
        }
    });
    incoming
}

/// Replaces each `\uXXXX` that is half of a pair and lacks its other half.
fn without_lone_surrogates(json: &str) -> String {
    const ESCAPE_BYTES: usize = r"\uXXXX".len();
    let unit = |at: usize| {
        let digits = json.get(at..at + ESCAPE_BYTES)?.strip_prefix(r"\u")?;
        u16::from_str_radix(digits, 16).ok()
    };
    let mut mended = json.to_owned();
    let mut next = 0;
    for (at, _) in json.match_indices('\\') {
        if at < next {
            continue;
        }
        next = at + 2;
        match (unit(at), unit(at + ESCAPE_BYTES)) {
            (Some(0xD800..0xDC00), Some(0xDC00..0xE000)) => next = at + 2 * ESCAPE_BYTES,
            (Some(0xD800..0xE000), _) => mended.replace_range(at..at + ESCAPE_BYTES, r"\ufffd"),
            _ => {}
        }
    }
    mended
}
