//! A request or an attempt at a job that has just ended.

use crate::entropy::RequestId;
use crate::failure::{Cause, Failure};
use crate::invocation::Timeline;
use crate::pool::Generation;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// Made for every request, so it only borrows.
#[derive(Clone, Copy)]
pub struct Finished<'a> {
    pub id: RequestId,
    pub work: Work<'a>,
    pub began: Instant,
    pub duration: Duration,
    pub failure: Option<&'a Failure>,
    /// The code that the timeline's places are in.
    pub generation: &'a Arc<Generation>,
    pub timeline: &'a Timeline,
}

#[derive(Clone, Copy)]
pub enum Work<'a> {
    /// `route` is a pattern.
    Request {
        method: &'a str,
        route: &'a str,
        status: u16,
    },
    Job {
        name: &'a str,
        id: &'a str,
        attempt: u32,
    },
}

impl Finished<'_> {
    /// The code of its error, if it failed by the fault of the site and not of the client.
    pub fn error(&self) -> Option<&'static str> {
        let failure = self.failure.map(|failure| failure.code.status_and_code());
        match (self.work, failure) {
            (Work::Job { .. }, Some((_, code))) | (_, Some((500.., code))) => Some(code),
            (Work::Request { status: 500.., .. }, _) => Some("chosen_status"),
            _ => None,
        }
    }
}

/// A failure's cause, of a size that may be kept.
pub(super) struct ShortCause {
    pub(super) file: Option<String>,
    /// `file:line:column`.
    pub(super) place: Option<String>,
    pub(super) message: String,
}

impl ShortCause {
    const MAX_BYTES: usize = 1000;

    pub(super) fn of(cause: &Cause) -> Self {
        let (at, message) = match cause {
            Cause::Text(text) => (None, text),
            Cause::Script(at) => (Some(at), &at.message),
        };
        let file = at.map(|at| shortened(&at.file));
        let place =
            at.zip(file.as_ref()).map(|(at, file)| format!("{file}:{}:{}", at.line, at.column));
        Self { file, place, message: shortened(message) }
    }
}

/// It is cut between words, since a part of a secret would not be found.
fn shortened(text: &str) -> String {
    if text.len() <= ShortCause::MAX_BYTES {
        return text.to_owned();
    }
    let start = &text[..text.floor_char_boundary(ShortCause::MAX_BYTES)];
    format!("{} …", start.rsplit_once(char::is_whitespace).map_or("", |(words, _)| words))
}
