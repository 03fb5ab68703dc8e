//! The transactions of this process that have had a conflict, in order of age.
//!
//! One waits until no older one wants the same keys. So of all that contend for a key here, only
//! one at a time runs, and only that one has to contend with other processes.
//!
//! A member leaves as soon as it has sent its commit, and lends its writes to the next in line until
//! the answer comes. The queue only saves work and keeps order: every commit checks what it read.

use crate::batch::Batch;
use crate::claim::{KeySet, Ticket};
use crate::key::{Key, Range, within};
use bytes::Bytes;
use parking_lot::Mutex;
use rex_system::clock;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;
use tokio::sync::SetOnce;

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
    /// The latest write to each key that a transaction has sent, and that has no answer yet.
    unconfirmed: BTreeMap<Key, Loan>,
    shared_claims: Vec<SharedClaim>,
}

/// A claim whose owner has sent its commit, and that all of this process may use for a moment.
struct SharedClaim {
    ticket: Ticket,
    footprint: Arc<Footprint>,
    until: Instant,
}

impl State {
    fn shared_claims(&mut self) -> &[SharedClaim] {
        self.shared_claims.retain(|claim| clock::now() < claim.until);
        &self.shared_claims
    }
}

struct Member {
    footprint: Arc<Footprint>,
    /// Not a `watch`, which wakes its tasks in a random order that no seed repeats.
    has_left: Arc<SetOnce<()>>,
}

impl Drop for Member {
    fn drop(&mut self) {
        self.has_left.set(()).ok();
    }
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
pub(crate) struct Fate(Arc<SetOnce<bool>>);

impl Fate {
    /// Gives false also if it is unknown whether it was made.
    pub(crate) async fn is_committed(&self) -> bool {
        *self.0.wait().await
    }

    pub(crate) fn has_failed(&self) -> bool {
        self.0.get() == Some(&false)
    }
}

/// Lends a batch's writes until it is dropped.
pub(crate) struct Lender<'a> {
    queue: &'a TurnQueue,
    batch: &'a Batch,
    fate: Fate,
}

impl Lender<'_> {
    pub(crate) fn confirm(self) {
        self.fate.0.set(true).ok();
    }
}

impl Drop for Lender<'_> {
    fn drop(&mut self) {
        let unconfirmed = &mut self.queue.state.lock().unconfirmed;
        for key in self.batch.written_keys() {
            if unconfirmed.get(key).is_some_and(|loan| Arc::ptr_eq(&loan.fate.0, &self.fate.0)) {
                unconfirmed.remove(key);
            }
        }
        // It stays true if it has been confirmed.
        self.fate.0.set(false).ok();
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
        let member = Member { footprint, has_left: Arc::default() };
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
            Some(member.has_left.clone())
        };
        while let Some(has_left) = next_to_leave() {
            has_left.wait().await;
        }
    }

    /// Shares a member's claim, if others wait for the same keys. Gives whether they do.
    pub(crate) fn share_claim(&self, ticket: Ticket, until: Instant) -> bool {
        let State { members, shared_claims, .. } = &mut *self.state.lock();
        let Some(footprint) = members.get(&ticket).map(|it| it.footprint.clone()) else {
            return false;
        };
        let mut younger = members.range(ticket..).skip(1);
        let is_wanted = younger.any(|(_, it)| it.footprint.writes.overlaps(&footprint.reads));
        if is_wanted {
            shared_claims.push(SharedClaim { ticket, footprint, until });
        }
        is_wanted
    }

    /// The ticket of the oldest shared claim whose keys are `wanted`.
    pub(crate) fn shared_claim(&self, wanted: impl Fn(&KeySet) -> bool) -> Option<Ticket> {
        let mut state = self.state.lock();
        let claims = state.shared_claims().iter();
        claims.filter(|claim| wanted(&claim.footprint.reads)).map(|claim| claim.ticket).min()
    }

    pub(crate) fn loan_of(&self, key: &Key) -> Option<Loan> {
        self.state.lock().unconfirmed.get(key).cloned()
    }

    pub(crate) fn fates_in(&self, range: &Range) -> Vec<Fate> {
        within(&self.state.lock().unconfirmed, range).map(|(_, loan)| loan.fate.clone()).collect()
    }

    /// Whether the batch would spoil the reads of an older member, or is about to be spoilt itself.
    pub(crate) fn must_yield(&self, ticket: Ticket, batch: &Batch) -> bool {
        let State { members, unconfirmed, .. } = &*self.state.lock();
        let is_outdated = |(key, read): &(Key, Option<Bytes>)| {
            unconfirmed.get(key).is_some_and(|loan| loan.value.as_ref() != Some(read))
        };
        let is_spoilt = |(_, member): (_, &Member)| {
            batch.written_keys().any(|key| member.footprint.reads.covers(key))
        };
        members.range(..ticket).any(is_spoilt) || batch.expected.iter().any(is_outdated)
    }

    /// For a commit that has been sent. The next in line may now read its writes.
    pub(crate) fn leave_and_lend<'a>(&'a self, ticket: Ticket, batch: &'a Batch) -> Lender<'a> {
        let fate = Fate(Arc::default());
        let State { members, unconfirmed, .. } = &mut *self.state.lock();
        let sums = batch.additions.iter().map(|addition| (addition.key(), None));
        let values = batch.changes.iter().map(|(key, change)| (key, Some(change.value().cloned())));
        for (key, value) in sums.chain(values) {
            unconfirmed.insert(key.clone(), Loan { value, fate: fate.clone() });
        }
        members.remove(&ticket);
        Lender { queue: self, batch, fate }
    }
}
