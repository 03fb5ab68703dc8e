//! Decides which calls a run need not wait for, because their answer can only be `True`.
//!
//! That depends on nothing but the run's journalled calls and their answers, so a replay decides the
//! same. It must, since the clock doesn't move during such a call.

use rex_protocol::{
    ASSUMED_OVERHEAD_BYTES, Answer, Call, DbCall, InTransaction, Input, MAX_ASSUMED_BYTES, Start,
    TransactionCall,
};

/// A transaction of this size is far from both of its limits, 16 MiB and 10,000 keys.
const SMALL_TRANSACTION_BYTES: usize = 1 << 20;

#[derive(Clone, Copy, Default, PartialEq)]
enum Transaction {
    #[default]
    Closed,
    /// It holds this much at most.
    Small(usize),
    /// It may be close to a limit, so any call might be refused.
    Unmeasured,
}

#[derive(Default)]
pub(crate) struct Assumptions {
    transaction: Transaction,
    /// Since the last call that was waited for.
    assumed_bytes: usize,
    /// A job's journal outlives this version of the server, so its clock must not depend on the
    /// rules here.
    is_job: bool,
    /// The supervisor keeps files for a replay only once a call that waits has told it of them.
    has_unreported_files: bool,
}

impl Assumptions {
    pub(crate) fn new(start: &Start) -> Self {
        let transaction =
            if start.in_transaction { Transaction::Unmeasured } else { Transaction::Closed };
        Self { transaction, is_job: matches!(start.input, Input::Job(_)), ..Self::default() }
    }

    pub(crate) fn on_first_file(&mut self) {
        self.has_unreported_files = true;
    }

    /// Counts a journalled call. Gives true if the run is to go on without its answer.
    pub(crate) fn on_call(&mut self, call: &Call) -> bool {
        let was_closed = self.transaction == Transaction::Closed;
        match call {
            Call::Transaction(TransactionCall::Begin) if was_closed => {
                self.transaction = Transaction::Small(0);
            }
            Call::Transaction(TransactionCall::Begin) => self.grow(usize::MAX),
            Call::Transaction(TransactionCall::Commit | TransactionCall::Rollback) => {
                self.transaction = Transaction::Closed;
            }
            Call::Db(DbCall::Get { key }) => self.grow(key_bytes(key)),
            Call::Db(DbCall::GetMany { keys }) => {
                self.grow(keys.iter().map(|it| key_bytes(it)).sum())
            }
            Call::Log { .. } => {}
            // The others may hold more than their answers show, as a list or a `cas` does.
            _ => self.grow(call.assumed_bytes().unwrap_or(usize::MAX)),
        }
        let is_certain = match call.rules().in_transaction {
            InTransaction::Allowed => matches!(self.transaction, Transaction::Small(_)),
            InTransaction::Refused => was_closed,
        };
        let must_wait = self.is_job || std::mem::take(&mut self.has_unreported_files);
        let total = call.assumed_bytes().map(|bytes| self.assumed_bytes + bytes);
        let total = total.filter(|&total| is_certain && !must_wait && total <= MAX_ASSUMED_BYTES);
        self.assumed_bytes = total.unwrap_or(0);
        total.is_some()
    }

    /// Counts the answer to a journalled call.
    pub(crate) fn on_answer(&mut self, answer: &Answer) {
        match answer {
            Answer::Bytes(value) => self.grow(value.len()),
            Answer::Values(values) => self.grow(values.iter().flatten().map(|it| it.len()).sum()),
            _ => {}
        }
    }

    fn grow(&mut self, added: usize) {
        if let Transaction::Small(bytes) = self.transaction {
            self.transaction = match bytes.saturating_add(added) {
                bytes @ ..=SMALL_TRANSACTION_BYTES => Transaction::Small(bytes),
                _ => Transaction::Unmeasured,
            };
        }
    }
}

fn key_bytes(key: &str) -> usize {
    key.len() + ASSUMED_OVERHEAD_BYTES
}

#[cfg(test)]
mod tests {
    use super::*;
    use rex_protocol::{SocketCall, SocketMessage};

    const BEGIN: Call = Call::Transaction(TransactionCall::Begin);

    fn set(bytes: usize) -> Call {
        Call::Db(DbCall::Set { key: "k".into(), value: vec![0; bytes].into(), ttl_ms: None })
    }

    fn assumed<const N: usize>(in_transaction: bool, calls: [Call; N]) -> [bool; N] {
        let mut assumptions = Assumptions::new(&Start { in_transaction, ..Start::default() });
        calls.map(|call| assumptions.on_call(&call))
    }

    #[test]
    fn only_a_begin_and_the_plain_writes_after_it_are_assumed() {
        let get = Call::Db(DbCall::Get { key: "k".into() });
        let commit = Call::Transaction(TransactionCall::Commit);
        let calls = [set(1), BEGIN, set(1), get, set(1), commit, set(1), BEGIN];
        assert_eq!(assumed(false, calls), [false, true, true, false, true, false, false, true]);
    }

    #[test]
    fn a_call_that_might_be_refused_is_waited_for() {
        assert_eq!(assumed(false, [BEGIN, BEGIN]), [true, false]);
        assert_eq!(assumed(true, [set(1), BEGIN]), [false, false]);
        let take = Call::Db(DbCall::Take { key: "k".into() });
        assert_eq!(assumed(false, [BEGIN, take, set(1)]), [true, false, false]);

        let mut assumptions = Assumptions::default();
        assumptions.on_call(&BEGIN);
        assumptions.on_answer(&Answer::Bytes(vec![0; SMALL_TRANSACTION_BYTES].into()));
        assert!(!assumptions.on_call(&set(1)));
    }

    #[test]
    fn a_send_is_assumed_only_outside_a_transaction() {
        let send = || Call::Socket(SocketCall::Send(SocketMessage::Text("hi".into())));
        assert_eq!(assumed(false, [send(), BEGIN, send()]), [true, true, false]);
    }

    #[test]
    fn only_so_much_is_assumed_in_a_row() {
        let calls = [BEGIN, set(10_000), set(10_000), set(10_000)];
        assert_eq!(assumed(false, calls), [true, true, false, true]);
    }
}
