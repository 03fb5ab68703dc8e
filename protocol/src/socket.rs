//! WebSockets, as their scripts see them.

use crate::headers::Head;
use bytes::Bytes;
use serde::{Deserialize, Serialize};

/// What a route asked for with `res.websocket`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SocketUpgrade {
    /// The headers that scripts have set so far.
    pub head: Head,
    pub name: String,
    pub channels: Vec<String>,
    /// JSON.
    pub state: String,
    pub protocol: Option<String>,
    pub origins: Vec<String>,
}

/// What one of a socket's scripts is run for.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SocketEvent {
    pub id: String,
    /// `None` on opening and closing.
    pub data: Option<SocketMessage>,
    /// JSON.
    pub state: String,
    /// The status code, on closing.
    pub code: Option<u16>,
}

impl SocketEvent {
    pub const MAX_STATE_BYTES: usize = 16 << 10;
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum SocketMessage {
    Text(String),
    Binary(Bytes),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum SocketCall {
    Send(SocketMessage),
    Join(String),
    Leave(String),
    Close { code: u16, reason: String },
}
