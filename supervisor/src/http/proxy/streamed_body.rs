//! Passes an upstream's body on as its client takes it, with little of it in memory.

use crate::http::unread;
use bytes::Bytes;
use futures_util::stream::{self, Stream};
use rex_engine::budget::Share;
use rex_engine::effects::fetch::ResponseBody;
use std::io;
use std::time::Duration;

/// While a client has one chunk to take, the next has been read, and there is a buffer for a third.
const CHUNKS_IN_MEMORY: usize = 3;

struct StreamedBody {
    body: Box<ResponseBody>,
    idle_timeout: Duration,
    budget: Share,
}

pub(super) fn chunks(
    body: Box<ResponseBody>,
    idle_timeout: Duration,
    budget: Share,
) -> impl Stream<Item = io::Result<Bytes>> {
    body.set_small_chunks(true);
    stream::try_unfold(StreamedBody { body, idle_timeout, budget }, StreamedBody::next)
}

impl StreamedBody {
    async fn next(mut self) -> io::Result<Option<(Bytes, Self)>> {
        let Some(chunk) = self.body.next_within(self.idle_timeout).await? else { return Ok(None) };
        self.body.fit_chunks(chunk.len(), &self.budget, || unread::is_short(&self.budget));
        let chunk = unread::hold_as(CHUNKS_IN_MEMORY * chunk.len(), chunk, &self.budget);
        Ok(Some((chunk, self)))
    }
}
