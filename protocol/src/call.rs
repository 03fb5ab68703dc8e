//! The effects that a script can ask of the supervisor, and their answers.

use crate::{Head, HeaderBlock};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Call {
    Db(DbCall),
    File(FileCall),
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
    Fetch {
        request: HttpRequest,
        timeout_ms: Option<u64>,
    },
    /// A piece of a streamed answer. The first one, and no other, has the head. Gives `True`.
    Write {
        head: Option<Head>,
        chunk: String,
    },
    /// Gives `True`.
    Publish {
        channel: String,
        data: String,
    },
    /// Gives `Text`.
    PasswordHash {
        password: String,
    },
    /// Gives `True` or `None`.
    PasswordVerify {
        password: String,
        hash: String,
    },
    /// A test's request to the project under test; the URL is a path. Gives `Response`.
    TestRequest(HttpRequest),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum DbCall {
    /// Gives `Text` or `None`.
    Get { key: String },
    /// Gives `True`.
    Set { key: String, value: String, ttl_ms: Option<u64> },
    /// Gives `True`.
    Delete { key: String },
    /// Gives `Rows`.
    List { prefix: String, after: Option<String>, limit: Option<u64> },
    /// Gives `Integer`.
    Incr { key: String, by: i64, ttl_ms: Option<u64> },
    /// Gives `True` or `None`.
    Cas { key: String, old: Option<String>, new: String },
}

/// These bypass the journal, and don't move the clock.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum FileCall {
    /// Gives `Text` or `None`.
    Read(String),
    /// Gives `Paths`.
    Glob(String),
    /// Gives `Meta` or `None`.
    Meta(String),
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
    pub body: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Answer {
    None,
    True,
    Integer(i64),
    Text(String),
    Rows(Vec<(String, String)>),
    Paths(Vec<String>),
    Meta {
        size: u64,
        modified_ms: u64,
    },
    Response {
        head: Head,
        #[serde(with = "serde_bytes")]
        body: Vec<u8>,
    },
    /// A runtime error at the call. The worker puts the function's name before it.
    Error(String),
}
