//! The journal of a request or a socket's script, which lasts only as long as its invocation.
//!
//! A stream may go on for hours, so its entries are packed into pages, which go to the temporary file.

use super::journal::{Answered, Journal, Recalled};
use crate::budget::{ENTRY_BYTES, Kept, Permit, Room, Storage};
use crate::effects::{self, End, FileView, Scope, Services, Transactions};
use crate::ending::Ending;
use crate::failure::{ErrorCode, Failure};
use bytes::Bytes;
use rex_protocol::{Call, Clock, Outcome, Replay, RunUpdate, Setup, decode, encode_exactly};
use rex_store::Batch;
use rex_system::clock::now_ms;
use rex_system::fault_is_set;
use std::collections::VecDeque;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::sync::LazyLock;
use std::time::Instant;

/// How much memory a stream's entries take before they are packed. It grows with the journal, so that
/// a fast stream doesn't cut the temporary file into a great many ranges.
const MIN_PAGE_BYTES: usize = 32 << 10;
const MAX_PAGE_BYTES: usize = 1 << 20;
const PAGE_GROWTH_DIVISOR: usize = 64;
/// A stream that has this much in the temporary file gives up its journal, and leaves the room to others.
const MAX_STREAM_BYTES: usize = 256 << 20;

/// Keyed at random, so that no script can make two calls look alike.
static FINGERPRINTER: LazyLock<RandomState> = LazyLock::new(RandomState::new);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Fingerprint(u64);

impl Fingerprint {
    fn of(call: &Call) -> Self {
        Self(FINGERPRINTER.hash_one(call))
    }
}

enum Entry {
    One {
        call: Fingerprint,
        now_ms: Option<u64>,
        /// An encoded `Answer`.
        answer: Kept,
    },
    /// An encoded list of [`Packed`]. No transaction that can still conflict begins in it.
    Page(Kept),
}

/// The fields of [`Entry::One`].
type Packed = (u64, Option<u64>, Bytes);

impl Entry {
    /// `None` unless it is in memory, and small enough to be copied into a page.
    fn packed(&self) -> Option<Packed> {
        match self {
            Self::One { call, now_ms, answer: Kept::InMemory { bytes, .. } } => {
                (bytes.len() < MAX_PAGE_BYTES).then(|| (call.0, *now_ms, bytes.clone()))
            }
            Self::One { .. } | Self::Page(_) => None,
        }
    }

    fn into_kept(self) -> Kept {
        let (Self::One { answer: kept, .. } | Self::Page(kept)) = self;
        kept
    }
}

#[derive(Debug, thiserror::Error)]
enum CannotReplay {
    #[error("its replay did not make the same calls")]
    Diverged,
    #[error("its journal had outgrown its room in memory and in the temporary file")]
    Outgrown,
    #[error("there had been no room to keep the files that it read")]
    FilesNotKept,
    #[error("its journal could not be read back from the temporary file: {0}")]
    Unreadable(#[from] io::Error),
}

impl CannotReplay {
    fn after_lost_run(self) -> Failure {
        ErrorCode::WorkerCrashed.because(format!("its worker died, and {self}"))
    }

    fn after_pause(self) -> Failure {
        ErrorCode::Overloaded.because(format!("it stopped for its large body, and {self}"))
    }

    fn after_conflict(self) -> Failure {
        ErrorCode::Overloaded.because(format!("its transaction conflicted, and {self}"))
    }
}

#[derive(Default)]
pub(super) struct MemoryJournal {
    entries: Vec<Entry>,
    /// How many of the entries the present run has been given.
    position: usize,
    /// What is left of the last of those, if that is a page.
    page: VecDeque<Packed>,
    page_permit: Option<Permit>,
    /// The memory that entries have taken since the last page was made.
    unpacked_bytes: usize,
    /// The calls after the last entry, whose answers there was no room to keep.
    missing: usize,
    /// The number of calls before the latest transaction.
    before_transaction: usize,
    storage: Storage,
    /// Files have no entries, since their snapshot gives the same answers again.
    files: FileView,
}

impl MemoryJournal {
    pub(super) fn new(files: FileView) -> Self {
        Self { files, ..Self::default() }
    }

    /// The answer that this call had before, or `None` if the run has caught up.
    async fn next(
        &mut self,
        call: Fingerprint,
        room: &Room<'_>,
    ) -> Result<Option<Answered>, CannotReplay> {
        if self.has_caught_up() {
            return Ok(None);
        }
        match Box::pin(self.take_next(room)).await? {
            Some((own, now_ms, answer)) if own == call.0 => Ok(Some(Answered { now_ms, answer })),
            _ => Err(CannotReplay::Diverged),
        }
    }

    async fn take_next(&mut self, room: &Room<'_>) -> io::Result<Option<Packed>> {
        if self.page.is_empty() {
            self.position += 1;
            match &self.entries[self.position - 1] {
                Entry::One { call, now_ms, answer } => {
                    return Ok(Some((call.0, *now_ms, answer.load(room).await?)));
                }
                Entry::Page(page) => {
                    let page = page.load(room).await?;
                    self.page = decode(&page).map_err(io::Error::other)?;
                    let memory = page.len() + self.page.len() * ENTRY_BYTES;
                    self.page_permit = Some(room.share().charge(memory));
                }
            }
        }
        let next = self.page.pop_front();
        if self.page.is_empty() {
            (self.page, self.page_permit) = Default::default();
        }
        Ok(next)
    }

    /// Keeps a stream's memory small. No transaction is open during its calls, so no entry so far will
    /// ever be forgotten apart from the others.
    async fn make_room_for_stream(&mut self, room: &Room<'_>) {
        let disk_bytes = self.storage.disk_bytes();
        if self.missing > 0 || disk_bytes > MAX_STREAM_BYTES {
            let (files, missing) = (std::mem::take(&mut self.files), self.calls());
            *self = Self { missing, ..Self::new(files) };
        } else if self.unpacked_bytes
            >= (disk_bytes / PAGE_GROWTH_DIVISOR).clamp(MIN_PAGE_BYTES, MAX_PAGE_BYTES)
            && !fault_is_set("REX_FAULT_NO_JOURNAL_PAGES")
        {
            Box::pin(self.pack(room)).await;
        }
    }

    /// Makes a page of the latest entries. If the temporary file can't take it, they stay as they are.
    async fn pack(&mut self, room: &Room<'_>) {
        let mut left = std::mem::take(&mut self.unpacked_bytes);
        let latest = self.entries.iter().rev().map_while(Entry::packed);
        let mut page: Vec<_> = latest
            .take_while(|(_, _, answer)| {
                let is_new = left > 0;
                left = left.saturating_sub(ENTRY_BYTES + answer.len());
                is_new
            })
            .collect();
        page.reverse();
        if !page.is_empty()
            && let Some(kept) = self.storage.keep_on_disk(encode_exactly(&page), room.share()).await
        {
            self.forget_from(self.entries.len() - page.len());
            self.entries.push(Entry::Page(kept));
            self.position = self.entries.len();
        }
    }

    fn forget_from(&mut self, index: usize) {
        for entry in self.entries.drain(index..) {
            self.storage.forget(entry.into_kept());
        }
    }

    /// Once an answer can't be kept, no later one is: the run goes on, but can't be replayed.
    async fn record(&mut self, call: Fingerprint, answered: &Answered, room: &Room<'_>) {
        debug_assert!(self.has_caught_up(), "an effect was performed during a replay");
        if self.missing == 0
            && let Some(answer) = self.storage.keep(&answered.answer, 0, room).await
        {
            self.unpacked_bytes += ENTRY_BYTES + answered.answer.len();
            self.entries.push(Entry::One { call, now_ms: answered.now_ms, answer });
            self.position = self.entries.len();
        } else {
            self.missing += 1;
        }
    }

    /// The number of calls that have been answered, whether or not their answers were kept. A page
    /// counts as one.
    fn calls(&self) -> usize {
        self.entries.len() + self.missing
    }

    /// Forgets all but the first `calls` answers, and starts to give those again.
    fn rewind_to(&mut self, calls: usize) -> Result<(), CannotReplay> {
        if !self.files.can_replay() {
            return Err(CannotReplay::FilesNotKept);
        }
        if calls > self.entries.len() {
            return Err(CannotReplay::Outgrown);
        }
        self.forget_from(calls);
        (self.page, self.page_permit) = Default::default();
        self.position = 0;
        self.missing = 0;
        Ok(())
    }

    /// Starts to give the answers again, to a run that has more of its body.
    pub(super) fn rewind_after_pause(&mut self) -> Result<(), Failure> {
        self.rewind_to(self.calls()).map_err(CannotReplay::after_pause)
    }

    fn has_caught_up(&self) -> bool {
        self.position == self.entries.len() && self.page.is_empty()
    }
}

impl Journal for MemoryJournal {
    /// `None` for a call that gets no entry.
    type New = Option<Fingerprint>;

    async fn recall(
        &mut self,
        call: &Call,
        room: &Room<'_>,
    ) -> Result<Recalled<Self::New>, Ending> {
        if call.rules().replay != Replay::Journal {
            return Ok(Recalled::New(None));
        }
        let call = Fingerprint::of(call);
        let answered = self.next(call, room).await.map_err(CannotReplay::after_lost_run)?;
        Ok(answered.map_or(Recalled::New(Some(call)), Recalled::Answered))
    }

    async fn perform(
        &mut self,
        fingerprint: Self::New,
        call: Call,
        scope: Scope<'_>,
    ) -> Result<Answered, Ending> {
        let (room, clock) = (scope.room, call.rules().clock);
        let is_stream = matches!(call, Call::Upstream(_) | Call::Write { .. });
        let answer = effects::perform(call, scope, &mut self.files).await?;
        let answered = Answered { now_ms: (clock == Clock::Moves).then(now_ms), answer };
        if let Some(fingerprint) = fingerprint {
            self.record(fingerprint, &answered, room).await;
        }
        if is_stream {
            self.make_room_for_stream(room).await;
        }
        Ok(answered)
    }

    fn begin_transaction(&mut self) {
        self.before_transaction = self.calls();
    }

    async fn end_transaction(
        &mut self,
        transactions: &mut Transactions,
        end: End,
        setup: &Setup,
    ) -> Result<(), Ending> {
        transactions.end(end, Batch::default, setup).await.map(drop)
    }

    /// It may lose a transaction's entries, since a conflict forgets them anyway.
    fn is_full(&self) -> bool {
        false
    }

    fn can_replay(&self) -> bool {
        self.missing == 0 && self.files.can_replay()
    }

    fn rewind(&mut self) -> Result<bool, Failure> {
        self.rewind_to(self.calls()).map(|()| false).map_err(CannotReplay::after_lost_run)
    }

    fn rewind_to_transaction(&mut self) -> Result<(), Failure> {
        self.rewind_to(self.before_transaction).map_err(CannotReplay::after_conflict)
    }

    /// A run that fails early in its replay keeps its own error.
    fn confirm_caught_up(&mut self, outcome: &Outcome) -> Result<(), Failure> {
        if self.has_caught_up() || matches!(outcome, Outcome::Failed { .. }) {
            return Ok(());
        }
        Err(CannotReplay::Diverged.after_lost_run())
    }

    fn on_wait(&mut self, has_read_files: bool) {
        self.files.on_wait(has_read_files);
    }

    fn update(&mut self, services: &Services, now: Instant) -> RunUpdate {
        RunUpdate {
            now_ms: None,
            files_version: Some(self.files.version(&services.files, now)),
            irreplaceable: !self.can_replay() && !fault_is_set("REX_FAULT_SHED_ANY"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::budget::{Budget, Share};
    use rex_system::clock;

    struct Fixture {
        journal: MemoryJournal,
        share: Share,
    }

    fn sleep(ms: u64) -> Fingerprint {
        Fingerprint::of(&Call::Sleep { ms })
    }

    impl Fixture {
        /// Has answered `sleep(1)`, `sleep(2)` and so on, with answers of these sizes.
        async fn with(sizes: impl IntoIterator<Item = usize>) -> Self {
            let (mut journal, share) =
                (MemoryJournal::default(), Budget::new(256 << 20, 1, 1).share());
            for (ms, size) in (1..).zip(sizes) {
                let room = Room::new(&share, clock::now());
                let answered = Answered { now_ms: Some(ms), answer: vec![7; size].into() };
                journal.record(sleep(ms), &answered, &room).await;
            }
            Self { journal, share }
        }

        /// The size of the recalled answer.
        async fn recall(&mut self, ms: u64) -> Result<Option<usize>, CannotReplay> {
            let room = Room::new(&self.share, clock::now());
            let recalled = self.journal.next(sleep(ms), &room).await?;
            Ok(recalled.map(|Answered { now_ms, answer }| {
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
        assert!(!it.journal.has_caught_up());
        assert_eq!(it.recall(2).await.unwrap(), Some(2));
        assert!(it.journal.has_caught_up());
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
    async fn stream_of_any_length_takes_little_memory_and_is_replayed_whole() {
        let mut it = Fixture::with([]).await;
        let size = |ms: u64| if ms.is_multiple_of(5000) { 2 << 20 } else { ms as usize % 3000 };
        for ms in 1..=20_000 {
            let room = Room::new(&it.share, clock::now());
            let answered = Answered { now_ms: Some(ms), answer: vec![7; size(ms)].into() };
            it.journal.record(sleep(ms), &answered, &room).await;
            it.journal.make_room_for_stream(&room).await;
        }
        assert!(it.share.budget().status().buffer_bytes < 10 << 20);
        for last in [777, 20_000] {
            it.journal.rewind().unwrap();
            for ms in 1..=last {
                assert_eq!(it.recall(ms).await.unwrap(), Some(size(ms)));
            }
            assert_eq!(it.journal.has_caught_up(), last == 20_000);
        }
    }

    #[tokio::test]
    async fn outgrown_journal_can_go_back_only_to_what_it_kept() {
        let mut it = Fixture::with([4000; 5000]).await;
        assert!(matches!(it.journal.rewind_to(5000), Err(CannotReplay::Outgrown)));
        it.journal.rewind_to(1).unwrap();
        assert_eq!(it.recall(1).await.unwrap(), Some(4000));
        assert_eq!(it.recall(2).await.unwrap(), None);
        assert!(it.journal.can_replay());
    }
}
