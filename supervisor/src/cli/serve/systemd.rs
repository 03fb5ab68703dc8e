//! Speaks to the service manager, if there is one.

use sd_notify::NotifyState;
use std::io;
use std::os::fd::OwnedFd;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};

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

pub(super) fn notify(state: NotifyState<'_>) {
    let socket = std::env::var_os("NOTIFY_SOCKET").unwrap_or_default();
    let sent = match socket.as_bytes() {
        [] => return,
        [b'@', name @ ..] => notify_abstract_socket(name, &state),
        _ => sd_notify::notify(std::slice::from_ref(&state)),
    };
    if let Err(cause) = sent {
        tracing::warn!(%state, %cause, "cannot reach the service manager at NOTIFY_SOCKET");
    }
}

/// `sd_notify(3)` allows these, but the crate takes every address for a path.
fn notify_abstract_socket(name: &[u8], state: &NotifyState<'_>) -> io::Result<()> {
    let address = SocketAddr::from_abstract_name(name)?;
    UnixDatagram::unbound()?.send_to_addr(format!("{state}\n").as_bytes(), &address).map(drop)
}
