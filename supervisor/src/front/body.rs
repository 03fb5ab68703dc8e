//! The body of an answer: whole, or a stream of chunks.

use super::connection::InFlight;
use bytes::Bytes;
use futures_util::stream::{BoxStream, Stream, StreamExt};
use hyper::Response;
use hyper::body::{Frame, SizeHint};
use std::io;
use std::pin::Pin;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll};

/// Marks an answer that was given before the request's body was read to its end.
#[derive(Clone, Copy)]
pub(super) struct UnreadInput;

#[derive(Default)]
pub(crate) struct Body {
    content: Content,
    in_flight: Option<InFlight>,
}

enum Content {
    Whole(Bytes),
    /// An error aborts the connection, so that the client can't take a part for the whole.
    Chunks(BoxStream<'static, io::Result<Bytes>>),
}

impl Default for Content {
    fn default() -> Self {
        Self::Whole(Bytes::new())
    }
}

impl Body {
    pub(crate) fn whole(bytes: impl Into<Bytes>) -> Self {
        Self { content: Content::Whole(bytes.into()), in_flight: None }
    }

    pub(super) fn chunks(chunks: impl Stream<Item = io::Result<Bytes>> + Send + 'static) -> Self {
        Self { content: Content::Chunks(chunks.boxed()), in_flight: None }
    }

    pub(super) fn as_whole(&self) -> Option<&Bytes> {
        match &self.content {
            Content::Whole(bytes) => Some(bytes),
            Content::Chunks(_) => None,
        }
    }

    /// Keeps the request in flight on its connection for as long as the body lasts.
    pub(super) fn track(mut response: Response<Self>, in_flight: InFlight) -> Response<Self> {
        if response.extensions().get::<UnreadInput>().is_some() {
            in_flight.activity().unread_input.store(true, Relaxed);
        }
        response.body_mut().in_flight = Some(in_flight);
        response
    }
}

impl hyper::body::Body for Body {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        let Self { content, in_flight } = self.get_mut();
        let chunk = match content {
            Content::Whole(bytes) if bytes.is_empty() => Poll::Ready(None),
            Content::Whole(bytes) => Poll::Ready(Some(Ok(std::mem::take(bytes)))),
            Content::Chunks(chunks) => {
                let chunk = chunks.poll_next_unpin(context);
                if let Some(in_flight) = in_flight {
                    in_flight.set_waiting(false);
                    in_flight.set_waiting(chunk.is_ready());
                }
                chunk
            }
        };
        chunk.map_ok(Frame::data)
    }

    fn is_end_stream(&self) -> bool {
        self.as_whole().is_some_and(Bytes::is_empty)
    }

    fn size_hint(&self) -> SizeHint {
        self.as_whole().map_or_else(SizeHint::new, |bytes| SizeHint::with_exact(bytes.len() as u64))
    }
}
