//! The memory of answers that clients have yet to take.
//!
//! It counts against the budget, and also in a total of its own, since only a client can free it.
//! That total decides what gives way: past an eighth of the budget large replies go to the
//! temporary file, and past three eighths the clients that have stalled for longest are cut.

use bytes::Bytes;
use futures_util::stream::{self, Stream};
use rex_engine::budget::{Budget, InPortion, Permit, Portion, Share};
use std::io;
use std::ops::Range;
use tokio::sync::oneshot;

/// Less than this is not counted. An answer has only a few pieces under way at a time.
const FREE_BYTES: usize = 1 << 10;
const CHUNK_BYTES: u64 = 128 << 10;
const CHUNK_BYTES_WHEN_SHORT: u64 = 16 << 10;

struct Held {
    bytes: Bytes,
    _permit: Permit,
    _unread: InPortion,
    _taken: Option<oneshot::Sender<()>>,
}

impl AsRef<[u8]> for Held {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

/// Counts the bytes until the last slice of the result is dropped.
pub(super) fn hold(bytes: Bytes, budget: &Share) -> Bytes {
    hold_as(bytes.len(), bytes, budget)
}

/// The same for bytes that keep more than themselves in memory: `memory` in all.
pub(super) fn hold_as(memory: usize, bytes: Bytes, budget: &Share) -> Bytes {
    if memory < FREE_BYTES {
        return bytes;
    }
    Bytes::from_owner(Held {
        bytes,
        _permit: budget.charge(memory),
        _unread: add(memory, budget.budget()),
        _taken: None,
    })
}

/// Like [`hold`], with a receiver that closes when the bytes are no longer held.
pub(super) fn hold_until_taken(bytes: Bytes, budget: &Share) -> (Bytes, oneshot::Receiver<()>) {
    let (sender, taken) = oneshot::channel();
    let (_permit, _unread) = (budget.charge(bytes.len()), add(bytes.len(), budget.budget()));
    (Bytes::from_owner(Held { bytes, _permit, _unread, _taken: Some(sender) }), taken)
}

/// For bytes that the budget counts already.
pub(super) fn add(bytes: usize, budget: &Budget) -> InPortion {
    budget.add_to(Portion::Unread, bytes)
}

/// Whether an answer should keep as little in memory as it can.
pub(super) fn is_short(budget: &Share) -> bool {
    let server = budget.budget();
    budget.is_short() || server.portion(Portion::Unread) > server.status().buffer_limit / 8
}

/// Whether stalled clients should be cut, and new downloads refused.
pub(super) fn is_excessive(budget: &Budget) -> bool {
    let status = budget.status();
    let limit = status.buffer_limit / 8 * 3;
    // Clients that share an event each add it to the total, so the budget must agree.
    budget.portion(Portion::Unread) > limit && status.buffer_bytes > limit
}

/// Streams a range of something on disk. `read` gets each chunk's position and length.
pub(super) fn read_in_chunks<F: Future<Output = io::Result<Bytes>>>(
    range: Range<u64>,
    budget: Share,
    read: impl Fn(u64, u64) -> F,
) -> impl Stream<Item = io::Result<Bytes>> {
    stream::try_unfold((range, budget, read), async |(range, budget, read)| {
        if range.is_empty() {
            return Ok(None);
        }
        let size = if is_short(&budget) { CHUNK_BYTES_WHEN_SHORT } else { CHUNK_BYTES };
        let count = size.min(range.end - range.start);
        let permit = budget.charge(count as usize);
        let unread = add(count as usize, budget.budget());
        let bytes = read(range.start, count).await?;
        let chunk =
            Bytes::from_owner(Held { bytes, _permit: permit, _unread: unread, _taken: None });
        Ok(Some((chunk, (range.start + count..range.end, budget, read))))
    })
}
