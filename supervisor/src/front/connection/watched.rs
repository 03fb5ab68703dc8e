//! A stream that reports its traffic to the connection's [`Activity`].

use super::activity::Activity;
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, ReadBuf};

/// How an HTTP/2 connection starts, and no HTTP/1 request does.
const HTTP2_START: &[u8] = b"PRI ";

pub(super) struct Watched<'a, S> {
    stream: S,
    activity: &'a Activity,
    /// Read to tell the protocol, and still to be handed on.
    peeked: Vec<u8>,
}

impl<'a, S: AsyncRead + Unpin> Watched<'a, S> {
    pub(super) fn new(stream: S, activity: &'a Activity) -> Self {
        Self { stream, activity, peeked: Vec::new() }
    }

    pub(super) async fn speaks_http2(&mut self) -> io::Result<bool> {
        self.peeked.reserve(1024);
        while self.peeked.len() < HTTP2_START.len() {
            if self.stream.read_buf(&mut self.peeked).await? == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
        }
        Ok(self.peeked.starts_with(HTTP2_START))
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

impl<S: AsyncWrite + Unpin> AsyncWrite for Watched<'_, S> {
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
        let result = Pin::new(&mut self.stream).poll_write_vectored(context, slices);
        self.wrote(result)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    /// TLS buffers what it is given, so there it is the flush that blocks.
    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let result = Pin::new(&mut self.stream).poll_flush(context);
        self.wrote(result)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
