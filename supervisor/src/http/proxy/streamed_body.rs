//! Passes an upstream's body on as its client takes it, with little of it in memory.

use crate::http::unread;
use bytes::Bytes;
use futures_util::stream::{self, Stream};
use rex_engine::budget::{Share, Slot, SlotKind};
use rex_engine::effects::fetch::{ResponseBody, SMALL_READ_BYTES};
use std::io;
use std::time::Duration;

/// While a client has one chunk to take, the next has been read, and there is a buffer for a third.
const CHUNKS_IN_MEMORY: usize = 3;

struct StreamedBody {
    body: Box<ResponseBody>,
    idle_timeout: Duration,
    budget: Share,
    large_chunks: Option<Slot>,
}

pub(super) fn chunks(
    body: Box<ResponseBody>,
    idle_timeout: Duration,
    budget: Share,
) -> impl Stream<Item = io::Result<Bytes>> {
    body.set_small_chunks(true);
    stream::try_unfold(
        StreamedBody { body, idle_timeout, budget, large_chunks: None },
        StreamedBody::next,
    )
}

impl StreamedBody {
    async fn next(mut self) -> io::Result<Option<(Bytes, Self)>> {
        let Some(chunk) = self.body.next_within(self.idle_timeout).await? else { return Ok(None) };
        let wants_large = chunk.len() >= SMALL_READ_BYTES && !unread::is_short(&self.budget);
        let kept = self.large_chunks.take().filter(|_| wants_large);
        self.large_chunks = kept
            .or_else(|| wants_large.then(|| self.budget.try_slots(SlotKind::LargeChunks, 1))?);
        self.body.set_small_chunks(self.large_chunks.is_none());
        let chunk = unread::hold_as(CHUNKS_IN_MEMORY * chunk.len(), chunk, &self.budget);
        Ok(Some((chunk, self)))
    }
}
