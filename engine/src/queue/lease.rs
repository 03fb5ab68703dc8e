//! One supervisor's right to run one attempt, for as long as it keeps renewing it.

use super::journal_rows::JournalRows;
use super::keys;
use super::leftovers::Leftover;
use super::record::{Job, Opening, Progress, Record};
use super::verdict::{Handover, Verdict};
use bytes::Bytes;
use parking_lot::Mutex;
use rex_store::{Applied, Batch, Store, StoreError};
use rex_system::clock;
use rex_system::clock::now_ms;
use rex_system::fault_is_set;
use serde::{Deserialize, Serialize};
use std::time::{Duration, Instant};

/// The value of a running job's index row. Renewals change this and not the record, so they never
/// get in the way of the attempt's own writes.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct LeaseRow {
    pub(super) until_ms: u64,
    pub(super) spent_ms: u64,
}

impl LeaseRow {
    pub(super) fn encode(duration: Duration, spent_ms: u64) -> Bytes {
        keys::json_of(&Self { until_ms: now_ms().saturating_add(millis(duration)), spent_ms })
    }
}

pub struct Lease {
    store: Store,
    record: Record,
    progress: Progress,
    duration: Duration,
    standing: Mutex<Standing>,
}

/// What changes while the lease is held.
struct Standing {
    /// When the last renewal was sent that succeeded. Taking the job is the first.
    renewed: Instant,
    /// How much of its timeout the attempt had used at `counted_until`.
    spent: Duration,
    counted_until: Instant,
    /// The journal row of the last checkpoint that this lease has passed.
    passed: Option<u64>,
}

impl Lease {
    /// `taken` is from before the job was asked for, so the lease lapses here before it runs out in
    /// the database.
    pub(super) fn new(
        store: Store,
        record: Record,
        progress: Progress,
        duration: Duration,
        taken: Instant,
    ) -> Self {
        let (spent, counted_until) = (Duration::from_millis(progress.spent_ms), clock::now());
        let standing = Mutex::new(Standing { renewed: taken, spent, counted_until, passed: None });
        Self { store, record, progress, duration, standing }
    }

    /// As it was taken.
    pub fn job(&self) -> &Job {
        &self.record.job
    }

    pub fn store(&self) -> &Store {
        &self.store
    }

    pub(crate) fn duration(&self) -> Duration {
        self.duration
    }

    /// What the top of the script is told.
    pub(crate) fn top(&self) -> Opening {
        self.progress.top
    }

    /// What the script is told at the last checkpoint, if the present attempt began there.
    pub(crate) fn restart(&self) -> Option<Opening> {
        self.progress.restart.filter(|_| self.standing.lock().passed.is_none())
    }

    /// The journal row of the last checkpoint.
    pub(crate) fn checkpoint(&self) -> Option<u64> {
        self.standing.lock().passed.or(self.progress.checkpoint)
    }

    /// The number of the present attempt, counted from the last checkpoint.
    pub(crate) fn attempt(&self) -> u32 {
        if self.standing.lock().passed.is_some() { 1 } else { self.record.job.attempt }
    }

    /// How often in a row the job has been handed back without getting any further.
    pub(crate) fn stalls(&self) -> u32 {
        self.progress.stalls
    }

    pub(crate) fn journal(&self) -> JournalRows {
        JournalRows::named(&self.record.job.id, &self.progress.journal)
    }

    /// Starts every batch that is written for the attempt. Its first expectation fails once anyone
    /// else has changed the job.
    pub(crate) fn fence(&self) -> Batch {
        if fault_is_set("REX_FAULT_NO_FENCE") { Batch::default() } else { self.record.fence() }
    }

    /// Has the batch make a journal row the last checkpoint. Once it is applied, call
    /// [`on_checkpoint`](Self::on_checkpoint).
    pub(crate) fn checkpoint_with(&self, row: u64, batch: &mut Batch) {
        if !fault_is_set("REX_FAULT_NO_CHECKPOINT") {
            let key = keys::under(keys::CHECKPOINT, &self.record.job.id);
            batch.set(key, row.to_string().into(), None);
        }
    }

    pub(crate) fn on_checkpoint(&self, row: u64) {
        if !fault_is_set("REX_FAULT_NO_CHECKPOINT") {
            self.standing.lock().passed = Some(row);
        }
    }

    /// Counts the attempt's time anew, here at once and in the database with the batch.
    pub(crate) fn restart_time_with(&self, batch: &mut Batch) {
        let mut standing = self.standing.lock();
        (standing.spent, standing.counted_until) = (Duration::ZERO, clock::now());
        batch.set(self.record.job.index_key(), LeaseRow::encode(self.duration, 0), None);
    }

    /// Charges the attempt for the time since the last call, but for no more than `at_most`. Gives
    /// how much of its timeout it has used.
    pub(crate) fn count_time(&self, at_most: Duration) -> Duration {
        let mut standing = self.standing.lock();
        let passed = clock::since(standing.counted_until);
        standing.spent += passed.min(at_most);
        standing.counted_until += passed;
        standing.spent
    }

    fn spent_ms(&self) -> u64 {
        millis(self.standing.lock().spent)
    }

    /// Gives false if the job is no longer this lease's.
    pub(crate) async fn renew(&self) -> Result<bool, StoreError> {
        let sent = clock::now();
        let mut batch = self.fence();
        let row = LeaseRow::encode(self.duration, self.spent_ms());
        batch.set(self.record.job.index_key(), row, None);
        let is_held = matches!(self.store.apply(batch).await?, Applied::Done(_));
        if is_held {
            let renewed = &mut self.standing.lock().renewed;
            *renewed = sent.max(*renewed);
        }
        Ok(is_held)
    }

    /// Whether no other supervisor can have the job. Asks the database only if the lease was not
    /// renewed in time.
    pub(crate) async fn is_held(&self) -> Result<bool, StoreError> {
        let has_lapsed = clock::since(self.standing.lock().renewed) >= self.duration;
        if has_lapsed { self.renew().await } else { Ok(true) }
    }

    /// The batch that removes the job. `journal_rows` is how many its journal may have.
    pub(crate) fn success(&self, journal_rows: u64) -> Batch {
        let mut changes = self.record.remove();
        let leftover = Leftover::of_removal(&self.record.job);
        leftover.deleting_journal(journal_rows, &mut changes).note(&mut changes);
        let mut batch = changes.add_to(self.record.fence());
        batch.frees_space();
        batch
    }

    /// Gives the job up. `code` is the hash of the code that fits all of its journal, if that is
    /// known. Gives false if the job was no longer this lease's. After an error, it is safe to call
    /// again.
    pub(crate) async fn end(
        &self,
        verdict: &Verdict,
        journal_rows: u64,
        code: Option<&str>,
    ) -> Result<bool, StoreError> {
        let (store, record, spent_ms) = (&self.store, &self.record, self.spent_ms());
        match verdict {
            Verdict::Succeeded => {
                Ok(matches!(store.apply(self.success(journal_rows)).await?, Applied::Done(_)))
            }
            _ => Handover { store, record, spent_ms, journal_rows, code }.make(verdict).await,
        }
    }
}

fn millis(duration: Duration) -> u64 {
    u64::try_from(duration.as_millis()).unwrap_or(u64::MAX)
}
