//! Reads a program's stdout, and tells a whole answer from one that was cut short.

use super::error_log::ErrorLog;
use super::head::{self, BadHead, Head};
use crate::programs::control::Exit;
use crate::programs::error::ProgramError;
use crate::programs::place::Place;
use crate::programs::process::Ending;
use bytes::{Buf, Bytes, BytesMut};
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, MaybeDone, maybe_done};
use rex_system::clock;
use std::io;
use std::pin::{Pin, pin};
use std::time::{Duration, Instant};
use tokio::io::AsyncReadExt;
use tokio::net::unix::pipe;
use tokio::sync::mpsc;
use tokio::time::{timeout, timeout_at};

/// How far reading goes ahead of the client, in each step.
pub(super) const CHUNK_BYTES: usize = 32 << 10;
/// How long a program may wait for its client, in all, before it makes way for another.
const WAIT_IN_PLACE: Duration = Duration::from_millis(100);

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
    #[error("ran out of time behind a slow client, while too many others waited for theirs")]
    Crowded,
}

/// Dropping it kills the program.
pub(super) struct Output {
    stdout: pipe::Receiver,
    /// What has been read and not yet passed on.
    buffer: BytesMut,
    ending: MaybeDone<BoxFuture<'static, Result<Exit, ProgramError>>>,
    /// Set once the program has ended of its own accord.
    exit: Option<Exit>,
    place: Place,
    /// When the program is killed. Each wait for the client moves it on by as much.
    deadline: Instant,
    /// How long the client has held the program up.
    waited: Duration,
}

impl Output {
    pub(super) fn new(
        stdout: pipe::Receiver,
        ending: Ending,
        place: Place,
        deadline: Instant,
    ) -> Self {
        let ending = maybe_done(ending.wait().boxed());
        Self {
            stdout,
            buffer: BytesMut::new(),
            ending,
            exit: None,
            place,
            deadline,
            waited: Duration::ZERO,
        }
    }

    /// Adds to the buffer, or else waits for the program's end and gives that. It is safe to cancel.
    async fn read(&mut self) -> Result<Option<Exit>, CgiError> {
        if self.exit.is_some() {
            return Ok(self.exit);
        }
        // A timeout lets through what is ready at once, as an endless output always is.
        if clock::now() > self.deadline {
            return Err(ProgramError::TimedOut.into());
        }
        let read = timeout_at(self.deadline.into(), self.read_or_end()).await;
        read.unwrap_or(Err(ProgramError::TimedOut.into()))
    }

    async fn read_or_end(&mut self) -> Result<Option<Exit>, CgiError> {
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
                // The program must not live on while a slow client takes the news.
                drop(self);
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
            self.send(chunk, client).await?;
        }
        Ok(())
    }

    /// A wait for the client costs the program no time, and other programs no place.
    async fn send(
        &mut self,
        chunk: Bytes,
        client: &mpsc::Sender<io::Result<Bytes>>,
    ) -> Result<(), CgiError> {
        let began = clock::now();
        let mut sending = pin!(client.send(Ok(chunk)));
        let sent = match timeout(WAIT_IN_PLACE.saturating_sub(self.waited), &mut sending).await {
            Ok(sent) => sent,
            Err(_) if !waits_in_place() && self.place.step_aside() => sending.await,
            // It keeps others from running, so its time runs on.
            Err(_) => {
                let sent = timeout_at(self.deadline.into(), sending).await;
                return sent.map_err(|_| CgiError::Crowded)?.map_err(|_| CgiError::ClientLeft);
            }
        };
        let waited = clock::now().saturating_duration_since(began);
        self.waited += waited;
        self.deadline += waited;
        sent.map_err(|_| CgiError::ClientLeft)
    }
}

fn waits_in_place() -> bool {
    rex_system::fault_is_set("REX_FAULT_PROGRAMS_WAIT_IN_PLACE")
}
