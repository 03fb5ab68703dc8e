//! An HTTP request, as a worker gets it.

use crate::body::{BodyWait, StoredBody};
use crate::headers::HeaderBlock;
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use std::borrow::Cow;

/// Borrows when it is encoded, and owns when it is decoded.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Request<'a> {
    /// The UUID of its lines in the log.
    pub id: Option<u128>,
    pub purpose: Purpose,
    pub method: Cow<'a, str>,
    /// Decoded.
    pub path: Cow<'a, str>,
    /// Not decoded, and without the `?`.
    pub query: Cow<'a, str>,
    /// The path and query exactly as sent, or as rewritten.
    pub target: Cow<'a, str>,
    pub domain: Cow<'a, str>,
    pub ip: Cow<'a, str>,
    /// Whether the client used HTTPS, to this server or to a trusted proxy.
    pub is_https: bool,
    pub headers: HeaderBlock,
    pub params: Vec<(String, Param)>,
    #[serde(serialize_with = "serde_bytes::serialize", deserialize_with = "owned_bytes")]
    pub body: Cow<'a, [u8]>,
    /// The body without its `content-encoding`, if it has one that the front decodes.
    pub decoded_body: Option<Bytes>,
    /// In place of those two, for a large body.
    pub stored_body: Option<Box<StoredBody>>,
    pub body_wait: Option<BodyWait>,
    /// In place of the setup's, in bytes.
    pub memory_limit: Option<u64>,
    /// What `res.headers` starts with, after a rewrite or before an error page.
    pub response_headers: HeaderBlock,
    /// The middleware that is in the chain only because the URL names its folder. A `cache-control`
    /// that it sets is meant for that folder's files, and counts only if it ends the chain.
    pub named_by_url: Vec<crate::ScriptId>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Purpose {
    /// The chain's last script gives the answer.
    #[default]
    Handler,
    /// The chain is all middleware, and the front answers unless it is stopped.
    Middleware,
    /// The chain is one `_error.rex`. `res.status` starts as `status`.
    ErrorPage { status: u16, code: String, cause: String },
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Param {
    Segment(String),
    Rest(Vec<String>),
}

fn owned_bytes<'de, 'a, D: serde::Deserializer<'de>>(input: D) -> Result<Cow<'a, [u8]>, D::Error> {
    serde_bytes::deserialize::<Vec<u8>, D>(input).map(Cow::Owned)
}
