//! A job's `http.all`. Each of its fetches has an entry of its own, which is stored as that fetch
//! ends. So a takeover repeats only those that were under way.

use super::format::Entry;
use super::journal::StoredJournal;
use crate::budget::Room;
use crate::effects::{Scope, fetch_calls};
use crate::ending::Ending;
use crate::invocation::journal::Answered;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use rex_protocol::{Answer, Call, Fetch, HttpResponse, decode, encode_exactly};
use rex_system::clock::now_ms;
use std::collections::BTreeSet;
use tokio::sync::mpsc;

pub(in crate::invocation) struct Fetches {
    responses: Vec<Option<HttpResponse>>,
    /// The indexes of the fetches that have not ended.
    left: BTreeSet<usize>,
    /// When the last of the others did.
    now_ms: Option<u64>,
}

impl Fetches {
    /// Takes what the journal has of `count` fetches.
    pub(super) async fn recall(
        journal: &mut StoredJournal,
        call: &Call,
        count: usize,
        room: &Room<'_>,
    ) -> Result<Self, Ending> {
        let mut fetches =
            Self { responses: vec![None; count], left: (0..count).collect(), now_ms: None };
        // The entries are in the order that the fetches ended.
        while !fetches.left.is_empty()
            && let Some(entry) = journal.next_entry(room).await?
        {
            let whole = entry.call.in_its_version(call, &journal.lease().top().seed);
            let is_its = |&index: &usize| whole.is_some_and(|it| it.part(index) == entry.call);
            let index = fetches.left.iter().copied().find(is_its);
            let Some(index) = index else { return Err(journal.diverged().into()) };
            fetches.left.remove(&index);
            fetches.now_ms = entry.now_ms;
            if let Ok(Answer::Response(response)) = decode(&entry.answer) {
                fetches.responses[index] = Some(response);
            }
        }
        Ok(fetches)
    }

    /// `None` until all have ended.
    pub(super) fn answered(&self) -> Option<Answered> {
        self.left.is_empty().then(|| self.answer())
    }

    fn answer(&self) -> Answered {
        let answer = encode_exactly(&Answer::Responses(self.responses.clone()));
        Answered { now_ms: self.now_ms, answer }
    }

    /// Makes those of `all` that are left. `whole` is the entry that the call would have as one effect.
    pub(super) async fn finish(
        mut self,
        journal: &mut StoredJournal,
        whole: Entry,
        all: Vec<Fetch>,
        scope: Scope<'_>,
    ) -> Result<Answered, Ending> {
        let Scope { services, room, source, .. } = scope;
        journal.store_before_effect().await?;
        // By way of a channel, so that the other fetches go on while an entry is being stored.
        let (sender, mut ended) = mpsc::unbounded_channel();
        let mut under_way = FuturesUnordered::new();
        for (index, fetch) in all.into_iter().enumerate() {
            if self.left.contains(&index) {
                under_way.push(async move {
                    (index, fetch_calls::one_of_all(&services.fetcher, fetch, room, source).await)
                });
            }
        }
        let fetch_each = async move {
            while let Some(result) = under_way.next().await {
                sender.send(result).ok();
            }
        };
        let store_each = async {
            let mut can_store = true;
            while let Some((index, response)) = ended.recv().await {
                let answer =
                    encode_exactly(&response.clone().map_or(Answer::None, Answer::Response));
                self.responses[index] = response;
                self.now_ms = Some(now_ms());
                let (call, now_ms) = (whole.call.part(index), self.now_ms);
                journal.remember(Entry { call, now_ms, answer, ..whole.clone() });
                // In an outage the rest still finish, and their entries go with the hand-back.
                if can_store && ended.is_empty() {
                    can_store = journal.store().await.is_ok();
                }
            }
        };
        tokio::join!(fetch_each, store_each);
        journal.store().await?;
        Ok(self.answer())
    }
}
