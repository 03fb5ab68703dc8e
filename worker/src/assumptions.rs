//! Decides which calls a run need not wait for, because their answer can only be `True` or an error.
//!
//! That depends on nothing but the run's journalled calls, so a replay decides the same. It must,
//! since the clock doesn't move during such a call.

use rex_protocol::{Answer, Call, Input, MAX_ASSUMED_BYTES, Start};

#[derive(Default)]
pub(crate) struct Assumptions {
    /// Since the last call that was waited for.
    assumed_bytes: usize,
    /// A job's journal outlives this version of the server, so its clock must not depend on the
    /// rules here.
    is_job: bool,
    /// The supervisor keeps files for a replay only once a call that waits has told it of them.
    has_unreported_files: bool,
    /// The last answer was a piece of an upstream's, and said that the client is still there. Asking
    /// again at once would tell no more, so a gateway makes one trip for each piece and not two.
    has_client: bool,
}

impl Assumptions {
    pub(crate) fn new(start: &Start) -> Self {
        Self { is_job: matches!(start.input, Input::Job(_)), ..Self::default() }
    }

    pub(crate) fn on_first_file(&mut self) {
        self.has_unreported_files = true;
    }

    pub(crate) fn on_answer(&mut self, answer: &Answer) {
        if let Answer::Piece { has_client, .. } = *answer {
            self.has_client = has_client;
        }
    }

    /// Counts a journalled call. Gives true if the run is to go on without its answer.
    pub(crate) fn on_call(&mut self, call: &Call) -> bool {
        let is_write = matches!(call, Call::Write { .. });
        let must_wait = self.is_job
            || std::mem::take(&mut self.has_unreported_files)
            || (is_write && !self.has_client);
        let total = call.assumed_bytes().map(|bytes| self.assumed_bytes + bytes);
        let total = total.filter(|&total| !must_wait && total <= MAX_ASSUMED_BYTES);
        self.assumed_bytes = total.unwrap_or(0);
        self.has_client &= is_write && total.is_some();
        total.is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use rex_protocol::{DbCall, TransactionCall};

    fn set(bytes: usize) -> Call {
        Call::Db(DbCall::Set { key: "k".into(), value: vec![0; bytes].into(), ttl_ms: None })
    }

    fn assumed<const N: usize>(calls: [Call; N]) -> [bool; N] {
        let mut assumptions = Assumptions::default();
        calls.map(|call| assumptions.on_call(&call))
    }

    #[test]
    fn blind_writes_are_assumed_and_calls_with_results_are_not() {
        let add = Call::Db(DbCall::Add { key: "k".into(), by: 1, ttl_ms: None });
        let incr = Call::Db(DbCall::Incr { key: "k".into(), by: 1, ttl_ms: None });
        let commit = Call::Transaction(TransactionCall::Commit);
        assert_eq!(assumed([set(1), add, incr, commit]), [true, true, false, false]);
    }

    #[test]
    fn a_write_is_assumed_only_right_after_word_that_the_client_is_there() {
        let write = Call::Write { head: None, chunk: "a".into() };
        let piece = |has_client| Answer::Piece { bytes: "a".into(), has_client };
        let mut assumptions = Assumptions::default();
        assumptions.on_answer(&piece(false));
        assert!(!assumptions.on_call(&write));
        assumptions.on_answer(&piece(true));
        let calls = [&write, &write, &Call::Sleep { ms: 1 }, &write];
        assert_eq!(calls.map(|call| assumptions.on_call(call)), [true, true, false, false]);
    }

    #[test]
    fn only_so_much_is_assumed_in_a_row() {
        assert_eq!(assumed([set(10_000), set(10_000), set(10_000)]), [true, false, true]);
    }
}
