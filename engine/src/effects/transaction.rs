//! A script's open transaction: `db.begin()`, `db.commit()` and `db.rollback()`.
//!
//! The store buffers the writes and records the reads. When a read turns out to have changed, the
//! effect ends with [`Interruption::Conflict`], and the invocation replays the run up to its
//! `db.begin()`. The script never learns of that.

use super::database::outage;
use super::log::{self, DeferredLine, LogSource};
use crate::budget::{Permit, Room};
use crate::failure::{ErrorCode, Failure};
use rex_protocol::{Answer, LogLevel, TransactionCall};
use rex_store::{Batch, Commit, Store, StoreError, Transaction};
use rex_system::fault_is_set;

const MAX_LOG_BYTES: usize = 16 << 20;

/// Why an effect has no answer for the script.
#[derive(Debug)]
pub enum Interruption {
    /// The invocation is over.
    Failed(Failure),
    /// The transaction read something that has changed since, and must be tried again.
    Conflict,
}

impl From<Failure> for Interruption {
    fn from(failure: Failure) -> Self {
        Self::Failed(failure)
    }
}

/// Holds at most one transaction. Dropping it drops the transaction's writes.
#[derive(Default)]
pub struct TransactionSlot(Option<Box<Held>>);

struct Held {
    /// The same for every try, since it holds the place in the queue for its keys.
    transaction: Transaction,
    /// False from a conflict until the replay reaches `db.begin()` again.
    is_open: bool,
    lines: Vec<DeferredLine>,
    line_bytes: usize,
    permits: Vec<Permit>,
    paid_bytes: usize,
}

impl Drop for Held {
    fn drop(&mut self) {
        for line in &self.lines {
            line.write();
        }
    }
}

impl TransactionSlot {
    pub fn is_open(&self) -> bool {
        self.0.as_ref().is_some_and(|held| held.is_open)
    }

    fn held(&mut self) -> Option<&mut Held> {
        self.0.as_deref_mut().filter(|held| held.is_open)
    }

    /// The transaction that database calls go to, if one is open.
    pub(super) fn open(&mut self) -> Option<&mut Transaction> {
        self.held().map(|held| &mut held.transaction)
    }

    pub(super) async fn call(
        &mut self,
        call: TransactionCall,
        store: &Store,
    ) -> Result<Answer, Interruption> {
        let refuse = |reason: &str| Ok(Answer::Error(reason.to_owned()));
        match (call, self.is_open()) {
            (TransactionCall::Begin, false) => self.begin(store),
            (TransactionCall::Begin, true) => return refuse("a transaction is open already"),
            (_, false) => return refuse("no transaction is open; call db.begin() first"),
            (TransactionCall::Commit, true) => self.commit_with(Batch::default()).await?,
            (TransactionCall::Rollback, true) => self.discard().await?,
        }
        Ok(Answer::True)
    }

    fn begin(&mut self, store: &Store) {
        let held = self.0.get_or_insert_with(|| {
            Box::new(Held {
                transaction: store.begin(),
                is_open: false,
                lines: Vec::new(),
                line_bytes: 0,
                permits: Vec::new(),
                paid_bytes: 0,
            })
        });
        held.is_open = true;
    }

    /// Makes the writes, if a transaction is open, and applies `extra` in the same step. Only a job
    /// has any, and its one expectation is its lease.
    pub(crate) async fn commit_with(&mut self, extra: Batch) -> Result<(), Interruption> {
        if let Some(transaction) = self.open() {
            match transaction.commit_with(extra).await.map_err(failure)? {
                Commit::Done => {}
                Commit::Conflict if fault_is_set("REX_FAULT_NO_RETRY") => {}
                Commit::Conflict => return Err(Interruption::Conflict),
                Commit::Unexpected(_) => return Err(lost_lease().into()),
            }
        }
        self.abandon();
        Ok(())
    }

    /// Drops the writes. The decision to do so may rest on what was read, so that is checked.
    pub async fn discard(&mut self) -> Result<(), Interruption> {
        if let Some(transaction) = self.open()
            && !transaction.validate().await.map_err(failure)?
        {
            return Err(Interruption::Conflict);
        }
        self.abandon();
        Ok(())
    }

    /// Drops the writes, and checks nothing.
    pub(crate) fn abandon(&mut self) {
        self.0 = None;
    }

    /// Forgets the try that conflicted, and waits until it is this transaction's turn.
    pub(crate) async fn prepare_retry(&mut self) -> Result<(), Failure> {
        let Some(held) = self.held() else { return Ok(()) };
        held.is_open = false;
        held.permits.clear();
        held.paid_bytes = 0;
        // If the deadline passes during the wait, the try that conflicted was the last.
        held.transaction.retry().await.map_err(failure)?;
        held.lines.clear();
        held.line_bytes = 0;
        Ok(())
    }

    /// Writes the line now, or when the open transaction ends.
    pub(super) fn log(&mut self, level: LogLevel, text: String, source: LogSource<'_>) -> Answer {
        let Some(held) = self.held() else {
            log::write(level, &text, source);
            return Answer::None;
        };
        let line = DeferredLine::new(level, text, source);
        held.line_bytes += line.bytes();
        if held.line_bytes > MAX_LOG_BYTES {
            return Answer::Error(format!(
                "a transaction may log at most {} MiB",
                MAX_LOG_BYTES >> 20
            ));
        }
        held.lines.push(line);
        Answer::None
    }

    /// Waits until the budget covers what the open transaction has come to hold.
    pub(super) async fn pay(&mut self, room: &Room<'_>) {
        let Some(held) = self.held() else { return };
        let unpaid = (held.transaction.bytes() + held.line_bytes).saturating_sub(held.paid_bytes);
        if unpaid > Room::FREE_BYTES {
            held.permits.push(Box::pin(room.separate_permit(unpaid)).await);
            held.paid_bytes += unpaid;
        }
    }
}

/// Ends a job's run on a supervisor that may write no more for it.
pub fn lost_lease() -> Failure {
    ErrorCode::Overloaded.because("the job was taken over by another supervisor, or deleted")
}

fn failure(error: StoreError) -> Failure {
    match error {
        StoreError::Refused(cause) => ErrorCode::Script.because(format!("db.commit: {cause}")),
        error => outage(error),
    }
}
