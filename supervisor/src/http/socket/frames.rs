//! The status codes of RFC 6455, and the frames that the server makes or looks into itself.

use bytes::Bytes;
use rex_engine::effects::events::websocket_frame;
use std::io::Cursor;
use tungstenite::Error;
use tungstenite::protocol::frame::FrameHeader;
use tungstenite::protocol::frame::coding::{Control, OpCode};

pub(in crate::http) const GOING_AWAY: u16 = 1001;
pub(super) const PROTOCOL_ERROR: u16 = 1002;
/// Never sent: the client's close frame had no code.
pub(super) const NO_CODE: u16 = 1005;
/// Never sent: the connection ended with no close frame.
pub(super) const DROPPED: u16 = 1006;
pub(super) const INVALID_TEXT: u16 = 1007;
pub(super) const POLICY_VIOLATION: u16 = 1008;
pub(super) const TOO_LARGE: u16 = 1009;
pub(super) const SCRIPT_FAILED: u16 = 1011;
pub(super) const SERVICE_RESTART: u16 = 1012;
pub(super) const TRY_AGAIN_LATER: u16 = 1013;

pub(super) const MAX_CONTROL_BYTES: usize = 125;

/// Empty for [`DROPPED`]. A reason that is too long is cut short.
pub(in crate::http) fn close_frame(code: u16, reason: &str) -> Bytes {
    let reason = &reason[..reason.floor_char_boundary(MAX_CONTROL_BYTES - size_of::<u16>())];
    let payload = match code {
        DROPPED => return Bytes::new(),
        NO_CODE => Vec::new(),
        _ => [&code.to_be_bytes(), reason.as_bytes()].concat(),
    };
    websocket_frame(OpCode::Control(Control::Close), &payload)
}

/// A client's control frame.
pub(super) enum ControlFrame {
    Ping(Vec<u8>),
    Pong,
    Close(Vec<u8>),
}

impl ControlFrame {
    /// `frame` is one whole frame. `None` if it breaks the protocol.
    pub(super) fn parse(frame: &[u8]) -> Option<Self> {
        let mut cursor = Cursor::new(frame);
        let (header, _) = FrameHeader::parse(&mut cursor).ok()??;
        let masked = &frame[cursor.position() as usize..];
        let has_reserved_bit = header.rsv1 || header.rsv2 || header.rsv3;
        if !header.is_final || has_reserved_bit || masked.len() > MAX_CONTROL_BYTES {
            return None;
        }
        let mask = header.mask?.into_iter().cycle();
        let payload = masked.iter().zip(mask).map(|(byte, mask)| byte ^ mask).collect();
        match header.opcode {
            OpCode::Control(Control::Ping) => Some(Self::Ping(payload)),
            OpCode::Control(Control::Pong) => Some(Self::Pong),
            OpCode::Control(Control::Close) => Some(Self::Close(payload)),
            OpCode::Control(Control::Reserved(_)) | OpCode::Data(_) => None,
        }
    }
}

/// Whether a close frame may have this code, by IANA's registry.
pub(super) fn may_be_sent(code: u16) -> bool {
    matches!(code, 1000..=1003 | 1007..=1014 | 3000..=4999)
}

pub(in crate::http) struct FrameStart {
    pub(super) is_control: bool,
    pub(super) header_bytes: usize,
    pub(in crate::http) payload_bytes: u64,
}

/// `None` until `input` has the whole header.
pub(in crate::http) fn parse_frame_header(input: &[u8]) -> Result<Option<FrameStart>, Error> {
    let mut cursor = Cursor::new(input);
    let parsed = FrameHeader::parse(&mut cursor)?;
    Ok(parsed.map(|(header, payload_bytes)| FrameStart {
        is_control: matches!(header.opcode, OpCode::Control(_)),
        header_bytes: cursor.position() as usize,
        payload_bytes,
    }))
}
