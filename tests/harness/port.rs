//! Ports that stay a test's own while its server is down.

use super::until;
use socket2::{Domain, Socket, Type};
use std::net::{SocketAddr, TcpStream};

/// A port that refuses connections until a server that reuses addresses listens on it, and that the
/// kernel gives to no other test, even between two such servers.
pub(crate) struct Port {
    pub(crate) address: SocketAddr,
    _socket: Socket,
}

impl Port {
    pub(crate) fn reserve() -> Self {
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        socket.set_reuse_address(true).unwrap();
        socket.bind(&SocketAddr::from(([127, 0, 0, 1], 0)).into()).unwrap();
        Self { address: socket.local_addr().unwrap().as_socket().unwrap(), _socket: socket }
    }

    pub(crate) fn number(&self) -> u16 {
        self.address.port()
    }

    pub(crate) fn until_open(&self) {
        until("the port is open", || TcpStream::connect(self.address).is_ok());
    }
}
