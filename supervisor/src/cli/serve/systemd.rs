//! Speaks to the service manager, if there is one.

use std::io;
use std::os::fd::OwnedFd;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::Duration;

const SEND_TIMEOUT: Duration = Duration::from_secs(2);

/// The sockets that were passed to this process. It changes the environment, so call it before any
/// thread starts.
pub(super) fn take_activated_sockets() -> io::Result<Vec<OwnedFd>> {
    let mut passed = listenfd::ListenFd::from_env();
    let mut sockets = Vec::new();
    for index in 0..passed.len() {
        sockets.extend(match passed.take_unix_listener(index) {
            Ok(unix) => unix.map(OwnedFd::from),
            Err(_) => passed.take_tcp_listener(index)?.map(OwnedFd::from),
        });
    }
    Ok(sockets)
}

/// Sends a state of `sd_notify(3)`, such as `READY=1`.
pub(super) fn notify(state: &str) {
    let Some(socket) = std::env::var_os("NOTIFY_SOCKET").filter(|it| !it.is_empty()) else {
        return;
    };
    let send = || -> io::Result<usize> {
        let address = match socket.as_bytes().strip_prefix(b"@") {
            Some(name) => SocketAddr::from_abstract_name(name)?,
            None => SocketAddr::from_pathname(&socket)?,
        };
        let sender = UnixDatagram::unbound()?;
        sender.set_write_timeout(Some(SEND_TIMEOUT))?;
        sender.send_to_addr(format!("{state}\n").as_bytes(), &address)
    };
    if let Err(cause) = send() {
        tracing::warn!(state, %cause, "cannot reach the service manager at NOTIFY_SOCKET");
    }
}
