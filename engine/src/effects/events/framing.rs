//! An event as it goes over the wire.

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use rex_http::published::{self, Kind};
use tungstenite::protocol::frame::FrameHeader;
use tungstenite::protocol::frame::coding::{Data, OpCode};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    /// An unnamed server-sent event, as `res.event` sends one.
    EventStream,
    /// A text message, or a binary one for bytes.
    WebSocket,
}

impl Framing {
    /// A socket's message has no place for the number of a kept event.
    pub(super) fn frame(self, data: &str, number: Option<u64>) -> Bytes {
        let (kind, text) = published::open(data);
        if self == Self::EventStream {
            let id = number.map(|number| number.to_string());
            return rex_http::event_stream::frame(text, None, id.as_deref()).into();
        }
        match (kind == Kind::Bytes).then(|| BASE64_STANDARD.decode(text.trim_matches('"'))) {
            Some(Ok(bytes)) => websocket_frame(OpCode::Data(Data::Binary), &bytes),
            _ => websocket_frame(OpCode::Data(Data::Text), text.as_bytes()),
        }
    }
}

/// A whole message in one frame. A server's frames have no mask, so any client can be sent these.
pub fn websocket_frame(opcode: OpCode, payload: &[u8]) -> Bytes {
    let header = FrameHeader { opcode, ..FrameHeader::default() };
    let length = payload.len() as u64;
    let mut frame = Vec::with_capacity(header.len(length) + payload.len());
    header.format(length, &mut frame).expect("writing to a Vec can't fail");
    frame.extend_from_slice(payload);
    frame.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_of_line_end_stays_inside_the_event() {
        let framed = Framing::EventStream.frame("a\r\nb\rid: 1\n", None);
        assert_eq!(framed, "data: a\ndata: b\ndata: id: 1\ndata: \n\n");
    }
}
