//! The socket to the supervisor, and the batching of what goes out on it.

use crate::spin::Spin;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::socket::{MsgFlags, recv, send};
use rex_protocol::{FrameError, FrameReader, FromWorker};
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

/// Gathers frames, so that a batch of answers costs one write.
pub(crate) struct Outbox<W> {
    pub sink: W,
    batch: Vec<u8>,
    last_write: Instant,
}

impl<W: Write> Outbox<W> {
    pub(crate) fn new(sink: W) -> Self {
        Self { sink, batch: Vec::new(), last_write: Instant::now() }
    }

    pub(crate) fn push(&mut self, message: &FromWorker) {
        rex_protocol::write_frame(&mut self.batch, message);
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
            self.last_write = Instant::now();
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
