//! A frame is a little-endian `u32` length, then that many bytes of MessagePack.

use crate::message::ToWorker;
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use std::io;

/// What comes before a frame's message, and is no part of its length.
pub const LENGTH_BYTES: usize = 4;
const READ_BYTES: usize = 32 << 10;
/// The buffer grows to this size for batches of frames, and further only for a single frame.
const BATCH_BYTES: usize = 192 << 10;
/// A buffer that one large frame stretched past this is given back.
const KEPT_BYTES: usize = 256 << 10;
const MAX_DEPTH: usize = 16;

#[derive(Debug, thiserror::Error)]
pub enum FrameError {
    #[error("a frame of {length} bytes is over the limit of {limit}")]
    TooLong { length: usize, limit: usize },
    #[error("a frame is malformed: {0}")]
    Malformed(#[from] rmp_serde::decode::Error),
}

pub fn encode(message: &impl Serialize) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(256);
    encode_into(&mut bytes, message);
    bytes
}

/// The length of [`encode`]'s result, found without copying anything.
pub fn encoded_len(message: &impl Serialize) -> usize {
    let mut counter = ByteCounter(0);
    rmp_serde::encode::write(&mut counter, message).expect("plain data always encodes");
    counter.0
}

/// Like [`encode`], with one allocation and no spare room, for a message that may be large or kept.
pub fn encode_exactly(message: &impl Serialize) -> Bytes {
    let mut bytes = Vec::with_capacity(encoded_len(message));
    encode_into(&mut bytes, message);
    bytes.into()
}

struct ByteCounter(usize);

impl io::Write for ByteCounter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0 += bytes.len();
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Never inlined, so that a crate reuses the decoders that those below it have. They take long to build.
#[inline(never)]
pub fn decode<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<T, FrameError> {
    let mut input = rmp_serde::Deserializer::from_read_ref(bytes);
    input.set_max_depth(MAX_DEPTH);
    Ok(T::deserialize(&mut input)?)
}

/// Appends one frame to a batch.
pub fn write_frame(batch: &mut Vec<u8>, message: &impl Serialize) {
    let start = batch.len();
    batch.extend_from_slice(&[0; LENGTH_BYTES]);
    encode_into(batch, message);
    let length = length_field(batch.len() - start - LENGTH_BYTES);
    batch[start..start + LENGTH_BYTES].copy_from_slice(&length);
}

/// A length that saturates is refused by the reader, as too long.
fn length_field(length: usize) -> [u8; LENGTH_BYTES] {
    u32::try_from(length).unwrap_or(u32::MAX).to_le_bytes()
}

impl ToWorker<'_> {
    /// Appends all of the frame but its payload: the encoded setup, start or answer, which is the
    /// last field of its message. The caller sends those bytes next, and need not copy them.
    pub fn write_up_to_payload(&self, batch: &mut Vec<u8>) {
        let payload: &[u8] = match self {
            Self::Setup { setup, .. } => setup,
            Self::Run { start, .. } => start,
            Self::Resume { answer, .. } => answer,
            Self::Check(_)
            | Self::Cancel { .. }
            | Self::Accept { .. }
            | Self::Credit { .. }
            | Self::Ping
            | Self::MaySpin => &[],
        };
        let length = encoded_len(self);
        batch.extend_from_slice(&length_field(length));
        let mut head = Truncated { batch, left: length - payload.len() };
        rmp_serde::encode::write(&mut head, self).expect("plain data always encodes");
    }
}

/// Keeps the first bytes that are written to it, and drops the rest.
struct Truncated<'a> {
    batch: &'a mut Vec<u8>,
    left: usize,
}

impl io::Write for Truncated<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let kept = bytes.len().min(self.left);
        self.batch.extend_from_slice(&bytes[..kept]);
        self.left -= kept;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn encode_into(bytes: &mut Vec<u8>, message: &impl Serialize) {
    rmp_serde::encode::write(bytes, message).expect("plain data always encodes into a Vec");
}

/// Cuts frames out of a byte stream. Read into [`space`](Self::space), report the count to
/// [`filled`](Self::filled), then take frames until there is none.
pub struct FrameReader {
    buffer: Vec<u8>,
    start: usize,
    end: usize,
    limit: usize,
}

impl FrameReader {
    pub fn new(limit: usize) -> Self {
        Self { buffer: Vec::new(), start: 0, end: 0, limit }
    }

    /// Never empty. It grows with the bytes that came, not with the length that a frame claims.
    pub fn space(&mut self) -> &mut [u8] {
        // A read that filled the buffer has left more behind, so the next had better be larger.
        let was_too_small = self.end == self.buffer.len() && self.end < BATCH_BYTES;
        if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
            self.end -= self.start;
            self.start = 0;
            if self.end < READ_BYTES && self.buffer.len() > KEPT_BYTES {
                self.buffer.truncate(READ_BYTES);
                self.buffer.shrink_to_fit();
            }
        }
        if was_too_small || self.end == self.buffer.len() {
            self.buffer.resize(self.buffer.len() + READ_BYTES.max(self.end / 2), 0);
        }
        &mut self.buffer[self.end..]
    }

    pub fn filled(&mut self, count: usize) {
        self.end += count;
    }

    /// The length that the next frame claims, once that much of it has come.
    pub fn next_length(&self) -> Option<usize> {
        let length = self.buffer[self.start..self.end].first_chunk::<LENGTH_BYTES>()?;
        Some(u32::from_le_bytes(*length) as usize)
    }

    pub fn next_frame<'a, T: Deserialize<'a>>(&'a mut self) -> Result<Option<T>, FrameError> {
        let Some(length) = self.next_length() else { return Ok(None) };
        let rest = &self.buffer[self.start + LENGTH_BYTES..self.end];
        if length > self.limit {
            return Err(FrameError::TooLong { length, limit: self.limit });
        }
        let Some(frame) = rest.get(..length) else { return Ok(None) };
        self.start += LENGTH_BYTES + length;
        decode(frame).map(Some)
    }
}
