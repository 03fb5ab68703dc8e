//! WebSockets: the handshake, and then a script for each message.
//!
//! The front holds the connection, so a socket outlives workers and reloads. Each message is an
//! invocation of its own. Everything that the client is sent, events included, goes through its
//! outbox in the site's hub, which keeps it in order and bounds it.

mod frames;
mod handshake;
mod reader;
mod scripts;
mod serve;

pub(super) use frames::{GOING_AWAY, close_frame, parse_frame_header};
pub(super) use handshake::{
    HandshakeOptions, accept, add_upgrade_headers, asks_for_websocket, relay_name,
};
pub(super) use scripts::{SocketKind, join};
pub(super) use serve::Socket;
