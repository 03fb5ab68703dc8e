//! The answers that an invocation's calls have had, so that a replay repeats no effect.

use crate::budget::{Room, Storage, Stored};
use crate::failure::{ErrorCode, Failure};
use bytes::Bytes;
use rex_protocol::Call;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::sync::LazyLock;

/// Keyed at random, so that no script can make two calls look alike.
static FINGERPRINTER: LazyLock<RandomState> = LazyLock::new(RandomState::new);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Fingerprint(u64);

impl Fingerprint {
    pub(super) fn of(call: &Call) -> Self {
        Self(FINGERPRINTER.hash_one(call))
    }
}

struct Entry {
    call: Fingerprint,
    now_ms: Option<u64>,
    /// An encoded `Answer`.
    answer: Stored,
}

#[derive(Debug, thiserror::Error)]
pub(super) enum CannotReplay {
    #[error("its replay did not make the same calls")]
    Diverged,
    #[error(
        "its journal had outgrown {} bytes of memory and the temporary file",
        Storage::MAX_MEMORY_BYTES
    )]
    Outgrown,
    #[error("there had been no room to keep the files that it read")]
    FilesNotKept,
    #[error("its journal could not be read back from the temporary file: {0}")]
    Unreadable(#[from] io::Error),
}

impl CannotReplay {
    pub(super) fn after_lost_run(self) -> Failure {
        ErrorCode::WorkerCrashed.because(format!("its worker died, and {self}"))
    }

    pub(super) fn after_conflict(self) -> Failure {
        ErrorCode::Overloaded.because(format!("its transaction conflicted, and {self}"))
    }
}

#[derive(Default)]
pub(super) struct Journal {
    entries: Vec<Entry>,
    /// How many of the entries the present run has been given.
    position: usize,
    /// The calls after the last entry, whose answers there was no room to keep.
    missing: usize,
    storage: Storage,
}

impl Journal {
    /// The clock and the answer that this call had before, or `None` if the run has caught up.
    pub(super) async fn recall(
        &mut self,
        call: Fingerprint,
        room: &Room<'_>,
    ) -> Result<Option<(Option<u64>, Bytes)>, CannotReplay> {
        let Some(entry) = self.entries.get(self.position) else { return Ok(None) };
        self.position += 1;
        if entry.call != call {
            return Err(CannotReplay::Diverged);
        }
        Ok(Some((entry.now_ms, Box::pin(entry.answer.load(room)).await?)))
    }

    /// Once an answer can't be kept, no later one is: the run goes on, but can't be replayed.
    pub(super) async fn record(
        &mut self,
        call: Fingerprint,
        now_ms: Option<u64>,
        answer: &Bytes,
        room: &Room<'_>,
    ) {
        if self.is_complete()
            && let Some(answer) = self.storage.keep(answer, 0, room).await
        {
            self.entries.push(Entry { call, now_ms, answer });
            self.position = self.entries.len();
        } else {
            self.missing += 1;
        }
    }

    /// The number of calls that have been answered, whether or not their answers were kept.
    pub(super) fn len(&self) -> usize {
        self.entries.len() + self.missing
    }

    pub(super) fn is_complete(&self) -> bool {
        self.missing == 0
    }

    /// Forgets all but the first `calls` answers, and starts to give those again.
    pub(super) fn rewind_to(&mut self, calls: usize) -> Result<(), CannotReplay> {
        if calls > self.entries.len() {
            return Err(CannotReplay::Outgrown);
        }
        for entry in self.entries.drain(calls..) {
            self.storage.forget(entry.answer);
        }
        self.position = 0;
        self.missing = 0;
        Ok(())
    }

    /// A replay that ends short of the journal would answer as if some effects hadn't happened.
    pub(super) fn confirm_caught_up(&self) -> Result<(), CannotReplay> {
        if self.position < self.entries.len() { Err(CannotReplay::Diverged) } else { Ok(()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::budget::{Budget, Share};
    use rex_system::clock;

    struct Fixture {
        journal: Journal,
        share: Share,
    }

    fn sleep(ms: u64) -> Fingerprint {
        Fingerprint::of(&Call::Sleep { ms })
    }

    impl Fixture {
        /// Has answered `sleep(1)`, `sleep(2)` and so on, with answers of these sizes.
        async fn with(sizes: impl IntoIterator<Item = usize>) -> Self {
            let (mut journal, share) = (Journal::default(), Budget::new(256 << 20, 1, 1).share());
            for (ms, size) in (1..).zip(sizes) {
                let room = Room::new(&share, clock::now());
                journal.record(sleep(ms), Some(ms), &vec![7; size].into(), &room).await;
            }
            Self { journal, share }
        }

        /// The size of the recalled answer.
        async fn recall(&mut self, ms: u64) -> Result<Option<usize>, CannotReplay> {
            let room = Room::new(&self.share, clock::now());
            let recalled = self.journal.recall(sleep(ms), &room).await?;
            Ok(recalled.map(|(now_ms, answer)| {
                assert_eq!(now_ms, Some(ms));
                answer.len()
            }))
        }
    }

    #[tokio::test]
    async fn replay_gets_the_old_answers_and_then_goes_live() {
        let mut it = Fixture::with([1, 2]).await;
        it.journal.rewind_to(2).unwrap();
        assert_eq!(it.recall(1).await.unwrap(), Some(1));
        assert!(it.journal.confirm_caught_up().is_err());
        assert_eq!(it.recall(2).await.unwrap(), Some(2));
        assert!(it.journal.confirm_caught_up().is_ok());
        assert_eq!(it.recall(3).await.unwrap(), None);
    }

    #[tokio::test]
    async fn replay_that_makes_another_call_has_diverged() {
        let mut it = Fixture::with([1, 2]).await;
        it.journal.rewind_to(2).unwrap();
        assert!(matches!(it.recall(2).await, Err(CannotReplay::Diverged)));
    }

    #[tokio::test]
    async fn answer_too_large_for_memory_is_replayed_from_disk() {
        let size = Storage::MAX_MEMORY_BYTES + 1;
        let mut it = Fixture::with([size]).await;
        assert_eq!(it.share.budget().status().buffer_bytes, 0);
        it.journal.rewind_to(1).unwrap();
        assert_eq!(it.recall(1).await.unwrap(), Some(size));
    }

    #[tokio::test]
    async fn outgrown_journal_can_go_back_only_to_what_it_kept() {
        let mut it = Fixture::with([4000; 5000]).await;
        assert!(matches!(it.journal.rewind_to(5000), Err(CannotReplay::Outgrown)));
        it.journal.rewind_to(1).unwrap();
        assert_eq!(it.recall(1).await.unwrap(), Some(4000));
        assert_eq!(it.recall(2).await.unwrap(), None);
        assert!(it.journal.is_complete());
    }
}
