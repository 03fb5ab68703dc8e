//! An attempt's entries: those in the database, and those that are yet to be stored.
//!
//! A replay reads the stored ones back a page at a time, so a journal of any length takes little
//! memory, and can always be replayed.

use super::format::{Entry, Fingerprint, decode_row, encode_row};
use super::perform::{self, Step};
use super::transcript::Transcript;
use crate::budget::{Permit, Room, Share};
use crate::effects::database::outage;
use crate::effects::{Caller, End, Ended, Scope, Services, Transactions};
use crate::ending::Ending;
use crate::failure::{ErrorCode, Failure};
use crate::invocation::journal::{Answered, Journal, Recalled};
use crate::queue::{DatabaseWait, Ending as Verdict, JournalRows, Lease, sweep_discarded_journals};
use bytes::Bytes;
use rex_protocol::{Call, Outcome, RunUpdate, Setup};
use rex_store::{ANY_SIZE, Applied, Batch, Key, StoreError};
use rex_system::clock::now_ms;
use rex_system::fault_is_set;
use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio_util::sync::CancellationToken;

const PAGE_ROWS: u64 = 256;
/// A page is made shorter until it fits in this, or is a single row.
const PAGE_BYTES: usize = 1 << 20;
/// The entries of reads are stored once they come to this, without waiting for a write.
const MAX_UNSTORED_BYTES: usize = 256 << 10;
/// An implicit transaction is committed when its entries come to this.
const FULL_BYTES: usize = 32 << 20;

pub struct StoredJournal {
    lease: Arc<Lease>,
    /// Asks the attempt to stop at its next effect, so that it can be handed back.
    interrupt: CancellationToken,
    place: JournalRows,
    /// How many rows are known to be stored.
    rows: u64,
    /// One more row was sent, and no answer came.
    is_in_doubt: bool,
    unstored: Unstored,
    position: Position,
    transcript: Transcript,
    /// Why no replay can succeed, once that is known.
    is_unusable: bool,
    /// The attempt's last commit has removed the job.
    has_succeeded: bool,
    /// Its length when it was last rewound, in stored rows and unstored entries.
    length_at_rewind: (u64, usize),
}

/// The entries after the last stored row.
#[derive(Default)]
struct Unstored {
    entries: Vec<Entry>,
    bytes: usize,
    permits: Vec<Permit>,
    paid_bytes: usize,
    /// The index of the open transaction's first call.
    transaction_start: Option<usize>,
}

/// How far the present run has been answered.
#[derive(Default)]
struct Position {
    next_row: u64,
    /// What is left of the rows that were read last.
    page: VecDeque<Entry>,
    page_permit: Option<Permit>,
    next_unstored: usize,
}

impl StoredJournal {
    pub fn new(lease: Arc<Lease>, interrupt: CancellationToken) -> Self {
        Self {
            place: lease.journal(),
            lease,
            interrupt,
            rows: 0,
            is_in_doubt: false,
            unstored: Unstored::default(),
            position: Position::default(),
            transcript: Transcript::default(),
            is_unusable: false,
            has_succeeded: false,
            length_at_rewind: (0, 0),
        }
    }

    /// For an attempt that began under another lease. Call it before the first run.
    pub(crate) async fn find_earlier_rows(&mut self) -> Result<(), StoreError> {
        self.rows = self.place.end(self.lease.store()).await?;
        Ok(())
    }

    pub(crate) fn lease(&self) -> &Lease {
        &self.lease
    }

    /// Keep the result for as long as the wait. A long one is not charged to the attempt.
    pub(super) fn time_database_wait(&self) -> DatabaseWait {
        DatabaseWait::begin(self.lease.clone())
    }

    /// The replay differs or the journal is damaged, so going on might repeat an effect.
    pub(crate) fn is_unusable(&self) -> bool {
        self.is_unusable
    }

    fn length(&self) -> (u64, usize) {
        (self.rows, self.unstored.entries.len())
    }

    fn forget_transaction(&mut self) {
        let unstored = &mut self.unstored;
        if let Some(start) = unstored.transaction_start.take() {
            unstored.entries.truncate(start);
            unstored.bytes = unstored.entries.iter().map(Entry::bytes).sum();
        }
    }

    fn has_caught_up(&self) -> bool {
        let Position { next_row, page, next_unstored, .. } = &self.position;
        *next_row == self.rows && page.is_empty() && *next_unstored == self.unstored.entries.len()
    }

    pub(super) async fn sleep(&self, ms: u64) -> Result<(), Ending> {
        if ms == 0 {
            return Ok(());
        }
        let sleep = tokio::time::sleep(Duration::from_millis(ms));
        self.interrupt.run_until_cancelled(sleep).await.ok_or_else(handed_back)
    }

    /// The entry that this call had before, or `None` if the run has caught up.
    pub(super) async fn entry_for(
        &mut self,
        call: Fingerprint,
        room: &Room<'_>,
    ) -> Result<Option<Entry>, Failure> {
        match self.next_entry(room).await? {
            Some(entry) if entry.call != call => Err(self.diverged()),
            entry => Ok(entry),
        }
    }

    /// The next entry, whichever call it is for.
    pub(super) async fn next_entry(&mut self, room: &Room<'_>) -> Result<Option<Entry>, Failure> {
        while self.position.page.is_empty() && self.position.next_row < self.rows {
            Box::pin(self.read_page(room)).await?;
        }
        let entry = match self.position.page.pop_front() {
            Some(entry) => entry,
            None => {
                self.position.page_permit = None;
                let next = self.unstored.entries.get(self.position.next_unstored);
                let Some(entry) = next.cloned() else { return Ok(None) };
                self.position.next_unstored += 1;
                entry
            }
        };
        Ok(Some(entry))
    }

    async fn read_page(&mut self, room: &Room<'_>) -> Result<(), Failure> {
        let _wait = self.time_database_wait();
        let first = self.position.next_row;
        let mut limit = PAGE_ROWS.min(self.rows - first);
        let mut most_bytes = PAGE_BYTES;
        self.position.page_permit = None;
        let rows = loop {
            match self.place.read(self.lease.store(), first, limit, most_bytes).await {
                Err(StoreError::NeedsRoom(_)) if limit > 1 => limit = limit.div_ceil(4),
                Err(StoreError::NeedsRoom(bytes)) if most_bytes != ANY_SIZE => {
                    room.reserve(bytes).await;
                    most_bytes = ANY_SIZE;
                }
                result => break result.map_err(outage)?,
            }
        };
        let entries: Option<Vec<Vec<Entry>>> = rows.iter().map(|row| decode_row(row)).collect();
        let Some(entries) = entries.filter(|entries| !entries.is_empty()) else {
            self.is_unusable = true;
            return Err(ErrorCode::Script.because(format!("row {first} of its journal is damaged")));
        };
        self.position.next_row += rows.len() as u64;
        self.position.page.extend(entries.into_iter().flatten());
        self.position.page_permit = Some(room.share().charge(rows.iter().map(Bytes::len).sum()));
        Ok(())
    }

    pub(super) fn diverged(&mut self) -> Failure {
        self.is_unusable = true;
        ErrorCode::Script.because(
            "its script has changed since the attempt began, and the replay differs from the \
             journal; no effect was repeated",
        )
    }

    /// Keeps an entry until the next row is stored.
    pub(super) fn remember(&mut self, entry: Entry, budget: &Share) {
        debug_assert!(self.has_caught_up(), "an effect was performed during a replay");
        let unstored = &mut self.unstored;
        unstored.bytes += entry.bytes();
        unstored.entries.push(entry);
        self.position.next_unstored = unstored.entries.len();
        let unpaid = unstored.bytes.saturating_sub(unstored.paid_bytes);
        if unpaid > Room::FREE_BYTES {
            unstored.permits.push(budget.charge(unpaid));
            unstored.paid_bytes += unpaid;
        }
    }

    pub(super) fn unstored_bytes(&self) -> usize {
        self.unstored.bytes
    }

    /// The next row: the unstored entries, and then `last`. Until [`on_answer`](Self::on_answer),
    /// it may or may not be stored.
    pub(super) fn next_row(&mut self, last: Option<&Entry>) -> (Key, Bytes) {
        debug_assert!(self.has_caught_up() && !self.has_succeeded, "a row out of turn");
        self.is_in_doubt = true;
        (self.place.key(self.rows), encode_row(self.unstored.entries.iter().chain(last)))
    }

    /// A fenced batch that stores the [`next_row`](Self::next_row).
    fn next_batch(&mut self, last: Option<&Entry>) -> Batch {
        let (key, row) = self.next_row(last);
        let mut batch = self.lease.fence();
        batch.set(key, row, None);
        batch
    }

    /// Stores the unstored entries and `last`, if that makes any.
    pub(super) async fn store(&mut self, last: Option<&Entry>) -> Result<(), Ending> {
        debug_assert!(self.unstored.transaction_start.is_none(), "a row inside a transaction");
        if last.is_none() && self.unstored.entries.is_empty() {
            return Ok(());
        }
        let _wait = self.time_database_wait();
        let batch = self.next_batch(last);
        match self.lease.store().apply(batch).await {
            Ok(Applied::Done(_)) => {
                self.on_answer(true);
                Ok(())
            }
            Ok(Applied::Unexpected(_)) => Err(Ending::LostLease),
            Err(StoreError::Refused(cause)) => {
                let cause = format!("cannot store the job's journal: {cause}");
                Err(ErrorCode::Script.because(cause).into())
            }
            Err(error) => Err(outage(error).into()),
        }
    }

    pub(super) async fn store_if_many(&mut self) -> Result<(), Ending> {
        if self.unstored.bytes > MAX_UNSTORED_BYTES { self.store(None).await } else { Ok(()) }
    }

    /// Returns once an effect that the world can see may begin.
    pub(super) async fn store_before_effect(&mut self) -> Result<(), Ending> {
        self.store(None).await?;
        // The wait for that may have outlasted the lease.
        if self.lease.has_lapsed() { Err(handed_back()) } else { Ok(()) }
    }

    /// The database has said whether it stored the next row.
    pub(super) fn on_answer(&mut self, is_stored: bool) {
        debug_assert!(self.is_in_doubt || !is_stored, "no row was sent");
        self.is_in_doubt = false;
        if is_stored {
            self.rows += 1;
            self.unstored = Unstored::default();
            self.position = Position { next_row: self.rows, ..Position::default() };
        }
    }

    /// Gives the job up. Gives false if it was no longer this lease's. After an error, it is safe
    /// to call again.
    pub async fn end(&mut self, ending: &Verdict) -> Result<bool, StoreError> {
        let rows = self.rows + u64::from(self.is_in_doubt);
        let batch = self.lease.end(ending, rows);
        let store = self.lease.store().clone();
        if let Verdict::Suspended { .. } = ending {
            return self.hand_back(batch).await;
        }
        let was_held = self.has_succeeded || matches!(store.apply(batch).await?, Applied::Done(_));
        if JournalRows::needs_sweep(rows) {
            // If this fails, a later sweep finds the mark.
            sweep_discarded_journals(&store).await.ok();
        }
        Ok(was_held)
    }

    /// Also stores the entries that an outage kept from being stored, so that their effects are not
    /// repeated.
    async fn hand_back(&mut self, batch: Batch) -> Result<bool, StoreError> {
        self.forget_transaction();
        let store = self.lease.store();
        if !self.unstored.entries.is_empty() {
            // A row that was in doubt and did get stored has these entries already.
            let key = self.place.key(self.rows);
            let mut with_row = batch.clone();
            with_row.expect(key.clone(), None);
            with_row.set(key, encode_row(self.unstored.entries.iter()), None);
            match store.apply(with_row).await {
                Ok(Applied::Done(_)) => return Ok(true),
                Ok(Applied::Unexpected(_)) | Err(StoreError::Refused(_)) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(matches!(store.apply(batch).await?, Applied::Done(_)))
    }
}

impl Journal for StoredJournal {
    type New = Step;

    async fn recall(&mut self, call: &Call, room: &Room<'_>) -> Result<Recalled<Step>, Ending> {
        if self.lease.has_lapsed() || self.interrupt.is_cancelled() {
            return Err(handed_back());
        }
        if let Some(page) = self.transcript.next_page() {
            return Ok(Recalled::Answered(page));
        }
        let recalled = perform::recall(self, call, room).await?;
        if let Recalled::Answered(answered) = &recalled {
            self.transcript.push(answered, room.share());
        }
        Ok(recalled)
    }

    async fn perform(
        &mut self,
        step: Step,
        call: Call,
        scope: Scope<'_, impl Caller>,
    ) -> Result<Answered, Ending> {
        let budget = scope.room.share();
        let answered = step.perform(self, call, scope).await?;
        self.transcript.push(&answered, budget);
        Ok(answered)
    }

    fn begin_transaction(&mut self) {
        self.unstored.transaction_start = Some(self.unstored.entries.len());
        self.transcript.begin_transaction();
    }

    /// A job is removed in the same step as its last commit, so that it can't be resumed and commit
    /// again. Any other commit stores the entries so far.
    async fn end_transaction(
        &mut self,
        transactions: &mut Transactions,
        end: End,
        setup: &Setup,
    ) -> Result<(), Ending> {
        // A replay that is cut short has not made the calls that the transaction holds.
        let end = if self.has_caught_up() { end } else { End::Deadline };
        let wait = self.time_database_wait();
        let extra = || match end {
            End::Finished => self.lease.end(&Verdict::Succeeded, self.rows),
            _ => self.next_batch(None),
        };
        let ended = transactions.end(end, extra, setup).await;
        drop(wait);
        if let Err(Ending::Repeat) = ended {
            self.on_answer(false);
        }
        match (ended?, end) {
            (Ended::Written, End::Finished) => self.has_succeeded = true,
            (Ended::Written, _) => self.on_answer(true),
            (Ended::Unchanged, End::Full) => {
                self.unstored.transaction_start = None;
                self.store_if_many().await?;
            }
            (Ended::Unchanged, _) | (Ended::Dropped, End::Commit | End::Full | End::Rollback) => {
                self.unstored.transaction_start = None;
            }
            // The run is over. If the job is handed back, these entries must not go with it.
            (Ended::Dropped | Ended::StillOpen, _) => {}
        }
        Ok(())
    }

    fn is_full(&self) -> bool {
        self.unstored.bytes > FULL_BYTES
    }

    fn can_replay(&self) -> bool {
        true
    }

    /// A long job may outlive any number of workers, as long as each run gets further.
    fn rewind(&mut self) -> Result<bool, Failure> {
        let length = self.length();
        self.position = Position::default();
        self.transcript = Transcript::default();
        Ok(length > std::mem::replace(&mut self.length_at_rewind, length))
    }

    fn rewind_to_transaction(&mut self) -> Result<(), Failure> {
        self.forget_transaction();
        if !fault_is_set("REX_FAULT_NO_TRANSCRIPT") && self.transcript.rewind_to_transaction() {
            self.length_at_rewind = self.length();
            self.position.next_unstored = self.unstored.entries.len();
            return Ok(());
        }
        self.rewind().map(drop)
    }

    /// Even if the run has failed, since the next attempt would repeat the effects that it did not
    /// reach.
    fn confirm_caught_up(&mut self, _: &Outcome) -> Result<(), Failure> {
        if self.has_caught_up() { Ok(()) } else { Err(self.diverged()) }
    }

    fn on_wait(&mut self, _: bool) {}

    fn update(&mut self, _: &Services, _: Instant) -> RunUpdate {
        RunUpdate::default()
    }
}

/// The supervisor is stopping, or its lease has lapsed, so another may go on at once.
fn handed_back() -> Ending {
    Ending::Suspended { until_ms: now_ms() }
}
