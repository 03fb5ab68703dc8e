//! Carries `events.*` calls to the store, or to the open transaction.

use super::cursor::Cursor;
use crate::budget::Room;
use crate::effects::database::{make_room, refusal_as_answer};
use crate::failure::Failure;
use bytes::Bytes;
use rex_protocol::{Answer, EventQuery};
use rex_store::{KeptQuery, Store, StoreError, Transaction};
use std::time::Duration;

pub(in crate::effects) async fn publish(
    store: &Store,
    transaction: Option<&mut Transaction>,
    channel: &str,
    data: &str,
    keep_ms: Option<u64>,
) -> Result<Answer, Failure> {
    let keep = keep_ms.map(Duration::from_millis);
    let published = match transaction {
        Some(transaction) => transaction.publish_and_keep(channel, data, keep),
        None => store.publish_and_keep(channel, data, keep).await,
    };
    refusal_as_answer(published.map(|()| Answer::True))
}

/// It reads outside the transaction, so that no publisher conflicts with it.
pub(in crate::effects) async fn since(
    store: &Store,
    query: &EventQuery,
    room: &Room<'_>,
) -> Result<Answer, Failure> {
    refusal_as_answer(read(store, query, room).await)
}

async fn read(store: &Store, query: &EventQuery, room: &Room<'_>) -> Result<Answer, StoreError> {
    let EventQuery { ref channel, ref id, limit, reverse } = *query;
    let start = id.as_ref().map_or(Some(0), |id| id.parse().ok());
    let mut cursor = Cursor::resuming(start, store.event_numbers(channel).await?);
    let kept = KeptQuery { channel, after: cursor.position(), limit, reverse };
    let mut bytes = Room::FREE_BYTES;
    let events = loop {
        match store.kept_events(kept, bytes).await {
            Err(StoreError::NeedsRoom(needed)) => bytes = make_room(room, needed).await,
            events => break events?,
        }
    };
    let tells_of_losses = id.is_some() && !reverse;
    let is_last_page = limit.is_none_or(|limit| (events.len() as u64) < limit);
    let mut rows = Vec::with_capacity(events.len());
    for (number, data) in events {
        if cursor.skip_to(Some(number)) && tells_of_losses {
            rows.push((String::new(), Bytes::new()));
        }
        rows.push((number.to_string(), data));
    }
    if tells_of_losses && is_last_page && cursor.skip_to(None) {
        rows.push((String::new(), cursor.position().to_string().into()));
    }
    Ok(Answer::Rows(rows))
}
