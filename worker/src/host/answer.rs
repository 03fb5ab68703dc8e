//! Turns the supervisor's answers into values.

use super::context::{RunContext, Stop};
use super::fields;
use super::signature::{Needs, Signature};
use super::upstreams::{Awaited, Reply};
use bytes::Bytes;
use rex_core::{Fault, Heap, Value, json};
use rex_http::headers;
use rex_protocol::{Answer, HeaderBlock, HttpRequest, HttpResponse};

type ReadRows = fn(&mut Heap, &[(String, Bytes)]) -> Result<Value, Fault>;

/// The function that is waiting for an answer, and what it needs to know to read one.
pub(crate) struct PendingCall {
    signature: &'static Signature,
    /// For a call with many parts, the positions of those that were `none` and so weren't sent.
    pub(super) gaps: Vec<usize>,
    /// Whether stored values become bytes even if they are text.
    pub(super) wants_bytes: bool,
    /// For rows that are not the keys and values of the database.
    pub(super) read_rows: Option<ReadRows>,
    pub(super) upstream: Option<Awaited>,
}

impl PendingCall {
    pub(super) fn new(signature: &'static Signature) -> Self {
        Self { signature, gaps: Vec::new(), wants_bytes: false, read_rows: None, upstream: None }
    }

    /// What the function gives. `None` if it has stopped the script again, for another call.
    pub(crate) fn finish(
        self,
        answer: &Answer,
        context: &mut RunContext,
        heap: &mut Heap,
    ) -> Option<Result<Value, Fault>> {
        match self.upstream.and_then(|awaited| context.upstreams.on_answer(awaited, answer, heap)) {
            None => Some(self.value_of(answer, heap)),
            Some(Ok(Reply::Value(value))) => Some(Ok(value)),
            Some(Ok(Reply::Ask(call))) => {
                context.stop = Some(Stop::Call(self, call));
                None
            }
            Some(Err(fault)) => Some(Err(self.signature.blame(fault))),
        }
    }

    /// Costs the same whether the answer came from the supervisor or from a cache.
    fn value_of(&self, answer: &Answer, heap: &mut Heap) -> Result<Value, Fault> {
        let integer = |count: u64| Value::Int(i64::try_from(count).unwrap_or(i64::MAX));
        match answer {
            Answer::None => Ok(self.signature.nothing(heap)),
            Answer::True => Ok(Value::Bool(true)),
            Answer::Integer(number) => Ok(Value::Int(*number)),
            Answer::Text(text) => heap.string(text),
            Answer::Bytes(bytes) => self.stored(heap, bytes),
            Answer::Values(values) => self.parts(heap, values, |heap, own| self.stored(heap, own)),
            Answer::Rows(rows) => match self.read_rows {
                Some(read) => read(heap, rows),
                None => self.rows(heap, rows),
            },
            Answer::Table { rows, gas } => {
                heap.charge(*gas)?;
                super::rows::array_of(heap, rows)
            }
            Answer::Paths(paths) => fields::strings(heap, paths),
            Answer::Meta { size, modified_ms } => fields::record(
                heap,
                [("size", integer(*size)), ("modified", integer(*modified_ms))],
            ),
            Answer::Response(response) => self.response(heap, response),
            Answer::Responses(all) => self.parts(heap, all, |heap, own| self.response(heap, own)),
            Answer::Piece { bytes, .. } => heap.new_bytes(bytes),
            Answer::Requests(requests) => fields::array(heap, requests, request),
            Answer::Exited { status, stdout, stderr } => exited(heap, *status, stdout, stderr),
            Answer::Several(_) | Answer::Recorded(_) => {
                Err(Fault::runtime("several answers came for one call"))
            }
            Answer::Json(text) => json::parse_str(heap, text),
            Answer::Checkpoint(checkpoint) => {
                checkpoint.signal.as_ref().map_or(Ok(Value::None), |it| json::parse_str(heap, it))
            }
            Answer::Error(message) => Err(self.signature.blame(Fault::runtime(message.as_str()))),
        }
    }

    fn stored(&self, heap: &mut Heap, bytes: &[u8]) -> Result<Value, Fault> {
        let text = if self.wants_bytes { None } else { str::from_utf8(bytes).ok() };
        match text {
            Some(text) => heap.string(text),
            None => heap.new_bytes(bytes),
        }
    }

    /// An array with `none` for each part that is absent, and in each gap.
    fn parts<T>(
        &self,
        heap: &mut Heap,
        parts: &[Option<T>],
        convert: impl Fn(&mut Heap, &T) -> Result<Value, Fault>,
    ) -> Result<Value, Fault> {
        let mut gaps = self.gaps.iter().peekable();
        let mut answered = parts.iter();
        fields::array(heap, 0..parts.len() + self.gaps.len(), |heap, position| {
            if gaps.next_if_eq(&&position).is_some() {
                return Ok(Value::None);
            }
            match answered.next() {
                Some(Some(part)) => convert(heap, part),
                _ => Ok(self.signature.nothing(heap)),
            }
        })
    }

    fn rows(&self, heap: &mut Heap, rows: &[(String, Bytes)]) -> Result<Value, Fault> {
        let (key_name, value_name) = (heap.new_str("key")?, heap.new_str("value")?);
        fields::array(heap, rows, |heap, (key, value)| {
            let row = heap.new_object()?;
            let key = heap.string(key)?;
            heap.store(row, key_name, key)?;
            let value = self.stored(heap, value)?;
            heap.store(row, value_name, value)?;
            Ok(Value::Object(row))
        })
    }

    fn response(&self, heap: &mut Heap, response: &HttpResponse) -> Result<Value, Fault> {
        let HttpResponse { head, body } = response;
        let text = decoded_body(heap, &head.headers, body)?;
        let json = match text {
            Value::Str(text) if self.signature.needs == Needs::Test => json::parse(heap, text)?,
            _ => Value::None,
        };
        let headers = Value::Object(fields::header_object(heap, &head.headers)?);
        let status = Value::Int(head.status.into());
        let entries = [("status", status), ("headers", headers), ("body", text), ("json", json)];
        let result = fields::record(heap, entries)?;
        let bytes = bytes_beside(heap, text, body)?;
        fields::with_hidden_bytes(heap, result, bytes)
    }
}

fn request(heap: &mut Heap, request: &HttpRequest) -> Result<Value, Fault> {
    let text = decoded_body(heap, &request.headers, &request.body)?;
    let entries = [
        ("method", heap.string(&request.method)?),
        ("url", heap.string(&request.url)?),
        ("headers", Value::Object(fields::header_object(heap, &request.headers)?)),
        ("body", text),
    ];
    let result = fields::record(heap, entries)?;
    let bytes = bytes_beside(heap, text, &request.body)?;
    fields::with_hidden_bytes(heap, result, bytes)
}

fn exited(heap: &mut Heap, status: i32, stdout: &[u8], stderr: &[u8]) -> Result<Value, Fault> {
    let text = fields::decoded(heap, stdout, "")?;
    let entries = [
        ("status", Value::Int(status.into())),
        ("stdout", text),
        ("stderr", fields::decoded(heap, stderr, "")?),
        ("bytes", bytes_beside(heap, text, stdout)?),
    ];
    fields::record(heap, entries)
}

/// The bytes that `text` was decoded from. If decoding changed nothing, the two share their memory.
fn bytes_beside(heap: &mut Heap, text: Value, raw: &[u8]) -> Result<Value, Fault> {
    match text {
        Value::Str(text) if heap.str(text).as_bytes() == raw => Ok(heap.text_as_bytes(text)),
        _ => heap.new_bytes(raw),
    }
}

fn decoded_body(heap: &mut Heap, block: &HeaderBlock, body: &[u8]) -> Result<Value, Fault> {
    fields::decoded(heap, body, &headers::first(block, "content-type").unwrap_or_default())
}
