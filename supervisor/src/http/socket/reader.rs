//! Reads a client's messages, one at a time, and answers its pings.
//!
//! tungstenite checks and assembles the data frames. Its buffer would keep the size of the largest
//! message, so each message gets a codec of its own, which is fed no byte of the next. Looking at
//! each frame's header first also lets room be reserved before its payload is read.

use super::frames::{
    ControlFrame, DROPPED, FrameStart, INVALID_TEXT, MAX_CONTROL_BYTES, NO_CODE, POLICY_VIOLATION,
    PROTOCOL_ERROR, TOO_LARGE, TRY_AGAIN_LATER, may_be_sent, parse_frame_header,
};
use crate::http::counts::{BROKEN_CONNECTIONS, MALFORMED_REQUESTS};
use crate::http::raw_connection::RawReader;
use crate::http::reservation::Reservation;
use bytes::Bytes;
use rex_engine::budget::{Permit, Share};
use rex_engine::effects::Subscription;
use rex_engine::effects::events::websocket_frame;
use rex_protocol::SocketMessage;
use std::convert::Infallible;
use std::future::{pending, poll_fn};
use std::io::{self, Read, Write};
use std::time::Duration;
use tokio::task::coop::consume_budget;
use tokio::time::timeout;
use tungstenite::protocol::frame::coding::{Control, OpCode};
use tungstenite::protocol::{Role, WebSocketConfig, WebSocketContext};
use tungstenite::{Error, Message};

const CODEC_BUFFER_BYTES: usize = 1 << 10;
/// While a script runs, input is searched for pings until this much of it is waiting.
const MAX_READ_AHEAD_BYTES: usize = 16 << 10;

pub(super) struct MessageLimits {
    pub(super) max_bytes: usize,
    /// For the whole of a message, from its first byte.
    pub(super) timeout: Duration,
    /// For the wait between messages.
    pub(super) idle_timeout: Duration,
    pub(super) budget: Share,
}

pub(super) struct Received {
    pub(super) message: SocketMessage,
    /// Keep it for as long as the message.
    pub(super) _permit: Option<Permit>,
}

/// Why no more messages will come, as the code and reason of a close frame.
pub(super) struct Closing {
    pub(super) code: u16,
    pub(super) reason: &'static str,
}

impl Closing {
    pub(super) fn dropped() -> Self {
        BROKEN_CONNECTIONS.increment();
        Self { code: DROPPED, reason: "" }
    }

    fn malformed(code: u16, reason: &'static str) -> Self {
        MALFORMED_REQUESTS.increment();
        Self { code, reason }
    }

    /// From the payload of the client's own close frame.
    fn asked(payload: &[u8]) -> Self {
        let (code, reason) = match payload.split_first_chunk() {
            None if payload.is_empty() => return Self { code: NO_CODE, reason: "" },
            None => return Self::invalid_frame(),
            Some((code, reason)) => (u16::from_be_bytes(*code), reason),
        };
        match str::from_utf8(reason) {
            Err(_) => Self::invalid_text(),
            Ok(_) if may_be_sent(code) => Self { code, reason: "" },
            Ok(_) => Self::invalid_frame(),
        }
    }

    fn invalid_frame() -> Self {
        Self::malformed(PROTOCOL_ERROR, "the frame is not valid")
    }

    fn invalid_text() -> Self {
        Self::malformed(INVALID_TEXT, "the text is not UTF-8")
    }

    fn too_large() -> Self {
        Self { code: TOO_LARGE, reason: "the message is over max_body_bytes" }
    }
}

impl From<Error> for Closing {
    fn from(error: Error) -> Self {
        tracing::debug!(cause = %error, "a socket's client broke the protocol");
        match error {
            Error::Utf8(_) => Self::invalid_text(),
            _ => Self::invalid_frame(),
        }
    }
}

pub(super) struct MessageReader {
    pub(super) connection: RawReader,
    /// What has been read and not yet given to a codec.
    input: Bytes,
    /// How much of `input` is whole frames that are known not to be pings.
    searched_bytes: usize,
}

impl MessageReader {
    pub(super) fn new(connection: RawReader) -> Self {
        Self { connection, input: Bytes::new(), searched_bytes: 0 }
    }

    /// Returns once there is something to [`read`](Self::read). Cancel-safe.
    pub(super) async fn wait_for_input(&mut self) -> Result<(), Closing> {
        if self.input.is_empty() {
            self.input = self.connection.read().await.ok_or_else(Closing::dropped)?;
        }
        Ok(())
    }

    /// `None` if what came was a ping or a pong. If this is cancelled, nothing more can be read.
    pub(super) async fn read(
        &mut self,
        limits: &MessageLimits,
        outbox: &Subscription,
    ) -> Result<Option<Received>, Closing> {
        let too_slow = Closing { code: POLICY_VIOLATION, reason: "the message took too long" };
        timeout(limits.timeout, self.read_frames(limits, outbox)).await.unwrap_or(Err(too_slow))
    }

    async fn read_frames(
        &mut self,
        limits: &MessageLimits,
        outbox: &Subscription,
    ) -> Result<Option<Received>, Closing> {
        let config = WebSocketConfig::default().read_buffer_size(CODEC_BUFFER_BYTES);
        let config = config.max_frame_size(None).max_message_size(None);
        let mut codec = WebSocketContext::new(Role::Server, Some(config));
        let mut reservation = Reservation::new(&limits.budget, limits.timeout / 2);
        // `None` until the message's first frame.
        let mut message_bytes = None;
        loop {
            let frame = self.peek_header().await?;
            let payload_bytes = usize::try_from(frame.payload_bytes).unwrap_or(usize::MAX);
            if frame.is_control {
                self.read_control(&frame, outbox).await?;
                if message_bytes.is_none() {
                    return Ok(None);
                }
                continue;
            }
            let total = payload_bytes.saturating_add(message_bytes.unwrap_or(0));
            if total > limits.max_bytes {
                return Err(Closing::too_large());
            }
            // Rounded up for fragments, so that many small ones need few permits.
            let room = if message_bytes.is_some() { total.next_power_of_two() } else { total };
            let no_room = Closing { code: TRY_AGAIN_LATER, reason: "the server is overloaded" };
            reservation.grow_to(room).await.map_err(|_| no_room)?;
            message_bytes = Some(total);
            let message = match self.feed(&mut codec, frame.header_bytes + payload_bytes).await? {
                Some(Message::Text(text)) => SocketMessage::Text(text.as_str().to_owned()),
                Some(Message::Binary(bytes)) => SocketMessage::Binary(bytes),
                _ => {
                    // A flood of tiny frames must not keep the thread from other connections.
                    consume_budget().await;
                    continue;
                }
            };
            return Ok(Some(Received { message, _permit: reservation.settle(total) }));
        }
    }

    async fn read_control(
        &mut self,
        frame: &FrameStart,
        outbox: &Subscription,
    ) -> Result<(), Closing> {
        if frame.payload_bytes > MAX_CONTROL_BYTES as u64 {
            return Err(Closing::malformed(PROTOCOL_ERROR, "the control frame is too large"));
        }
        let length = frame.header_bytes + frame.payload_bytes as usize;
        while self.input.len() < length {
            self.read_more().await.ok_or_else(Closing::dropped)?;
        }
        match ControlFrame::parse(&self.take(length)).ok_or_else(Closing::invalid_frame)? {
            ControlFrame::Ping(payload) => send_pong(&payload, outbox).await,
            ControlFrame::Pong => {}
            ControlFrame::Close(payload) => return Err(Closing::asked(&payload)),
        }
        consume_budget().await;
        Ok(())
    }

    /// For while a script runs: answers the pings that come, and leaves all else for
    /// [`read`](Self::read), a broken frame or a lost connection too. Cancel-safe.
    pub(super) async fn answer_pings(&mut self, outbox: &Subscription) -> Infallible {
        while let Ok(frame) = parse_frame_header(&self.input[self.searched_bytes..]) {
            let start = self.searched_bytes;
            let whole = frame.and_then(|frame| {
                let end = frame.payload_bytes.checked_add((start + frame.header_bytes) as u64)?;
                (end <= self.input.len() as u64).then_some((frame.is_control, end as usize))
            });
            match whole {
                None if self.input.len() >= MAX_READ_AHEAD_BYTES => break,
                None => {
                    let Some(()) = self.read_more().await else { break };
                }
                Some((false, end)) => self.searched_bytes = end,
                Some((true, end)) => match ControlFrame::parse(&self.input[start..end]) {
                    Some(ControlFrame::Ping(payload)) => {
                        send_pong(&payload, outbox).await;
                        self.input = [&self.input[..start], &self.input[end..]].concat().into();
                        consume_budget().await;
                    }
                    Some(ControlFrame::Pong) => self.searched_bytes = end,
                    Some(ControlFrame::Close(_)) | None => break,
                },
            }
        }
        pending().await
    }

    async fn peek_header(&mut self) -> Result<FrameStart, Closing> {
        loop {
            if let Some(frame) = parse_frame_header(&self.input)? {
                return Ok(frame);
            }
            self.read_more().await.ok_or_else(Closing::dropped)?;
        }
    }

    /// `None` once the connection has ended. Cancel-safe.
    async fn read_more(&mut self) -> Option<()> {
        let more = self.connection.read().await?;
        self.input =
            if self.input.is_empty() { more } else { [&self.input[..], &more].concat().into() };
        Some(())
    }

    fn take(&mut self, bytes: usize) -> Bytes {
        self.searched_bytes = self.searched_bytes.saturating_sub(bytes);
        self.input.split_to(bytes)
    }

    /// Gives the codec one frame. `None` if that was a fragment, and not the last.
    async fn feed(
        &mut self,
        codec: &mut WebSocketContext,
        mut frame_bytes: usize,
    ) -> Result<Option<Message>, Closing> {
        while frame_bytes > 0 {
            self.wait_for_input().await?;
            let part = self.take(frame_bytes.min(self.input.len()));
            frame_bytes -= part.len();
            match codec.read(&mut CodecInput(&part)) {
                Err(Error::Io(error)) if error.kind() == io::ErrorKind::WouldBlock => {}
                result => return Ok(Some(result?)),
            }
        }
        Ok(None)
    }
}

async fn send_pong(payload: &[u8], outbox: &Subscription) {
    poll_fn(|context| outbox.poll_room(context)).await;
    outbox.send(websocket_frame(OpCode::Control(Control::Pong), payload));
}

/// Stands in for the socket. What the codec writes is dropped, since the outbox does all sending.
struct CodecInput<'a>(&'a [u8]);

impl Read for CodecInput<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.0.is_empty() { Err(io::ErrorKind::WouldBlock.into()) } else { self.0.read(buffer) }
    }
}

impl Write for CodecInput<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
