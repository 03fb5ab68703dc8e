//! One task for each worker: it starts the process, alone owns its socket, and sees it reaped.

use super::Shared;
use super::process::{Child, Exit};
use super::roster::{Departure, Hire, WorkerId};
use super::socket::Socket;
use crate::entropy::random_bytes;
use rex_protocol::{FrameReader, FromWorker, Launch, ToWorker, encode, write_frame};
use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};
use tokio::sync::oneshot;
use tokio::time::timeout;

/// How long a worker has to exit once its socket is closed.
const EXIT_PATIENCE: Duration = Duration::from_secs(1);
/// A batch buffer that one large request stretched past this is given back.
const KEPT_BATCH_BYTES: usize = 256 << 10;

pub(super) async fn employ(shared: Arc<Shared>, hire: Hire) {
    let launch = Launch {
        parent: std::process::id(),
        memory_budget: hire.generation.memory_budget(),
        require_seccomp: hire.generation.staffing.require_seccomp,
    };
    let departure = match shared.nursery.spawn(launch).await {
        Ok(child) => converse(&shared, &hire, child).await,
        Err(error) => Departure::NotSpawned(error.to_string()),
    };
    let jitter = f64::from(u32::from_le_bytes(random_bytes())) / f64::from(u32::MAX);
    shared.change(|roster| roster.departed(hire.id, departure, Instant::now(), jitter));
}

async fn converse(shared: &Arc<Shared>, hire: &Hire, child: Child) -> Departure {
    let Child { pid, socket, mut exit } = child;
    shared.roster.lock().set_pid(hire.id, pid);
    let mut link = Link::new(shared, hire, Socket::new(socket.into()));
    let known_reason = poll_fn(|context| link.poll(context)).await;
    drop(link);
    shared.change(|roster| roster.disconnected(hire.id, Instant::now()));
    if matches!(known_reason, None | Some(Departure::Drained))
        && let Some(exit) = wait_for(&mut exit).await
    {
        return known_reason.unwrap_or(Departure::Crashed(exit));
    }
    shared.nursery.kill(pid);
    wait_for(&mut exit).await;
    known_reason.unwrap_or_else(|| Departure::BrokeProtocol("a closed socket".to_owned()))
}

async fn wait_for(exit: &mut oneshot::Receiver<Exit>) -> Option<Exit> {
    timeout(EXIT_PATIENCE, exit).await.ok().map(|exit| exit.unwrap_or(Exit::Code(0)))
}

struct Link<'a> {
    shared: &'a Arc<Shared>,
    id: WorkerId,
    socket: Socket,
    reader: FrameReader,
    frames: Vec<FromWorker>,
    batch: Vec<u8>,
    written: usize,
}

impl<'a> Link<'a> {
    fn new(shared: &'a Arc<Shared>, hire: &Hire, socket: Socket) -> Self {
        let mut batch = Vec::new();
        let setup = encode(&hire.generation.setup);
        write_frame(&mut batch, &ToWorker::Setup { prove: hire.prove, setup: &setup });
        let reader = FrameReader::new(hire.generation.max_frame_bytes());
        Self { shared, id: hire.id, socket, reader, frames: Vec::new(), batch, written: 0 }
    }

    /// Ends with the reason for closing, or with `None` if the worker closed first.
    fn poll(&mut self, context: &mut Context<'_>) -> Poll<Option<Departure>> {
        loop {
            if let Err(reason) = self.send(context) {
                return Poll::Ready(Some(reason));
            }
            let Ok(count @ 1..) = ready!(self.socket.poll_read(context, self.reader.space()))
            else {
                return Poll::Ready(None);
            };
            self.reader.filled(count);
            if let Err(reason) = self.deliver() {
                return Poll::Ready(Some(reason));
            }
        }
    }

    /// Writes all that has gathered since the last write, as one batch.
    fn send(&mut self, context: &mut Context<'_>) -> Result<(), Departure> {
        loop {
            self.shared.roster.lock().collect(self.id, &mut self.batch, context.waker())?;
            if self.batch.is_empty() {
                return Ok(());
            }
            match self.socket.poll_write(context, &self.batch[self.written..]) {
                Poll::Pending => return Ok(()),
                Poll::Ready(Ok(count)) => self.written += count,
                // The worker is gone. Reading finds that out, after its last frames.
                Poll::Ready(Err(_)) => self.written = self.batch.len(),
            }
            if self.written == self.batch.len() {
                self.written = 0;
                self.batch.clear();
                self.batch.shrink_to(KEPT_BATCH_BYTES);
            }
        }
    }

    /// Frames before a bad one still count: they may name the script to blame.
    fn deliver(&mut self) -> Result<(), Departure> {
        let decoded = loop {
            match self.reader.next_frame() {
                Ok(Some(frame)) => self.frames.push(frame),
                Ok(None) => break Ok(()),
                Err(error) => break Err(Departure::BrokeProtocol(error.to_string())),
            }
        };
        let now = Instant::now();
        let changes_staff = self.frames.iter().any(|frame| matches!(frame, FromWorker::Ready(_)));
        let received = self.shared.act(|roster| {
            self.frames.drain(..).try_for_each(|frame| roster.receive(self.id, frame, now))
        });
        if changes_staff {
            self.shared.staff_changed.notify_waiters();
        }
        received.and(decoded)
    }
}
