//! A WebSocket client that sends exactly the frames that it is told to, valid or not.

use crate::harness::*;
use std::net::SocketAddr;

pub(crate) const CONTINUATION: u8 = 0;
pub(crate) const TEXT: u8 = 1;
pub(crate) const BINARY_FRAME: u8 = 2;
pub(crate) const CLOSE: u8 = 8;
pub(crate) const PING: u8 = 9;
pub(crate) const PONG: u8 = 10;
/// Marks a message's last frame.
pub(crate) const FIN: u8 = 0x80;

#[derive(Debug, PartialEq)]
pub(crate) enum Frame {
    Text(String),
    Binary(Vec<u8>),
    Ping,
    Pong(Vec<u8>),
    Close(Option<u16>),
}

impl Frame {
    pub(crate) fn text(text: &str) -> Self {
        Self::Text(text.to_owned())
    }
}

pub(crate) struct Client(pub(crate) Connection);

/// `first` is the frame's first byte: its flags and opcode.
pub(crate) fn masked(first: u8, payload: &[u8]) -> Vec<u8> {
    const MASK: [u8; 4] = [1, 2, 3, 4];
    let length = match payload.len() {
        length @ ..126 => vec![0x80 | length as u8],
        length @ ..65536 => [&[0xfe][..], &(length as u16).to_be_bytes()].concat(),
        length => [&[0xff][..], &(length as u64).to_be_bytes()].concat(),
    };
    let payload = payload.iter().zip(MASK.iter().cycle()).map(|(byte, mask)| byte ^ mask);
    [first].into_iter().chain(length).chain(MASK).chain(payload).collect()
}

impl Client {
    pub(crate) fn handshake(address: SocketAddr, target: &str) -> Request {
        Request::new(address, "GET", target)
            .header("connection", "keep-alive, Upgrade")
            .header("upgrade", "WebSocket")
            .header("sec-websocket-version", "13")
            .header("sec-websocket-key", "dGhlIHNhbXBsZSBub25jZQ==")
    }

    #[track_caller]
    pub(crate) fn open(handshake: &Request) -> Self {
        let mut connection = handshake.begin();
        connection.response().unwrap().expect(101);
        Self(connection)
    }

    #[track_caller]
    pub(crate) fn connect(server: &Server, target: &str) -> Self {
        Self::open(&Self::handshake(server.address, target))
    }

    pub(crate) fn send(&mut self, text: &str) {
        self.frame(FIN | TEXT, text.as_bytes());
    }

    pub(crate) fn frame(&mut self, first: u8, payload: &[u8]) {
        self.0.write(masked(first, payload));
    }

    /// The next frame that is not a ping. Pings are answered.
    #[track_caller]
    pub(crate) fn receive(&mut self) -> Frame {
        loop {
            match self.next_frame() {
                Frame::Ping => self.frame(FIN | PONG, b""),
                frame => return frame,
            }
        }
    }

    #[track_caller]
    pub(crate) fn receive_json(&mut self) -> Value {
        match self.receive() {
            Frame::Text(text) => serde_json::from_str(&text).unwrap(),
            other => panic!("{other:?}"),
        }
    }

    #[track_caller]
    pub(crate) fn next_frame(&mut self) -> Frame {
        let mut number = |bytes| {
            let bytes = self.0.bytes(bytes).expect("the connection ended with no close frame");
            bytes.into_iter().fold(0, |number, byte| number << 8 | usize::from(byte))
        };
        let first = number(1) as u8;
        let length = match number(1) {
            126 => number(2),
            127 => number(8),
            length => length,
        };
        let payload = self.0.bytes(length).unwrap();
        match first ^ FIN {
            TEXT => Frame::Text(String::from_utf8(payload).unwrap()),
            BINARY_FRAME => Frame::Binary(payload),
            CLOSE => Frame::Close(payload.first_chunk().copied().map(u16::from_be_bytes)),
            PING => Frame::Ping,
            PONG => Frame::Pong(payload),
            _ => panic!("a frame starts with {first:#x}"),
        }
    }

    /// Asserts that the next frame is a close with this code, and the last.
    #[track_caller]
    pub(crate) fn expect_close(mut self, code: u16) {
        assert_eq!(self.receive(), Frame::Close(Some(code)));
        assert_eq!(self.0.until_closed(), b"");
    }
}

/// `/` opens a socket that echoes, on the channel `a`. Its close script stores the code in `closed`.
pub(crate) fn echo_project(settings: &str) -> Project {
    Project::patient(
        settings,
        &[
            ("routes/index.rex", "res.websocket('echo', {channels: ['a']})"),
            ("routes/tell.rex", "events.publish(query.to or 'a', body)"),
            ("routes/_sockets/echo.rex", "ws.send(event.data)"),
            ("routes/_sockets/echo.close.rex", "db.set('closed', event.code)"),
            ("routes/closed.rex", "db.take('closed') or ''"),
        ],
    )
}
