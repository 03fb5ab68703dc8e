//! What outlives one chain when a caller runs several in a row, as a request does that is
//! rewritten: the usage so far, and the open transaction.

use super::journal::{CannotReplay, Journal};
use crate::budget::Permit;
use crate::effects::database::outage_behind;
use crate::effects::{FileView, Interruption, TransactionSlot};
use crate::failure::{ErrorCode, Failure};
use crate::metrics::Usage;
use bytes::Bytes;
use rex_protocol::HeaderBlock;
use rex_store::{Batch, Store};
use rex_system::clock;
use std::time::Instant;
use tokio::time::timeout_at;

/// All that it takes to run a chain again and have it do the same.
pub(super) struct ChainRecord {
    /// An encoded `Start`.
    pub(super) start: Bytes,
    pub(super) files: FileView,
    pub(super) journal: Journal,
    /// The session's gas when the chain began.
    pub(super) gas_before: u64,
}

impl ChainRecord {
    /// Prepares a replay that gets the first `entries` answers from the journal, and no others.
    pub(super) fn rewind_to(&mut self, entries: usize) -> Result<(), CannotReplay> {
        if !self.files.can_replay() {
            return Err(CannotReplay::FilesNotKept);
        }
        self.journal.rewind_to(entries)
    }

    pub(super) fn can_replay(&self) -> bool {
        self.files.can_replay() && self.journal.is_complete()
    }
}

/// Where the open transaction began.
#[derive(Default)]
pub(super) struct Origin {
    /// The session's count of chains at the time.
    pub(super) chain: usize,
    /// The number of journal entries before its `db.begin()`.
    pub(super) entries: usize,
    /// That chain's record, once the chain has ended.
    pub(super) record: Option<Box<ChainRecord>>,
}

/// A caller that runs one chain passes a new session, and has no more to do.
///
/// A caller that follows an outcome with another chain, or that decides on the answer itself, calls
/// [`end_transaction`](Self::end_transaction) before it answers. After any failure it asks
/// [`chains_to_repeat`](Self::chains_to_repeat) whether that was a conflict.
#[derive(Default)]
pub struct Session {
    pub usage: Usage,
    /// The headers that scripts have set and that an answer keeps if it is a failure.
    pub failure_headers: HeaderBlock,
    /// Pays for the last outcome, if that was large. A caller that keeps the session after it has
    /// paid for the outcome itself drops this.
    pub outcome_permit: Option<Permit>,
    /// A full queue doesn't refuse even its first chain.
    pub(super) is_admitted: bool,
    pub(super) chains: usize,
    pub(super) transaction: TransactionSlot,
    pub(super) origin: Origin,
    /// The next chain to be run is the origin's again.
    pub(super) must_repeat: bool,
}

impl Session {
    /// For work that must not be lost to a full queue, and whose amount the caller bounds.
    pub fn admitted() -> Self {
        Self { is_admitted: true, ..Self::default() }
    }

    pub fn in_transaction(&self) -> bool {
        self.transaction.is_open()
    }

    /// Commits or drops the transaction that the last chain left open, if it did.
    pub async fn end_transaction(
        &mut self,
        commit: bool,
        deadline: Instant,
        store: &Store,
    ) -> Result<(), Failure> {
        let began = clock::now();
        let failure = match self.settle(commit.then(Batch::default), deadline).await {
            Ok(()) => return Ok(()),
            Err(Interruption::Failed(failure)) => failure,
            Err(Interruption::Conflict) => match self.prepare_retry(deadline).await {
                Ok(()) => return Err(self.repeat_earlier_chain()),
                Err(failure) => failure,
            },
        };
        self.transaction.abandon();
        Err(outage_behind(&failure, store, began).unwrap_or(failure))
    }

    /// After a conflict in a transaction that outlived its chain: how many of the last chains are
    /// void, the one that began the transaction included. The caller goes back to where it stood
    /// before the first of them, and asks for that chain again. Its effects from before
    /// `db.begin()` are not repeated, and its new input is ignored.
    pub fn chains_to_repeat(&self) -> Option<usize> {
        self.must_repeat.then(|| self.chains - self.origin.chain + 1)
    }

    /// Commits, with whatever else is to be written in the same step, or with `None` discards.
    pub(super) async fn settle(
        &mut self,
        commit: Option<Batch>,
        deadline: Instant,
    ) -> Result<(), Interruption> {
        let transaction = &mut self.transaction;
        let settle = async {
            match commit {
                Some(extra) => transaction.commit_with(extra).await,
                None => transaction.discard().await,
            }
        };
        let too_late =
            |_| ErrorCode::Timeout.because("still ending a transaction after timeout_ms");
        timeout_at(deadline.into(), settle).await.map_err(too_late)?
    }

    pub(super) async fn prepare_retry(&mut self, deadline: Instant) -> Result<(), Failure> {
        // The transaction that this one waits for may need the room.
        self.outcome_permit = None;
        let too_late =
            || ErrorCode::Timeout.because("a transaction was still in conflict after timeout_ms");
        if clock::now() >= deadline {
            return Err(too_late());
        }
        timeout_at(deadline.into(), self.transaction.prepare_retry())
            .await
            .map_err(|_| too_late())?
    }

    /// The failure that sends the caller back. Only a caller that doesn't go back ever shows it.
    pub(super) fn repeat_earlier_chain(&mut self) -> Failure {
        let Some(record) = &mut self.origin.record else {
            return ErrorCode::WorkerCrashed.because("a transaction conflicted outside any chain");
        };
        if let Err(cause) = record.rewind_to(self.origin.entries) {
            return cause.after_conflict();
        }
        self.usage.gas = record.gas_before;
        self.must_repeat = true;
        ErrorCode::Overloaded.because("a transaction conflicted")
    }

    /// Counts a chain that is about to run. Gives its record, if it is one that is repeated.
    pub(super) fn begin_chain(&mut self) -> Option<ChainRecord> {
        self.outcome_permit = None;
        if !self.must_repeat {
            self.chains += 1;
            return None;
        }
        self.must_repeat = false;
        self.chains = self.origin.chain;
        self.origin.record.take().map(|record| *record)
    }
}
