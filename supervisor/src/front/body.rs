//! The body of an answer: whole, or a stream of chunks.

use super::connection::InFlight;
use bytes::Bytes;
use futures_util::stream::{BoxStream, Stream, StreamExt};
use hyper::Response;
use hyper::body::{Frame, SizeHint};
use std::io;
use std::pin::Pin;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, ready};

/// Marks an answer that was given before the request's body was read to its end.
#[derive(Clone, Copy)]
pub(super) struct UnreadInput;

/// Marks an answer whose body has no end.
#[derive(Clone, Copy)]
pub(crate) struct Endless;

/// Marks an answer whose body may be silent for long, and is of no use once its client has left.
#[derive(Clone, Copy)]
pub(super) struct OpenEnded;

#[derive(Default)]
pub(crate) struct Body {
    /// All of a whole body, or what is left of the latest chunk.
    ready: Bytes,
    /// An error aborts the connection, so that the client can't take a part for the whole.
    chunks: Option<BoxStream<'static, io::Result<Bytes>>>,
    in_flight: Option<InFlight>,
}

impl Body {
    pub(crate) fn whole(bytes: impl Into<Bytes>) -> Self {
        Self { ready: bytes.into(), ..Self::default() }
    }

    pub(super) fn chunks(chunks: impl Stream<Item = io::Result<Bytes>> + Send + 'static) -> Self {
        Self { chunks: Some(chunks.boxed()), ..Self::default() }
    }

    pub(super) fn as_whole(&self) -> Option<&Bytes> {
        self.chunks.is_none().then_some(&self.ready)
    }

    /// Keeps the request in flight on its connection for as long as the body lasts.
    pub(super) fn track(mut response: Response<Self>, in_flight: InFlight) -> Response<Self> {
        if response.extensions().get::<UnreadInput>().is_some() {
            in_flight.activity().unread_input.store(true, Relaxed);
        }
        let endless = response.extensions().get::<Endless>().is_some();
        let open_ended = endless || response.extensions().get::<OpenEnded>().is_some();
        in_flight.activity().endless.store(endless, Relaxed);
        in_flight.activity().open_ended.store(open_ended, Relaxed);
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
        let Self { ready, chunks, in_flight } = self.get_mut();
        while ready.is_empty() {
            let Some(chunks) = chunks else { return Poll::Ready(None) };
            let Some(chunk) = ready!(chunks.poll_next_unpin(context)) else {
                return Poll::Ready(None);
            };
            *ready = chunk?;
        }
        let piece = match in_flight {
            Some(in_flight) => in_flight.hand_over(ready),
            None => std::mem::take(ready),
        };
        Poll::Ready(Some(Ok(Frame::data(piece))))
    }

    fn is_end_stream(&self) -> bool {
        self.as_whole().is_some_and(Bytes::is_empty)
    }

    fn size_hint(&self) -> SizeHint {
        self.as_whole().map_or_else(SizeHint::new, |bytes| SizeHint::with_exact(bytes.len() as u64))
    }
}
