//! Accepts connections until a shutdown or an upgrade, and spreads them over the threads.

use super::per_ip::ConnectionsPerIp;
use super::socket::{Accepted, ListenSocket};
use crate::http::client::Peer;
use crate::http::connection::{
    self, BufferSlots, Connection, SHUTDOWN_ACCEPT_WINDOW, Service, Timeouts,
};
use crate::http::counts::{OPEN_CONNECTIONS, REFUSED_CONNECTIONS};
use crate::http::raw_connection::WriteLimits;
use crate::site::tls::Certificates;
use ipnet::IpNet;
use rex_engine::threads::Threads;
use std::future::poll_fn;
use std::io;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

/// The pause after a failed accept. With no descriptor left it fails at once, and would spin.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

#[derive(Clone)]
pub(crate) struct ConnectionLimits {
    pub(crate) timeouts: Timeouts,
    /// Further clients wait in the kernel's backlog.
    pub(crate) max_connections: usize,
    /// 0 is no limit.
    pub(crate) max_per_ip: usize,
    /// These are exempt from `max_per_ip`.
    pub(crate) trusted_proxies: Vec<IpNet>,
}

impl ConnectionLimits {
    pub(crate) fn of(config: &rex_config::Server) -> Self {
        Self {
            timeouts: Timeouts {
                header: config.header_timeout,
                idle: config.idle_timeout,
                write: config.write_timeout,
            },
            max_connections: config.max_connections,
            max_per_ip: config.max_connections_per_ip,
            trusted_proxies: config.trusted_proxies.clone(),
        }
    }
}

pub(crate) struct Listener {
    pub(crate) sockets: Vec<ListenSocket>,
    pub(crate) certificates: Option<Arc<Certificates>>,
    pub(crate) limits: ConnectionLimits,
    pub(crate) threads: Threads,
    /// Ends accepting, and closes each connection as soon as it has no answer under way.
    pub(crate) stopping: CancellationToken,
    /// Ends accepting, because a successor has the sockets. An HTTP/1 connection stays open until
    /// an answer has said that it closes, so that no request meets a closing connection.
    pub(crate) handing_over: CancellationToken,
    pub(crate) tasks: TaskTracker,
}

impl Listener {
    pub(crate) async fn serve(self, service: Arc<dyn Service>) {
        let shut_down = async {
            self.stopping.cancelled().await;
            tokio::time::sleep(SHUTDOWN_ACCEPT_WINDOW).await;
        };
        tokio::select! {
            biased;
            () = self.handing_over.cancelled() => {}
            () = shut_down => {}
            () = self.accept_forever(service) => {}
        }
    }

    async fn accept_forever(&self, service: Arc<dyn Service>) {
        let limits = &self.limits;
        let slots = Arc::new(Semaphore::new(limits.max_connections.min(Semaphore::MAX_PERMITS)));
        let per_ip = ConnectionsPerIp::default();
        let budget = service.budget();
        let buffer_slots =
            budget.clone().map(|budget| BufferSlots::new(budget, limits.max_connections));
        for number in 0.. {
            let Ok(slot) = slots.clone().acquire_owned().await else { return };
            let buffers = match &buffer_slots {
                Some(slots) => Some(slots.take().await),
                None => None,
            };
            let accepted = self.accept(number).await;
            let tls = self.certificates.clone();
            let peer = match &accepted {
                Accepted::Tcp(_, ip) => Peer::new(*ip, tls.is_some()),
                Accepted::Unix(_) => Peer::on_unix_socket(tls.is_some()),
            };
            let mut ip_slot = None;
            if limits.max_per_ip > 0 && !peer.is_trusted_proxy(&limits.trusted_proxies) {
                ip_slot = per_ip.try_add(peer.ip, limits.max_per_ip);
                if ip_slot.is_none() {
                    REFUSED_CONNECTIONS.increment();
                    tracing::debug!(ip = peer.ip_text, "refused by max_connections_per_ip");
                    continue;
                }
            }
            let connection = Connection {
                service: service.clone(),
                peer: Arc::new(peer),
                activity: Arc::default(),
                buffers,
                timeouts: limits.timeouts,
                write_limits: WriteLimits {
                    timeout: limits.timeouts.write,
                    budget: budget.clone(),
                    send_queue: accepted.send_queue(),
                },
                stopping: self.stopping.child_token(),
                handing_over: self.handing_over.clone(),
            };
            let counted = (slot, ip_slot, OPEN_CONNECTIONS.raise(1));
            let serve = async move {
                if let Ok(socket) = accepted.register() {
                    connection::serve(connection, socket, tls).await;
                }
                drop(counted);
            };
            self.tasks.spawn_on(serve, self.threads.get(number));
        }
    }

    async fn accept(&self, number: usize) -> Accepted {
        let mut was_failing = false;
        loop {
            match poll_fn(|context| self.poll_sockets(number, context)).await {
                Ok(accepted) => return accepted,
                Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    if !was_failing {
                        tracing::error!(cause = %error, "cannot accept connections for now");
                    }
                    was_failing = true;
                    tokio::time::sleep(ACCEPT_PAUSE).await;
                }
            }
        }
    }

    /// The socket that is asked first changes with `number`, so that a busy one starves no other.
    fn poll_sockets(&self, number: usize, context: &mut Context<'_>) -> Poll<io::Result<Accepted>> {
        let count = self.sockets.len();
        let sockets = (0..count).map(|offset| &self.sockets[(number + offset) % count]);
        let mut attempts = sockets.map(|socket| socket.poll_accept(context));
        attempts.find(Poll::is_ready).unwrap_or(Poll::Pending)
    }
}
