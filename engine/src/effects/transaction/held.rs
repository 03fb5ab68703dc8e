//! What one transaction holds, through all of its tries.

use super::end::{Decision, Kind};
use super::hashes::Hashes;
use super::read_log::ReadLog;
use crate::budget::{Permit, Room};
use crate::effects::blobs::Staging;
use crate::effects::database::{Operation, outage};
use crate::effects::log::DeferredLine;
use crate::effects::sql;
use crate::ending::Ending;
use crate::failure::{ErrorCode, Failure};
use bytes::Bytes;
use rex_protocol::{Call, DbCall, Place, Setup};
use rex_store::{Batch, Commit, Key, Store, StoreError, Transaction};
use rex_system::fault_is_set;
use std::collections::BTreeMap;
use std::time::Instant;

pub(super) const MAX_LOG_BYTES: usize = 16 << 20;

/// What became of a transaction that was to end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ended {
    /// Its writes are made, and with them the extra batch.
    Written,
    /// It is committed, and had nothing to write.
    Unchanged,
    Dropped,
    StillOpen,
}

/// Dropping it drops the transaction's writes, and writes its log lines.
pub(super) struct Held {
    kind: Kind,
    work: Work,
    hashes: Hashes,
    staging: Staging,
    this_try: Try,
}

enum Work {
    /// An implicit transaction that has only read.
    Reading(ReadLog),
    /// The same for every try, since it has the place in the queue for its keys.
    Recording(Box<Transaction>),
}

#[derive(Default)]
struct Try {
    lines: Vec<DeferredLine>,
    line_bytes: usize,
    /// Where the script wrote, since it has gone on by the time that a write is refused.
    first_write: Option<Place>,
    additions: BTreeMap<Key, Place>,
    permits: Vec<Permit>,
    paid_bytes: usize,
}

impl Drop for Held {
    fn drop(&mut self) {
        for line in &self.this_try.lines {
            line.write();
        }
    }
}

impl Held {
    pub(super) fn new(kind: Kind, store: &Store, now: Instant) -> Self {
        let work = match kind {
            Kind::Implicit => Work::Reading(ReadLog::new(now)),
            Kind::Explicit => Work::Recording(Box::new(store.begin())),
        };
        Self {
            kind,
            work,
            hashes: Hashes::default(),
            staging: Staging::default(),
            this_try: Try::default(),
        }
    }

    pub(super) fn kind(&self) -> Kind {
        self.kind
    }

    pub(super) fn hashes(&mut self) -> &mut Hashes {
        &mut self.hashes
    }

    /// `None` while its reads go straight to the store.
    pub(super) fn transaction(&mut self) -> Option<&mut Transaction> {
        match &mut self.work {
            Work::Reading(_) => None,
            Work::Recording(transaction) => Some(transaction),
        }
    }

    /// The same, with the content that its puts have written.
    pub(super) fn staging(&mut self) -> Option<(&mut Staging, &mut Transaction)> {
        let Work::Recording(transaction) = &mut self.work else { return None };
        Some((&mut self.staging, transaction))
    }

    /// Gives it a transaction of the store. Gives the place where its reads passed a limit, if any.
    pub(super) fn start_recording(&mut self, store: &Store) -> Option<Place> {
        let Work::Reading(log) = &mut self.work else { return None };
        let (transaction, split_at) = log.take(store);
        self.work = Work::Recording(Box::new(transaction));
        split_at
    }

    /// Gives true if it should now [`start_recording`](Self::start_recording).
    pub(super) fn on_read(&mut self, operation: Operation, answer: &Bytes, place: Place) -> bool {
        let Work::Reading(log) = &mut self.work else { return false };
        log.push(operation, answer.clone(), place);
        log.is_full()
    }

    pub(super) fn forget_guesses(&mut self, positions: u32) {
        match &mut self.work {
            Work::Reading(log) => log.forget_guesses(positions),
            Work::Recording(transaction) => transaction.forget_guesses(positions),
        }
    }

    pub(super) fn on_write(&mut self, call: &Call, place: Place) {
        self.this_try.first_write.get_or_insert(place);
        if let Call::Db(DbCall::Add { key, .. }) = call {
            self.this_try.additions.entry(Key::user(key)).or_insert(place);
        }
    }

    pub(super) fn has_room_for(&mut self, call: &Call) -> bool {
        if let Call::Log { text, .. } = call {
            return self.this_try.line_bytes + text.len() <= MAX_LOG_BYTES;
        }
        let (key, bytes) = call.held();
        let has_room = |it: &mut Transaction| it.has_room_for(key.map(Key::user).as_ref(), bytes);
        !call.rules().in_transaction.reaches_database() || self.transaction().is_none_or(has_room)
    }

    /// An implicit transaction is committed in parts at a limit, unless it has written with SQL.
    pub(super) fn may_be_split(&mut self) -> bool {
        self.kind == Kind::Implicit && !self.transaction().is_some_and(|it| it.has_sql_writes())
    }

    pub(super) fn defer(&mut self, line: DeferredLine) {
        self.this_try.line_bytes += line.bytes();
        self.this_try.lines.push(line);
    }

    /// For a try that someone else will make again, and log again.
    pub(super) fn forget_lines(&mut self) {
        self.this_try.lines.clear();
    }

    /// Has the budget cover what it has come to hold.
    pub(super) async fn pay(&mut self, room: &Room<'_>) {
        let (bytes, is_only_read) = match &self.work {
            Work::Reading(log) => (log.bytes(), true),
            Work::Recording(transaction) => (transaction.bytes(), false),
        };
        let Try { line_bytes, permits, paid_bytes, .. } = &mut self.this_try;
        let unpaid = (bytes + *line_bytes).saturating_sub(*paid_bytes);
        if unpaid > Room::FREE_BYTES {
            // An answer has waited for its memory once already.
            permits.push(match is_only_read && *line_bytes <= Room::FREE_BYTES {
                true => room.share().charge(unpaid),
                false => Box::pin(room.separate_permit(unpaid)).await,
            });
            *paid_bytes += unpaid;
        }
    }

    /// `extra` is applied in the same step as the writes, if there are any. Only a job has one, and
    /// its one expectation is its lease.
    pub(super) async fn end(
        &mut self,
        decision: Decision,
        extra: impl FnOnce() -> Batch,
        setup: &Setup,
    ) -> Result<Ended, Ending> {
        let has_failed = self.transaction().is_some_and(|it| it.has_failed());
        let decision =
            if has_failed && decision == Decision::Commit { Decision::Discard } else { decision };
        let ended = match decision {
            Decision::StayOpen => return Ok(Ended::StillOpen),
            Decision::Abandon => return Ok(Ended::Dropped),
            Decision::Commit => Ended::Unchanged,
            Decision::Discard => Ended::Dropped,
        };
        let Some(transaction) = self.transaction() else { return Ok(ended) };
        let result = if decision == Decision::Commit && transaction.has_writes() {
            Box::pin(transaction.commit_with(extra())).await.map(|it| (it, Ended::Written))
        } else {
            let as_commit = |holds| if holds { Commit::Done } else { Commit::Conflict };
            Box::pin(transaction.validate()).await.map(|holds| (as_commit(holds), ended))
        };
        match result.map_err(|error| self.failure(error, setup))? {
            (Commit::Done, ended) => Ok(ended),
            (Commit::Conflict, _) if fault_is_set("REX_FAULT_NO_RETRY") => Ok(Ended::Dropped),
            (Commit::Conflict, _) => Err(Ending::Repeat),
            (Commit::Unexpected(_), _) => {
                self.forget_lines();
                Err(Ending::LostLease)
            }
        }
    }

    /// Forgets the try that conflicted, and waits until it is this transaction's turn.
    pub(super) async fn retry(&mut self) -> Result<(), Failure> {
        self.this_try.permits.clear();
        if let Some(transaction) = self.transaction() {
            transaction.retry().await.map_err(outage)?;
        }
        // Only now, since the lines are written after all if the deadline passes during the wait.
        self.this_try = Try::default();
        self.hashes.begin_try();
        self.staging.begin_try();
        Ok(())
    }

    /// Names the write that the store has refused.
    pub(super) fn failure(&self, error: StoreError, setup: &Setup) -> Failure {
        let (place, message) = match error {
            StoreError::BadAddition { key, cause } => {
                (self.this_try.additions.get(&key).copied(), format!("db.incr: {cause}"))
            }
            StoreError::Refused(cause) => {
                (self.this_try.first_write, format!("cannot commit: {cause}"))
            }
            StoreError::Statement { label, failure } => return sql::failed(label, failure, setup),
            error => return outage(error),
        };
        match place {
            Some(place) => ErrorCode::Script.at(setup.diagnostic(place, message)),
            None => ErrorCode::Script.because(message),
        }
    }
}
