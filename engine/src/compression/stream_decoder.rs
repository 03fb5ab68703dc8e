//! Undoes the `content-encoding` of a body that is read as it comes.

use super::decode::{Decoder, Layer, LayerReader};
use crate::budget::{Share, SlotKind};
use bytes::Bytes;
use hyper::HeaderMap;
use parking_lot::Mutex;
use std::collections::VecDeque;
use std::io::{self, BufReader, Read};
use std::sync::Arc;

/// The most that one step gives, however well the input was compressed.
const PIECE_BYTES: usize = 32 << 10;

/// What one step has come to.
pub(crate) enum Decoded {
    Piece(Bytes),
    NeedsInput,
    End,
}

pub(crate) struct StreamDecoder {
    layer: Layer,
    input: Input,
    /// `None` until the first bytes have shown which variant of the coding this is.
    reader: Option<Box<LayerReader<BufReader<Input>>>>,
}

/// The encoded bytes that have come. A reader that wants more gets `WouldBlock`, and can go on later.
#[derive(Clone, Default)]
struct Input(Arc<Mutex<Arrived>>);

#[derive(Default)]
struct Arrived {
    bytes: VecDeque<u8>,
    has_ended: bool,
}

impl Read for Input {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Arrived { bytes, has_ended } = &mut *self.0.lock();
        if bytes.is_empty() && !*has_ended {
            return Err(io::ErrorKind::WouldBlock.into());
        }
        bytes.read(buffer)
    }
}

impl StreamDecoder {
    /// `None` unless the headers name one coding, and that is known.
    pub(crate) fn for_headers(headers: &HeaderMap) -> Option<Self> {
        Decoder::for_headers(headers)?.only_layer().map(Self::new)
    }

    /// Each is to be fed by the one before it.
    pub(crate) fn for_each_layer(decoder: &Decoder) -> Vec<Self> {
        decoder.layers().map(Self::new).collect()
    }

    fn new(layer: Layer) -> Self {
        Self { layer, input: Input::default(), reader: None }
    }

    /// The most that it may come to hold.
    pub(crate) fn memory(&self) -> usize {
        self.layer.max_window_bytes() + 3 * PIECE_BYTES
    }

    /// `None` is the end of the input.
    pub(crate) fn push(&mut self, encoded: Option<Bytes>) {
        let mut arrived = self.input.0.lock();
        match encoded {
            Some(encoded) => arrived.bytes.extend(&encoded[..]),
            None => arrived.has_ended = true,
        }
    }

    pub(crate) async fn step(&mut self, budget: &Share) -> io::Result<Decoded> {
        let mut reader = match self.reader.take() {
            Some(reader) => reader,
            None => {
                let start: Vec<u8> = self.input.0.lock().bytes.iter().take(2).copied().collect();
                match (start.len(), self.input.0.lock().has_ended) {
                    (0, true) => return Ok(Decoded::End),
                    (0 | 1, false) => return Ok(Decoded::NeedsInput),
                    _ => {}
                }
                Box::new(self.layer.reader(BufReader::new(self.input.clone()), &start)?)
            }
        };
        let read = move || {
            let mut piece = [0; PIECE_BYTES];
            let count = reader.read(&mut piece);
            (reader, count.map(|count| Bytes::copy_from_slice(&piece[..count])))
        };
        let (reader, piece) = budget.work_in_slot(SlotKind::MessageCodec, read).await?;
        self.reader = Some(reader);
        match piece {
            Ok(piece) if piece.is_empty() => Ok(Decoded::End),
            Ok(piece) => Ok(Decoded::Piece(piece)),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(Decoded::NeedsInput),
            Err(error) => Err(error),
        }
    }
}
