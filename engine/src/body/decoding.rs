//! Undoes the `content-encoding` of a large body, from one file to another.

use super::extent::Extent;
use super::spool::{Pieces, Spool};
use crate::budget::{Need, Share};
use crate::compression::{Decoded, Decoder, StreamDecoder};
use crate::failure::{ErrorCode, Failure};
use futures_util::stream::{self, StreamExt, TryStreamExt};
use rex_system::clock;

/// How much input a decoder gets at a time, which bounds how long it keeps its slot.
const STEP_BYTES: usize = 16 << 10;

impl Spool<'_> {
    /// No layer may give more than `max_bytes`. The caller bounds the time.
    pub async fn decode(
        &self,
        encoded: Extent,
        decoder: &Decoder,
        max_bytes: u64,
    ) -> Result<Extent, Failure> {
        let layers = StreamDecoder::for_each_layer(decoder);
        let memory = Self::MEMORY_BYTES + layers.iter().map(StreamDecoder::memory).sum::<usize>();
        let _permit = self.budget.reserve(memory, Need::New, clock::now()).await;
        let mut pieces = encoded.chunks(self.budget);
        for layer in layers {
            pieces = undo(layer, pieces, max_bytes, self.budget.clone());
        }
        self.write(pieces).await
    }
}

fn undo(
    decoder: StreamDecoder,
    encoded: Pieces<'static>,
    max_bytes: u64,
    budget: Share,
) -> Pieces<'static> {
    let in_steps = encoded.map_ok(|chunk| {
        let starts = (0..chunk.len()).step_by(STEP_BYTES);
        stream::iter(starts.map(move |at| Ok(chunk.slice(at..chunk.len().min(at + STEP_BYTES)))))
    });
    let encoded = in_steps.try_flatten().boxed();
    let layer = Layer { decoder, encoded, given: 0, max_bytes, budget };
    stream::try_unfold(layer, Layer::next).boxed()
}

struct Layer {
    decoder: StreamDecoder,
    encoded: Pieces<'static>,
    given: u64,
    max_bytes: u64,
    budget: Share,
}

impl Layer {
    async fn next(mut self) -> Result<Option<(bytes::Bytes, Self)>, Failure> {
        let broken = |cause| {
            let what = "the body: it can't be decoded as its content-encoding says";
            ErrorCode::BadRequest.because(format!("{what}: {cause}"))
        };
        let piece = loop {
            match self.decoder.step(&self.budget).await.map_err(broken)? {
                Decoded::Piece(piece) => break piece,
                Decoded::NeedsInput => self.decoder.push(self.encoded.try_next().await?),
                Decoded::End => return Ok(None),
            }
        };
        self.given += piece.len() as u64;
        if self.given > self.max_bytes {
            let cause = format!("over max_body_bytes = {} once decoded", self.max_bytes);
            return Err(ErrorCode::BodyTooLarge.because(cause));
        }
        Ok(Some((piece, self)))
    }
}
