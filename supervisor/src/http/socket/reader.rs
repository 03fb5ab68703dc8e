//! Reads a client's messages, one at a time, and answers its pings.
//!
//! tungstenite checks and assembles the frames. Its buffer would keep the size of the largest
//! message, so each message gets a codec of its own, which is fed no byte of the next. Looking at
//! each frame's header first also lets room be reserved before its payload is read.

use super::frames::{
    DROPPED, FrameStart, INVALID_TEXT, MAX_CONTROL_BYTES, NO_CODE, POLICY_VIOLATION,
    PROTOCOL_ERROR, TOO_LARGE, TRY_AGAIN_LATER, parse_frame_header,
};
use crate::http::counts::{BROKEN_CONNECTIONS, MALFORMED_REQUESTS};
use crate::http::raw_connection::RawReader;
use crate::http::reservation::Reservation;
use bytes::Bytes;
use rex_engine::budget::{Permit, Share};
use rex_engine::effects::Subscription;
use rex_engine::effects::events::websocket_frame;
use rex_protocol::SocketMessage;
use std::future::poll_fn;
use std::io::{self, Read, Write};
use std::time::Duration;
use tokio::time::timeout;
use tungstenite::protocol::frame::coding::{Control, OpCode};
use tungstenite::protocol::{Role, WebSocketConfig, WebSocketContext};
use tungstenite::{Error, Message};

const CODEC_BUFFER_BYTES: usize = 1 << 10;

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

    fn too_large() -> Self {
        Self { code: TOO_LARGE, reason: "the message is over max_body_bytes" }
    }
}

impl From<Error> for Closing {
    fn from(error: Error) -> Self {
        tracing::debug!(cause = %error, "a socket's client broke the protocol");
        match error {
            Error::Utf8(_) => Self::malformed(INVALID_TEXT, "the text is not UTF-8"),
            _ => Self::malformed(PROTOCOL_ERROR, "the frame is not valid"),
        }
    }
}

pub(super) struct MessageReader {
    pub(super) connection: RawReader,
    /// What has been read and not yet given to a codec.
    input: Bytes,
}

impl MessageReader {
    pub(super) fn new(connection: RawReader) -> Self {
        Self { connection, input: Bytes::new() }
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
            if frame.is_control && payload_bytes > MAX_CONTROL_BYTES {
                return Err(Closing::malformed(PROTOCOL_ERROR, "the control frame is too large"));
            }
            if !frame.is_control {
                let total = payload_bytes.saturating_add(message_bytes.unwrap_or(0));
                if total > limits.max_bytes {
                    return Err(Closing::too_large());
                }
                // Rounded up for fragments, so that many small ones need few permits.
                let room = if message_bytes.is_some() { total.next_power_of_two() } else { total };
                let no_room = Closing { code: TRY_AGAIN_LATER, reason: "the server is overloaded" };
                reservation.grow_to(room).await.map_err(|_| no_room)?;
                message_bytes = Some(total);
            }
            let message = match self.feed(&mut codec, frame.header_bytes + payload_bytes).await? {
                Some(Message::Text(text)) => SocketMessage::Text(text.as_str().to_owned()),
                Some(Message::Binary(bytes)) => SocketMessage::Binary(bytes),
                Some(Message::Close(frame)) => {
                    let code = frame.map_or(NO_CODE, |frame| frame.code.into());
                    return Err(Closing { code, reason: "" });
                }
                other => {
                    if let Some(Message::Ping(payload)) = other {
                        poll_fn(|context| outbox.poll_room(context)).await;
                        outbox.send(websocket_frame(OpCode::Control(Control::Pong), &payload));
                    }
                    // A flood of tiny frames must not keep the thread from other connections.
                    tokio::task::coop::consume_budget().await;
                    match message_bytes {
                        Some(_) => continue,
                        None => return Ok(None),
                    }
                }
            };
            let permit = reservation.settle(message_bytes.unwrap_or(0));
            return Ok(Some(Received { message, _permit: permit }));
        }
    }

    async fn peek_header(&mut self) -> Result<FrameStart, Closing> {
        self.wait_for_input().await?;
        loop {
            if let Some(frame) = parse_frame_header(&self.input)? {
                return Ok(frame);
            }
            let more = self.connection.read().await.ok_or_else(Closing::dropped)?;
            self.input = [&self.input[..], &more].concat().into();
        }
    }

    /// Gives the codec one frame. `None` if that was a fragment, and not the last.
    async fn feed(
        &mut self,
        codec: &mut WebSocketContext,
        mut frame_bytes: usize,
    ) -> Result<Option<Message>, Closing> {
        while frame_bytes > 0 {
            self.wait_for_input().await?;
            let part = self.input.split_to(frame_bytes.min(self.input.len()));
            frame_bytes -= part.len();
            match codec.read(&mut CodecInput(&part)) {
                Err(Error::Io(error)) if error.kind() == io::ErrorKind::WouldBlock => {}
                result => return Ok(Some(result?)),
            }
        }
        Ok(None)
    }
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
