//! The buffers on either side of one worker's socket.

use super::generation::Generation;
use super::launcher::Wire;
use super::outbox::Outbox;
use rex_protocol::{FrameError, FrameReader, FromWorker, ToWorker, encode_exactly};
use std::io::{self, ErrorKind};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use tokio::io::ReadBuf;

/// More than this would not fit in the socket anyway.
const SLICES_AT_ONCE: usize = 32;

pub(super) struct Link {
    wire: Box<dyn Wire>,
    reader: FrameReader,
    /// Decoded, and not yet handed to the pool. Each has the length of its frame.
    pub(super) frames: Vec<(FromWorker, usize)>,
    /// The frames that are being written.
    pub(super) batch: Outbox,
    write_is_blocked: bool,
    /// The worker has made room in a full socket since this was last cleared, so it is alive.
    pub(super) worker_has_read: bool,
}

impl Link {
    /// The first batch is the generation's code.
    pub(super) fn new(wire: Box<dyn Wire>, generation: &Generation, prove: bool) -> Self {
        let setup = encode_exactly(&generation.setup);
        let mut batch = Outbox::default();
        batch.push_with_payload(&ToWorker::Setup { prove, setup: &setup }, &setup);
        Self {
            wire,
            reader: FrameReader::new(generation.max_frame_bytes()),
            frames: Vec::new(),
            batch,
            write_is_blocked: false,
            worker_has_read: false,
        }
    }

    /// Writes some of the batch. After an error, the worker may have been sent half a frame.
    pub(super) fn poll_write(&mut self, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let slices: Vec<_> = self.batch.slices().take(SLICES_AT_ONCE).collect();
        let Poll::Ready(written) = Pin::new(&mut *self.wire).poll_write_vectored(context, &slices)
        else {
            self.write_is_blocked = true;
            return Poll::Pending;
        };
        match written {
            Ok(count) => {
                self.batch.advance(count);
                self.worker_has_read |= self.write_is_blocked;
                self.write_is_blocked = false;
            }
            // Reading finds that out too, after the worker's last frames.
            Err(error) if means_worker_is_gone(&error) => self.batch = Outbox::default(),
            Err(error) => return Poll::Ready(Err(error)),
        }
        Poll::Ready(Ok(()))
    }

    /// Reads some bytes. Gives false if the worker has closed its end.
    pub(super) fn poll_read(&mut self, context: &mut Context<'_>) -> Poll<io::Result<bool>> {
        let mut space = ReadBuf::new(self.reader.space());
        Poll::Ready(match ready!(Pin::new(&mut *self.wire).poll_read(context, &mut space)) {
            Ok(()) => {
                let count = space.filled().len();
                self.reader.filled(count);
                Ok(count > 0)
            }
            Err(error) if means_worker_is_gone(&error) => Ok(false),
            Err(error) => Err(error),
        })
    }

    /// Moves each whole frame that has been read into `frames`, up to the first bad one.
    pub(super) fn decode_frames(&mut self) -> Result<(), FrameError> {
        while let Some(length) = self.reader.next_length()
            && let Some(frame) = self.reader.next_frame()?
        {
            self.frames.push((frame, length));
        }
        Ok(())
    }
}

fn means_worker_is_gone(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::BrokenPipe | ErrorKind::ConnectionReset)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::pool::PoolLimits;
    use crate::pool::socket::Socket;
    use rex_protocol::Setup;
    use socket2::{Domain, Type};
    use std::future::poll_fn;
    use std::os::fd::OwnedFd;
    use std::os::unix::net::UnixStream;
    use std::time::Duration;

    fn link(socket: UnixStream) -> Link {
        socket.set_nonblocking(true).unwrap();
        let stall = Duration::from_secs(1);
        let limits =
            PoolLimits { workers: 1, max_in_flight: 1, max_queue: 1, stall, require_seccomp: true };
        let generation = Generation { number: 1, limits, setup: Setup::default() };
        Link::new(Box::new(Socket::new(socket.into())), &generation, false)
    }

    #[tokio::test]
    async fn only_a_closed_socket_counts_as_the_death_of_its_worker() {
        let (ours, theirs) = UnixStream::pair().unwrap();
        // Not dropped, since another test's fork might hold it open for a moment.
        theirs.shutdown(std::net::Shutdown::Both).unwrap();
        let mut closed = link(ours);
        poll_fn(|context| closed.poll_write(context)).await.unwrap();
        assert!(!poll_fn(|context| closed.poll_read(context)).await.unwrap());

        let unconnected = socket2::Socket::new(Domain::UNIX, Type::STREAM, None).unwrap();
        let mut broken = link(OwnedFd::from(unconnected).into());
        let error = poll_fn(|context| broken.poll_write(context)).await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::NotConnected);
    }
}
