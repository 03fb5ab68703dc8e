//! Removes loose content. Any number of supervisors may do so at once.
//!
//! Whoever uses content for long renews a key that keeps it. That only saves a put from failing: the
//! sweep marks staged content as abandoned before it removes it, and the put's commit checks that row.
//! So a blob never names content that is gone, however long a supervisor stalls.

use super::contents::Contents;
use super::in_use::InUse;
use super::ownership::Ownership;
use super::record::{ContentId, Record};
use super::rows::{self, KEPT_FOR, Loose, RENEWAL, all_kept_key, kept_key, loose_key, record_key};
use crate::budget::Share;
use anyhow::Context;
use bytes::Bytes;
use futures_util::stream::{self, StreamExt};
use rex_store::{ANY_SIZE, Applied, Batch, Store, StoreError};
use rex_system::fault_is_set;
use std::sync::Once;
use std::time::Duration;
use tokio::time::sleep;

/// Between looks that find nothing loose. Less than [`KEPT_FOR`], so it delays no removal.
const IDLE_PAUSE: Duration = Duration::from_secs(12);
/// Lets the puts that end within this time be looked at together.
const ENDED_PUTS_PAUSE: Duration = Duration::from_millis(20);
const REMOVALS_AT_ONCE: usize = 8;

pub(super) struct Sweep<'a> {
    site: &'a str,
    contents: &'a Contents,
    store: &'a Store,
    ownership: &'a Ownership,
    budget: &'a Share,
    in_use: &'a InUse,
    warning_of_others: Once,
}

impl<'a> Sweep<'a> {
    pub(super) fn new(
        site: &'a str,
        contents: &'a Contents,
        store: &'a Store,
        ownership: &'a Ownership,
        budget: &'a Share,
        in_use: &'a InUse,
    ) -> Self {
        Self { site, contents, store, ownership, budget, in_use, warning_of_others: Once::new() }
    }

    /// Never returns.
    pub(super) async fn run(&self) {
        tokio::join!(self.renew(), self.follow_puts(), self.sweep_regularly());
    }

    async fn renew(&self) {
        loop {
            sleep(RENEWAL).await;
            let mut batch = Batch::default();
            for id in self.in_use.lasting() {
                batch.set(kept_key(id), Bytes::new(), Some(KEPT_FOR));
            }
            if !fault_is_set("REX_FAULT_NO_BLOB_RENEWAL") {
                self.store.apply(batch).await.ok();
            }
        }
    }

    /// Frees the space of a put that failed at once. Its row stays for the regular sweep, which so
    /// also finds a write that was still on its way, and makes up for any failure here.
    async fn follow_puts(&self) {
        loop {
            let ended = self.in_use.ended_puts().await;
            let keys: Vec<_> = ended.iter().copied().map(loose_key).collect();
            let rows = self.store.get_many(&keys, ANY_SIZE).await.unwrap_or_default();
            let staged = Some(Loose::Staged.encode());
            let failed = ended.into_iter().zip(rows).filter(|(_, row)| *row == staged);
            let failed: Vec<_> = failed.map(|(id, _)| (id, Loose::Staged)).collect();
            if self.abandon(&failed, Batch::default()).await == Ok(true) {
                self.remove(failed, &mut Batch::default()).await.ok();
            }
            sleep(ENDED_PUTS_PAUSE).await;
        }
    }

    async fn sweep_regularly(&self) {
        let mut has_warned = false;
        loop {
            let swept = self.sweep().await;
            let pause = match &swept {
                Ok(true) => RENEWAL,
                Ok(false) => IDLE_PAUSE,
                // Others could renew nothing during the outage, and get time to do so after it.
                Err(error) if error.is::<StoreError>() => {
                    while self.store.get(&all_kept_key(), ANY_SIZE).await.is_err() {
                        sleep(RENEWAL).await;
                    }
                    KEPT_FOR
                }
                Err(error) => {
                    if !std::mem::replace(&mut has_warned, true) {
                        tracing::warn!(site = self.site, "{error:#}; the sweep goes on trying");
                    }
                    IDLE_PAUSE
                }
            };
            has_warned &= swept.is_err();
            sleep(pause).await;
        }
    }

    /// The next loose content that is this database's to remove. Empty after the last.
    async fn page_of_own(
        &self,
        mut after: Option<ContentId>,
    ) -> Result<Vec<(ContentId, Loose)>, StoreError> {
        loop {
            let mut page = rows::page_of_loose(self.store, after).await?;
            let Some(maker) = page.first().map(|(id, _)| id.home()) else { return Ok(page) };
            if self.ownership.covers(maker, self.contents).await? {
                page.retain(|(id, _)| id.home() == maker);
                return Ok(page);
            }
            self.warning_of_others.call_once(|| {
                tracing::warn!(
                    site = self.site,
                    "unused blob content stays in {}, since this database may be a copy of the one \
                     that stored it; if no other needs it, run `rex-supervisor db adopt-blobs`",
                    self.contents
                );
            });
            after = Some(ContentId::last_of(maker));
        }
    }

    /// Gives whether anything was loose. Content that can't be removed holds up no other.
    async fn sweep(&self) -> anyhow::Result<bool> {
        let (mut after, mut removed) = (None, Ok(()));
        loop {
            let page = self.page_of_own(after).await?;
            let Some(&(last, _)) = page.last() else { return removed.map(|()| after.is_some()) };
            after = Some(last);

            let keys: Vec<_> = page.iter().map(|(id, _)| kept_key(*id)).collect();
            let kept = self.store.get_many(&keys, ANY_SIZE).await?;
            let (mut due, mut checks, mut done) = (Vec::new(), Batch::default(), Batch::default());
            for ((id, loose), kept) in page.into_iter().zip(kept) {
                if kept.is_some() || self.in_use.has(id) {
                    continue;
                }
                if self.is_named_again(id, &loose).await? {
                    done.expect(loose_key(id), Some(loose.encode())).delete(loose_key(id));
                } else {
                    checks.expect(kept_key(id), None);
                    due.push((id, loose));
                }
            }
            checks.expect(all_kept_key(), None);
            if self.abandon(&due, checks).await? {
                removed = removed.and(self.remove(due, &mut done).await);
            }
            done.frees_space();
            self.store.apply(done).await?;
        }
    }

    /// An import can bring back a blob that was deleted a moment ago.
    async fn is_named_again(&self, id: ContentId, loose: &Loose) -> Result<bool, StoreError> {
        let Loose::Replaced(key) = loose else { return Ok(false) };
        let record = self.store.get(&record_key(key), ANY_SIZE).await?;
        Ok(record.is_some_and(|it| Record::decode(&it).is_ok_and(|it| it.id() == id)))
    }

    /// Makes sure that no put can name any of this content any more. False if a row has changed, or
    /// a check of `batch` fails.
    async fn abandon(
        &self,
        all: &[(ContentId, Loose)],
        mut batch: Batch,
    ) -> Result<bool, StoreError> {
        if all.is_empty() {
            return Ok(false);
        }
        for (id, loose) in all {
            batch.expect(loose_key(*id), Some(loose.encode()));
            if *loose == Loose::Staged {
                batch.set(loose_key(*id), Loose::Abandoned.encode(), None).frees_space();
            }
        }
        Ok(matches!(self.store.apply(batch).await?, Applied::Done(_)))
    }

    /// Removes all that it can, and adds the deletion of those rows to `done`.
    async fn remove(&self, all: Vec<(ContentId, Loose)>, done: &mut Batch) -> anyhow::Result<()> {
        let remove = |(id, loose): (ContentId, Loose)| async move {
            let may_be_unfinished = !matches!(loose, Loose::Replaced(_));
            self.contents.remove(id, may_be_unfinished, self.budget).await.map(|()| id)
        };
        let mut removals = stream::iter(all).map(remove).buffered(REMOVALS_AT_ONCE);
        let mut result = Ok(());
        while let Some(removed) = removals.next().await {
            result = result.and(removed.map(|id| _ = done.delete(loose_key(id))));
        }
        result.with_context(|| format!("cannot remove unused blob content from {}", self.contents))
    }
}
