//! Where a pool's workers come from: processes, or in a simulation, tasks that stand for them.

use super::socket::Socket;
use super::spawner::{Child, ExitStatus, Spawner};
use crate::threads::Threads;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use rex_protocol::Launch;
use std::io;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::oneshot;

pub trait Launcher: Send + Sync + 'static {
    /// Where the workers' sockets are served.
    fn threads(&self) -> &Threads;

    /// How many workers can compute at one time.
    fn cores(&self) -> usize;

    fn launch(&self, launch: Launch) -> BoxFuture<'_, io::Result<Launched>>;

    /// Does nothing if the worker's exit has been reported.
    fn kill(&self, pid: u32);
}

/// A worker that has been started.
pub struct Launched {
    pub pid: u32,
    pub wire: Box<dyn Wire>,
    pub exit: oneshot::Receiver<ExitStatus>,
}

/// The supervisor's end of the connection to a worker. Dropping it hangs up.
pub trait Wire: AsyncRead + AsyncWrite + Send + Unpin {}

impl<W: AsyncRead + AsyncWrite + Send + Unpin> Wire for W {}

impl Launcher for Spawner {
    fn threads(&self) -> &Threads {
        &self.threads
    }

    fn cores(&self) -> usize {
        rex_system::cores()
    }

    fn launch(&self, launch: Launch) -> BoxFuture<'_, io::Result<Launched>> {
        let launched = |Child { pid, socket, exit }| Launched {
            pid,
            wire: Box::new(Socket::new(socket.into())),
            exit,
        };
        self.spawn(launch).map(move |child| child.map(launched)).boxed()
    }

    fn kill(&self, pid: u32) {
        Spawner::kill(self, pid);
    }
}
