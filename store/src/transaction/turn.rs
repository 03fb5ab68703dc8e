//! Keeps a transaction from starving.
//!
//! Its first try never waits. After a conflict it queues behind the older transactions of this
//! process. If it still conflicts, its rivals are other processes or blind writes, so it stores a
//! claim in the database, which they all respect. If it conflicts even then, its keys are expiring
//! under it, so its next try counts them as they were when it read them.

use super::renewal;
use crate::batch::{Applied, Batch, Outcome};
use crate::claim::Ticket;
use crate::error::StoreError;
use crate::held_claim::HeldClaim;
use crate::key::{Key, Range};
use crate::moment::Moment;
use crate::options::Safeguard;
use crate::store::Store;
use crate::turn_queue::{Fate, Footprint, Loan};
use bytes::Bytes;
use futures_util::FutureExt;
use rex_system::clock;
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// A claim costs two more writes, so a transaction that has only been unlucky does without.
const LOSSES_BEFORE_CLAIM: u32 = 3;
/// A try that takes this long costs more than a claim, and gains nothing from a head start.
const SLOW_TRY: Duration = Duration::from_millis(50);
/// A try begins while this many are still ahead of it, and waits for them at its first read of their
/// keys. So the time that it takes to begin is not spent while others wait for it.
const HEAD_START: usize = 2;
/// It holds a place on a worker meanwhile, which those ahead may need. So it then reads anyway.
const LONGEST_WAIT_TO_READ: Duration = Duration::from_millis(100);
/// A claim outlasts its owner's commit by this, for the others in line here. To pass a key to another
/// process takes several trips, so doing that for each commit would be slow.
const CLAIM_SHARED_FOR: Duration = Duration::from_millis(20);
/// How long a commit may take to reach the database, by the database's clock. It doubles with each
/// further loss.
const FIRST_EXPIRY_MARGIN_MS: i64 = 100;

/// Why a try could not commit.
pub(super) enum Loss {
    /// It gave way to another transaction of this process.
    Yielded,
    /// The database no longer had what it read.
    Outrun,
    /// The claim at this key held its commit back.
    Blocked(Key),
}

pub(super) struct Turn {
    store: Store,
    ticket: Ticket,
    /// `None` until its first conflict.
    footprint: Option<Arc<Footprint>>,
    this_try: Try,
    /// How often it has been [outrun](Loss::Outrun).
    losses: u32,
    losses_under_claim: u32,
    claim: Option<HeldClaim>,
}

#[derive(Default)]
struct Try {
    /// When it began, or last stopped waiting for its turn.
    began: Option<Instant>,
    took: Duration,
    /// It may wait for those ahead of it until then.
    waits_until: Option<Instant>,
    /// Those of the commits whose writes it has read before they were made.
    loans: Vec<Fate>,
    loss: Option<Loss>,
}

impl Turn {
    pub(super) fn new(store: Store, began: Instant) -> Self {
        Self {
            store,
            ticket: Ticket::issue(),
            footprint: None,
            this_try: Try { began: Some(began), ..Try::default() },
            losses: 0,
            losses_under_claim: 0,
            claim: None,
        }
    }

    fn is_queued(&self) -> bool {
        self.footprint.is_some()
    }

    /// Waits for those ahead that write the key. Gives their value, if it is still on its way.
    pub(super) async fn before_read(&mut self, key: &Key) -> Option<Option<Bytes>> {
        if !self.is_queued() {
            return None;
        }
        Box::pin(self.wait_to_read(|theirs| theirs.writes.covers(key))).await;
        let Loan { value, fate } = self.store.0.turns.loan_of(key)?;
        if value.is_none() || !self.store.0.options.uses(Safeguard::Loans) {
            fate.is_committed().await;
            return None;
        }
        self.this_try.loans.push(fate);
        value
    }

    /// Waits until the database has the writes of those ahead to this range.
    pub(super) async fn before_list(&mut self, range: &Range) {
        if self.is_queued() {
            Box::pin(self.wait_to_read(|theirs| theirs.writes.meets(&range.start, &range.end)))
                .await;
            for fate in self.store.0.turns.fates_in(range) {
                fate.is_committed().await;
            }
        }
    }

    async fn wait_to_read(&mut self, in_the_way: impl Fn(&Footprint) -> bool) {
        let now = clock::now();
        let until = *self.this_try.waits_until.get_or_insert(now + LONGEST_WAIT_TO_READ);
        let their_commits = self.store.0.turns.wait(self.ticket, 0, in_the_way);
        let _ = tokio::time::timeout_at(until.into(), their_commits).await;
        *self.this_try.began.get_or_insert(now) += clock::since(now);
    }

    /// Returns once all that it has borrowed is committed. Gives false if any of it won't be.
    pub(super) async fn confirm_loans(&self) -> bool {
        for fate in &self.this_try.loans {
            if !fate.is_committed().await {
                return false;
            }
        }
        true
    }

    pub(super) fn excuses_expiry(&self) -> bool {
        self.losses_under_claim > 0 && self.store.0.options.uses(Safeguard::OneMoment)
    }

    /// Keys that expire by then may be gone when a commit that is sent now arrives. The claim keeps
    /// others from changing them, so they need no check.
    pub(super) fn excused_until(&self) -> Option<Moment> {
        let margin = FIRST_EXPIRY_MARGIN_MS << self.losses_under_claim.saturating_sub(1).min(8);
        self.excuses_expiry().then(|| Moment(Moment::now().0 + margin))
    }

    pub(super) fn end_try(&mut self) {
        self.this_try.took = self.this_try.began.map_or(Duration::ZERO, clock::since);
    }

    pub(super) fn last_try(&self) -> Duration {
        self.this_try.took
    }

    /// Sends a commit that checks nothing, and so can wait for claims without being tried again.
    pub(super) async fn send_blind(&mut self, batch: Batch) -> Result<Applied, StoreError> {
        self.store.apply_as(self.ticket, batch).await
    }

    /// Sends a commit. `None` if it is not worth sending, or it is another's turn.
    pub(super) async fn send(&mut self, mut batch: Batch) -> Option<Result<Outcome, StoreError>> {
        let turns = &self.store.0.turns;
        if self.this_try.loans.iter().any(Fate::has_failed) {
            return None;
        }
        if turns.must_yield(self.ticket, &batch) {
            self.this_try.loss = Some(Loss::Yielded);
            return None;
        }
        self.stamp(&mut batch);
        let until = self.claim.as_ref().map(|_| clock::now() + CLAIM_SHARED_FOR);
        let shared_until = until.filter(|&until| turns.share_claim(self.ticket, until));
        batch.is_in_line = true;
        let batch = Arc::new(batch);
        // The first poll hands it to the backend, ahead of the commits of those who borrow from it.
        let mut sent = pin!(self.store.apply_once(batch.clone()));
        let at_once = sent.as_mut().now_or_never();
        let lender = turns.leave_and_lend(self.ticket, &batch);
        let outcome = match at_once {
            Some(outcome) => outcome,
            None => sent.await,
        };
        if matches!(outcome, Ok(Outcome::Applied(Applied::Done(_)))) {
            lender.confirm();
            if let Some((claim, until)) = self.claim.take().zip(shared_until) {
                tokio::spawn(tokio::time::sleep_until(until.into()).map(|()| drop(claim)));
            }
        }
        Some(outcome)
    }

    /// Gives a commit the age with which it passes claims.
    pub(super) fn stamp(&self, batch: &mut Batch) {
        let turns = &self.store.0.turns;
        let shared = turns.shared_claim(|keys| batch.written_keys().any(|key| keys.covers(key)));
        batch.ticket = shared.map_or(self.ticket, |shared| shared.min(self.ticket));
    }

    pub(super) fn lose(&mut self, loss: Loss) {
        self.this_try.loss = Some(loss);
    }

    pub(super) fn update_footprint(&mut self, update: impl FnOnce(&mut Footprint)) {
        if self.store.0.options.uses(Safeguard::Turns) {
            update(Arc::make_mut(self.footprint.get_or_insert_default()));
        }
    }

    /// Returns when it is time for the next try.
    pub(super) async fn wait(&mut self) -> Result<(), StoreError> {
        let last = std::mem::take(&mut self.this_try);
        let Some(ours) = self.footprint.clone() else { return Ok(()) };
        let (store, is_slow) = (self.store.clone(), last.took >= SLOW_TRY);
        let turns = &store.0.turns;
        turns.join(self.ticket, ours.clone());

        // A try that rested on a commit which failed says nothing about its own rivals.
        let mut is_own_loss = true;
        for fate in &last.loans {
            is_own_loss &= fate.is_committed().await;
        }
        let (mut blocked_by, mut began_too_soon) = (None, false);
        match last.loss {
            Some(Loss::Outrun) if is_own_loss => {
                self.losses += if is_slow { LOSSES_BEFORE_CLAIM } else { 1 };
                self.losses_under_claim += u32::from(self.claim.is_some());
            }
            Some(Loss::Blocked(claim)) => blocked_by = Some(claim),
            Some(Loss::Yielded) => began_too_soon = last.waits_until.is_some(),
            Some(Loss::Outrun) | None => {}
        }
        let needs_claim = self.losses >= LOSSES_BEFORE_CLAIM || self.claim.is_some();
        let is_brisk = !(is_slow || began_too_soon || needs_claim || blocked_by.is_some());
        let ahead = if is_brisk { HEAD_START } else { 0 };
        turns.wait(self.ticket, ahead, |theirs| theirs.clashes_with(&ours)).await;

        let has_way = turns.shared_claim(|keys| keys.overlaps(&ours.writes)).is_some();
        let blocked_by = blocked_by.filter(|_| !has_way);
        // A claim keeps its place among the other processes that wait for the same one.
        let has_rival = blocked_by.as_ref().is_some_and(|it| !it.name.ends_with(turns.name()));
        if self.claim.is_some() || ((needs_claim || has_rival) && !ours.reads.is_empty()) {
            let claim = self.claim.get_or_insert_with(|| {
                tracing::debug!(losses = self.losses, "a transaction claims its keys");
                renewal::new_claim(&store, self.ticket)
            });
            renewal::cover(&store, claim, &ours.reads).await?;
        }
        match blocked_by {
            Some(claim) => store.outwait(&claim).await,
            None => Ok(()),
        }
    }

    /// Lets those who wait go on.
    pub(super) fn release(&mut self) {
        if self.footprint.take().is_some() {
            self.store.0.turns.leave(self.ticket);
        }
        self.claim = None;
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        self.release();
    }
}
