//! What the driver asks of a journal: the answers that an invocation's calls have had, so that a
//! replay repeats no effect.

use crate::budget::Room;
use crate::effects::{End, Scope, Services, Transactions};
use crate::ending::Ending;
use crate::failure::Failure;
use bytes::Bytes;
use rex_protocol::{Call, Outcome, RunUpdate, Setup};
use std::time::Instant;

#[derive(Clone)]
pub(super) struct Answered {
    /// The run's new clock, if the call moves it.
    pub(super) now_ms: Option<u64>,
    /// An encoded `Answer`.
    pub(super) answer: Bytes,
}

pub(super) enum Recalled<New> {
    Answered(Answered),
    /// The run has caught up, and the call is to be performed.
    New(New),
}

pub(super) trait Journal {
    /// What [`recall`](Self::recall) has worked out about a call that it has no answer for.
    type New;

    async fn recall(&mut self, call: &Call, room: &Room<'_>)
    -> Result<Recalled<Self::New>, Ending>;

    /// Performs the effect, and records its answer.
    async fn perform(
        &mut self,
        new: Self::New,
        call: Call,
        scope: Scope<'_>,
    ) -> Result<Answered, Ending>;

    /// The next call is the first of a transaction.
    fn begin_transaction(&mut self);

    /// Has the transaction ended, together with whatever the journal must store in the same step.
    async fn end_transaction(
        &mut self,
        transactions: &mut Transactions,
        end: End,
        setup: &Setup,
    ) -> Result<(), Ending>;

    /// Whether it holds as much for one transaction as it should.
    fn is_full(&self) -> bool;

    /// Whether a new run could be given all that this one has been.
    fn can_replay(&self) -> bool;

    /// Starts to give the answers again, after a run was lost. Gives true if that run should not be
    /// held against the invocation.
    fn rewind(&mut self) -> Result<bool, Failure>;

    /// Forgets the open transaction's answers, and starts to give the others again.
    fn rewind_to_transaction(&mut self) -> Result<(), Failure>;

    /// A replay that ends short of the journal has not done what the first run did.
    fn confirm_caught_up(&mut self, outcome: &Outcome) -> Result<(), Failure>;

    /// The run has stopped to wait for an answer, and says whether it has read a file so far.
    fn on_wait(&mut self, has_read_files: bool);

    /// What the run is to learn with its answer, apart from the time.
    fn update(&mut self, services: &Services, now: Instant) -> RunUpdate;
}
