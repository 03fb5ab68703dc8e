//! The status and headers that a chain builds.

use super::argument::shown;
use rex_core::{Fault, Value};
use rex_http::{headers, media_type};
use rex_protocol::{Head, HeaderBlock, Outcome};
use std::ops::RangeInclusive;

pub(crate) const STATUSES: RangeInclusive<u16> = 200..=599;
pub(crate) const REDIRECTS: RangeInclusive<u16> = 300..=399;
pub(super) const PLAIN_TEXT: &str = "text/plain; charset=utf-8";
pub(super) const BINARY: &str = "application/octet-stream";
pub(super) const JSON: &str = "application/json";
const CACHE_CONTROL: &str = "cache-control";
/// Room for the headers of a typical answer, so that they are allocated once.
const USUAL_HEADER_BYTES: usize = 256;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Open,
    /// The head has gone to the client.
    Streaming,
}

pub(crate) struct ResponseBuilder {
    status: u16,
    headers: HeaderBlock,
    phase: Phase,
    /// What [`Self::new_failure_headers`] last gave, and whether the headers were touched since.
    failure_headers: HeaderBlock,
    touched: bool,
    /// The lines of `cache-control` that [`Self::restore_cache_control`] goes back to.
    saved_cache_control: Option<Vec<String>>,
}

impl ResponseBuilder {
    pub(super) fn new(status: u16, headers: HeaderBlock) -> Self {
        let touched = headers.byte_len() > 0;
        Self {
            status,
            headers,
            phase: Phase::Open,
            failure_headers: HeaderBlock::default(),
            touched,
            saved_cache_control: None,
        }
    }

    pub(crate) fn status(&self) -> u16 {
        self.status
    }

    pub(super) fn is_streaming(&self) -> bool {
        self.phase == Phase::Streaming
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
        self.touched = true;
        if self.headers.byte_len() == 0 {
            self.headers = HeaderBlock::with_capacity(USUAL_HEADER_BYTES);
        }
        Ok(&mut self.headers)
    }

    pub(super) fn ensure_open(&self) -> Result<(), Fault> {
        match self.phase {
            Phase::Open => Ok(()),
            Phase::Streaming => Err(Fault::runtime(
                "the status and headers have been sent; do this before the first res.write or res.event",
            )),
        }
    }

    pub(crate) fn save_cache_control(&mut self) {
        let lines = headers::values(&self.headers, CACHE_CONTROL).map(String::from);
        self.saved_cache_control = Some(lines.collect());
    }

    /// Undoes what was done to `cache-control` since it was saved, if it was.
    pub(crate) fn restore_cache_control(&mut self) {
        let Some(lines) = self.saved_cache_control.take() else { return };
        if self.phase == Phase::Open {
            headers::remove(&mut self.headers, CACHE_CONTROL);
            lines.iter().for_each(|line| self.headers.push(CACHE_CONTROL, line.as_bytes()));
        }
    }

    pub(crate) fn was_touched(&self) -> bool {
        self.touched
    }

    /// The headers that an answer to a failure must keep, if they differ from the last ones given.
    pub(crate) fn new_failure_headers(&mut self) -> Option<HeaderBlock> {
        if !std::mem::take(&mut self.touched) {
            return None;
        }
        let kept = headers::failure_headers(&self.headers);
        if kept == self.failure_headers {
            return None;
        }
        self.failure_headers = kept.clone();
        Some(kept)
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
            None => {
                if let Some(default_type) = default_type {
                    block.push("content-type", default_type.as_bytes());
                }
            }
        }
        Head { status: self.status, headers: block }
    }

    /// The head, the first time; from then on it can be read but not changed.
    pub(super) fn start_stream(&mut self, default_type: &'static str) -> Option<Head> {
        if self.is_streaming() {
            return None;
        }
        let head = self.take_head(Some(default_type));
        self.headers = head.headers.clone();
        self.phase = Phase::Streaming;
        Some(head)
    }

    /// The outcome of a chain of middleware that let the request through.
    pub(crate) fn pass(&mut self) -> Outcome {
        match self.phase {
            Phase::Open => Outcome::Passed(self.take_head(None)),
            Phase::Streaming => Outcome::Streamed { status: self.status() },
        }
    }
}
