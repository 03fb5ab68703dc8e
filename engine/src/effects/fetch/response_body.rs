//! The body of an upstream's answer. At its end, its connection goes back to the pool.

use super::error::Cause;
use super::pool::Lease;
use super::read_size::SMALL_READ_BYTES;
use super::timeout::Timeout;
use crate::budget::{Share, Slot, SlotKind};
use bytes::Bytes;
use hyper::body::{Body, Incoming};
use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

pub struct ResponseBody {
    /// A chunk that has been read already.
    peeked: Bytes,
    incoming: Incoming,
    /// `None` once the body has ended.
    lease: Option<Lease>,
    /// Comes after the chunks that have been given.
    failure: Option<Cause>,
    large_chunks: Option<Slot>,
}

impl ResponseBody {
    pub(super) fn new(incoming: Incoming, lease: Lease) -> Self {
        lease.connection.read_size.set_small(false);
        Self {
            peeked: Bytes::new(),
            incoming,
            lease: Some(lease),
            failure: None,
            large_chunks: None,
        }
    }

    /// How many bytes are still to come, if the answer said.
    pub fn remaining(&self) -> Option<u64> {
        self.incoming.size_hint().exact()
    }

    /// With `is_small`, the next chunks are of 16 KiB at most, and so is what is read ahead.
    pub fn set_small_chunks(&self, is_small: bool) {
        if let Some(lease) = &self.lease {
            lease.connection.read_size.set_small(is_small);
        }
    }

    /// Allows large chunks while the upstream fills the small ones, and the budget has room.
    pub fn fit_chunks(&mut self, last: usize, budget: &Share, is_short: impl FnOnce() -> bool) {
        if last < SMALL_READ_BYTES || is_short() {
            self.large_chunks = None;
        } else if self.large_chunks.is_none() {
            self.large_chunks = budget.try_slots(SlotKind::LargeChunks, 1);
        }
        self.set_small_chunks(self.large_chunks.is_none());
    }

    /// All of the body, if it came in one piece along with the head.
    pub(super) async fn take_if_complete(&mut self) -> Result<Option<Bytes>, Cause> {
        if self.remaining().is_none() {
            return Ok(None);
        }
        if let Poll::Ready(chunk) = self.poll_once().await {
            self.peeked = chunk?.unwrap_or_default();
        }
        Ok(self.lease.is_none().then(|| std::mem::take(&mut self.peeked)))
    }

    /// `None` at the end. Fails if the upstream is silent for `limit`.
    pub async fn next_within(&mut self, limit: Duration) -> std::io::Result<Option<Bytes>> {
        Timeout::new(limit).run(self.next()).await.map_err(std::io::Error::other)
    }

    pub(super) async fn next(&mut self) -> Result<Option<Bytes>, Cause> {
        poll_fn(|context| self.poll_chunk(context)).await
    }

    /// Like [`next`](Self::next), but small chunks that have all arrived are given as one.
    pub(super) async fn next_gathered(&mut self) -> Result<Option<Bytes>, Cause> {
        if let Some(cause) = self.failure.take() {
            return Err(cause);
        }
        let Some(first) = self.next().await? else { return Ok(None) };
        let mut rest = Vec::new();
        while first.len() + rest.len() < SMALL_READ_BYTES / 2 && self.failure.is_none() {
            match self.poll_once().await {
                Poll::Ready(Ok(Some(chunk))) => rest.extend_from_slice(&chunk),
                Poll::Ready(Err(cause)) => self.failure = Some(cause),
                Poll::Ready(Ok(None)) | Poll::Pending => break,
            }
        }
        Ok(Some(if rest.is_empty() { first } else { [&first[..], &rest].concat().into() }))
    }

    async fn poll_once(&mut self) -> Poll<Result<Option<Bytes>, Cause>> {
        poll_fn(|context| Poll::Ready(self.poll_chunk(context))).await
    }

    fn poll_chunk(&mut self, context: &mut Context<'_>) -> Poll<Result<Option<Bytes>, Cause>> {
        if !self.peeked.is_empty() {
            return Poll::Ready(Ok(Some(std::mem::take(&mut self.peeked))));
        }
        while let Some(lease) = &mut self.lease {
            lease.connection.drive(context);
            let frame = ready!(Pin::new(&mut self.incoming).poll_frame(context));
            let frame = frame.transpose().map_err(|error| Cause::of(&error))?;
            // A reader that knows the length doesn't ask again after the last chunk.
            let has_ended = frame.is_none() || self.incoming.is_end_stream();
            if let Some(mut lease) = self.lease.take_if(|_| has_ended) {
                if !lease.connection.is_reusable() {
                    lease.connection.drive(context);
                }
                lease.release();
            }
            if let Some(chunk) = frame.and_then(|frame| frame.into_data().ok()) {
                return Poll::Ready(Ok(Some(chunk)));
            }
        }
        Poll::Ready(Ok(None))
    }
}
