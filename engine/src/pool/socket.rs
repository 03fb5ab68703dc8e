//! The supervisor's end of a worker's socket.
//!
//! Linux reports a Unix socket as writable again each time that its peer reads. A plain tokio
//! stream would wake for that once for each batch, so this asks only while a write is blocked.

#![allow(unsafe_code)]

use interprocess::os::unix::uds_local_socket::Stream;
use std::io::{self, ErrorKind, IoSlice, Read, Write};
use std::os::fd::{AsRawFd, RawFd};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use tokio::io::unix::AsyncFd;
use tokio::io::{AsyncRead, AsyncWrite, Interest, ReadBuf, Ready};

pub(super) struct Socket {
    /// Declared first, to be dropped before the descriptor that it names is closed.
    readiness: Option<AsyncFd<RawFd>>,
    interest: Interest,
    stream: Stream,
}

impl Socket {
    pub(super) fn new(stream: Stream) -> Self {
        Self { readiness: None, interest: Interest::READABLE, stream }
    }

    fn watch(&mut self, interest: Interest) -> io::Result<(&AsyncFd<RawFd>, &Stream)> {
        if self.interest != interest {
            self.interest = interest;
            self.readiness = None;
        }
        let descriptor = self.stream.inner().as_raw_fd();
        let readiness = match self.readiness.take() {
            Some(readiness) => readiness,
            // SAFETY: `stream` owns the descriptor, is never replaced, and outlives `readiness`.
            None => unsafe { AsyncFd::register_with_interest(descriptor, interest) }?,
        };
        Ok((self.readiness.insert(readiness), &self.stream))
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let interest = self.interest;
        let (readiness, mut stream) = self.watch(interest)?;
        let space = buffer.initialize_unfilled();
        loop {
            let mut ready = ready!(readiness.poll_read_ready(context))?;
            let Ok(read) = ready.try_io(|_| stream.read(space)) else { continue };
            // A short read has emptied the socket, which saves the call that would say so.
            if read.as_ref().is_ok_and(|&count| count < space.len()) {
                ready.clear_ready_matching(Ready::READABLE);
            }
            return Poll::Ready(read.map(|count| buffer.advance(count)));
        }
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(self.stream.inner().shutdown(std::net::Shutdown::Write))
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let length: usize = slices.iter().map(|slice| slice.len()).sum();
        loop {
            // The kernel takes one piece faster than a list of one.
            let written = match slices {
                [bytes] => self.stream.write(bytes),
                _ => self.stream.write_vectored(slices),
            };
            match written {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    let (readiness, _) = self.watch(Interest::READABLE | Interest::WRITABLE)?;
                    ready!(readiness.poll_write_ready(context))?.clear_ready();
                }
                Ok(count) if count == length => {
                    return Poll::Ready(self.watch(Interest::READABLE).map(|_| count));
                }
                written => return Poll::Ready(written),
            }
        }
    }
}
