//! A trace as the database holds it and the commands print it: JSON, with a version. A field may be
//! added if it is optional. Any other change needs a new version.

use super::recording::Recording;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

pub(super) const VERSION: u32 = 1;

/// What a list shows of a trace.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Summary {
    pub version: u32,
    /// The `request_id` of its lines in the log.
    pub id: String,
    /// When it began.
    pub time_ms: u64,
    pub micros: u64,
    /// `None` for a job, and so is `status`.
    pub method: Option<String>,
    /// A route's pattern, or `job NAME`.
    pub route: String,
    pub status: Option<u16>,
    pub job_id: Option<String>,
    pub attempt: Option<u32>,
    /// An error's code. `None` if it was only slow.
    pub error: Option<String>,
    /// `file:line:column`, if a script is at fault.
    pub place: Option<String>,
    pub cause: Option<String>,
    /// 0 if it has no recording.
    pub recording_bytes: usize,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Trace {
    #[serde(flatten)]
    pub summary: Summary,
    pub calls: Vec<TracedCall>,
    pub calls_left_out: u64,
    /// The database has it in a row of its own.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub recording: Option<Recording>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TracedCall {
    pub name: String,
    /// `file:line`.
    pub place: Option<String>,
    /// From the trace's start.
    pub start_micros: u64,
    pub micros: u64,
    /// A deadline ended the wait for it.
    pub is_cut_short: bool,
}

#[derive(Debug, thiserror::Error)]
pub enum Unreadable {
    #[error("it is in version {0} of the format for traces; use a later rex-supervisor")]
    Later(u32),
    #[error("it is damaged, or is not what `traces show ID --format json` prints: {0}")]
    Damaged(String),
}

impl Unreadable {
    pub(super) fn damaged(cause: impl ToString) -> Self {
        Self::Damaged(cause.to_string())
    }
}

impl Summary {
    /// Of a failure: its place, and then its message.
    pub fn full_cause(&self) -> Option<String> {
        let parts: Vec<_> = self.place.iter().chain(&self.cause).map(String::as_str).collect();
        (!parts.is_empty()).then(|| parts.join(": "))
    }
}

impl Trace {
    pub fn from_json(json: &[u8]) -> Result<Self, Unreadable> {
        from_json(json)
    }
}

pub(super) fn from_json<T: DeserializeOwned>(json: &[u8]) -> Result<T, Unreadable> {
    #[derive(Deserialize)]
    #[serde(expecting = "one trace")]
    struct Versioned {
        version: u32,
    }
    match serde_json::from_slice(json).map_err(Unreadable::damaged)? {
        Versioned { version: ..=VERSION } => {
            serde_json::from_slice(json).map_err(Unreadable::damaged)
        }
        Versioned { version } => Err(Unreadable::Later(version)),
    }
}
