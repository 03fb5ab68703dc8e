//! The answers that a request's calls have had, so that a replay repeats no effect.

use rex_protocol::Call;
use std::hash::{BuildHasher, RandomState};
use std::sync::LazyLock;

pub(super) const MAX_JOURNAL_BYTES: usize = 16 << 20;

/// Keyed at random, so that no script can make two calls look alike.
static FINGERPRINTER: LazyLock<RandomState> = LazyLock::new(RandomState::new);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Fingerprint(u64);

impl Fingerprint {
    pub(super) fn of(call: &Call) -> Self {
        Self(FINGERPRINTER.hash_one(call))
    }
}

#[derive(Debug, PartialEq)]
pub(super) struct Entry {
    pub(super) call: Fingerprint,
    pub(super) now_ms: Option<u64>,
    /// An encoded `Answer`.
    pub(super) answer: Vec<u8>,
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub(super) enum CannotReplay {
    #[error("its worker died, and its replay did not make the same calls")]
    Diverged,
    #[error("its worker died, and its journal had outgrown {MAX_JOURNAL_BYTES} bytes")]
    Outgrown,
}

#[derive(Default)]
pub(super) struct Journal {
    entries: Vec<Entry>,
    /// How many of the entries the present run has been given.
    position: usize,
    bytes: usize,
}

impl Journal {
    /// The answer that this call had before, or `None` if the run has caught up and it is new.
    pub(super) fn recall(&mut self, call: Fingerprint) -> Result<Option<&Entry>, CannotReplay> {
        let Some(entry) = self.entries.get(self.position) else { return Ok(None) };
        self.position += 1;
        if entry.call == call { Ok(Some(entry)) } else { Err(CannotReplay::Diverged) }
    }

    /// Past its cap the journal is dropped: the request goes on, but can't be replayed.
    pub(super) fn record(&mut self, entry: Entry) {
        self.bytes = self.bytes.saturating_add(size_of::<Entry>() + entry.answer.capacity());
        if self.bytes > MAX_JOURNAL_BYTES {
            self.entries = Vec::new();
        } else {
            self.entries.push(entry);
        }
        self.position = self.entries.len();
    }

    pub(super) fn rewind(&mut self) -> Result<(), CannotReplay> {
        self.position = 0;
        if self.bytes > MAX_JOURNAL_BYTES { Err(CannotReplay::Outgrown) } else { Ok(()) }
    }

    /// A replay that ends short of the journal would answer as if some effects hadn't happened.
    pub(super) fn confirm_caught_up(&self) -> Result<(), CannotReplay> {
        if self.position < self.entries.len() { Err(CannotReplay::Diverged) } else { Ok(()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sleep(ms: u64) -> Fingerprint {
        Fingerprint::of(&Call::Sleep { ms })
    }

    fn entry(ms: u64, bytes: usize) -> Entry {
        Entry { call: sleep(ms), now_ms: Some(ms), answer: vec![1; bytes] }
    }

    fn rewound_after_two_calls() -> Journal {
        let mut journal = Journal::default();
        for ms in [1, 2] {
            assert_eq!(journal.recall(sleep(ms)), Ok(None));
            journal.record(entry(ms, 1));
        }
        journal.rewind().unwrap();
        journal
    }

    #[test]
    fn replay_gets_the_old_answers_and_then_goes_live() {
        let mut journal = rewound_after_two_calls();
        assert_eq!(journal.recall(sleep(1)), Ok(Some(&entry(1, 1))));
        assert_eq!(journal.confirm_caught_up(), Err(CannotReplay::Diverged));
        assert_eq!(journal.recall(sleep(2)), Ok(Some(&entry(2, 1))));
        assert_eq!(journal.confirm_caught_up(), Ok(()));
        assert_eq!(journal.recall(sleep(3)), Ok(None));
    }

    #[test]
    fn replay_that_makes_another_call_has_diverged() {
        assert_eq!(rewound_after_two_calls().recall(sleep(2)), Err(CannotReplay::Diverged));
    }

    #[test]
    fn outgrown_journal_lets_the_run_go_on_but_not_replay() {
        let mut journal = Journal::default();
        journal.record(entry(1, MAX_JOURNAL_BYTES));
        journal.record(entry(2, 1));
        assert_eq!(journal.recall(sleep(3)), Ok(None));
        assert_eq!(journal.confirm_caught_up(), Ok(()));
        assert_eq!(journal.rewind(), Err(CannotReplay::Outgrown));
    }
}
