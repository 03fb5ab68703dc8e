//! A stream that reports its traffic to the connection's [`Activity`].

use crate::http::activity::Activity;
use crate::http::raw_connection::Transport;
use rex_engine::budget::{Budget, SetAside, Slot, SlotKind};
use std::cell::RefCell;
use std::io::{self, IoSlice};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, ready};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, ReadBuf};

/// How an HTTP/2 connection starts, and no HTTP/1 request does.
const HTTP2_START: &[u8] = b"PRI ";
const MAX_PEEKED_BYTES: usize = 1024;
/// Up to this size, copying a head and a body together costs less than `writev` does over `send`.
const SMALL_WRITE_BYTES: usize = 8 << 10;

/// hyper doubles its read buffer, up to 400 KiB, whenever a read fills it, and an idle connection
/// keeps it. Reads of less than 16 KiB stop it at that size.
const MAX_READ_BYTES: usize = (16 << 10) - 1;
/// Once an HTTP/1 request has sent this much, a few connections at a time read more at once.
const LARGE_READS_AFTER_BYTES: usize = 4 << 20;
const MAX_LARGE_READ_BYTES: usize = (128 << 10) - 1;
/// hyper's buffer, and the piece that was last cut from it.
const LARGE_READS_MEMORY_BYTES: usize = 2 * MAX_LARGE_READ_BYTES;

thread_local! {
    static JOINED: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
}

pub(super) struct TrackedStream {
    stream: Box<dyn Transport>,
    activity: Arc<Activity>,
    /// Bytes that were read to detect the protocol or a hang-up, and that hyper has yet to get.
    peeked: Vec<u8>,
    budget: Option<Budget>,
    /// For the larger buffer that a head needs if it outgrows one read.
    large_head: Option<Slot>,
    /// How much has come since the head of the request that is under way.
    body_bytes: usize,
    /// Kept to the connection's end, since the buffer never shrinks.
    large_reads: Option<(Slot, SetAside)>,
}

impl TrackedStream {
    pub(super) fn new(
        stream: Box<dyn Transport>,
        activity: Arc<Activity>,
        budget: Option<Budget>,
    ) -> Self {
        Self {
            stream,
            activity,
            peeked: Vec::new(),
            budget,
            large_head: None,
            body_bytes: 0,
            large_reads: None,
        }
    }

    /// Gives the stream, and what was read from it that hyper has not had.
    pub(super) fn into_parts(self) -> (Box<dyn Transport>, Vec<u8>) {
        (self.stream, self.peeked)
    }

    fn max_read_bytes(&mut self) -> usize {
        if self.activity.in_flight() == 0 || self.activity.multiplexed.load(Relaxed) {
            self.body_bytes = 0;
        }
        if self.body_bytes < LARGE_READS_AFTER_BYTES {
            return MAX_READ_BYTES;
        }
        if let (None, Some(budget)) = (&self.large_reads, &self.budget) {
            let slot = budget.try_slot(SlotKind::LargeReads);
            self.large_reads = slot.map(|slot| (slot, budget.set_aside(LARGE_READS_MEMORY_BYTES)));
        }
        if self.large_reads.is_some() { MAX_LARGE_READ_BYTES } else { MAX_READ_BYTES }
    }

    fn record_read(&mut self, bytes: usize) -> io::Result<()> {
        self.body_bytes = self.body_bytes.saturating_add(bytes);
        if self.activity.did_read(bytes) >= MAX_READ_BYTES && self.large_head.is_none() {
            let too_many = || io::Error::other("too many clients are sending large heads");
            let take = |budget: &Budget| budget.try_slot(SlotKind::LargeHead).ok_or_else(too_many);
            self.large_head = self.budget.as_ref().map(take).transpose()?;
            // The buffer never shrinks, so the connection is not kept.
            self.activity.close_after_answer.store(true, Relaxed);
        }
        Ok(())
    }

    pub(super) async fn speaks_http2(&mut self) -> io::Result<bool> {
        self.peeked.reserve(MAX_PEEKED_BYTES);
        while self.peeked.len() < HTTP2_START.len() {
            if self.stream.read_buf(&mut self.peeked).await? == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
        }
        Ok(self.peeked.starts_with(HTTP2_START))
    }

    /// Fails if the client of an open-ended HTTP/1 answer has left; hyper isn't reading meanwhile.
    fn check_for_hang_up(&mut self, context: &mut Context<'_>) -> io::Result<()> {
        while self.activity.open_ended.load(Relaxed) && self.peeked.len() < MAX_PEEKED_BYTES {
            match pin!(self.stream.read_buf(&mut self.peeked)).poll(context)? {
                Poll::Ready(0) => return Err(io::ErrorKind::UnexpectedEof.into()),
                Poll::Ready(_) => {}
                Poll::Pending => break,
            }
        }
        Ok(())
    }

    fn record_write<T>(&self, result: Poll<T>) -> Poll<T> {
        self.activity.did_write(result.is_pending());
        result
    }
}

impl AsyncRead for TrackedStream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let (before, most) = (buffer.filled().len(), self.max_read_bytes());
        if !self.peeked.is_empty() {
            let count = self.peeked.len().min(buffer.remaining());
            buffer.put_slice(&self.peeked[..count]);
            self.peeked = self.peeked[count..].to_vec();
        } else if buffer.remaining() <= most {
            ready!(Pin::new(&mut self.stream).poll_read(context, buffer))?;
        } else {
            let mut limited = (&mut self.stream).take(most as u64);
            ready!(Pin::new(&mut limited).poll_read(context, buffer))?;
        }
        Poll::Ready(self.record_read(buffer.filled().len() - before))
    }
}

impl AsyncWrite for TrackedStream {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let result = Pin::new(&mut self.stream).poll_write(context, bytes);
        self.record_write(result)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        if let [head, body] = slices
            && head.len() + body.len() <= SMALL_WRITE_BYTES
        {
            return JOINED.with_borrow_mut(|joined| {
                joined.clear();
                joined.extend_from_slice(head);
                joined.extend_from_slice(body);
                self.poll_write(context, joined)
            });
        }
        let result = Pin::new(&mut self.stream).poll_write_vectored(context, slices);
        self.record_write(result)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    /// TLS buffers what it is given, so there it is the flush that blocks.
    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let result = Pin::new(&mut self.stream).poll_flush(context);
        self.check_for_hang_up(context)?;
        self.record_write(result)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
