//! The body of an answer that `http.open` has left open. Nothing is read until somebody asks, so a
//! slow reader slows the other server. Dropping it hangs up.

use super::error::{Cause, FetchError};
use super::read_size::SMALL_READ_BYTES;
use super::response_body::ResponseBody;
use super::timeout::Timeout;
use crate::budget::{Permit, Room, Share};
use crate::compression::{Decoded, StreamDecoder};
use bytes::Bytes;
use std::time::Duration;

pub struct Upstream(Source);

enum Source {
    Network(Box<Network>),
    /// What is left of a test's stub.
    Stub(Bytes),
}

struct Network {
    body: ResponseBody,
    decoder: Option<StreamDecoder>,
    longest_silence: Duration,
    origin: String,
    budget: Share,
    _buffers: Permit,
}

impl Upstream {
    /// Waits until there is memory for its buffers.
    pub(super) async fn new(
        body: ResponseBody,
        decoder: Option<StreamDecoder>,
        longest_silence: Duration,
        origin: String,
        room: &Room<'_>,
    ) -> Self {
        body.set_small_chunks(true);
        let memory = SMALL_READ_BYTES + decoder.as_ref().map_or(0, StreamDecoder::memory);
        let (_buffers, budget) = (room.separate_permit(memory).await, room.share().clone());
        let network = Network { body, decoder, longest_silence, origin, budget, _buffers };
        Self(Source::Network(Box::new(network)))
    }

    pub(super) fn stub(body: Bytes) -> Self {
        Self(Source::Stub(body))
    }

    /// How many bytes are still to come, if that is known.
    pub fn remaining(&self) -> Option<u64> {
        match &self.0 {
            Source::Network(network) if network.decoder.is_some() => None,
            Source::Network(network) => network.body.remaining(),
            Source::Stub(rest) => Some(rest.len() as u64),
        }
    }

    /// The next bytes, decoded, or `None` at the end.
    pub async fn next(&mut self) -> Result<Option<Bytes>, FetchError> {
        match &mut self.0 {
            Source::Network(network) => {
                let next = network.next().await;
                next.map_err(|cause| FetchError { origin: Some(network.origin.clone()), cause })
            }
            Source::Stub(rest) => {
                let piece = rest.split_to(rest.len().min(SMALL_READ_BYTES));
                Ok((!piece.is_empty()).then_some(piece))
            }
        }
    }
}

impl Network {
    async fn next(&mut self) -> Result<Option<Bytes>, Cause> {
        let Self { body, decoder, longest_silence, budget, .. } = self;
        let Some(decoder) = decoder else {
            let piece = Timeout::new(*longest_silence).run(body.next_gathered()).await?;
            let length = piece.as_ref().map_or(0, Bytes::len);
            body.fit_chunks(length, budget, || budget.is_short());
            return Ok(piece);
        };
        loop {
            match Box::pin(decoder.step(budget)).await {
                Ok(Decoded::Piece(piece)) => return Ok(Some(piece)),
                Ok(Decoded::End) => return Ok(None),
                Ok(Decoded::NeedsInput) => {
                    decoder.push(Timeout::new(*longest_silence).run(body.next_gathered()).await?);
                }
                Err(broken) => return Err(Cause::Undecodable(broken.to_string())),
            }
        }
    }
}
