//! A job's entries: those in its rows, and those that have no row yet.
//!
//! A replay reads the rows back a page at a time, so a journal of any length takes little memory, and
//! can always be replayed.

use super::format::{Entry, Fingerprint, encode_row};
use super::pauses;
use super::perform::{self, Step};
use super::rows::{Mark, Rows};
use super::transcript::Transcript;
use crate::budget::{Permit, Room, Share};
use crate::effects::database::outage;
use crate::effects::{End, Ended, Scope, Services, Transactions};
use crate::ending::Ending;
use crate::failure::{ErrorCode, Failure};
use crate::invocation::journal::{Answered, Journal, Recalled};
use crate::queue::{Lease, MadeCall, Pause, Verdict};
use rex_config::Config;
use rex_protocol::{Call, Outcome, Recorded, RunUpdate, Setup};
use rex_store::{Batch, StoreError};
use rex_system::clock::now_ms;
use rex_system::fault_is_set;
use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio_util::sync::CancellationToken;

/// The entries of reads leave memory once they come to this, in rows of about this size.
const ROW_BYTES: usize = 256 << 10;
/// An implicit transaction is committed when its entries come to this.
const FULL_BYTES: usize = 32 << 20;

pub struct StoredJournal {
    lease: Arc<Lease>,
    /// Asks the attempt to stop at its next effect, so that it can be handed back.
    stopping: CancellationToken,
    /// How many attempts the job gets, by the present settings.
    attempts: u32,
    /// Whether a replay may get many answers at once. A recorder must see each call.
    answers_ahead: bool,
    budget: Share,
    rows: Rows,
    /// How many were stored under earlier leases.
    earlier_rows: u64,
    unstored: Unstored,
    position: Position,
    transcript: Transcript,
    fit: Fit,
    /// The invocation has been shown a call that may have changed another system.
    has_shown_change: bool,
    /// What the script has stopped to wait for.
    pause: Option<Pause>,
    /// The attempt's last commit has removed the job.
    has_succeeded: bool,
    /// Its length when it was last rewound, in rows and unstored entries.
    length_at_rewind: (u64, usize),
}

/// Whether the code that is running makes the journal's calls.
#[derive(Clone, Copy, PartialEq)]
enum Fit {
    Unknown,
    /// It has caught up, and gone on.
    Fits,
    /// It doesn't, and has made no effect. So other code may be tried.
    Differs,
    /// It did, and a later replay didn't.
    Broken,
}

/// The entries after the last row.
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
    pub(crate) fn new(
        lease: Arc<Lease>,
        stopping: CancellationToken,
        budget: Share,
        config: &Config,
    ) -> Self {
        Self {
            rows: Rows::new(lease.clone(), config.jobs.journal_limit),
            attempts: lease.job().max_attempts.unwrap_or(config.jobs.attempts),
            answers_ahead: !config.trace.is_recording(),
            lease,
            stopping,
            budget,
            earlier_rows: 0,
            unstored: Unstored::default(),
            position: Position::default(),
            transcript: Transcript::default(),
            fit: Fit::Unknown,
            has_shown_change: false,
            pause: None,
            has_succeeded: false,
            length_at_rewind: (0, 0),
        }
    }

    /// For a job that may have rows from an earlier lease. Call it before the first run.
    pub(crate) async fn open(&mut self) -> Result<(), Ending> {
        self.rows.find_earlier().await?;
        if let Some((row, opening)) = self.lease.checkpoint().zip(self.lease.restart()) {
            pauses::restart_at(&mut self.rows, &self.lease, row, opening).await?;
        }
        self.earlier_rows = self.rows.stored();
        Ok(())
    }

    pub(crate) fn lease(&self) -> &Lease {
        &self.lease
    }

    pub(crate) fn attempts(&self) -> u32 {
        self.attempts
    }

    pub(super) fn rows(&mut self) -> &mut Rows {
        &mut self.rows
    }

    /// Whether another attempt could only repeat effects, or fail in the same way.
    pub(crate) fn is_unusable(&self) -> bool {
        self.rows.is_unusable() || matches!(self.fit, Fit::Differs | Fit::Broken)
    }

    /// Whether the code that has run is known to make all of its calls.
    pub(crate) fn is_matched(&self) -> bool {
        self.fit == Fit::Fits
    }

    /// Whether the code that has run makes other calls, and has done nothing.
    pub(crate) fn wants_other_code(&self) -> bool {
        self.fit == Fit::Differs
    }

    pub(crate) fn rewind_for_other_code(&mut self) {
        debug_assert!(self.unstored.entries.is_empty(), "the other code has gone past the rows");
        (self.fit, self.has_shown_change) = (Fit::Unknown, false);
        (self.position, self.transcript) = Default::default();
    }

    /// Whether this lease has stored anything.
    pub(crate) fn has_advanced(&self) -> bool {
        self.rows.stored() > self.earlier_rows
    }

    pub(crate) fn bytes_since_checkpoint(&self) -> u64 {
        self.rows.bytes_since_checkpoint()
    }

    pub(crate) fn recent_calls(&self) -> Vec<MadeCall> {
        self.rows.recent_calls(&self.unstored.entries)
    }

    /// Why the run was suspended. `None` if it is only to be handed back.
    pub(crate) fn pause(&self) -> Option<&Pause> {
        self.pause.as_ref()
    }

    /// Ends the run. The job holds nothing until the time comes, or its signal.
    pub(super) fn suspend(&mut self, pause: Pause, until_ms: u64) -> Ending {
        (self.pause, self.fit) = (Some(pause), Fit::Fits);
        Ending::Suspended { until_ms }
    }

    pub(super) async fn sleep(&self, ms: u64) -> Result<(), Ending> {
        if ms == 0 {
            return Ok(());
        }
        let sleep = tokio::time::sleep(Duration::from_millis(ms));
        self.stopping.run_until_cancelled(sleep).await.ok_or_else(handed_back)
    }

    fn length(&self) -> (u64, usize) {
        (self.rows.len(), self.unstored.entries.len())
    }

    fn forget_transaction(&mut self) {
        let unstored = &mut self.unstored;
        if let Some(start) = unstored.transaction_start.take() {
            unstored.entries.truncate(start);
            unstored.bytes = unstored.entries.iter().map(Entry::bytes).sum();
        }
    }

    pub(super) fn has_caught_up(&self) -> bool {
        let Position { next_row, page, next_unstored, .. } = &self.position;
        page.is_empty() && (*next_row, *next_unstored) == self.length()
    }

    /// The entry that the run has come to, or `None` if it has caught up.
    pub(super) async fn peek(&mut self, room: &Room<'_>) -> Result<Option<&Entry>, Failure> {
        if self.position.page.is_empty() {
            self.position.page_permit = None;
            if self.position.next_row < self.rows.len() {
                let (page, rows) = Box::pin(self.rows.read(self.position.next_row, room)).await?;
                let bytes = page.iter().map(Entry::bytes).sum();
                self.position.page_permit = Some(self.budget.charge(bytes));
                self.position.next_row += rows;
                self.position.page = page.into();
            }
        }
        let Position { page, next_unstored, .. } = &self.position;
        Ok(page.front().or(self.unstored.entries.get(*next_unstored)))
    }

    /// Takes the entry that [`peek`](Self::peek) has shown.
    pub(super) fn pop(&mut self) -> Option<Entry> {
        self.position.page.pop_front().or_else(|| {
            let entry = self.unstored.entries.get(self.position.next_unstored)?.clone();
            self.position.next_unstored += 1;
            Some(entry)
        })
    }

    /// The next entry that is no log line, whichever call it is for.
    pub(super) async fn next_entry(&mut self, room: &Room<'_>) -> Result<Option<Entry>, Failure> {
        loop {
            self.peek(room).await?;
            match self.pop() {
                Some(entry) if entry.is_log_line() => {}
                entry => return Ok(entry),
            }
        }
    }

    /// Takes the next entries that a worker can compare with its calls by itself, so that waking a
    /// job doesn't cost a trip for each of its steps.
    ///
    /// One entry always stays. A worker that finds a difference only ends its run, and that entry
    /// then shows that it has not caught up.
    pub(super) fn entries_ahead(&mut self) -> Vec<Recorded> {
        if !self.answers_ahead {
            return Vec::new();
        }
        let page = &mut self.position.page;
        let mut ahead = Vec::new();
        let available = page.iter().rposition(|entry| !entry.is_log_line()).unwrap_or(0);
        for _ in 0..available {
            let Some(entry) = page.front() else { break };
            let Fingerprint::Identity(call) = entry.call else { break };
            let is_news = entry.changes_outside && !self.has_shown_change;
            if is_news || entry.answer.is_empty() || entry.made.name == "http.all" {
                break;
            }
            if let Some(entry) = page.pop_front().filter(|entry| !entry.is_log_line()) {
                ahead.push(Recorded { call, now_ms: entry.now_ms, answer: entry.answer });
            }
        }
        ahead
    }

    pub(super) fn diverged(&mut self) -> Failure {
        self.fit = if self.fit == Fit::Fits { Fit::Broken } else { Fit::Differs };
        ErrorCode::Script.because(
            "its script has changed since the job began, and the replay differs from the journal; \
             no effect was repeated",
        )
    }

    /// Keeps an entry until the next row is made.
    pub(super) fn remember(&mut self, entry: Entry) {
        debug_assert!(self.has_caught_up(), "an effect was performed during a replay");
        let unstored = &mut self.unstored;
        unstored.bytes += entry.bytes();
        unstored.entries.push(entry);
        self.position.next_unstored = unstored.entries.len();
        let unpaid = unstored.bytes.saturating_sub(unstored.paid_bytes);
        if unpaid > Room::FREE_BYTES {
            unstored.permits.push(self.budget.charge(unpaid));
            unstored.paid_bytes += unpaid;
        }
    }

    pub(super) fn unstored_bytes(&self) -> usize {
        self.unstored.bytes
    }

    /// Whether storing an entry now would store many reads with it.
    pub(super) fn has_many_unstored(&self) -> bool {
        self.rows.len() > self.rows.stored() || self.unstored.bytes > ROW_BYTES
    }

    /// Takes the entries of reads out of memory, once they are many.
    pub(super) async fn hold_if_many(&mut self) -> Result<(), Ending> {
        debug_assert!(self.unstored.transaction_start.is_none(), "a row inside a transaction");
        if self.unstored.bytes <= ROW_BYTES {
            return Ok(());
        }
        let unstored = std::mem::take(&mut self.unstored);
        self.rows.note_calls(&unstored.entries);
        let (mut start, mut bytes) = (0, 0);
        for (index, entry) in unstored.entries.iter().enumerate() {
            bytes += entry.bytes();
            if bytes > ROW_BYTES || index + 1 == unstored.entries.len() {
                self.rows.hold(encode_row(&unstored.entries[start..=index]), &self.budget).await?;
                (start, bytes) = (index + 1, 0);
            }
        }
        self.position = Position { next_row: self.rows.len(), ..Position::default() };
        Ok(())
    }

    /// Returns once the unstored entries and `last` may be [prepared](Self::prepare).
    pub(super) async fn make_way(&mut self, last: Option<&Entry>) -> Result<(), Ending> {
        self.rows.make_way(self.unstored.bytes + last.map_or(0, Entry::bytes)).await
    }

    /// A fenced batch that stores the unstored entries, and then `last`.
    pub(super) fn prepare(&mut self, last: Option<&Entry>, mark: Mark) -> Batch {
        debug_assert!(self.has_caught_up() && !self.has_succeeded, "a row out of turn");
        let mut rows = vec![Vec::from_iter(&self.unstored.entries)];
        if matches!(mark, Mark::Checkpoint | Mark::LongSleep) {
            rows.push(Vec::new());
        }
        if let Some(row) = rows.last_mut() {
            row.extend(last);
        }
        let rows = rows.into_iter().filter(|row| !row.is_empty()).map(encode_row).collect();
        self.rows.prepare(rows, mark)
    }

    /// The batch from [`prepare`](Self::prepare) has been applied.
    pub(super) fn on_stored(&mut self, last: Option<&Entry>) {
        self.rows.on_answer(true);
        self.rows.note_calls(&std::mem::take(&mut self.unstored).entries);
        self.rows.note_calls(last.map_or(&[], std::slice::from_ref));
        self.position = Position { next_row: self.rows.len(), ..Position::default() };
    }

    /// Stores the unstored entries and `last`, in one step with `extra`.
    pub(super) async fn store_with(
        &mut self,
        last: Option<&Entry>,
        mark: Mark,
        extra: Batch,
    ) -> Result<(), Ending> {
        debug_assert!(self.unstored.transaction_start.is_none(), "a row inside a transaction");
        self.make_way(last).await?;
        let mut batch = self.prepare(last, mark);
        batch.extend(extra);
        self.rows.apply(batch).await?;
        self.on_stored(last);
        Ok(())
    }

    /// Stores the unstored entries, if there are any.
    pub(super) async fn store(&mut self) -> Result<(), Ending> {
        if self.unstored.entries.is_empty() {
            return Ok(());
        }
        self.store_with(None, Mark::Nothing, Batch::default()).await
    }

    /// Returns once an effect that the world can see may begin. Even with nothing to store, it checks
    /// that the job has not been cancelled.
    pub(super) async fn store_before_effect(&mut self) -> Result<(), Ending> {
        self.store_with(None, Mark::Effect, Batch::default()).await?;
        // The wait for that may have outlasted the lease.
        if self.lease.is_held().await.map_err(outage)? { Ok(()) } else { Err(Ending::LostLease) }
    }

    /// Gives the job up. Gives false if it was no longer this lease's. After an error, it is safe
    /// to call again. See [`Lease::end`] for `code`.
    pub(crate) async fn end(
        &mut self,
        verdict: &Verdict,
        code: Option<&str>,
    ) -> Result<bool, StoreError> {
        if self.has_succeeded {
            return Ok(true);
        }
        if let Verdict::HandedBack { .. } = verdict {
            // An outage may have kept an effect's entry from being stored, and it must not repeat.
            self.forget_transaction();
            if !self.unstored.entries.is_empty() {
                self.rows.store_last(encode_row(&self.unstored.entries)).await?;
            }
        }
        self.lease.end(verdict, self.rows.most_stored(), code).await
    }
}

impl Journal for StoredJournal {
    type New = Step;

    async fn recall(&mut self, call: &Call, room: &Room<'_>) -> Result<Recalled<Step>, Ending> {
        if self.stopping.is_cancelled() {
            return Err(handed_back());
        }
        if let Some(page) = self.transcript.next_page() {
            return Ok(Recalled::Answered(page));
        }
        self.has_shown_change |= perform::changes_outside(call);
        let recalled = perform::recall(self, call, room).await?;
        match &recalled {
            Recalled::Answered(answered) => self.transcript.push(answered, &self.budget),
            Recalled::New(_) => self.fit = Fit::Fits,
        }
        Ok(recalled)
    }

    async fn perform(
        &mut self,
        step: Step,
        call: Call,
        scope: Scope<'_>,
    ) -> Result<Answered, Ending> {
        let answered = step.perform(self, call, scope).await?;
        self.transcript.push(&answered, &self.budget);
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
        // A replay that is cut short has not made the calls that the transaction holds. And after an
        // outage the job is resumed, and makes the whole transaction again.
        let end = if self.has_caught_up() && end != End::Outage { end } else { End::Deadline };
        if end != End::Finished && transactions.will_write(end) {
            self.make_way(None).await?;
        }
        let extra = || match end {
            End::Finished => self.lease.success(self.rows.most_stored()),
            _ => self.prepare(None, Mark::Effect),
        };
        let ended = transactions.end(end, extra, setup).await;
        if let Err(Ending::Repeat) = ended {
            self.rows.on_answer(false);
        }
        match (ended?, end) {
            (Ended::Written, End::Finished) => self.has_succeeded = true,
            (Ended::Written, _) => self.on_stored(None),
            (Ended::Unchanged, _) | (Ended::Dropped, End::Commit | End::Full | End::Rollback) => {
                self.unstored.transaction_start = None;
                if matches!(end, End::Commit | End::Full | End::Rollback) {
                    self.hold_if_many().await?;
                }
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
        (self.position, self.transcript) = Default::default();
        Ok(length > std::mem::replace(&mut self.length_at_rewind, length))
    }

    fn rewind_to_transaction(&mut self) -> Result<(), Failure> {
        self.forget_transaction();
        if self.answers_ahead
            && !fault_is_set("REX_FAULT_NO_TRANSCRIPT")
            && self.transcript.rewind_to_transaction()
        {
            self.length_at_rewind = self.length();
            self.position.next_unstored = self.unstored.entries.len();
            return Ok(());
        }
        self.rewind().map(drop)
    }

    /// Even if the run has failed, since the next attempt would repeat the effects that it did not
    /// reach.
    fn confirm_caught_up(&mut self, _: &Outcome) -> Result<(), Failure> {
        while self.position.page.pop_front_if(|entry| entry.is_log_line()).is_some() {}
        if !self.has_caught_up() {
            return Err(self.diverged());
        }
        self.fit = Fit::Fits;
        Ok(())
    }

    fn on_wait(&mut self, _: bool) {}

    fn update(&mut self, _: &Services, _: Instant) -> RunUpdate {
        RunUpdate::default()
    }
}

/// The supervisor is stopping, so another may go on at once.
fn handed_back() -> Ending {
    Ending::Suspended { until_ms: now_ms() }
}
