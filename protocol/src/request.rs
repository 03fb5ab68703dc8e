//! A request as a worker gets it. With its code and the answers to its calls, this is all that a
//! run depends on.

use crate::{HeaderBlock, ScriptId};
use serde::{Deserialize, Serialize};
use std::borrow::Cow;

/// Borrows when it is encoded, and owns when it is decoded.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Request<'a> {
    /// The middleware from the root down, then the handler if there is one.
    pub chain: Cow<'a, [ScriptId]>,
    pub purpose: Purpose,
    pub method: Cow<'a, str>,
    /// Decoded.
    pub path: Cow<'a, str>,
    /// Not decoded, and without the `?`.
    pub query: Cow<'a, str>,
    pub domain: Cow<'a, str>,
    pub ip: Cow<'a, str>,
    pub headers: HeaderBlock,
    pub params: Vec<(String, Param)>,
    #[serde(serialize_with = "serde_bytes::serialize", deserialize_with = "owned_bytes")]
    pub body: Cow<'a, [u8]>,
    /// What `res.headers` starts with, after a rewrite or before an error page.
    pub response_headers: HeaderBlock,
    /// Gas for the whole chain; 0 is no limit.
    pub gas: u64,
    #[serde(with = "serde_bytes")]
    pub seed: [u8; 32],
    pub now_ms: u64,
    /// Runs of one version get the same answer to the same [`FileCall`](crate::FileCall), so a
    /// worker may cache those. Versions only grow.
    pub files_version: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Purpose {
    /// The chain's last script gives the answer.
    #[default]
    Handler,
    /// The chain is all middleware, and the front answers unless it is stopped.
    Middleware,
    /// The chain is one `_error.rex`. `res.status` starts as `status`.
    ErrorPage { status: u16, code: String },
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Param {
    Segment(String),
    Rest(Vec<String>),
}

fn owned_bytes<'de, 'a, D: serde::Deserializer<'de>>(input: D) -> Result<Cow<'a, [u8]>, D::Error> {
    serde_bytes::deserialize::<Vec<u8>, D>(input).map(Cow::Owned)
}
