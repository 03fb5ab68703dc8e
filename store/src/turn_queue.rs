//! The transactions of this process that have had a conflict, in order of age.
//!
//! One waits until no older one wants the same keys. So of all that contend for a key here, only
//! one at a time runs, and only that one has to contend with other processes.
//!
//! A member leaves as soon as it has sent its commit, and lends its writes to the next in line until
//! the answer comes. The queue only saves work and keeps order: every commit checks what it read.

use crate::batch::Batch;
use crate::claim::{KeySet, Ticket};
use crate::held_claim::HeldClaim;
use crate::key::{Key, Range, within};
use bytes::Bytes;
use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::sync::Arc;
use tokio::sync::watch;

/// The keys that a transaction has used in its tries.
#[derive(Clone, Default)]
pub(crate) struct Footprint {
    pub(crate) reads: KeySet,
    pub(crate) writes: KeySet,
}

impl Footprint {
    pub(crate) fn clashes_with(&self, other: &Self) -> bool {
        self.writes.overlaps(&other.reads) || self.reads.overlaps(&other.writes)
    }
}

pub(crate) struct TurnQueue {
    /// Ends the keys of this process's claims.
    name: String,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    members: BTreeMap<Ticket, Member>,
    /// The latest write to each key that a member has sent, and that has no answer yet.
    unconfirmed: BTreeMap<Key, Loan>,
}

struct Member {
    footprint: Arc<Footprint>,
    /// Closes as the member leaves.
    present: watch::Sender<()>,
    /// Left to it by the member before it.
    inherited: Option<Arc<HeldClaim>>,
}

/// A write that is on its way to the database.
#[derive(Clone)]
pub(crate) struct Loan {
    /// `None` for an addition, whose sum only the database knows.
    pub(crate) value: Option<Option<Bytes>>,
    pub(crate) fate: Fate,
}

/// Whether a commit that was sent has been made.
#[derive(Clone)]
pub(crate) struct Fate(watch::Receiver<bool>);

impl Fate {
    /// Gives false also if it is unknown whether it was made.
    pub(crate) async fn is_committed(&mut self) -> bool {
        self.0.wait_for(|is_committed| *is_committed).await.is_ok()
    }

    pub(crate) fn has_failed(&self) -> bool {
        self.0.has_changed().is_err() && !*self.0.borrow()
    }
}

/// Lends a batch's writes until it is dropped.
pub(crate) struct Lender<'a> {
    queue: &'a TurnQueue,
    batch: &'a Batch,
    fate: watch::Sender<bool>,
}

impl Lender<'_> {
    pub(crate) fn confirm(self) {
        self.fate.send_replace(true);
    }
}

impl Drop for Lender<'_> {
    fn drop(&mut self) {
        let ours = self.fate.subscribe();
        let unconfirmed = &mut self.queue.state.lock().unconfirmed;
        for key in self.batch.written_keys() {
            if unconfirmed.get(key).is_some_and(|loan| loan.fate.0.same_channel(&ours)) {
                unconfirmed.remove(key);
            }
        }
    }
}

impl Default for TurnQueue {
    fn default() -> Self {
        Self { name: format!("{:016x}", fastrand::u64(..)), state: Mutex::default() }
    }
}

impl TurnQueue {
    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    /// Joins the queue, or keeps its place there.
    pub(crate) fn join(&self, ticket: Ticket, footprint: Arc<Footprint>) {
        // Replacing a member makes those behind it look again.
        let member = Member { footprint, present: watch::Sender::new(()), inherited: None };
        self.state.lock().members.insert(ticket, member);
    }

    pub(crate) fn leave(&self, ticket: Ticket) {
        self.state.lock().members.remove(&ticket);
    }

    /// Returns when at most `ahead` of the older members have a footprint that is `in_the_way`.
    /// Each waits for a different one of them, so a departure wakes few.
    pub(crate) async fn wait(
        &self,
        ticket: Ticket,
        ahead: usize,
        in_the_way: impl Fn(&Footprint) -> bool,
    ) {
        let next_to_leave = || {
            let state = self.state.lock();
            let older = state.members.range(..ticket).rev().map(|(_, member)| member);
            let member = older.filter(|member| in_the_way(&member.footprint)).nth(ahead)?;
            Some(member.present.subscribe())
        };
        while let Some(mut present) = next_to_leave() {
            let _closed = present.changed().await;
        }
    }

    pub(crate) fn take_inherited(&self, ticket: Ticket) -> Option<Arc<HeldClaim>> {
        self.state.lock().members.get_mut(&ticket)?.inherited.take()
    }

    pub(crate) fn loan_of(&self, key: &Key) -> Option<Loan> {
        self.state.lock().unconfirmed.get(key).cloned()
    }

    pub(crate) fn fates_in(&self, range: &Range) -> Vec<Fate> {
        within(&self.state.lock().unconfirmed, range).map(|(_, loan)| loan.fate.clone()).collect()
    }

    /// Whether the batch would spoil the reads of an older member, or is about to be spoilt itself.
    pub(crate) fn must_yield(&self, ticket: Ticket, batch: &Batch) -> bool {
        let State { members, unconfirmed } = &*self.state.lock();
        let is_outdated = |(key, read): &(Key, Option<Bytes>)| {
            unconfirmed.get(key).is_some_and(|loan| loan.value.as_ref() != Some(read))
        };
        let is_spoilt = |(_, member): (_, &Member)| {
            batch.written_keys().any(|key| member.footprint.reads.covers(key))
        };
        members.range(..ticket).any(is_spoilt) || batch.expected.iter().any(is_outdated)
    }

    /// Takes out a member that has sent its commit. The next in line may read its writes, and gets
    /// `claim`.
    pub(crate) fn leave_and_lend<'a>(
        &'a self,
        ticket: Ticket,
        batch: &'a Batch,
        claim: Option<Arc<HeldClaim>>,
    ) -> Lender<'a> {
        let fate = watch::Sender::new(false);
        let State { members, unconfirmed } = &mut *self.state.lock();
        let sums = batch.additions.iter().map(|addition| (addition.key(), None));
        let values = batch.changes.iter().map(|(key, change)| (key, Some(change.value().cloned())));
        for (key, value) in sums.chain(values) {
            unconfirmed.insert(key.clone(), Loan { value, fate: Fate(fate.subscribe()) });
        }
        if let (Some(gone), Some(claim)) = (members.remove(&ticket), claim) {
            let is_next = |it: &&mut Member| it.footprint.reads.overlaps(&gone.footprint.writes);
            if let Some(heir) = members.values_mut().find(is_next) {
                heir.inherited = Some(claim);
            }
        }
        Lender { queue: self, batch, fate }
    }
}
