//! A socket that listens, on TCP or at a path.

use crate::http::raw_connection::Transport;
use crate::http::send_queue::SendQueue;
use anyhow::Context as _;
use interprocess::local_socket::{GenericFilePath, ListenerOptions, ToFsName};
use interprocess::os::unix::local_socket::ListenerOptionsExt;
use interprocess::os::unix::uds_local_socket::tokio::Listener as UnixListener;
use socket2::{Domain, SockRef, Socket, Type};
use std::fs::{self, Permissions};
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::Path;
use std::task::{Context, Poll, ready};
use tokio::net::{TcpListener, TcpStream, UnixStream};

const BACKLOG: i32 = 4096;
/// A proxy runs as another user. Who may connect is decided by the socket's folder.
const PUBLIC_MODE: u32 = 0o666;
const PRIVATE_MODE: u32 = 0o600;
/// With port 0, the port that the first address got may be taken on the second.
const MAX_PORT_ATTEMPTS: usize = 8;

/// Dropping it neither unlinks nor shuts down the socket, which a successor may share.
pub(crate) enum ListenSocket {
    Tcp(TcpListener),
    Unix(UnixListener),
}

/// A connection that no runtime has registered yet.
pub(super) enum Accepted {
    Tcp(std::net::TcpStream, IpAddr),
    Unix(std::os::unix::net::UnixStream),
}

impl ListenSocket {
    /// Every address of the machine, or under `--dev` its loopback addresses. IPv4 comes first.
    pub(crate) fn bind_default(dev: bool, port: u16) -> anyhow::Result<Vec<Self>> {
        let (v4, v6) = match dev {
            true => (Ipv4Addr::LOCALHOST, Ipv6Addr::LOCALHOST),
            false => (Ipv4Addr::UNSPECIFIED, Ipv6Addr::UNSPECIFIED),
        };
        let addresses = [SocketAddr::from((v4, port)), SocketAddr::from((v6, port))];
        bind_tcp(&addresses[..]).with_context(|| format!("cannot listen on {v4}:{port}"))
    }

    /// Every address that `host` has, or `unix:PATH`, which any user may connect to.
    pub(crate) fn bind(host: &str, port: u16) -> anyhow::Result<Vec<Self>> {
        match rex_config::unix_path(host) {
            Some(path) => bind_unix(path, PUBLIC_MODE),
            None => {
                bind_tcp((host, port)).with_context(|| format!("cannot listen on {host}:{port}"))
            }
        }
    }

    /// `HOST:PORT`, or `unix:PATH`, which only the server's user may connect to.
    pub(crate) fn bind_address(address: &str) -> anyhow::Result<Vec<Self>> {
        match rex_config::unix_path(address) {
            Some(path) => bind_unix(path, PRIVATE_MODE),
            None => bind_tcp(address).with_context(|| format!("cannot listen on {address}")),
        }
    }

    /// A socket that is listening already, from systemd or from the previous supervisor.
    pub(crate) fn from_fd(fd: OwnedFd) -> io::Result<Self> {
        let socket = SockRef::from(&fd);
        if socket.r#type()? != Type::STREAM || !socket.is_listener()? {
            return Err(io::Error::other("it is not a listening stream socket"));
        }
        socket.set_cloexec(true)?;
        if socket.local_addr()?.is_unix() {
            return UnixListener::try_from(fd).map(Self::Unix);
        }
        socket.set_nonblocking(true)?;
        // Accepted sockets inherit it, which saves a call for each.
        socket.set_tcp_nodelay(true)?;
        TcpListener::from_std(fd.into()).map(Self::Tcp)
    }

    /// `None` for a Unix socket.
    pub(crate) fn port(&self) -> Option<u16> {
        let Self::Tcp(socket) = self else { return None };
        Some(socket.local_addr().ok()?.port())
    }

    /// Such as `http://127.0.0.1:3000` or `unix:/run/rex.sock`.
    pub(crate) fn describe(&self, scheme: &str) -> String {
        let described = match self {
            Self::Tcp(socket) => socket.local_addr().map(|address| format!("{scheme}://{address}")),
            Self::Unix(socket) => socket.inner().local_addr().map(|address| {
                format!("unix:{}", address.as_pathname().unwrap_or(Path::new("@")).display())
            }),
        };
        described.unwrap_or_else(|error| format!("an unknown address ({error})"))
    }

    pub(super) fn poll_accept(&self, context: &mut Context<'_>) -> Poll<io::Result<Accepted>> {
        Poll::Ready(match self {
            Self::Tcp(socket) => {
                let (stream, address) = ready!(socket.poll_accept(context))?;
                stream.into_std().map(|stream| Accepted::Tcp(stream, address.ip()))
            }
            Self::Unix(socket) => {
                let (stream, _) = ready!(socket.inner().poll_accept(context))?;
                stream.into_std().map(Accepted::Unix)
            }
        })
    }
}

impl AsFd for ListenSocket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        match self {
            Self::Tcp(socket) => socket.as_fd(),
            Self::Unix(socket) => socket.as_fd(),
        }
    }
}

impl Accepted {
    pub(super) fn send_queue(&self) -> SendQueue {
        match self {
            Self::Tcp(stream, _) => SendQueue::of(stream),
            Self::Unix(stream) => SendQueue::of(stream),
        }
    }

    /// The socket then belongs to the calling thread's runtime.
    pub(super) fn register(self) -> io::Result<Box<dyn Transport>> {
        Ok(match self {
            Self::Tcp(stream, _) => Box::new(TcpStream::from_std(stream)?),
            Self::Unix(stream) => Box::new(UnixStream::from_std(stream)?),
        })
    }
}

fn bind_tcp(name: impl ToSocketAddrs) -> io::Result<Vec<ListenSocket>> {
    let mut addresses: Vec<_> = name.to_socket_addrs()?.collect();
    addresses.sort_unstable();
    addresses.dedup();
    let (&first, others) = addresses.split_first().ok_or(io::ErrorKind::NotFound)?;
    for _ in 1..MAX_PORT_ATTEMPTS {
        match bind_on_one_port(first, others) {
            Err(error) if error.kind() == io::ErrorKind::AddrInUse && first.port() == 0 => {}
            result => return result,
        }
    }
    bind_on_one_port(first, others)
}

/// Leaves out those of `others` that this machine doesn't have.
fn bind_on_one_port(first: SocketAddr, others: &[SocketAddr]) -> io::Result<Vec<ListenSocket>> {
    // An IPv6 address that stands alone takes IPv4 too, if the system's default says so.
    let socket = listen_at(first, false)?;
    let port = socket.local_addr()?.as_socket().map_or(first.port(), |address| address.port());
    let mut sockets = vec![ListenSocket::from_fd(socket.into())?];
    for other in others {
        match listen_at(SocketAddr::new(other.ip(), port), other.is_ipv6()) {
            Ok(socket) => sockets.push(ListenSocket::from_fd(socket.into())?),
            Err(error) if error.kind() == io::ErrorKind::AddrInUse && first.port() == 0 => {
                return Err(error);
            }
            Err(error) if error.kind() == io::ErrorKind::AddrInUse => {
                tracing::warn!(address = %other, "not listening there too, since it is in use");
            }
            Err(error) => tracing::debug!(address = %other, cause = %error, "not listening there"),
        }
    }
    Ok(sockets)
}

fn listen_at(address: SocketAddr, only_v6: bool) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    if only_v6 {
        socket.set_only_v6(true)?;
    }
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    Ok(socket)
}

fn bind_unix(path: &Path, mode: u32) -> anyhow::Result<Vec<ListenSocket>> {
    let listen = || {
        if is_stale_socket(path) {
            fs::remove_file(path)?;
        }
        let options = ListenerOptions::new().name(path.to_fs_name::<GenericFilePath>()?);
        let socket = options.reclaim_name(false).mode(PRIVATE_MODE).create_tokio_as()?;
        // The umask applies to the mode that a socket is made with.
        fs::set_permissions(path, Permissions::from_mode(mode))?;
        io::Result::Ok(vec![ListenSocket::Unix(socket)])
    };
    listen().with_context(|| format!("cannot listen on unix:{}", path.display()))
}

/// Left by a server that was killed. Any other file at the path is not ours to remove.
fn is_stale_socket(path: &Path) -> bool {
    let is_socket = fs::symlink_metadata(path).is_ok_and(|meta| meta.file_type().is_socket());
    let is_refused = |error: io::Error| error.kind() == io::ErrorKind::ConnectionRefused;
    is_socket && std::os::unix::net::UnixStream::connect(path).is_err_and(is_refused)
}
