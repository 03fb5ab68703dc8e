//! Accepts connections, up to a cap, until shutdown.

use super::connection::{Connection, LAST_CALL, Peer, Service, Timeouts};
use super::tls::Certificates;
use crate::threads::Threads;
use anyhow::Context;
use socket2::{Domain, Socket, Type};
use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

const BACKLOG: i32 = 4096;
/// Out of descriptors, accept fails at once until a connection closes.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

pub(crate) fn bind(address: impl ToSocketAddrs, name: &str) -> anyhow::Result<TcpListener> {
    let listen = || {
        let address: SocketAddr =
            address.to_socket_addrs()?.min().ok_or(io::ErrorKind::NotFound)?;
        let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
        socket.set_reuse_address(true)?;
        socket.bind(&address.into())?;
        socket.listen(BACKLOG)?;
        adopt(socket.into())
    };
    listen().with_context(|| format!("cannot listen on {name}"))
}

pub(crate) fn adopt(listener: std::net::TcpListener) -> io::Result<TcpListener> {
    listener.set_nonblocking(true)?;
    // Accepted sockets inherit it, which saves a call for each.
    socket2::SockRef::from(&listener).set_tcp_nodelay(true)?;
    TcpListener::from_std(listener)
}

pub(crate) struct Listener {
    pub(crate) socket: TcpListener,
    pub(crate) certificates: Option<Arc<Certificates>>,
    pub(crate) timeouts: Timeouts,
    pub(crate) max_connections: usize,
    pub(crate) threads: Threads,
    pub(crate) stopping: CancellationToken,
    pub(crate) tasks: TaskTracker,
}

impl Listener {
    pub(crate) async fn serve(self, service: Arc<impl Service>) {
        let last_call = async {
            self.stopping.cancelled().await;
            tokio::time::sleep(LAST_CALL).await;
        };
        tokio::select! {
            biased;
            () = self.accept_forever(service) => {}
            () = last_call => {}
        }
    }

    async fn accept_forever(&self, service: Arc<impl Service>) {
        // At the cap, new clients wait in the kernel's backlog.
        let room = Arc::new(Semaphore::new(self.max_connections.min(Semaphore::MAX_PERMITS)));
        for turn in 0.. {
            let Ok(seat) = room.clone().acquire_owned().await else { return };
            let (socket, address) = self.accept().await;
            let tls = self.certificates.as_ref().map(|certificates| certificates.acceptor());
            let connection = Connection {
                service: service.clone(),
                peer: Arc::new(Peer::new(address.ip(), tls.is_some())),
                timeouts: self.timeouts,
                stopping: self.stopping.child_token(),
            };
            // A socket belongs to the runtime that registers it.
            let socket = socket.into_std();
            let serve = async move {
                if let Ok(socket) = socket.and_then(TcpStream::from_std) {
                    connection.serve(socket, tls).await;
                }
                drop(seat);
            };
            self.tasks.spawn_on(serve, self.threads.get(turn));
        }
    }

    async fn accept(&self) -> (TcpStream, SocketAddr) {
        let mut was_failing = false;
        loop {
            match self.socket.accept().await {
                Ok(accepted) => return accepted,
                Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    if !std::mem::replace(&mut was_failing, true) {
                        tracing::error!(cause = %error, "cannot accept connections for now");
                    }
                    tokio::time::sleep(ACCEPT_PAUSE).await;
                }
            }
        }
    }
}
