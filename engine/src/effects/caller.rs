//! The effects that concern whoever asked for an invocation, rather than the site.

use crate::body::Extent;
use bytes::Bytes;
use futures_util::future::BoxFuture;
use rex_protocol::{Answer, BodyPart, Head, SocketCall, TestCall};

/// Whoever asked for an invocation. Each kind of caller implements the effects that make sense for
/// it; the others give the script an error.
pub trait Caller: Send {
    /// Sends a piece of a streamed answer. Only the first has a head.
    fn write(&mut self, _head: Option<Head>, _chunk: Bytes) -> BoxFuture<'_, Answer> {
        unavailable("there is no client to write to")
    }

    /// Whether a streamed answer is under way, and its client has not left.
    fn has_client(&self) -> bool {
        false
    }

    /// Some bytes of a request's body that is on disk.
    fn body(&self, _part: BodyPart) -> Option<Extent> {
        None
    }

    fn socket(&mut self, _call: SocketCall) -> BoxFuture<'_, Answer> {
        unavailable("works only in a socket's script, in routes/_sockets")
    }

    fn test(&mut self, _call: TestCall) -> BoxFuture<'_, Answer> {
        unavailable("works only in a test")
    }
}

fn unavailable(reason: &str) -> BoxFuture<'static, Answer> {
    Box::pin(std::future::ready(Answer::Error(reason.to_owned())))
}
