//! A job's `http.all`. Each of its fetches has an entry of its own, which is stored as that fetch
//! ends. So a takeover repeats only those that were under way.

use super::format::{Entry, Fingerprint};
use super::journal::StoredJournal;
use crate::effects::{Caller, Scope, fetch_calls};
use crate::failure::Failure;
use bytes::Bytes;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use rex_protocol::{Answer, Fetch, HttpResponse, decode, encode_exactly};
use rex_system::clock::now_ms;
use std::collections::BTreeMap;
use tokio::sync::mpsc;

/// Gives the run's new clock and the encoded answer. `call` stands for the whole of it.
pub(super) async fn answer(
    journal: &mut StoredJournal,
    call: Fingerprint,
    fetches: Vec<Fetch>,
    scope: Scope<'_, impl Caller>,
) -> Result<(Option<u64>, Bytes), Failure> {
    let Scope { services, room, source, .. } = scope;
    let mut responses = vec![None; fetches.len()];
    let mut left: BTreeMap<usize, Fetch> = fetches.into_iter().enumerate().collect();
    let mut clock = None;

    // The entries are in the order that the fetches ended.
    while !left.is_empty()
        && let Some(entry) = journal.next_entry(room).await?
    {
        // A call that was refused has one entry.
        if entry.call == call {
            return Ok((entry.now_ms, entry.answer));
        }
        let index = left.keys().copied().find(|&index| call.part(index) == entry.call);
        let Some(index) = index else { return Err(journal.diverged()) };
        left.remove(&index);
        responses[index] = response_in(&entry);
        clock = entry.now_ms;
    }

    if !left.is_empty() {
        journal.store_before_effect().await?;
        // By way of a channel, so that the other fetches go on while an entry is being stored.
        let (sender, mut ended) = mpsc::unbounded_channel();
        let fetch = |(index, fetch)| async move {
            (index, fetch_calls::one_of_all(&services.fetcher, fetch, room, source).await)
        };
        let mut under_way: FuturesUnordered<_> = left.into_iter().map(fetch).collect();
        let fetch_each = async move {
            while let Some(result) = under_way.next().await {
                sender.send(result).ok();
            }
        };
        let store_each = async {
            let mut can_store = true;
            while let Some((index, response)) = ended.recv().await {
                let answer = response.clone().map_or(Answer::None, Answer::Response);
                responses[index] = response;
                clock = Some(now_ms());
                let entry = Entry {
                    call: call.part(index),
                    now_ms: clock,
                    answer: encode_exactly(&answer),
                };
                journal.remember(entry, room.share());
                // In an outage the rest still finish, and their entries go with the hand-back.
                if can_store && ended.is_empty() {
                    can_store = journal.store(None).await.is_ok();
                }
            }
        };
        tokio::join!(fetch_each, store_each);
        journal.store(None).await?;
    }
    Ok((clock, encode_exactly(&Answer::Responses(responses))))
}

fn response_in(entry: &Entry) -> Option<HttpResponse> {
    match decode(&entry.answer) {
        Ok(Answer::Response(response)) => Some(response),
        _ => None,
    }
}
