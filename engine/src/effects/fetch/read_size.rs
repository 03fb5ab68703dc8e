//! Lets the reader of an upstream's answer keep its connection's buffers small.
//!
//! hyper reads ahead, into a buffer that grows whenever a read fills it.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, ReadBuf};

/// Just under the size at which hyper would double a buffer of 16 KiB.
pub(super) const SMALL_READ_BYTES: usize = (16 << 10) - 1;

/// Shared by a connection and its stream.
#[derive(Clone, Default)]
pub(super) struct ReadSize {
    is_small: Arc<AtomicBool>,
}

impl ReadSize {
    pub(super) fn set_small(&self, is_small: bool) {
        self.is_small.store(is_small, Relaxed);
    }

    pub(super) fn apply_to<S>(&self, stream: S) -> SizedReads<S> {
        SizedReads { stream, size: self.clone() }
    }
}

pub(super) struct SizedReads<S> {
    stream: S,
    size: ReadSize,
}

impl<S: AsyncRead + Unpin> AsyncRead for SizedReads<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.size.is_small.load(Relaxed) {
            Pin::new(&mut (&mut self.stream).take(SMALL_READ_BYTES as u64))
                .poll_read(context, buffer)
        } else {
            Pin::new(&mut self.stream).poll_read(context, buffer)
        }
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for SizedReads<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(context, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        match slices {
            // A request with no body. The kernel's way is shorter for `send` than for `writev`.
            [whole] => self.poll_write(context, whole),
            _ => Pin::new(&mut self.stream).poll_write_vectored(context, slices),
        }
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
