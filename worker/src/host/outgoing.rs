//! Arguments that become part of an HTTP message or an event: URLs, headers, bodies and channels.

use super::argument::Argument;
use super::call::HostCall;
use super::fields;
use super::object_id::HostObject;
use super::response::{BINARY, JSON};
use bytes::Bytes;
use rex_core::{Fault, Value};
use rex_http::published::{self, Kind};
use rex_http::{event_stream, headers, url};
use rex_protocol::{HeaderBlock, HttpRequest};

const MAX_CHANNEL_BYTES: usize = 128;
const MAX_EVENT_BYTES: usize = 4 << 20;

impl HostCall<'_> {
    /// A URL, with its spaces and accents encoded.
    pub(super) fn url(&mut self, argument: Argument) -> Result<String, Fault> {
        let text = argument.complete()?.string()?;
        self.heap.charge_bytes(text.len())?;
        self.heap.reserve(text.len() * 3)?;
        Ok(url::encode_whole(self.heap.str(text)).into())
    }

    /// The same, for a URL within this site.
    pub(super) fn local_url(&mut self, argument: Argument) -> Result<String, Fault> {
        let url = self.url(argument)?;
        if url.starts_with('/') { Ok(url) } else { Err(argument.error("must start with /")) }
    }

    pub(super) fn header_block(&mut self, headers: Option<Argument>) -> Result<HeaderBlock, Fault> {
        let Some(headers) = headers else { return Ok(HeaderBlock::default()) };
        let object = self.object(headers)?;
        fields::header_block(self.heap, object)
    }

    /// A message's body. Bytes and JSON also set the `content-type`, unless `block` has one.
    pub(super) fn body(
        &mut self,
        body: Option<Argument>,
        block: &mut HeaderBlock,
    ) -> Result<Bytes, Fault> {
        let Some(body) = body else { return Ok(Bytes::new()) };
        match body.value {
            Value::Str(_) => {}
            Value::Bytes(_) => headers::set_default(block, "content-type", BINARY),
            _ => headers::set_default(block, "content-type", JSON),
        }
        self.content(body)
    }

    /// What another server or a program gets as its input. The JSON of an upload or a stream would
    /// only describe it.
    pub(super) fn content(&mut self, argument: Argument) -> Result<Bytes, Fault> {
        let (kind, fix) = if self.is_upload(argument.value) {
            ("an upload", "give its `.bytes`, or `{...upload}` for its name, type and size")
        } else if self.upstream_number(argument).is_some() {
            ("a stream", "give what http.read gives, or the `.bytes` of an http.fetch")
        } else {
            return self.data_or_json(argument);
        };
        Err(argument.error(&format!("is {kind}, which would be sent without its content; {fix}")))
    }

    pub(super) fn is_upload(&self, value: Value) -> bool {
        match value {
            Value::Host(object) => matches!(object.into(), HostObject::Upload(_)),
            // A small one is a record whose `bytes` can be read, and are not among its entries.
            Value::Object(object) => {
                let mut position = 0;
                let mut entries =
                    std::iter::from_fn(|| self.heap.next_entry(object, &mut position));
                matches!(self.heap.get(object, "bytes"), Value::Bytes(_))
                    && !self.heap.get(object, "name").is_none()
                    && entries.all(|(key, _)| self.heap.str(key) != "bytes")
            }
            _ => false,
        }
    }

    pub(super) fn http_request(
        &mut self,
        url: String,
        [method, headers, body]: [Option<Argument>; 3],
    ) -> Result<HttpRequest, Fault> {
        let method = match method {
            Some(method) => {
                self.token(method, "an HTTP method, such as POST")?.to_ascii_uppercase()
            }
            None => "GET".into(),
        };
        let mut headers = self.header_block(headers)?;
        let body = self.body(body, &mut headers)?;
        Ok(HttpRequest { method, url, headers, body })
    }

    /// A string that HTTP takes as one word.
    pub(super) fn token(&mut self, argument: Argument, expected: &str) -> Result<String, Fault> {
        let text = self.copy(argument)?;
        if headers::is_token(&text) {
            Ok(text)
        } else {
            Err(argument.error(&format!("must be {expected}")))
        }
    }

    pub(super) fn channel(&mut self, argument: Argument) -> Result<String, Fault> {
        let name = argument.complete()?.text(self.heap)?;
        let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"_-.:/".contains(&byte);
        if (1..=MAX_CHANNEL_BYTES).contains(&name.len()) && name.bytes().all(allowed) {
            return Ok(name.into());
        }
        let start: String = name.chars().take(40).collect();
        Err(argument.error(&format!(
            "must be 1 to {MAX_CHANNEL_BYTES} of letters, digits and _ - . : /, not {start:?}"
        )))
    }

    /// What is published to a channel. The supervisor frames it, so the framing counts too.
    pub(super) fn event_data(&mut self, argument: Argument) -> Result<String, Fault> {
        let data = self.text_or_json(argument)?;
        let fits = data.len() <= MAX_EVENT_BYTES
            && event_stream::framed_len(&data) - event_stream::framed_len("") <= MAX_EVENT_BYTES;
        if fits {
            return Ok(as_published(argument.value, data));
        }
        Err(argument.error(&format!(
            "is over the limit of {} MiB for an event, in which a line break counts as 8 bytes",
            MAX_EVENT_BYTES >> 20
        )))
    }
}

/// `text` is `value` itself, or else its JSON.
pub(super) fn as_published(value: Value, text: String) -> String {
    let kind = if matches!(value, Value::Bytes(_)) { Kind::Bytes } else { Kind::Text };
    published::wrap(kind, text)
}
