//! The buffers on either side of one worker's socket, and the budget for what it sends.

use super::generation::Generation;
use super::outbox::Outbox;
use super::socket::Socket;
use crate::budget::{Claim, Permit, Share};
use futures_util::future::BoxFuture;
use rex_protocol::{FrameError, FrameReader, FromWorker, ToWorker, encode_exactly};
use std::io::{self, ErrorKind};
use std::os::unix::net::UnixStream;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

/// A frame up to this size needs no permit: a run has one under way at most, and the pool bounds
/// the runs.
const FREE_FRAME_BYTES: usize = 32 << 10;
/// How long a frame waits for room before it is read regardless. A worker that is blocked on its
/// write reads nothing, so the room that it waits for may be held by an answer that is meant for it.
const MAX_ROOM_WAIT: Duration = Duration::from_secs(1);

/// The budget for the frame that is being read.
enum FrameRoom {
    NotNeeded,
    Awaited(BoxFuture<'static, Permit>),
    Held(Permit),
}

pub(super) struct Link {
    socket: Socket,
    reader: FrameReader,
    budget: Option<Share>,
    room: FrameRoom,
    /// Decoded, and not yet handed to the pool.
    pub(super) frames: Vec<FromWorker>,
    /// The frames that are being written.
    pub(super) batch: Outbox,
    write_is_blocked: bool,
    /// The worker has made room in a full socket since this was last cleared, so it is alive.
    pub(super) worker_has_read: bool,
}

impl Link {
    /// The first batch is the generation's code.
    pub(super) fn new(
        socket: UnixStream,
        generation: &Generation,
        prove: bool,
        budget: Option<Share>,
    ) -> Self {
        let setup = encode_exactly(&generation.setup);
        let mut batch = Outbox::default();
        batch.push_with_payload(&ToWorker::Setup { prove, setup: &setup }, &setup);
        Self {
            socket: Socket::new(socket.into()),
            reader: FrameReader::new(generation.max_frame_bytes()),
            budget,
            room: FrameRoom::NotNeeded,
            frames: Vec::new(),
            batch,
            write_is_blocked: false,
            worker_has_read: false,
        }
    }

    /// Writes some of the batch. After an error, the worker may have been sent half a frame.
    pub(super) fn poll_write(&mut self, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let Poll::Ready(written) = self.socket.poll_write(context, self.batch.next_bytes()) else {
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

    /// Ready once the budget has room for the frame that is coming.
    pub(super) fn poll_room(&mut self, context: &mut Context<'_>) -> Poll<()> {
        if matches!(self.room, FrameRoom::NotNeeded)
            && let Some(length) = self.reader.next_length().filter(|&it| it > FREE_FRAME_BYTES)
            && let Some(budget) = &self.budget
        {
            // The frame and what is decoded from it are in memory together.
            self.room = FrameRoom::Awaited(Box::pin(reserve(budget.clone(), 2 * length)));
        }
        if let FrameRoom::Awaited(permit) = &mut self.room {
            self.room = FrameRoom::Held(ready!(permit.as_mut().poll(context)));
        }
        Poll::Ready(())
    }

    /// Reads some bytes. Gives false if the worker has closed its end.
    pub(super) fn poll_read(&mut self, context: &mut Context<'_>) -> Poll<io::Result<bool>> {
        Poll::Ready(match ready!(self.socket.poll_read(context, self.reader.space())) {
            Ok(count) => {
                self.reader.filled(count);
                Ok(count > 0)
            }
            Err(error) if means_worker_is_gone(&error) => Ok(false),
            Err(error) => Err(error),
        })
    }

    /// Moves each whole frame that has been read into `frames`, up to the first bad one.
    pub(super) fn decode_frames(&mut self) -> Result<(), FrameError> {
        while let Some(frame) = self.reader.next_frame()? {
            self.frames.push(frame);
        }
        Ok(())
    }

    /// The permit for the first of `frames`, if that is a large one.
    pub(super) fn take_permit(&mut self) -> Option<Permit> {
        if self.frames.is_empty() {
            return None;
        }
        match std::mem::replace(&mut self.room, FrameRoom::NotNeeded) {
            FrameRoom::Held(permit) => Some(permit),
            FrameRoom::NotNeeded | FrameRoom::Awaited(_) => None,
        }
    }
}

async fn reserve(budget: Share, bytes: usize) -> Permit {
    let in_turn = budget.reserve(bytes, Claim::Frame, Instant::now());
    tokio::time::timeout(MAX_ROOM_WAIT, in_turn).await.unwrap_or_else(|_| budget.charge(bytes))
}

fn means_worker_is_gone(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::BrokenPipe | ErrorKind::ConnectionReset)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::budget::Budget;
    use crate::pool::PoolLimits;
    use rex_protocol::{Setup, write_frame};
    use socket2::{Domain, Type};
    use std::future::poll_fn;
    use std::io::Write;
    use std::os::fd::OwnedFd;
    use std::task::Waker;

    fn link(socket: UnixStream, budget: Option<Share>) -> Link {
        socket.set_nonblocking(true).unwrap();
        let stall = Duration::from_secs(1);
        let limits =
            PoolLimits { workers: 1, max_in_flight: 1, max_queue: 1, stall, require_seccomp: true };
        let generation = Generation { number: 1, limits, setup: Setup::default() };
        Link::new(socket, &generation, false, budget)
    }

    #[tokio::test]
    async fn only_a_closed_socket_counts_as_the_death_of_its_worker() {
        let (ours, theirs) = UnixStream::pair().unwrap();
        // Not dropped, since another test's fork might hold it open for a moment.
        theirs.shutdown(std::net::Shutdown::Both).unwrap();
        let mut closed = link(ours, None);
        poll_fn(|context| closed.poll_write(context)).await.unwrap();
        assert!(!poll_fn(|context| closed.poll_read(context)).await.unwrap());

        let unconnected = socket2::Socket::new(Domain::UNIX, Type::STREAM, None).unwrap();
        let mut broken = link(OwnedFd::from(unconnected).into(), None);
        let error = poll_fn(|context| broken.poll_write(context)).await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::NotConnected);
    }

    #[tokio::test]
    async fn large_frame_waits_for_room_and_comes_with_its_permit() {
        let budget = Budget::new(1 << 20, 1, 1);
        let share = budget.share();
        let overdraft = share.reserve(2 << 20, Claim::Frame, Instant::now()).await;
        let (ours, mut theirs) = UnixStream::pair().unwrap();
        let mut frame = Vec::new();
        write_frame(&mut frame, &FromWorker::Unconfined("x".repeat(100_000)));
        theirs.write_all(&frame).unwrap();

        let mut link = link(ours, Some(share));
        poll_fn(|context| link.poll_read(context)).await.unwrap();
        assert!(link.poll_room(&mut Context::from_waker(Waker::noop())).is_pending());
        drop(overdraft);
        while link.frames.is_empty() {
            poll_fn(|context| link.poll_room(context)).await;
            poll_fn(|context| link.poll_read(context)).await.unwrap();
            link.decode_frames().unwrap();
        }
        let permit = link.take_permit().unwrap();
        assert!(budget.status().buffer_bytes >= 200_000);
        drop(permit);
        assert_eq!(budget.status().buffer_bytes, 0);
    }
}
