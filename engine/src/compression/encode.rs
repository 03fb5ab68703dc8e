//! Compresses static files, replies and streams.

use super::coding::Coding;
use crate::budget::{Share, SlotKind};
use bytes::Bytes;
use flate2::Compression;
use flate2::write::GzEncoder;
use std::io::{self, Write};

/// A reply of up to this size is compressed on the thread that serves it.
const MAX_INLINE_BYTES: usize = 16 << 10;
/// A larger file gets a lower level, since its first request waits for the result.
const MAX_THOROUGH_BYTES: usize = 256 << 10;
const BROTLI_BUFFER_BYTES: usize = 16 << 10;
const BROTLI_WINDOW_BITS: u32 = 20;

struct Levels {
    brotli: u32,
    zstd: i32,
    gzip: u32,
}

const QUICK: Levels = Levels { brotli: 3, zstd: 3, gzip: 4 };
const MODERATE: Levels = Levels { brotli: 5, zstd: 6, gzip: 6 };
const THOROUGH: Levels = Levels { brotli: 9, zstd: 15, gzip: 9 };

/// `read` gives the content. It is called in the file's turn, so that those who wait hold nothing.
pub async fn compress_file(
    coding: Coding,
    read: impl FnOnce() -> io::Result<Bytes> + Send + 'static,
    budget: &Share,
) -> io::Result<Vec<u8>> {
    let work = move || {
        let content = read()?;
        let levels = if content.len() <= MAX_THOROUGH_BYTES { THOROUGH } else { MODERATE };
        compress(coding, levels, &content)
    };
    budget.work_in_slot(SlotKind::FileCodec, work).await?
}

pub async fn compress_reply(coding: Coding, reply: Bytes, budget: &Share) -> io::Result<Vec<u8>> {
    if reply.len() <= MAX_INLINE_BYTES {
        return compress(coding, QUICK, &reply);
    }
    budget.work_in_slot(SlotKind::MessageCodec, move || compress(coding, QUICK, &reply)).await?
}

fn compress(coding: Coding, levels: Levels, content: &[u8]) -> io::Result<Vec<u8>> {
    let mut compressed = match coding {
        Coding::Brotli => {
            let mut encoder = brotli::CompressorWriter::new(
                Vec::new(),
                BROTLI_BUFFER_BYTES,
                levels.brotli,
                BROTLI_WINDOW_BITS,
            );
            encoder.write_all(content)?;
            encoder.finish()?
        }
        Coding::Zstd => zstd::bulk::compress(content, levels.zstd)?,
        Coding::Gzip => {
            let mut encoder = GzEncoder::new(Vec::new(), Compression::new(levels.gzip));
            encoder.write_all(content)?;
            encoder.finish()?
        }
    };
    compressed.shrink_to_fit();
    Ok(compressed)
}

/// Encodes a body of unknown size with gzip, whose state is small and of a fixed size.
pub struct StreamEncoder(GzEncoder<Vec<u8>>);

impl StreamEncoder {
    /// About how much memory one holds.
    pub const STATE_BYTES: usize = 384 << 10;

    pub fn gzip() -> Self {
        Self(GzEncoder::new(Vec::new(), Compression::new(QUICK.gzip)))
    }

    /// Holds nothing back: a client can decode all of `chunk` from what has been given so far.
    pub fn encode(&mut self, chunk: &[u8]) -> io::Result<Bytes> {
        self.0.write_all(chunk)?;
        self.0.flush()?;
        Ok(std::mem::take(self.0.get_mut()).into())
    }

    pub fn finish(self) -> io::Result<Bytes> {
        self.0.finish().map(Bytes::from)
    }
}
