//! A client's connection once hyper has let go of it, for a WebSocket or an event stream.
//!
//! Such connections are many and mostly idle, so one holds no buffer and no timer while it waits.

use super::counts::CUT_ANSWERS;
use super::send_queue::SendQueue;
use super::stall::{self, Cut};
use super::unread;
use bytes::{Buf, Bytes};
use rex_engine::budget::Budget;
use std::future::poll_fn;
use std::io;
use std::mem::MaybeUninit;
use std::pin::Pin;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::{Poll, ready};
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf, ReadHalf, WriteHalf};

const READ_BYTES: usize = 16 << 10;
/// Closing a socket with unread input resets it, and the client may then never see the last thing
/// that it was sent. So input is discarded until the client closes, is silent for the first of
/// these times, or has gone on for the second.
const LINGER_SILENCE: Duration = Duration::from_secs(2);
const LINGER_LIMIT: Duration = Duration::from_secs(30);

/// TCP or a Unix socket, with or without TLS.
pub(super) trait Transport: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Transport for T {}

/// What it takes to tell when a client has stopped reading.
#[derive(Clone)]
pub(super) struct WriteLimits {
    pub(super) timeout: Duration,
    pub(super) budget: Option<Budget>,
    pub(super) send_queue: SendQueue,
}

pub(super) struct RawConnection {
    pub(super) reader: RawReader,
    pub(super) writer: RawWriter,
}

impl RawConnection {
    /// `unparsed` is what has been read from the stream past the last request.
    pub(super) fn new(stream: Box<dyn Transport>, unparsed: Bytes, limits: WriteLimits) -> Self {
        let (read_half, write_half) = tokio::io::split(stream);
        Self {
            reader: RawReader { half: read_half, unparsed },
            writer: RawWriter { half: write_half, limits },
        }
    }
}

pub(super) struct RawReader {
    half: ReadHalf<Box<dyn Transport>>,
    unparsed: Bytes,
}

impl RawReader {
    /// `None` once the client has closed its side, or the connection has failed. Cancel-safe.
    pub(super) async fn read(&mut self) -> Option<Bytes> {
        if !self.unparsed.is_empty() {
            return Some(std::mem::take(&mut self.unparsed));
        }
        read_chunk(&mut self.half).await
    }

    /// Discards input, so that the client can read what it was sent last.
    pub(super) async fn linger(&mut self) {
        let discard = async {
            while let Ok(Some(_)) = tokio::time::timeout(LINGER_SILENCE, self.read()).await {}
        };
        Box::pin(tokio::time::timeout(LINGER_LIMIT, discard)).await.ok();
    }
}

/// Reads by way of the stack, so that no buffer is held during the wait.
pub(super) async fn read_chunk(stream: &mut (impl AsyncRead + Unpin)) -> Option<Bytes> {
    poll_fn(|context| {
        let mut space = [MaybeUninit::uninit(); READ_BYTES];
        let mut buffer = ReadBuf::uninit(&mut space);
        let result = ready!(Pin::new(&mut *stream).poll_read(context, &mut buffer));
        let has_bytes = result.is_ok() && !buffer.filled().is_empty();
        Poll::Ready(has_bytes.then(|| Bytes::copy_from_slice(buffer.filled())))
    })
    .await
}

#[derive(Debug, thiserror::Error)]
pub(super) enum WriteError {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Stalled(Cut),
}

pub(super) struct RawWriter {
    half: WriteHalf<Box<dyn Transport>>,
    limits: WriteLimits,
}

impl RawWriter {
    pub(super) async fn write(&mut self, mut bytes: impl Buf) -> Result<(), WriteError> {
        let Self { half, limits } = self;
        let remaining = AtomicUsize::new(bytes.remaining());
        let write = async {
            while bytes.has_remaining() {
                // The kernel takes one piece faster than a list of one.
                let count = if bytes.chunk().len() == bytes.remaining() {
                    let count = half.write(bytes.chunk()).await?;
                    bytes.advance(count);
                    count
                } else {
                    half.write_buf(&mut bytes).await?
                };
                if count == 0 {
                    return Err(io::ErrorKind::WriteZero.into());
                }
                remaining.store(bytes.remaining(), Relaxed);
            }
            half.flush().await
        };
        tokio::select! {
            biased;
            written = write => Ok(written?),
            // Reached only if the write has to wait.
            cut = async { Box::pin(stalled(limits, &remaining)).await } => {
                Err(WriteError::Stalled(cut))
            }
        }
    }

    /// Tells the client that nothing more will come.
    pub(super) async fn shut_down(&mut self) {
        // TLS has a last message to write, which a client that doesn't read would hold up.
        Box::pin(tokio::time::timeout(LINGER_SILENCE, self.half.shutdown())).await.ok();
    }
}

async fn stalled(limits: &WriteLimits, remaining: &AtomicUsize) -> Cut {
    let _unread = limits.budget.as_ref().map(|budget| unread::add(remaining.load(Relaxed), budget));
    let progress = || (remaining.load(Relaxed), limits.send_queue.bytes());
    loop {
        if let Some(cut) = stall::watch(limits.timeout, limits.budget.as_ref(), progress).await {
            CUT_ANSWERS.increment();
            tracing::debug!(cause = %cut, "dropping a subscriber or a socket");
            return cut;
        }
    }
}
