//! The public and admin listeners: opens their sockets, and starts and stops accepting on them.

use crate::http::listener::{ConnectionLimits, ListenSocket, Listener, RedirectToHttps};
use crate::operations::admin::Admin;
use crate::operations::upgrade::ListeningSockets;
use crate::site::server::Server;
use anyhow::{Context, ensure};
use rex_config::{Config, HTTP_PORT, unix_path};
use rex_engine::threads::Threads;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

const MAX_ADMIN_CONNECTIONS: usize = 64;
/// The port that redirects to HTTPS gets one in this many of the connections.
const REDIRECT_SHARE: usize = 16;

/// `activated` are the service manager's sockets, which stand in for `host` and `port`.
pub(super) fn bind(
    config: &Config,
    dev: bool,
    activated: Vec<OwnedFd>,
) -> anyhow::Result<ListeningSockets> {
    let descriptors = |sockets: Vec<ListenSocket>| -> io::Result<Vec<OwnedFd>> {
        sockets.iter().map(|socket| socket.as_fd().try_clone_to_owned()).collect()
    };
    let is_activated = !activated.is_empty();
    let on_port = |port| -> anyhow::Result<Vec<OwnedFd>> {
        Ok(descriptors(match &config.server.host {
            Some(host) => ListenSocket::bind(host, port)?,
            None => ListenSocket::bind_default(dev, port)?,
        })?)
    };
    let mut public = activated;
    if !is_activated {
        public = on_port(config.server.port)?;
        let is_tcp = config.server.host.as_deref().and_then(unix_path).is_none();
        if let Some(port @ 1..) = config.redirect_port.filter(|_| is_tcp) {
            ensure!(
                port != config.server.port,
                "[tls] redirect_port is the port for HTTPS too; change one"
            );
            let advice = "cannot redirect to HTTPS; free the port, or change [tls] redirect_port";
            public.extend(on_port(port).context(advice)?);
        }
    }
    let admin = match &config.admin.listen {
        Some(address) => descriptors(ListenSocket::bind_address(address)?)?,
        None => Vec::new(),
    };
    Ok(ListeningSockets { public, admin, activated: is_activated })
}

/// Which of the public sockets speak plain HTTP beside HTTPS. They are told by their port, since
/// a service manager or an upgrade passes them all on in one list.
fn redirect_port(
    server: &Server,
    sockets: &[ListenSocket],
    activated: bool,
) -> io::Result<Option<u16>> {
    let has_other = |port| sockets.iter().any(|socket| socket.port() != Some(port));
    match server.config.redirect_port {
        Some(port) if !has_other(port) => Err(io::Error::other(format!(
            "the only socket is port {port}, which redirects to HTTPS; add ListenStream=443 to the socket unit"
        ))),
        None if activated && server.certificates.is_some() && has_other(HTTP_PORT) => {
            Ok(Some(HTTP_PORT))
        }
        port => Ok(port),
    }
}

pub(super) struct Listeners {
    /// Copies of those that are accepted on, for a successor.
    pub(super) sockets: ListeningSockets,
    /// Of the admin listener's connections. The public ones are the server's tasks.
    pub(super) admin_tasks: TaskTracker,
    server: Arc<Server>,
    admin: Arc<Admin>,
    threads: Threads,
    max_connections: usize,
    /// For the public listener. The admin's goes on through a drain, so that `/healthz` can say so.
    stopping: CancellationToken,
    handing_over: CancellationToken,
    accept_loops: Vec<JoinHandle<()>>,
}

impl Listeners {
    pub(super) fn new(
        sockets: ListeningSockets,
        admin: Admin,
        threads: Threads,
        max_connections: usize,
    ) -> Self {
        Self {
            sockets,
            admin_tasks: TaskTracker::new(),
            server: admin.server.clone(),
            admin: Arc::new(admin),
            threads,
            max_connections,
            stopping: CancellationToken::new(),
            handing_over: CancellationToken::new(),
            accept_loops: Vec::new(),
        }
    }

    /// Begins to accept, or begins again after [`pause`](Self::pause). Gives the lines that tell
    /// the user where.
    pub(super) fn accept(&mut self) -> io::Result<String> {
        self.handing_over = CancellationToken::new();
        let server = &self.server;
        let listener = |sockets: &[OwnedFd]| -> io::Result<Listener> {
            let copies = sockets.iter().map(|socket| ListenSocket::from_fd(socket.try_clone()?));
            Ok(Listener {
                sockets: copies.collect::<io::Result<_>>()?,
                certificates: server.certificates.clone(),
                limits: ConnectionLimits::of(&server.config.server),
                threads: self.threads.clone(),
                stopping: self.stopping.clone(),
                handing_over: self.handing_over.clone(),
                tasks: server.tasks.clone(),
            })
        };
        let mut public = listener(&self.sockets.public)?;
        let mut plain = Listener { certificates: None, ..listener(&[])? };
        if let Some(port) = redirect_port(server, &public.sockets, self.sockets.activated)? {
            plain.sockets = public.sockets.extract_if(.., |it| it.port() == Some(port)).collect();
        }
        plain.limits.max_connections = self.max_connections.div_ceil(REDIRECT_SHARE);
        let set_apart = if plain.sockets.is_empty() { 0 } else { plain.limits.max_connections };
        public.limits.max_connections = (self.max_connections - set_apart).max(1);
        let https_port = public.sockets.iter().find_map(ListenSocket::port);
        let mut admin = Listener {
            certificates: None,
            stopping: CancellationToken::new(),
            tasks: self.admin_tasks.clone(),
            ..listener(&self.sockets.admin)?
        };
        admin.limits.max_connections = MAX_ADMIN_CONNECTIONS;
        admin.limits.max_per_ip = 0;

        let mut announcement = String::new();
        if let Some(socket) = public.sockets.first() {
            let scheme = if server.certificates.is_some() { "https" } else { "http" };
            announcement += &format!("listening on {}\n", socket.describe(scheme));
            self.accept_loops.push(server.tasks.spawn(public.serve(server.clone())));
        }
        if let Some(socket) = admin.sockets.first() {
            announcement += &format!("admin on {}\n", socket.describe("http"));
            self.accept_loops.push(tokio::spawn(admin.serve(self.admin.clone())));
        }
        if let (Some(socket), Some(certificates), Some(port)) =
            (plain.sockets.first(), &server.certificates, https_port)
        {
            announcement += &format!("redirecting {}\n", socket.describe("http"));
            let redirect = Arc::new(RedirectToHttps::new(certificates.clone(), port));
            self.accept_loops.push(server.tasks.spawn(plain.serve(redirect)));
        }
        Ok(announcement)
    }

    /// Returns once nothing is accepted. New clients wait in the backlog, and each open connection
    /// ends with its next answer.
    pub(super) async fn pause(&mut self) {
        self.handing_over.cancel();
        for accept_loop in self.accept_loops.drain(..) {
            accept_loop.await.ok();
        }
    }

    /// Closes this process's public sockets and its idle connections.
    pub(super) fn close_public(&mut self) {
        self.stopping.cancel();
        self.sockets.public.clear();
    }
}
