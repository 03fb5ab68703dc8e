//! The response that a chain builds, and how a script's reply completes it.

use super::Exchange;
use super::arguments::shown;
use crate::http::{headers, media_type};
use rex_core::{Fault, Heap, Value, json};
use rex_protocol::{Head, HeaderBlock, Outcome};
use std::ops::RangeInclusive;

pub(super) const STATUSES: RangeInclusive<u16> = 200..=599;
pub(super) const PLAIN_TEXT: &str = "text/plain; charset=utf-8";
pub(super) const JSON: &str = "application/json";
/// Room for the headers of a typical answer, so that they are allocated once.
const USUAL_HEADER_BYTES: usize = 256;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Open,
    /// The head has gone to the client.
    Streaming,
}

pub(crate) struct Response {
    status: u16,
    headers: HeaderBlock,
    phase: Phase,
}

impl Response {
    pub(super) fn new(status: u16, headers: HeaderBlock) -> Self {
        Self { status, headers, phase: Phase::Open }
    }

    pub(crate) fn status(&self) -> u16 {
        self.status
    }

    pub(super) fn set_status(&mut self, value: Value) -> Result<(), Fault> {
        self.ensure_open()?;
        let status = value.as_integer().and_then(|status| u16::try_from(status).ok());
        self.status = status.filter(|status| STATUSES.contains(status)).ok_or_else(|| {
            let found = shown(value);
            Fault::runtime(format!("res.status must be an integer from 200 to 599, not {found}"))
        })?;
        Ok(())
    }

    pub(super) fn headers(&self) -> &HeaderBlock {
        &self.headers
    }

    pub(super) fn headers_mut(&mut self) -> Result<&mut HeaderBlock, Fault> {
        self.ensure_open()?;
        if self.headers.byte_len() == 0 {
            self.headers = HeaderBlock::with_capacity(USUAL_HEADER_BYTES);
        }
        Ok(&mut self.headers)
    }

    fn ensure_open(&self) -> Result<(), Fault> {
        match self.phase {
            Phase::Open => Ok(()),
            Phase::Streaming => Err(Fault::runtime(
                "the status and headers have been sent; do this before the first res.write or res.event",
            )),
        }
    }

    /// Hands over the head, with a `content-type` of `default_type` unless a script set one.
    pub(super) fn take_head(&mut self, default_type: Option<&'static str>) -> Head {
        let mut block = std::mem::take(&mut self.headers);
        match headers::first(&block, "content-type") {
            Some(own) if media_type::is_text_without_charset(&own) => {
                let complete = format!("{}; charset=utf-8", own.trim_end_matches([';', ' ']));
                headers::remove(&mut block, "content-type");
                block.push("content-type", complete.as_bytes());
            }
            Some(_) => {}
            None => default_type.into_iter().for_each(|t| block.push("content-type", t.as_bytes())),
        }
        Head { status: self.status, headers: block }
    }

    /// The head, the first time; from then on it can be read but not changed.
    pub(super) fn start_stream(&mut self) -> Option<Head> {
        (self.phase == Phase::Open).then(|| {
            let head = self.take_head(Some(PLAIN_TEXT));
            self.headers = head.headers.clone();
            self.phase = Phase::Streaming;
            head
        })
    }

    /// The outcome of a chain of middleware that let the request through.
    pub(crate) fn pass(&mut self) -> Outcome {
        match self.phase {
            Phase::Open => Outcome::Passed(self.take_head(None)),
            Phase::Streaming => Outcome::Streamed,
        }
    }
}

impl Exchange {
    /// The outcome of a chain that ended with this reply.
    pub(crate) fn reply(&mut self, heap: &mut Heap, reply: Value) -> Result<Outcome, Fault> {
        if self.response.phase == Phase::Streaming {
            return Ok(Outcome::Streamed);
        }
        let (body, default_type) = match reply {
            _ if matches!(self.response.status, 204 | 304) => (String::new(), None),
            Value::None => (String::new(), None),
            Value::Str(text) => (heap.str(text).into(), Some(PLAIN_TEXT)),
            _ => {
                let mut body = String::with_capacity(128);
                json::write(heap, self, reply, &mut body)?;
                (body, Some(JSON))
            }
        };
        Ok(Outcome::Reply { head: self.response.take_head(default_type), body: body.into_bytes() })
    }
}
