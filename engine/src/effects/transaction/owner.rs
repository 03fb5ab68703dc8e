//! The one owner of a caller's transactions, which says when each begins and ends.

use super::end::{Decision, End, Kind};
use super::hashes::Hashes;
use super::held::{Ended, Held, MAX_LOG_BYTES};
use crate::budget::Room;
use crate::effects::blobs::Staging;
use crate::effects::database::{Operation, outage};
use crate::effects::log::{self, DeferredLine, LogSource};
use crate::ending::Ending;
use crate::failure::Failure;
use bytes::Bytes;
use rex_protocol::{Answer, Call, DbCall, InTransaction, LogLevel, Place, Setup, TransactionCall};
use rex_store::{Batch, Store, StoreError, Transaction};
use rex_system::fault_is_set;
use std::time::Instant;

const NOT_IN_TRANSACTIONS: &str = "can't be used inside a transaction, since it could not be taken \
    back; move it before db.begin(), or after db.commit()";

const TOO_LARGE: &str = "the transaction is over its limit of 10,000 keys or 16 MiB, and one that has \
    written with SQL is never split; call db.commit() where it may be";

/// For each call that is not replayed, ask for its `refusal`, do the `end_before` it, and `enter` it.
#[derive(Default)]
pub struct Transactions {
    state: State,
    stretch: Stretch,
    has_changed_outside: bool,
    /// It has published since its last call on a socket.
    has_published: bool,
    has_warned: bool,
}

#[derive(Default)]
enum State {
    /// An implicit transaction holds nothing until its first call to the database.
    #[default]
    Idle,
    Open(Box<Held>),
    /// From a conflict until the replay reaches the transaction's first call again.
    Retrying(Box<Held>),
}

/// What the script takes for one transaction, though a limit may split it.
#[derive(Default)]
struct Stretch {
    has_called: bool,
    has_written: bool,
    split_at: Option<Place>,
}

/// What decides whether a call begins an implicit transaction.
pub(crate) struct Circumstances<'a> {
    pub(crate) place: Place,
    pub(crate) store: &'a Store,
    pub(crate) now: Instant,
    /// A test script's own writes take effect at once, so that its requests see them.
    pub(crate) is_test: bool,
    /// Without a replay, a conflict would fail a script that asked for no transaction.
    pub(crate) can_replay: bool,
}

impl Transactions {
    pub fn is_open(&self) -> bool {
        matches!(self.state, State::Open(_))
    }

    pub(crate) fn is_retrying(&self) -> bool {
        matches!(self.state, State::Retrying(_))
    }

    pub(crate) fn is_explicit(&self) -> bool {
        matches!(&self.state, State::Open(held) if held.kind() == Kind::Explicit)
    }

    fn held(&mut self) -> Option<&mut Held> {
        match &mut self.state {
            State::Open(held) => Some(held),
            State::Idle | State::Retrying(_) => None,
        }
    }

    /// Why the open transaction forbids the call, if it does.
    pub(crate) fn refusal(&mut self, call: &Call) -> Option<String> {
        let held = self.held()?;
        if held.kind() == Kind::Implicit {
            let is_control = call.rules().in_transaction == InTransaction::Controls;
            let is_over = !held.may_be_split() && !is_control && !held.has_room_for(call);
            return is_over.then(|| TOO_LARGE.to_owned());
        }
        match call {
            Call::Transaction(TransactionCall::Begin) => {
                Some("a transaction is open already".into())
            }
            Call::Log { .. } if !held.has_room_for(call) => {
                Some(format!("a transaction may log at most {} MiB", MAX_LOG_BYTES >> 20))
            }
            _ => call.rules().in_transaction.is_outside().then(|| NOT_IN_TRANSACTIONS.to_owned()),
        }
    }

    /// How the open transaction must end before the call is performed, if it must.
    pub(crate) fn end_before(
        &mut self,
        call: &Call,
        place: Place,
        store: &Store,
        is_journal_full: bool,
    ) -> Option<End> {
        let State::Open(held) = &mut self.state else { return None };
        match call.rules().in_transaction {
            InTransaction::Controls if *call == Call::Transaction(TransactionCall::Rollback) => {
                return Some(End::Rollback);
            }
            InTransaction::Controls => return Some(End::Commit),
            InTransaction::Outside | InTransaction::Changes => {
                return (!fault_is_set("REX_FAULT_NO_COMMIT_FIRST")).then_some(End::Commit);
            }
            InTransaction::Writes => {
                self.stretch.split_at = self.stretch.split_at.or(held.start_recording(store));
            }
            InTransaction::Reads | InTransaction::Apart => {}
        }
        let is_full = held.may_be_split() && (is_journal_full || !held.has_room_for(call));
        self.split_if(is_full, place)
    }

    /// The same after a call, which may have read more than a transaction can hold.
    pub(crate) fn end_after(&mut self, place: Place) -> Option<End> {
        let is_full = self.open().is_some_and(|it| it.has_overflowed() && !it.has_sql_writes());
        self.split_if(is_full, place)
    }

    fn split_if(&mut self, is_full: bool, place: Place) -> Option<End> {
        if is_full {
            self.stretch.split_at.get_or_insert(place);
        }
        is_full.then_some(End::Full)
    }

    /// Where a limit has split a transaction that writes. It is given once.
    pub(crate) fn take_split(&mut self) -> Option<Place> {
        let is_news = self.stretch.has_written && !self.has_warned;
        let place = self.stretch.split_at.filter(|_| is_news)?;
        self.has_warned = true;
        Some(place)
    }

    /// Gives true if a transaction, or another try at one, begins with this call.
    pub(crate) fn enter(&mut self, call: &Call, at: Circumstances<'_>) -> bool {
        let role = call.rules().in_transaction;
        self.on_answered(call);
        let kind = match role {
            InTransaction::Apart => return false,
            InTransaction::Outside | InTransaction::Changes | InTransaction::Controls => {
                self.stretch = Stretch::default();
                (*call == Call::Transaction(TransactionCall::Begin)).then_some(Kind::Explicit)
            }
            InTransaction::Reads | InTransaction::Writes => self.implicit_for(call, &at),
        };
        let was_open = self.is_open();
        self.state = match (std::mem::take(&mut self.state), kind) {
            (State::Open(held) | State::Retrying(held), _) => State::Open(held),
            (State::Idle, Some(kind)) => State::Open(Box::new(Held::new(kind, at.store, at.now))),
            (State::Idle, None) => State::Idle,
        };
        if let (InTransaction::Writes, Some(held)) = (role, self.held()) {
            held.start_recording(at.store);
            held.on_write(call, at.place);
        }
        self.is_open() && !was_open
    }

    /// `None` if a call to the database is to take effect at once, unless a transaction is open.
    fn implicit_for(&mut self, call: &Call, at: &Circumstances<'_>) -> Option<Kind> {
        let is_first = !std::mem::replace(&mut self.stretch.has_called, true);
        // A counter, such as an id or a rate limit, would make every request conflict.
        if is_first && matches!(call, Call::Db(DbCall::Incr { by: 1, .. })) {
            return None;
        }
        self.stretch.has_written |= call.rules().in_transaction == InTransaction::Writes;
        if at.is_test || fault_is_set("REX_FAULT_NO_IMPLICIT") {
            return None;
        }
        if !at.can_replay && matches!(self.state, State::Idle) {
            self.stretch.split_at.get_or_insert(at.place);
        }
        at.can_replay.then_some(Kind::Implicit)
    }

    /// Takes note of a call that is performed, or that an earlier run has made.
    pub(crate) fn on_answered(&mut self, call: &Call) {
        self.has_changed_outside |= call.rules().in_transaction == InTransaction::Changes;
    }

    /// For a change that no call makes, such as that of a CGI program.
    pub(crate) fn on_change_outside(&mut self) {
        self.has_changed_outside = true;
    }

    /// Whether [`end`](Self::end) would ask for its `extra`.
    pub(crate) fn will_write(&mut self, end: End) -> bool {
        let has_changed_outside = self.has_changed_outside;
        self.held().is_some_and(|held| {
            end.decide(held.kind(), has_changed_outside) == Decision::Commit
                && held.transaction().is_some_and(|it| it.has_writes())
        })
    }

    /// Ends the open transaction, unless it conflicts or `end` leaves it open. `extra` is applied in
    /// one step with its writes, if it has any.
    pub(crate) async fn end(
        &mut self,
        end: End,
        extra: impl FnOnce() -> Batch,
        setup: &Setup,
    ) -> Result<Ended, Ending> {
        let State::Open(held) = &mut self.state else { return Ok(Ended::Unchanged) };
        // One that has only read holds nothing, and can go on guarding what is written later.
        if end == End::Wait
            && (held.transaction().is_none() || fault_is_set("REX_FAULT_NO_COMMIT_FIRST"))
        {
            return Ok(Ended::StillOpen);
        }
        let decision = end.decide(held.kind(), self.has_changed_outside);
        let ended = held.end(decision, extra, setup).await;
        if !matches!(ended, Ok(Ended::StillOpen) | Err(Ending::Repeat)) {
            self.state = State::Idle;
            if end != End::Full {
                self.stretch = Stretch::default();
            }
        }
        ended
    }

    /// Before a long wait. A transaction that holds a lock of the database is then tried again.
    pub(crate) fn let_go_of_sql(&mut self) {
        if let Some(transaction) = self.open() {
            transaction.let_go_of_sql();
        }
    }

    /// Drops the writes, and checks nothing.
    pub(crate) fn abandon(&mut self) {
        self.state = State::Idle;
    }

    /// The same for a job that will be resumed, and will then log the same lines.
    pub(crate) fn abandon_quietly(&mut self) {
        if let State::Open(mut held) | State::Retrying(mut held) = std::mem::take(&mut self.state) {
            held.forget_lines();
        }
    }

    /// Forgets the try that conflicted, and waits until it is this transaction's turn.
    pub(crate) async fn prepare_retry(&mut self) -> Result<(), Failure> {
        if let State::Open(mut held) = std::mem::take(&mut self.state) {
            held.retry().await?;
            self.state = State::Retrying(held);
        }
        Ok(())
    }

    /// The transaction that database calls go to. Without one, they go straight to the store.
    pub(in crate::effects) fn open(&mut self) -> Option<&mut Transaction> {
        self.held()?.transaction()
    }

    /// Takes note of an operation that may have gone straight to the store.
    pub(in crate::effects) fn on_read(
        &mut self,
        operation: Operation,
        answer: &Bytes,
        place: Place,
        store: &Store,
    ) {
        if let State::Open(held) = &mut self.state
            && held.on_read(operation, answer, place)
        {
            self.stretch.split_at = self.stretch.split_at.or(held.start_recording(store));
        }
    }

    /// Takes these keys of the last guess out of the open transaction.
    pub(in crate::effects) fn forget_guesses(&mut self, positions: u32) {
        if let Some(held) = self.held() {
            held.forget_guesses(positions);
        }
    }

    /// What an error of the store means, if it is not the present call's to answer for.
    pub(in crate::effects) fn failure(&mut self, error: StoreError, setup: &Setup) -> Failure {
        match self.held() {
            Some(held) => held.failure(error, setup),
            None => outage(error),
        }
    }

    pub(in crate::effects) fn staging(&mut self) -> Option<(&mut Staging, &mut Transaction)> {
        self.held()?.staging()
    }

    pub(in crate::effects) fn hashes(&mut self) -> Option<&mut Hashes> {
        self.held().map(Held::hashes)
    }

    pub(in crate::effects) fn on_publish(&mut self) {
        self.has_published = true;
    }

    /// Whether it has published since this was last asked.
    pub(in crate::effects) fn take_published(&mut self) -> bool {
        std::mem::take(&mut self.has_published)
    }

    /// Writes the line now, or when the open transaction ends.
    pub(in crate::effects) fn log(
        &mut self,
        level: LogLevel,
        text: String,
        source: LogSource<'_>,
    ) -> Answer {
        match self.held() {
            Some(held) => held.defer(DeferredLine::new(level, text, source)),
            None => log::write(level, &text, source),
        }
        Answer::None
    }

    /// Waits until the budget covers what the open transaction has come to hold.
    pub(in crate::effects) async fn pay(&mut self, room: &Room<'_>) {
        if let Some(held) = self.held() {
            held.pay(room).await;
        }
    }
}
