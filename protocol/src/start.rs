//! What a run begins with. With its code and the answers to its calls, this is all that a run
//! depends on.

use crate::ids::ScriptId;
use crate::request::Request;
use crate::socket::SocketEvent;
use serde::{Deserialize, Serialize};
use std::borrow::Cow;

/// Borrows when it is encoded, and owns when it is decoded.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Start<'a> {
    /// The scripts to run, in order. For a request, the middleware from the root down, and then
    /// the handler if there is one.
    pub chain: Cow<'a, [ScriptId]>,
    pub input: Input<'a>,
    /// Gas for the whole chain; 0 is no limit.
    pub gas: u64,
    #[serde(with = "serde_bytes")]
    pub seed: [u8; 32],
    pub now_ms: u64,
    /// The moment that it began in Unix microseconds, which puts its UUIDs in order with those of
    /// other runs. `None` in a job's attempt that was stored without it.
    pub began_micros: Option<u64>,
    /// Runs of one version get the same answer to the same [`FileCall`](crate::FileCall), so a
    /// worker may cache those. Versions only grow. With [`Start::UNCACHED_FILES`], nothing is cached.
    pub files_version: u64,
}

impl Start<'_> {
    /// The files version of a run whose file calls must all reach the supervisor.
    pub const UNCACHED_FILES: u64 = u64::MAX;
}

/// What the chain is run for.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[expect(clippy::large_enum_variant, reason = "requests are the common case, and are not boxed")]
pub enum Input<'a> {
    /// Nothing, as for a test.
    #[default]
    Empty,
    Request(Request<'a>),
    Job(JobAttempt),
    Socket(SocketEvent),
}

/// What a job's script sees as `job`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct JobAttempt {
    pub id: String,
    pub name: String,
    /// JSON, or `None` if it was given no data.
    pub data: Option<String>,
    /// Counts from 1.
    pub attempt: u32,
    /// `None` in an attempt that began before scripts could see this.
    pub attempts: Option<u32>,
}
