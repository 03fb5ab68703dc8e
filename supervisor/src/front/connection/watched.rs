//! A stream that reports its traffic to the connection's [`Activity`].

use super::activity::Activity;
use std::cell::RefCell;
use std::io::{self, IoSlice};
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, ReadBuf};

/// How an HTTP/2 connection starts, and no HTTP/1 request does.
const HTTP2_START: &[u8] = b"PRI ";
const MAX_PEEKED_BYTES: usize = 1024;
/// Up to this size, copying a head and a body together costs less than `writev` does over `send`.
const SMALL_WRITE_BYTES: usize = 8 << 10;

thread_local! {
    static JOINED: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
}

pub(super) struct Watched<'a, S> {
    stream: S,
    activity: &'a Activity,
    /// Read to tell the protocol or a hang-up, and still to be handed on.
    peeked: Vec<u8>,
}

impl<'a, S: AsyncRead + Unpin> Watched<'a, S> {
    pub(super) fn new(stream: S, activity: &'a Activity) -> Self {
        Self { stream, activity, peeked: Vec::new() }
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
        while self.activity.awaits_hang_up() && self.peeked.len() < MAX_PEEKED_BYTES {
            match pin!(self.stream.read_buf(&mut self.peeked)).poll(context)? {
                Poll::Ready(0) => return Err(io::ErrorKind::UnexpectedEof.into()),
                Poll::Ready(_) => {}
                Poll::Pending => break,
            }
        }
        Ok(())
    }
}

impl<S> Watched<'_, S> {
    fn wrote<T>(&self, result: Poll<T>) -> Poll<T> {
        self.activity.did_write(result.is_pending());
        result
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Watched<'_, S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.peeked.is_empty() {
            ready!(Pin::new(&mut self.stream).poll_read(context, buffer))?;
        } else {
            let count = self.peeked.len().min(buffer.remaining());
            buffer.put_slice(&self.peeked[..count]);
            self.peeked = self.peeked[count..].to_vec();
        }
        self.activity.did_read();
        Poll::Ready(Ok(()))
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin> AsyncWrite for Watched<'_, S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let result = Pin::new(&mut self.stream).poll_write(context, bytes);
        self.wrote(result)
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
        self.wrote(result)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    /// TLS buffers what it is given, so there it is the flush that blocks.
    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let result = Pin::new(&mut self.stream).poll_flush(context);
        self.check_for_hang_up(context)?;
        self.wrote(result)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
