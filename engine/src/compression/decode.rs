//! Undoes the `content-encoding` of a request's body or of a fetched answer, within limits on its
//! size and on the work.

use super::header_list::list_items;
use super::work::Work;
use crate::budget::{Share, SlotKind};
use bytes::Bytes;
use flate2::bufread::{DeflateDecoder, MultiGzDecoder, ZlibDecoder};
use hyper::header::{CONTENT_ENCODING, HeaderMap};
use std::io::{self, BufRead, Read};
use std::sync::Arc;

/// A body with more layers is left as it is. Each one is work that the sender chooses.
const MAX_LAYERS: usize = 3;
/// The size of the result is unknown, so decoding starts over with more room when it runs out.
const FIRST_ROOM_BYTES: usize = 64 << 10;
const ROOM_GROWTH: usize = 8;
/// 8 MiB, which is the most that RFC 9659 allows in HTTP.
const MAX_ZSTD_WINDOW_BITS: u32 = 23;
const PIECE_BYTES: usize = 32 << 10;
const BROTLI_BUFFER_BYTES: usize = 16 << 10;

#[derive(Debug, thiserror::Error)]
pub enum DecodeError {
    #[error("it can't be decoded as its content-encoding says: {0}")]
    Broken(#[from] io::Error),
    #[error("it is too large once decoded")]
    TooLarge,
}

#[derive(Clone, Copy)]
pub(super) enum Layer {
    Gzip,
    Deflate,
    Brotli,
    Zstd,
}

pub(super) enum LayerReader<R: BufRead> {
    Gzip(MultiGzDecoder<R>),
    Zlib(ZlibDecoder<R>),
    Deflate(DeflateDecoder<R>),
    Brotli(Box<brotli::Decompressor<R>>),
    Zstd(zstd::Decoder<'static, R>),
}

impl<R: BufRead> Read for LayerReader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Gzip(reader) => reader.read(buffer),
            Self::Zlib(reader) => reader.read(buffer),
            Self::Deflate(reader) => reader.read(buffer),
            Self::Brotli(reader) => reader.read(buffer),
            Self::Zstd(reader) => reader.read(buffer),
        }
    }
}

/// The codings of one body, in the order in which they were applied.
#[derive(Clone)]
pub struct Decoder(Vec<Layer>);

impl Decoder {
    /// `None` if the headers name no coding, or one that is unknown.
    pub fn for_headers(headers: &HeaderMap) -> Option<Self> {
        let mut layers = Vec::new();
        for name in list_items(headers, &CONTENT_ENCODING) {
            match name.to_ascii_lowercase().as_str() {
                "identity" => {}
                "gzip" | "x-gzip" => layers.push(Layer::Gzip),
                "deflate" => layers.push(Layer::Deflate),
                "br" => layers.push(Layer::Brotli),
                "zstd" => layers.push(Layer::Zstd),
                _ => return None,
            }
        }
        (1..=MAX_LAYERS).contains(&layers.len()).then_some(Self(layers))
    }

    /// In the order in which they are undone.
    pub(super) fn layers(&self) -> impl Iterator<Item = Layer> {
        self.0.iter().rev().copied()
    }

    pub(super) fn only_layer(&self) -> Option<Layer> {
        if let [layer] = self.0[..] { Some(layer) } else { None }
    }

    /// How much room to try with, in turn. The caller reserves each before it calls
    /// [`decode`](Self::decode), and goes on to the next on [`DecodeError::TooLarge`].
    pub fn rooms(limit: usize) -> impl Iterator<Item = usize> {
        let grow = move |&room: &usize| {
            (room < limit).then(|| room.saturating_mul(ROOM_GROWTH).min(limit))
        };
        std::iter::successors(Some(FIRST_ROOM_BYTES.min(limit)), grow)
    }

    /// If this is dropped, its thread stops too.
    pub async fn decode(
        &self,
        body: &Bytes,
        room: usize,
        budget: &Share,
    ) -> Result<Bytes, DecodeError> {
        let waiting = Arc::new(());
        let mut body = body.clone();
        for &layer in self.0.iter().rev() {
            let wanted = Arc::downgrade(&waiting);
            let undo = move || layer.undo(&body, room, &Work::begin(wanted)?);
            let decoded = budget
                .work_in_slot(SlotKind::MessageCodec, undo)
                .await
                .map_err(io::Error::from)??;
            if decoded.len() > room {
                return Err(DecodeError::TooLarge);
            }
            body = decoded.into();
        }
        Ok(body)
    }
}

impl Layer {
    /// `start` is the first two bytes of `input`, or more.
    pub(super) fn reader<R: BufRead>(self, input: R, start: &[u8]) -> io::Result<LayerReader<R>> {
        Ok(match self {
            Self::Gzip => LayerReader::Gzip(MultiGzDecoder::new(input)),
            Self::Deflate if has_zlib_header(start) => LayerReader::Zlib(ZlibDecoder::new(input)),
            // The standard asks for zlib's wrapper, but many senders leave it out.
            Self::Deflate => LayerReader::Deflate(DeflateDecoder::new(input)),
            Self::Brotli if has_large_window(start) => {
                return Err(io::Error::other("its Brotli window is over 16 MiB"));
            }
            Self::Brotli => {
                LayerReader::Brotli(Box::new(brotli::Decompressor::new(input, BROTLI_BUFFER_BYTES)))
            }
            Self::Zstd => {
                let mut decoder = zstd::Decoder::with_buffer(input)?;
                decoder.window_log_max(MAX_ZSTD_WINDOW_BITS)?;
                LayerReader::Zstd(decoder)
            }
        })
    }

    /// How much of its past output a reader may have to keep.
    pub(super) fn max_window_bytes(self) -> usize {
        match self {
            Self::Gzip | Self::Deflate => 32 << 10,
            Self::Brotli => 16 << 20,
            Self::Zstd => 1 << MAX_ZSTD_WINDOW_BITS,
        }
    }

    /// Stops one byte past `room`.
    fn undo(self, encoded: &[u8], room: usize, work: &Work) -> io::Result<Vec<u8>> {
        let reader = self.reader(work.meter(encoded), encoded)?;
        let mut decoded = Vec::new();
        let mut reader = reader.take((room as u64).saturating_add(1));
        let mut piece = [0; PIECE_BYTES];
        while let count @ 1.. = reader.read(&mut piece)? {
            decoded.extend_from_slice(&piece[..count]);
            work.set_decoded(decoded.len());
        }
        decoded.shrink_to_fit();
        Ok(decoded)
    }
}

/// RFC 1950: the method is 8, and the first two bytes are a multiple of 31.
fn has_zlib_header(input: &[u8]) -> bool {
    input.first_chunk().is_some_and(|&[method, flags]| {
        method & 0x0f == 8 && u16::from_be_bytes([method, flags]).is_multiple_of(31)
    })
}

/// An extension that HTTP doesn't allow, with which a few bytes make the decoder allocate 1 GiB.
fn has_large_window(input: &[u8]) -> bool {
    input.first().is_some_and(|first| first & 0x7f == 0x11)
}
