//! Reads a program's stdout, and tells a whole answer from one that was cut short.

use super::error_log::ErrorLog;
use super::head::{self, BadHead, Head};
use crate::programs::control::Exit;
use crate::programs::error::ProgramError;
use crate::programs::process::Ending;
use bytes::{Buf, Bytes, BytesMut};
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, MaybeDone, maybe_done};
use std::io;
use std::pin::Pin;
use tokio::io::AsyncReadExt;
use tokio::net::unix::pipe;
use tokio::sync::mpsc;

/// How far reading goes ahead of the client, in each step.
pub(super) const CHUNK_BYTES: usize = 32 << 10;

/// Each reads on from the program's name.
#[derive(Debug, thiserror::Error)]
pub(super) enum CgiError {
    #[error(transparent)]
    Program(#[from] ProgramError),
    #[error(transparent)]
    Head(#[from] BadHead),
    #[error("{0} before it had printed a head and an empty line")]
    NoHead(Exit),
    #[error("{0}")]
    Crashed(Exit),
    #[error("printed {0} bytes fewer than its Content-Length")]
    Short(u64),
    #[error("lost its client")]
    ClientLeft,
}

/// Dropping it kills the program.
pub(super) struct Output {
    stdout: pipe::Receiver,
    /// What has been read and not yet passed on.
    buffer: BytesMut,
    ending: MaybeDone<BoxFuture<'static, Result<Exit, ProgramError>>>,
    /// Set once the program has ended of its own accord.
    exit: Option<Exit>,
}

impl Output {
    pub(super) fn new(stdout: pipe::Receiver, ending: Ending) -> Self {
        let ending = maybe_done(ending.wait().boxed());
        Self { stdout, buffer: BytesMut::new(), ending, exit: None }
    }

    /// Adds to the buffer, or else waits for the program's end and gives that. It is safe to cancel.
    async fn read(&mut self) -> Result<Option<Exit>, CgiError> {
        if self.exit.is_some() {
            return Ok(self.exit);
        }
        self.buffer.reserve(CHUNK_BYTES);
        if self.stdout.read_buf(&mut self.buffer).await.map_err(ProgramError::Io)? > 0 {
            return Ok(None);
        }
        (&mut self.ending).await;
        let ending = Pin::new(&mut self.ending).take_output();
        match ending.unwrap_or(Err(ProgramError::MonitorLost))? {
            crash @ Exit::Signal(_) => Err(CgiError::Crashed(crash)),
            exit => {
                self.exit = Some(exit);
                Ok(self.exit)
            }
        }
    }

    pub(super) async fn head(&mut self) -> Result<Head, CgiError> {
        loop {
            if let Some(exit) = self.read().await? {
                return Err(CgiError::NoHead(exit));
            }
            if let Some((head, size)) = head::parse(&self.buffer)? {
                self.buffer.advance(size);
                return Ok(head);
            }
        }
    }

    /// Reads until it holds a chunk, or the program has ended. It is safe to cancel.
    pub(super) async fn read_ahead(&mut self) -> Result<(), CgiError> {
        while self.buffer.len() < CHUNK_BYTES && self.read().await?.is_none() {}
        Ok(())
    }

    /// Lets the program run to its end, and drops what it prints.
    pub(super) async fn finish(&mut self) -> Result<Exit, CgiError> {
        loop {
            self.buffer.clear();
            if let Some(exit) = self.read().await? {
                return Ok(exit);
            }
        }
    }

    /// Sends the body, which is `length` bytes if that is known. A client that leaves before it has
    /// all of them kills the program. One that has them all doesn't, since it may have work left.
    pub(super) async fn stream(
        mut self,
        length: Option<u64>,
        client: mpsc::Sender<io::Result<Bytes>>,
        log: ErrorLog,
    ) {
        let sent = tokio::select! {
            // A client that has the last byte leaves at once, so the end must be noticed first.
            biased;
            sent = self.send_body(length, &client) => sent,
            () = client.closed() => Err(CgiError::ClientLeft),
        };
        match sent {
            Ok(()) => drop(client),
            Err(CgiError::ClientLeft) => return,
            Err(cause) => {
                log.write(&format!("the answer is cut short: the program {cause}"));
                client.send(Err(io::Error::other(cause))).await.ok();
                return;
            }
        }
        match self.finish().await {
            Ok(Exit::Code(0)) => {}
            Ok(exit) => log.write(&format!("the program {exit} after its answer")),
            Err(cause) => log.write(&format!("the program {cause} after its answer")),
        }
    }

    async fn send_body(
        &mut self,
        mut left: Option<u64>,
        client: &mpsc::Sender<io::Result<Bytes>>,
    ) -> Result<(), CgiError> {
        while left != Some(0) {
            if self.buffer.is_empty() && self.read().await?.is_some() {
                return left.map_or(Ok(()), |missing| Err(CgiError::Short(missing)));
            }
            // A copy, since a slice would keep the whole buffer alive for as long as it is unsent.
            let mut chunk = Bytes::copy_from_slice(&self.buffer);
            self.buffer.clear();
            if let Some(left) = &mut left {
                chunk.truncate(usize::try_from(*left).unwrap_or(usize::MAX));
                *left -= chunk.len() as u64;
            }
            client.send(Ok(chunk)).await.map_err(|_| CgiError::ClientLeft)?;
        }
        Ok(())
    }
}
