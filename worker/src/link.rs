//! The socket to the supervisor, and the batching of what goes out on it.

use crate::spin::Spin;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::socket::{MsgFlags, recv, send};
use rex_protocol::{
    CREDIT_BYTES, FREE_FRAME_BYTES, FrameError, FrameReader, FromWorker, LENGTH_BYTES, RunId,
};
use rex_system::clock;
use std::io::{self, Write};
use std::os::fd::{AsFd, RawFd};
use std::os::unix::net::UnixStream;
use std::time::Instant;

const DESCRIPTOR: RawFd = 0;
/// A batch buffer that a large answer stretched past this is given back.
const KEPT_BYTES: usize = 256 << 10;

#[derive(Debug, thiserror::Error)]
pub(crate) enum LinkError {
    #[error("the supervisor hung up")]
    Closed,
    #[error("a message came out of order")]
    OutOfOrder,
    #[error(transparent)]
    Frame(#[from] FrameError),
    #[error(transparent)]
    Io(io::Error),
}

impl From<io::Error> for LinkError {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe | io::ErrorKind::ConnectionReset => Self::Closed,
            _ => Self::Io(error),
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Wait {
    ForData,
    No,
}

pub(crate) struct SupervisorSocket;

impl SupervisorSocket {
    pub(crate) fn make_blocking() -> io::Result<()> {
        UnixStream::from(io::stdin().as_fd().try_clone_to_owned()?).set_nonblocking(false)
    }

    /// Waits for data, and sleeps only if spinning has brought none.
    pub(crate) fn receive_spinning(
        inbox: &mut FrameReader,
        spin: &mut Spin,
    ) -> Result<(), LinkError> {
        if spin.until(|| Self::read(inbox))? {
            return Ok(());
        }
        Self::receive(inbox, Wait::ForData)
    }

    pub(crate) fn receive(inbox: &mut FrameReader, wait: Wait) -> Result<(), LinkError> {
        // A blocking `recv` would also be woken, for nothing, whenever the supervisor reads.
        if let Wait::ForData = wait {
            let socket = io::stdin();
            match ppoll(&mut [PollFd::new(socket.as_fd(), PollFlags::POLLIN)], None, None) {
                Ok(_) | Err(Errno::EINTR) => {}
                Err(errno) => return Err(io::Error::from(errno).into()),
            }
        }
        Self::read(inbox)?;
        Ok(())
    }

    /// Gives whether there was anything to read.
    fn read(inbox: &mut FrameReader) -> Result<bool, LinkError> {
        match recv(DESCRIPTOR, inbox.space(), MsgFlags::MSG_DONTWAIT) {
            Ok(0) => Err(LinkError::Closed),
            Ok(count) => {
                inbox.filled(count);
                Ok(true)
            }
            Err(Errno::EAGAIN | Errno::EINTR) => Ok(false),
            Err(errno) => Err(io::Error::from(errno).into()),
        }
    }
}

impl Write for SupervisorSocket {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Ok(send(DESCRIPTOR, bytes, MsgFlags::MSG_NOSIGNAL)?)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A frame that waits for the supervisor to accept it.
pub(crate) struct OfferedFrame {
    /// The batch that it was encoded into, which is kept to save a copy.
    buffer: Vec<u8>,
    start: usize,
}

impl OfferedFrame {
    pub(crate) fn memory(&self) -> u64 {
        self.buffer.len() as u64
    }
}

/// Gathers frames, so that a batch of answers costs one write.
pub(crate) struct Outbox<W> {
    pub sink: W,
    batch: Vec<u8>,
    last_write: Instant,
    /// How many bytes of large frames may still be sent without an offer.
    credit: usize,
}

impl<W: Write> Outbox<W> {
    pub(crate) fn new(sink: W) -> Self {
        Self { sink, batch: Vec::new(), last_write: clock::now(), credit: CREDIT_BYTES }
    }

    pub(crate) fn push(&mut self, message: &FromWorker) {
        rex_protocol::write_frame(&mut self.batch, message);
    }

    /// For a run's call or outcome. Gives the frame back if it is too large to send unasked.
    pub(crate) fn push_or_offer(
        &mut self,
        id: RunId,
        message: &FromWorker,
    ) -> Option<OfferedFrame> {
        let start = self.batch.len();
        self.push(message);
        let bytes = self.batch.len() - start - LENGTH_BYTES;
        if bytes <= FREE_FRAME_BYTES {
            return None;
        }
        if let Some(left) = self.credit.checked_sub(bytes) {
            self.credit = left;
            return None;
        }
        let earlier = self.batch[..start].to_vec();
        let buffer = std::mem::replace(&mut self.batch, earlier);
        let is_outcome = matches!(message, FromWorker::Done { .. });
        self.push(&FromWorker::Offer { id, bytes, is_outcome });
        Some(OfferedFrame { buffer, start })
    }

    pub(crate) fn send_accepted(&mut self, frame: OfferedFrame) -> Result<(), LinkError> {
        self.flush()?;
        self.sink.write_all(&frame.buffer[frame.start..])?;
        self.last_write = clock::now();
        Ok(())
    }

    pub(crate) fn add_credit(&mut self, bytes: usize) {
        self.credit += bytes;
    }

    pub(crate) fn send(&mut self, message: &FromWorker) -> Result<(), LinkError> {
        self.push(message);
        self.flush()
    }

    pub(crate) fn flush(&mut self) -> Result<(), LinkError> {
        if !self.batch.is_empty() {
            self.sink.write_all(&self.batch)?;
            self.batch.clear();
            self.batch.shrink_to(KEPT_BYTES);
            self.last_write = clock::now();
        }
        Ok(())
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.batch.is_empty()
    }

    pub(crate) fn last_write(&self) -> Instant {
        self.last_write
    }
}
