//! A frame is a little-endian `u32` length, then that many bytes of MessagePack.

use serde::{Deserialize, Serialize};

const LENGTH_BYTES: usize = 4;
const READ_BYTES: usize = 32 << 10;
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
    // A length that saturates is refused by the reader, as too long.
    let length = u32::try_from(batch.len() - start - LENGTH_BYTES).unwrap_or(u32::MAX);
    batch[start..start + LENGTH_BYTES].copy_from_slice(&length.to_le_bytes());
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
        if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
            self.end -= self.start;
            self.start = 0;
        }
        if self.end == 0 && self.buffer.len() > KEPT_BYTES {
            self.buffer = Vec::new();
        }
        if self.end == self.buffer.len() {
            self.buffer.resize(self.end + READ_BYTES.max(self.end / 2), 0);
        }
        &mut self.buffer[self.end..]
    }

    pub fn filled(&mut self, count: usize) {
        self.end += count;
    }

    pub fn next_frame<'a, T: Deserialize<'a>>(&'a mut self) -> Result<Option<T>, FrameError> {
        let unread = &self.buffer[self.start..self.end];
        let Some((length, rest)) = unread.split_first_chunk::<LENGTH_BYTES>() else {
            return Ok(None);
        };
        let length = u32::from_le_bytes(*length) as usize;
        if length > self.limit {
            return Err(FrameError::TooLong { length, limit: self.limit });
        }
        let Some(frame) = rest.get(..length) else { return Ok(None) };
        self.start += LENGTH_BYTES + length;
        decode(frame).map(Some)
    }
}
