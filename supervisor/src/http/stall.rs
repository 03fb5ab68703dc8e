//! Decides when a client that takes nothing is cut: at `write_timeout_ms`, or sooner if unread
//! answers fill too much of the budget and no other client has been stalled for longer.

use super::unread;
use parking_lot::Mutex;
use rex_engine::budget::Budget;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::Notify;

/// The stalled clients, in the order in which they stalled.
static STALLED: Mutex<BTreeMap<u64, Arc<Notify>>> = Mutex::new(BTreeMap::new());

/// Why the server stopped sending an answer.
#[derive(Clone, Debug, thiserror::Error)]
pub(super) enum Cut {
    #[error("the client took nothing for write_timeout_ms")]
    WriteTimeout,
    #[error("the client had stalled, and its memory was needed (buffer_limit_mb)")]
    Budget,
    /// A script, a file or an upstream failed.
    #[error("{0}")]
    Source(String),
}

/// How often to look at something that may last for `limit`.
///
/// Time is counted in these ticks, so time for which the process was stopped doesn't count.
pub(super) fn tick_for(limit: Duration) -> Duration {
    (limit / 8).clamp(Duration::from_millis(5), Duration::from_secs(1))
}

/// Watches a client that is blocked now. Gives `None` once `progress` gives something new.
pub(super) async fn watch<P: PartialEq>(
    limit: Duration,
    budget: Option<&Budget>,
    progress: impl Fn() -> P,
) -> Option<Cut> {
    let tick = tick_for(limit);
    let start = progress();
    tokio::time::sleep(tick).await;
    let mut spent = tick;
    let mut place = None;
    while progress() == start {
        if spent >= limit {
            return Some(Cut::WriteTimeout);
        }
        let place = place.get_or_insert_with(Place::last);
        if budget.is_some_and(needs_room) && place.is_first() {
            return Some(Cut::Budget);
        }
        if tokio::time::timeout(tick, place.became_first.notified()).await.is_err() {
            spent += tick;
        }
    }
    None
}

/// Clients are cut before the temporary file is full, since replies can come much faster than the
/// next tick.
fn needs_room(budget: &Budget) -> bool {
    let status = budget.status();
    unread::is_excessive(budget) || status.spill_bytes > status.spill_limit / 4 * 3
}

/// A client's place in [`STALLED`].
struct Place {
    number: u64,
    became_first: Arc<Notify>,
}

impl Place {
    fn last() -> Self {
        let mut stalled = STALLED.lock();
        let number = stalled.last_key_value().map_or(0, |(last, _)| last + 1);
        let became_first = Arc::new(Notify::new());
        stalled.insert(number, became_first.clone());
        Self { number, became_first }
    }

    fn is_first(&self) -> bool {
        STALLED.lock().first_key_value().is_some_and(|(&first, _)| first == self.number)
    }
}

impl Drop for Place {
    /// The next client checks at once, so that many can be cut within one tick.
    fn drop(&mut self) {
        let mut stalled = STALLED.lock();
        stalled.remove(&self.number);
        if let Some((&first, became_first)) = stalled.first_key_value()
            && first > self.number
        {
            became_first.notify_one();
        }
    }
}
