//! Drops expired keys from the indexes as soon as they expire.
//!
//! Redis frees the keys by itself, but their entries in an index stay, and a list has to step over
//! them. Writes drop a few each. This drops the rest, also while nothing is written.

use super::client::Client;
use super::connections::{Request, first};
use super::scripts::SWEEP;
use crate::listing::PAGE_ROWS;
use crate::patience::START_UP_SWEEP;
use std::sync::{Arc, Weak};
use std::time::Duration;

/// Keys that expire one by one gather for this long between sweeps.
const SHORTEST_PAUSE: Duration = Duration::from_millis(100);
/// Any supervisor may give a key a short ttl meanwhile.
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

/// It goes on in a task of the caller's runtime, until the client is dropped.
pub(super) async fn start(client: &Arc<Client>) {
    let client = Arc::downgrade(client);
    let _ = tokio::time::timeout(START_UP_SWEEP, catch_up(&client)).await;
    tokio::spawn(async move {
        while let Some(pause) = catch_up(&client).await {
            tokio::time::sleep(pause).await;
        }
    });
}

/// Gives the pause before the next sweep, or `None` once the store is closed.
async fn catch_up(client: &Weak<Client>) -> Option<Duration> {
    loop {
        let client = client.upgrade()?;
        let request = Request::script(&client.server, &SWEEP, |command| {
            command.arg(PAGE_ROWS);
        });
        // It asks once. Calls find an outage and wait it out; this only tries again later.
        let Ok(connections) = client.local().link.connections(None).await else {
            return Some(LONGEST_PAUSE);
        };
        match connections.send_long(&request).await.and_then(first::<Option<u64>>) {
            Ok(Some(0)) => {}
            Ok(Some(ms)) => {
                return Some(Duration::from_millis(ms).clamp(SHORTEST_PAUSE, LONGEST_PAUSE));
            }
            Ok(None) | Err(_) => return Some(LONGEST_PAUSE),
        }
    }
}
