//! One supervisor's right to run one attempt, for as long as it keeps renewing it.

use super::journal_rows::JournalRows;
use super::record::{Job, Progress, Record, State};
use bytes::Bytes;
use parking_lot::Mutex;
use rex_store::{Applied, Batch, Store, StoreError};
use rex_system::clock;
use rex_system::clock::now_ms;
use rex_system::fault_is_set;
use serde::{Deserialize, Serialize};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// A database that takes this long to answer is away or overloaded, which is not the job's doing.
const HOLD_UP: Duration = Duration::from_millis(250);

/// The value of a running job's index row. Renewals change this and not the record, so they never
/// get in the way of the attempt's own writes.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct LeaseRow {
    pub(super) until_ms: u64,
    pub(super) spent_ms: u64,
}

impl LeaseRow {
    pub(super) fn encode(duration: Duration, spent_ms: u64) -> Bytes {
        let row = Self { until_ms: now_ms().saturating_add(millis(duration)), spent_ms };
        serde_json::to_vec(&row).expect("plain data always encodes").into()
    }
}

/// How an attempt leaves this supervisor.
#[derive(Debug)]
pub enum Ending {
    Succeeded,
    /// Another attempt follows, from the top.
    Retry {
        error: String,
        pause: Duration,
    },
    /// The job is kept, and no attempt follows.
    Failed {
        error: String,
    },
    /// Whoever claims the job next resumes this attempt from its journal.
    Suspended {
        spent: Duration,
    },
}

pub struct Lease {
    store: Store,
    record: Record,
    progress: Progress,
    duration: Duration,
    claimed: Instant,
    /// When the last renewal was sent that came in time. The claim is the first.
    renewed: Mutex<Instant>,
    /// How long the database has held the attempt up.
    held_up: Mutex<Duration>,
}

/// Times one wait for the database, until it is dropped.
pub struct DatabaseWait {
    lease: Arc<Lease>,
    began: Instant,
}

impl DatabaseWait {
    pub fn begin(lease: Arc<Lease>) -> Self {
        Self { lease, began: clock::now() }
    }
}

impl Drop for DatabaseWait {
    fn drop(&mut self) {
        let waited = clock::since(self.began);
        if waited >= HOLD_UP {
            *self.lease.held_up.lock() += waited;
        }
    }
}

impl Lease {
    /// `claimed` is from before the claim was sent, so the lease lapses here before it runs out in
    /// the database.
    pub(super) fn new(
        store: Store,
        record: Record,
        progress: Progress,
        duration: Duration,
        claimed: Instant,
    ) -> Self {
        let (renewed, held_up) = (Mutex::new(claimed), Mutex::default());
        Self { store, record, progress, duration, claimed, renewed, held_up }
    }

    pub fn job(&self) -> &Job {
        &self.record.job
    }

    pub fn store(&self) -> &Store {
        &self.store
    }

    pub(crate) fn duration(&self) -> Duration {
        self.duration
    }

    /// The seed of the attempt's random values.
    pub(crate) fn seed(&self) -> [u8; 32] {
        self.progress.seed
    }

    /// The attempt's clock at its start.
    pub(crate) fn began_ms(&self) -> u64 {
        self.progress.began_ms
    }

    pub(crate) fn journal(&self) -> JournalRows {
        JournalRows::of(&self.record.job, &self.progress)
    }

    /// Starts every batch that is written for the attempt. Its first expectation fails once anyone
    /// else has changed the job.
    pub(crate) fn fence(&self) -> Batch {
        if fault_is_set("REX_FAULT_NO_FENCE") { Batch::default() } else { self.record.fence() }
    }

    /// It was not renewed in time, so another supervisor may have the job. A later renewal doesn't
    /// undo that.
    pub(crate) fn has_lapsed(&self) -> bool {
        clock::since(*self.renewed.lock()) >= self.duration && !fault_is_set("REX_FAULT_NO_FENCE")
    }

    pub(crate) fn was_held_up(&self) -> bool {
        !self.held_up.lock().is_zero()
    }

    /// How much of its timeout the attempt has used. The time for which the database held it up
    /// doesn't count. Nor, after a lapse, does the time since the last renewal: the supervisor was
    /// frozen, or cut off from the database.
    pub fn spent(&self) -> Duration {
        let until = if self.has_lapsed() { *self.renewed.lock() } else { clock::now() };
        let here = (until - self.claimed).saturating_sub(*self.held_up.lock());
        Duration::from_millis(self.progress.spent_ms) + here
    }

    /// Gives false if the job is no longer this lease's.
    pub(crate) async fn renew(&self) -> Result<bool, StoreError> {
        let sent = clock::now();
        let row = LeaseRow::encode(self.duration, millis(self.spent()));
        let mut batch = self.fence();
        batch.set(self.record.job.index_key(), row, None);
        let is_held = matches!(self.store.apply(batch).await?, Applied::Done(_));
        if is_held && !self.has_lapsed() {
            *self.renewed.lock() = sent;
        }
        Ok(is_held)
    }

    /// The batch that gives the lease up. `journal_rows` is how many the journal may have.
    pub fn end(&self, ending: &Ending, journal_rows: u64) -> Batch {
        let job = &self.record.job;
        let change_to = |next| self.record.change_to(&Record::of(next), Bytes::new());
        let after_failure = |error: &String| Job {
            error: Some(error.clone()),
            progress: None,
            claim: None,
            ..job.clone()
        };
        let mut batch = match ending {
            Ending::Suspended { spent } => return change_to(job.suspended(millis(*spent))),
            Ending::Succeeded => self.record.remove(),
            Ending::Retry { error, pause } => {
                let due_ms = now_ms().saturating_add(millis(*pause));
                change_to(Job { state: State::Waiting, due_ms, ..after_failure(error) })
            }
            Ending::Failed { error } => {
                change_to(Job { state: State::Failed, ..after_failure(error) })
            }
        };
        self.journal().discard(journal_rows, &mut batch);
        batch
    }
}

fn millis(duration: Duration) -> u64 {
    u64::try_from(duration.as_millis()).unwrap_or(u64::MAX)
}
