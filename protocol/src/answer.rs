//! What the supervisor answers to a call.

use crate::call::HttpRequest;
use crate::headers::Head;
use crate::identity::Recorded;
use crate::job::Checkpoint;
use bytes::Bytes;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Answer {
    None,
    True,
    Integer(i64),
    Text(String),
    Bytes(Bytes),
    Values(Vec<Option<Bytes>>),
    Rows(Vec<(String, Bytes)>),
    Paths(Vec<String>),
    Meta {
        size: u64,
        modified_ms: u64,
    },
    Response(HttpResponse),
    Responses(Vec<Option<HttpResponse>>),
    /// The next bytes of an upstream's answer.
    Piece {
        bytes: Bytes,
        /// A streamed answer is under way, and its client has not left.
        has_client: bool,
    },
    Requests(Vec<HttpRequest>),
    Exited {
        status: i32,
        stdout: Bytes,
        stderr: Bytes,
    },
    /// What a SQL statement gave, and the gas that it used.
    Table {
        rows: rex_sql::Rows,
        gas: u64,
    },
    /// For a replay: the answers to this call and to the next ones that the run would wait for, which
    /// it then doesn't send. Each is the run's new clock and an encoded answer. Never stored.
    Several(Vec<(Option<u64>, Bytes)>),
    /// The same from a job's journal, which other code may have made. The worker fails the run at a
    /// call that doesn't fit its entry. Log lines have none, and are dropped.
    Recorded(Vec<Recorded>),
    /// The call gives this text, parsed.
    Json(String),
    Checkpoint(Box<Checkpoint>),
    /// A runtime error at the call. The worker puts the function's name before it.
    Error(String),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct HttpResponse {
    pub head: Head,
    pub body: Bytes,
}

/// What a run learns along with each answer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct RunUpdate {
    /// The run's new clock. `None` after a call that doesn't move it.
    pub now_ms: Option<u64>,
    /// Replaces the run's files version. It changes only while the run has read no file.
    pub files_version: Option<u64>,
    /// The run can no longer be replayed, so the worker must not shed it.
    pub irreplaceable: bool,
}
