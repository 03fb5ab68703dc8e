//! One supervisor's workers: the real run loop and VM, in tasks that can be killed or frozen.

use crate::run::millis;
use crate::trace::note;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use nix::sys::signal::Signal;
use parking_lot::Mutex;
use rex_engine::pool::{ExitStatus, Launched, Launcher};
use rex_engine::threads::Threads;
use rex_protocol::Launch;
use rex_worker::InProcess;
use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream, duplex};
use tokio::sync::oneshot;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

/// The simulated time that one slice of gas takes. A run's first slice, and the first after each
/// call, take none.
pub(crate) const SLICE: Duration = Duration::from_millis(5);
/// Small, so that large frames come in pieces.
const SOCKET_BYTES: usize = 48 << 10;

#[derive(Clone)]
pub(crate) struct Workers {
    threads: Threads,
    living: Arc<Mutex<BTreeMap<u32, Signals>>>,
}

#[derive(Clone, Default)]
struct Signals {
    kill: CancellationToken,
    stop: CancellationToken,
}

impl Workers {
    pub(crate) fn new() -> Self {
        Self { threads: Threads::start(1).unwrap(), living: Arc::default() }
    }

    pub(crate) fn kill_one(&self) {
        if let Some((pid, signals)) = fastrand::choice(self.living.lock().iter()) {
            note(format_args!("worker {pid} is killed"));
            signals.kill.cancel();
        }
    }

    pub(crate) fn freeze_one(&self) {
        if let Some((pid, signals)) = fastrand::choice(self.living.lock().iter()) {
            note(format_args!("worker {pid} is frozen"));
            signals.stop.cancel();
        }
    }

    pub(crate) fn count(&self) -> usize {
        self.living.lock().len()
    }
}

impl Launcher for Workers {
    fn threads(&self) -> &Threads {
        &self.threads
    }

    fn cores(&self) -> usize {
        2
    }

    fn launch(&self, launch: Launch) -> BoxFuture<'_, io::Result<Launched>> {
        let (pid, signals) = (fastrand::u32(..), Signals::default());
        self.living.lock().insert(pid, signals.clone());
        let (ours, mut theirs) = duplex(SOCKET_BYTES);
        let (exited, exit) = oneshot::channel();
        let living = self.living.clone();
        tokio::task::spawn_local(async move {
            let life = async {
                if signals.stop.run_until_cancelled(serve(launch, &mut theirs)).await.is_none() {
                    std::future::pending().await
                }
            };
            let status = match signals.kill.run_until_cancelled(life).await {
                Some(()) => ExitStatus::Code(0),
                None => ExitStatus::Signal(Signal::SIGKILL),
            };
            living.lock().remove(&pid);
            exited.send(status).ok();
        });
        std::future::ready(Ok(Launched { pid, wire: Box::new(ours), exit })).boxed()
    }

    fn kill(&self, pid: u32) {
        if let Some(signals) = self.living.lock().get(&pid) {
            signals.kill.cancel();
        }
    }
}

/// Ends when the supervisor hangs up.
async fn serve(launch: Launch, socket: &mut DuplexStream) -> io::Result<()> {
    sleep(millis(1..10)).await;
    let mut worker = InProcess::new(launch);
    loop {
        let is_idle = worker.is_idle();
        if !is_idle {
            sleep(SLICE).await;
        }
        let read = socket.read(worker.inbox().space());
        match if is_idle { Some(read.await) } else { read.now_or_never() }.transpose()? {
            Some(0) => return Ok(()),
            Some(count) => worker.inbox().filled(count),
            None => {}
        }
        socket.write_all(&worker.turn().expect("the supervisor must follow the protocol")).await?;
    }
}
