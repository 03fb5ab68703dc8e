//! The body of an answer: whole, a stream of chunks, or another protocol.

use super::activity::InFlight;
use super::delivery::{Delivery, Piece};
use super::raw_connection::RawConnection;
use super::stall::Cut;
use bytes::Bytes;
use futures_util::future::{BoxFuture, FutureExt};
use futures_util::stream::{BoxStream, Stream, StreamExt};
use hyper::body::{Frame, SizeHint};
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, ready};

/// A whole body of up to this size is one HTTP/2 frame, and fits in any socket's buffer. It is
/// handed over and forgotten. A stream's next chunk is fetched once this little is left unsent.
pub(super) const SMALL_BODY_BYTES: usize = 16 << 10;

/// Marks an answer that was given before the request's body was read to its end.
#[derive(Clone, Copy)]
pub(super) struct UnreadInput;

/// Marks an answer whose body has no end.
#[derive(Clone, Copy)]
pub(crate) struct Endless;

/// Marks an answer whose body may be silent for long, and is of no use once its client has left.
#[derive(Clone, Copy)]
pub(super) struct OpenEnded;

/// Marks an answer whose bytes must stay as they are, even under `--dev`.
#[derive(Clone, Copy)]
pub(super) struct Verbatim;

/// What serves a connection once its 101 has been sent.
pub(super) type Upgrade = Box<dyn FnOnce(RawConnection) -> BoxFuture<'static, ()> + Send>;

#[derive(Default)]
pub(crate) struct Body {
    /// All of a whole body, or a chunk that has yet to be handed over.
    ready: Bytes,
    /// An error aborts the connection, so that the client can't take a part for the whole.
    chunks: Option<BoxStream<'static, io::Result<Bytes>>>,
    upgrade: Option<Upgrade>,
    in_flight: Option<InFlight>,
    delivery: Option<Arc<Delivery>>,
}

impl Body {
    pub(crate) fn whole(bytes: impl Into<Bytes>) -> Self {
        Self { ready: bytes.into(), ..Self::default() }
    }

    pub(super) fn chunks(chunks: impl Stream<Item = io::Result<Bytes>> + Send + 'static) -> Self {
        Self { chunks: Some(chunks.boxed()), ..Self::default() }
    }

    pub(super) fn upgrade<F>(serve: impl FnOnce(RawConnection) -> F + Send + 'static) -> Self
    where
        F: Future<Output = ()> + Send + 'static,
    {
        Self { upgrade: Some(Box::new(|connection| serve(connection).boxed())), ..Self::default() }
    }

    pub(super) fn as_whole(&self) -> Option<&Bytes> {
        self.chunks.is_none().then_some(&self.ready)
    }

    pub(super) fn take_chunks(&mut self) -> Option<BoxStream<'static, io::Result<Bytes>>> {
        self.chunks.take()
    }

    pub(super) fn take_upgrade(&mut self) -> Option<Upgrade> {
        self.upgrade.take()
    }

    /// Keeps the request in flight on its connection for as long as the body lasts.
    pub(super) fn track(&mut self, in_flight: InFlight, delivery: Option<Arc<Delivery>>) {
        self.in_flight = Some(in_flight);
        self.delivery = delivery;
    }

    /// How much hyper may still hold when the body gives its next chunk, or its end.
    fn allowed_unsent(&self, delivery: &Delivery) -> usize {
        if self.chunks.is_some() {
            SMALL_BODY_BYTES
        } else if delivery.is_multiplexed() && delivery.label.get().is_some() {
            // Once hyper has seen the end of an HTTP/2 stream, nothing can reset it if it stalls.
            0
        } else {
            usize::MAX
        }
    }

    fn poll_chunk(&mut self, context: &mut Context<'_>) -> Poll<Option<io::Result<Bytes>>> {
        while self.ready.is_empty() {
            if let Some(delivery) = &self.delivery {
                ready!(delivery.poll_unsent_within(self.allowed_unsent(delivery), context));
            }
            let Some(chunks) = &mut self.chunks else { return Poll::Ready(None) };
            match ready!(chunks.poll_next_unpin(context)) {
                Some(chunk) => self.ready = chunk?,
                None => self.chunks = None,
            }
        }
        Poll::Ready(Some(Ok(std::mem::take(&mut self.ready))))
    }
}

impl hyper::body::Body for Body {
    type Data = Piece;
    type Error = io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Piece>>>> {
        let chunk = ready!(self.poll_chunk(context));
        match (&chunk, &self.delivery) {
            (None, Some(delivery)) => delivery.has_ended.store(true, Relaxed),
            (Some(Err(error)), Some(delivery)) => {
                delivery.cut.get_or_init(|| Cut::Source(error.to_string()));
            }
            _ => {}
        }
        let frame = |bytes| Frame::data(Piece::new(bytes, self.delivery.clone()));
        Poll::Ready(chunk.map(|chunk| chunk.map(frame)))
    }

    fn is_end_stream(&self) -> bool {
        let is_sent = |delivery: &Delivery| delivery.unsent() <= self.allowed_unsent(delivery);
        self.as_whole().is_some_and(Bytes::is_empty) && self.delivery.as_deref().is_none_or(is_sent)
    }

    fn size_hint(&self) -> SizeHint {
        self.as_whole().map_or_else(SizeHint::new, |bytes| SizeHint::with_exact(bytes.len() as u64))
    }
}
