//! The effects that a script can ask of the supervisor.
//!
//! A new effect is a variant of [`Call`], a row in [`Call::rules`], and an arm in the supervisor's
//! `effects::perform`. The compiler asks for the last two.

use crate::blob::BlobCall;
use crate::headers::{Head, HeaderBlock};
use crate::job::JobCall;
use crate::socket::SocketCall;
use bytes::Bytes;
use serde::{Deserialize, Serialize};

/// Each variant says which [`Answer`](crate::Answer) it gives. Any may give `Error`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Call {
    Db(DbCall),
    /// Gives `True`.
    Transaction(TransactionCall),
    File(FileCall),
    Kv(KvCall),
    /// Gives `None`.
    Log {
        level: LogLevel,
        text: String,
    },
    /// Gives `None`.
    Sleep {
        ms: u64,
    },
    /// Gives `Response` or `None`.
    Fetch(Fetch),
    /// Gives `Responses`.
    FetchAll(Vec<Fetch>),
    Upstream(UpstreamCall),
    /// A piece of a streamed answer. The first one, and no other, has the head. Gives `True`, or
    /// `None` once the client has left.
    Write {
        head: Option<Head>,
        chunk: Bytes,
    },
    /// Gives `True`.
    Publish {
        channel: String,
        data: String,
        /// How long it is stored, if it is to be numbered.
        keep_ms: Option<u64>,
    },
    /// Gives `Rows` of id and data. A row without an id stands for events that are lost. If it comes
    /// last, its data is the id of the last of those.
    EventsSince(EventQuery),
    /// Gives the job's id, as `Text`.
    Enqueue(NewJob),
    Job(JobCall),
    /// Gives `True`.
    Socket(SocketCall),
    /// Gives `Exited` or `None`.
    Exec(Exec),
    /// Gives `Text`.
    PasswordHash {
        password: Bytes,
    },
    /// Gives `True` or `None`.
    PasswordVerify {
        password: Bytes,
        hash: String,
    },
    Test(TestCall),
    Sql(SqlCall),
    Blob(BlobCall),
    /// The script has not read these keys of the [`DbCall::GetAhead`] that came just before, so they
    /// are no part of its transaction. It has a bit for each key, from the lowest. Gives `True`.
    Unread {
        positions: u32,
    },
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum SqlCall {
    /// Gives `Table`.
    Query(rex_sql::Statement),
    /// A `Query` whose result the script drops. Gives `True`.
    Execute(rex_sql::Statement),
}

impl Call {
    /// The key that it adds to a transaction, if it has just one, and the bytes that it writes.
    pub fn held(&self) -> (Option<&str>, usize) {
        match self {
            Self::Db(DbCall::Set { key, value, .. } | DbCall::Cas { key, new: value, .. }) => {
                (Some(key), key.len() + value.len())
            }
            Self::Db(
                DbCall::Get { key }
                | DbCall::Delete { key }
                | DbCall::Take { key }
                | DbCall::Incr { key, .. }
                | DbCall::Add { key, .. },
            ) => (Some(key), 0),
            Self::Publish { channel, data, .. } | Self::Kv(KvCall::Publish { channel, data }) => {
                (None, channel.len() + data.len())
            }
            // What any other call holds counts from the next call on.
            _ => (None, 0),
        }
    }
}

/// Values are raw bytes both ways. The worker makes text of them if the script asked for text.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum DbCall {
    /// Gives `Bytes` or `None`.
    Get { key: String },
    /// Gives `Values`.
    GetMany { keys: Vec<String> },
    /// A `Get` of the first key, with those that the run expects to read next. Gives `Values`, or an
    /// error, having read nothing, if they are large, or if a `Get` of any of them might fail.
    GetAhead { keys: Vec<String> },
    /// Gives `True`.
    Set { key: String, value: Bytes, ttl_ms: Option<u64> },
    /// Gives `True`.
    Delete { key: String },
    /// Gives `Bytes` or `None`.
    Take { key: String },
    /// Gives `Rows`.
    List { prefix: String, after: Option<String>, limit: Option<u64>, reverse: bool },
    /// Gives `Integer`.
    Incr { key: String, by: i64, ttl_ms: Option<u64> },
    /// An `Incr` whose result the script drops. Gives `True`.
    Add { key: String, by: i64, ttl_ms: Option<u64> },
    /// Gives `True` or `None`.
    Cas { key: String, old: Option<Bytes>, new: Bytes, ttl_ms: Option<u64> },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum TransactionCall {
    Begin,
    Commit,
    Rollback,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum FileCall {
    /// Gives `Text` or `None`.
    Read(String),
    /// Gives `Bytes` or `None`.
    ReadBytes(String),
    /// Gives `Paths`.
    Glob(String),
    /// Gives `Meta` or `None`.
    Meta(String),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum KvCall {
    /// Gives `Text` or `None`.
    Get { key: String },
    /// Gives the value, as `Text`.
    Set { key: String, value: String, ttl_ms: Option<u64> },
    /// Gives the old value as `Text`, or `None`.
    Delete { key: String },
    /// Gives `Paths`.
    Keys { prefix: String },
    /// Gives `Integer`.
    Incr { key: String },
    /// Gives this supervisor's number of subscribers, as `Integer`.
    Publish { channel: String, data: String },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum LogLevel {
    Info,
    Warning,
    Error,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct HttpRequest {
    pub method: String,
    pub url: String,
    pub headers: HeaderBlock,
    pub body: Bytes,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Fetch {
    pub request: HttpRequest,
    /// `None` is the configured timeout.
    pub timeout_ms: Option<u64>,
    pub redirect: Redirect,
}

impl Fetch {
    /// The most that one [`Call::FetchAll`] may hold.
    pub const MAX_AT_ONCE: usize = 64;

    /// Whether its method promises to change nothing.
    pub fn is_safe(&self) -> bool {
        ["GET", "HEAD"].iter().any(|safe| self.request.method.eq_ignore_ascii_case(safe))
    }
}

/// Reads another server's answer as it comes. The supervisor owns the connection, and the worker
/// finds the lines and events in its bytes, so one trip serves all that has arrived.
///
/// A run numbers its streams from 0, in the order that it opens them. So a replay has the same
/// numbers, even on a supervisor that never had the connections.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum UpstreamCall {
    /// Gives `Response` with no body, or `None`. The timeout is the longest silence.
    Open { number: u32, fetch: Fetch },
    /// Gives `Piece`, or `None` at the end.
    Read { number: u32 },
    /// A read of what the worker has already. It is sent only if a transaction may be open, so that
    /// where that ends doesn't depend on how the bytes arrived. Gives `True`.
    ReadBuffered,
    /// Gives `True`.
    Close { number: u32 },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Redirect {
    Follow,
    /// The 3xx itself is the answer.
    Manual,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct NewJob {
    pub name: String,
    /// JSON, or `None` if the script gave no data.
    pub data: Option<String>,
    /// Unix milliseconds before which it must not start.
    pub at_ms: Option<u64>,
    pub attempts: Option<u32>,
    pub key: Option<String>,
    /// The trace that it continues. The supervisor fills this in.
    pub trace: Option<TraceHeaders>,
}

/// The values of `traceparent` and `tracestate`. A job's record stores them under these names.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct TraceHeaders {
    pub parent: String,
    pub state: Option<String>,
}

/// Which of a channel's kept events a script asks for.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct EventQuery {
    pub channel: String,
    /// Only those after this one. It may be any text, since it comes from a client.
    pub id: Option<String>,
    pub limit: Option<u64>,
    pub reverse: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Exec {
    pub path: String,
    pub args: Vec<String>,
    pub stdin: Bytes,
    pub env: Vec<(String, String)>,
    pub timeout_ms: Option<u64>,
}

/// What only a project's tests can ask for.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum TestCall {
    /// A request to the project under test; the URL is a path. Gives `Response`.
    Request { request: HttpRequest, jar: Option<String> },
    /// Answers later fetches of URLs that start with the prefix. Gives `True`.
    Stub { prefix: String, head: Head, body: Bytes },
    /// Gives `Requests`.
    Fetched,
    /// Gives how many succeeded, as `Integer`.
    RunJobs { only_due: bool },
    /// Moves the clock. Gives `True`.
    Advance { ms: u64 },
}
