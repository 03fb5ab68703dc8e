//! A journal's rows: those in the database, and after them any that are held back.
//!
//! A row of reads is needed only once an effect follows it. Until then it waits in the temporary file,
//! so a job that only reads takes no room in the database.

use super::format::{Entry, decode_row, encode_row, is_of_first_version};
use crate::budget::{Room, Share, Spilled};
use crate::effects::database::outage;
use crate::ending::Ending;
use crate::failure::{ErrorCode, Failure};
use crate::queue::{Job, JournalRows, Lease, MadeCall};
use bytes::Bytes;
use rex_protocol::{Answer, decode};
use rex_store::{ANY_SIZE, Applied, Batch, Store, StoreError};
use std::collections::VecDeque;
use std::sync::Arc;

const MAX_PAGE_ROWS: u64 = 1_000;
/// A page is made shorter until it fits in this, or is a single row.
const PAGE_BYTES: usize = 1 << 20;
/// How many calls are kept for the history of a job that fails.
const RECENT_CALLS: usize = 100;

/// What else a batch of rows means.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Mark {
    Nothing,
    /// It goes with a write, or before an outside effect. A long sleep before it is now a checkpoint.
    Effect,
    /// The same, and the store is to add the write's result to the row.
    Receipt,
    /// The last row is one entry, and a checkpoint.
    Checkpoint,
    /// The last row is one entry, and becomes a checkpoint with the next effect.
    LongSleep,
}

pub(super) struct Rows {
    lease: Arc<Lease>,
    place: JournalRows,
    pager: Pager,
    /// How many are known to be stored.
    stored: u64,
    held: VecDeque<Spilled>,
    /// What has been sent, and has had no answer.
    sent: Option<Sent>,
    /// The rows before this one are in `bytes` and `recent`.
    counted: u64,
    /// Rows of the first version, which had no limit, are left out.
    bytes: u64,
    bytes_to_checkpoint: u64,
    limit: u64,
    /// The row of a long sleep that no effect has followed.
    long_sleep: Option<u64>,
    recent: VecDeque<MadeCall>,
    /// It is damaged or past its limit, so no further attempt would help.
    is_unusable: bool,
}

struct Sent {
    rows: u64,
    bytes: u64,
    mark: Mark,
    checkpoint: Option<u64>,
}

impl Rows {
    pub(super) fn new(lease: Arc<Lease>, limit: u64) -> Self {
        Self {
            place: lease.journal(),
            lease,
            pager: Pager::default(),
            stored: 0,
            held: VecDeque::new(),
            sent: None,
            counted: 0,
            bytes: 0,
            bytes_to_checkpoint: 0,
            limit,
            long_sleep: None,
            recent: VecDeque::new(),
            is_unusable: false,
        }
    }

    /// Finds the rows that earlier leases have stored.
    pub(super) async fn find_earlier(&mut self) -> Result<(), Failure> {
        self.stored = self.place.end(self.lease.store()).await.map_err(outage)?;
        match self.lease.checkpoint() {
            Some(row) if row >= self.stored => Err(self.damaged(row)),
            _ => Ok(()),
        }
    }

    pub(super) fn len(&self) -> u64 {
        self.stored + self.held.len() as u64
    }

    pub(super) fn stored(&self) -> u64 {
        self.stored
    }

    /// The most that the database may have.
    pub(super) fn most_stored(&self) -> u64 {
        self.stored + self.sent.as_ref().map_or(0, |sent| sent.rows)
    }

    pub(super) fn is_unusable(&self) -> bool {
        self.is_unusable
    }

    pub(super) fn bytes_since_checkpoint(&self) -> u64 {
        self.bytes - self.bytes_to_checkpoint
    }

    /// The last calls of the rows and of `more`.
    pub(super) fn recent_calls(&self, more: &[Entry]) -> Vec<MadeCall> {
        let all = self.recent.iter().chain(more.iter().map(|entry| &entry.made));
        all.skip((self.recent.len() + more.len()).saturating_sub(RECENT_CALLS)).cloned().collect()
    }

    /// Takes note of entries that have gone into a row.
    pub(super) fn note_calls(&mut self, entries: &[Entry]) {
        let last = &entries[entries.len().saturating_sub(RECENT_CALLS)..];
        self.recent.extend(last.iter().map(|entry| entry.made.clone()));
        self.recent.drain(..self.recent.len().saturating_sub(RECENT_CALLS));
    }

    pub(super) fn damaged(&mut self, row: u64) -> Failure {
        self.is_unusable = true;
        ErrorCode::Script.because(format!("row {row} of its journal is damaged"))
    }

    /// The entries of some rows from `first` on, and how many rows those are.
    pub(super) async fn read(
        &mut self,
        first: u64,
        room: &Room<'_>,
    ) -> Result<(Vec<Entry>, u64), Failure> {
        let rows = match first.checked_sub(self.stored).and_then(|it| self.held.get(it as usize)) {
            Some(held) => vec![load(held).await?],
            None => {
                let (store, most) = (self.lease.store(), self.stored - first);
                self.pager
                    .read(&self.place, store, first, most, Some(room))
                    .await
                    .map_err(outage)?
            }
        };
        let (mut entries, mut first_new) = (Vec::new(), 0);
        for (number, row) in (first..).zip(&rows) {
            let Some(of_row) = decode_row(row) else { return Err(self.damaged(number)) };
            if number < self.counted {
                first_new += of_row.len();
            } else {
                self.count(number, row, &of_row);
            }
            entries.extend(of_row);
        }
        if rows.is_empty() {
            return Err(self.damaged(first));
        }
        self.note_calls(&entries[first_new..]);
        Ok((entries, rows.len() as u64))
    }

    /// For a row of an earlier lease.
    fn count(&mut self, number: u64, row: &[u8], entries: &[Entry]) {
        self.counted = number + 1;
        if !is_of_first_version(row) {
            self.bytes += row.len() as u64;
        }
        if self.lease.checkpoint().is_some_and(|checkpoint| number <= checkpoint) {
            self.bytes_to_checkpoint = self.bytes;
        } else if let [entry] = entries
            && entry.made.name == "time.sleep"
            && matches!(decode(&entry.answer), Ok(Answer::Checkpoint(_)))
        {
            self.long_sleep = Some(number);
        }
    }

    /// The one entry of a checkpoint's row.
    pub(super) async fn read_checkpoint(&mut self, number: u64) -> Result<Entry, Failure> {
        let row =
            self.lease.store().get(&self.place.key(number), ANY_SIZE).await.map_err(outage)?;
        let entry = row.and_then(|row| decode_row(&row)?.pop());
        entry.ok_or_else(|| self.damaged(number))
    }

    /// Has the batch give the last row, which is a checkpoint's, another entry.
    pub(super) fn rewrite_last(&mut self, entry: &Entry, batch: &mut Batch) {
        let row = encode_row([entry]);
        // A replay counts the row as it reads it. If it has done so, this adds the signal's data.
        if self.counted == self.stored {
            self.bytes += entry.answer.len() as u64;
            self.bytes_to_checkpoint = self.bytes;
        }
        batch.set(self.place.key(self.stored.saturating_sub(1)), row, None);
    }

    /// Deletes what follows a row. Call it before the first replay.
    pub(super) async fn cut_after(&mut self, row: u64) -> Result<(), Ending> {
        let (store, fence) = (self.lease.store(), self.lease.fence());
        if self.stored > row + 1 && !self.place.cut(store, row + 1, &fence).await.map_err(outage)? {
            return Err(Ending::LostLease);
        }
        self.stored = row + 1;
        Ok(())
    }

    fn ensure_room(&mut self, bytes: usize) -> Result<(), Failure> {
        if self.bytes + bytes as u64 <= self.limit {
            return Ok(());
        }
        self.is_unusable = true;
        Err(ErrorCode::Memory.because(format!(
            "its journal has passed the limit of {} MiB ([jobs] journal_limit_mb); a journal holds \
             all that the job has read, so do a part in each job, and have it enqueue the next",
            self.limit >> 20
        )))
    }

    /// Adds a row without storing it, unless the temporary file is full.
    pub(super) async fn hold(&mut self, row: Bytes, budget: &Share) -> Result<(), Ending> {
        self.ensure_room(row.len())?;
        match budget.spill(row.clone()).await {
            Some(spilled) => {
                self.held.push_back(spilled);
                self.bytes += row.len() as u64;
                self.counted += 1;
                Ok(())
            }
            None => {
                self.make_way(row.len()).await?;
                let batch = self.prepare(vec![row], Mark::Nothing);
                self.apply(batch).await?;
                self.on_answer(true);
                Ok(())
            }
        }
    }

    /// Returns once rows of about this size may be [prepared](Self::prepare).
    pub(super) async fn make_way(&mut self, bytes: usize) -> Result<(), Ending> {
        self.ensure_room(bytes)?;
        while let Some(held) = self.held.front() {
            let mut batch = self.lease.fence();
            batch.set(self.place.key(self.stored), load(held).await?, None);
            self.sent = Some(Sent { rows: 1, bytes: 0, mark: Mark::Nothing, checkpoint: None });
            self.apply(batch).await?;
            self.sent = None;
            self.held.pop_front();
            self.stored += 1;
        }
        Ok(())
    }

    /// A fenced batch that stores the next rows. Until [`on_answer`](Self::on_answer), it may or may
    /// not have been applied.
    pub(super) fn prepare(&mut self, rows: Vec<Bytes>, mark: Mark) -> Batch {
        debug_assert!(self.held.is_empty(), "a row out of turn");
        let mut batch = self.lease.fence();
        let (count, bytes) = (rows.len() as u64, rows.iter().map(|row| row.len() as u64).sum());
        for (number, row) in (self.stored..).zip(rows) {
            match mark {
                Mark::Receipt => batch.receipt(self.place.key(number), row),
                _ => batch.set(self.place.key(number), row, None),
            };
        }
        let checkpoint = match mark {
            Mark::Nothing | Mark::LongSleep => None,
            Mark::Effect | Mark::Receipt => self.long_sleep,
            Mark::Checkpoint => (self.stored + count).checked_sub(1),
        };
        if let Some(row) = checkpoint {
            self.lease.checkpoint_with(row, &mut batch);
        }
        if matches!(mark, Mark::Checkpoint | Mark::LongSleep) {
            self.lease.restart_time_with(&mut batch);
        }
        self.sent = Some(Sent { rows: count, bytes, mark, checkpoint });
        batch
    }

    /// The database has said whether it applied the batch.
    pub(super) fn on_answer(&mut self, is_stored: bool) {
        debug_assert!(self.sent.is_some() || !is_stored, "no row was sent");
        let Some(sent) = self.sent.take().filter(|_| is_stored) else { return };
        self.stored += sent.rows;
        self.counted = self.stored;
        self.bytes += sent.bytes;
        if let Some(row) = sent.checkpoint {
            self.lease.on_checkpoint(row);
            (self.long_sleep, self.bytes_to_checkpoint) = (None, self.bytes);
        }
        if sent.mark == Mark::LongSleep {
            self.long_sleep = Some(self.stored - 1);
        }
    }

    /// For a batch whose only expectation is the fence.
    pub(super) async fn apply(&self, batch: Batch) -> Result<(), Ending> {
        match self.lease.store().apply(batch).await {
            Ok(Applied::Done(_)) => Ok(()),
            Ok(Applied::Unexpected(_)) => Err(Ending::LostLease),
            Err(StoreError::Refused(cause)) => {
                let cause = format!("cannot store the job's journal: {cause}");
                Err(ErrorCode::Script.because(cause).into())
            }
            Err(error) => Err(outage(error).into()),
        }
    }

    /// Stores one more row for a job that is being handed back, if that is safe and there is room.
    pub(super) async fn store_last(&mut self, row: Bytes) -> Result<(), StoreError> {
        if !self.held.is_empty() || self.bytes + row.len() as u64 > self.limit {
            return Ok(());
        }
        // A row that was in doubt and did get stored has these entries already.
        let (key, mut batch) = (self.place.key(self.stored), self.lease.fence());
        batch.expect(key.clone(), None).set(key, row, None);
        self.sent.get_or_insert(Sent { rows: 1, bytes: 0, mark: Mark::Nothing, checkpoint: None });
        match self.lease.store().apply(batch).await {
            Ok(_) | Err(StoreError::Refused(_)) => Ok(()),
            Err(error) => Err(error),
        }
    }
}

async fn load(held: &Spilled) -> Result<Bytes, Failure> {
    let unreadable = |cause| format!("cannot read its journal from the temporary file: {cause}");
    held.read(0..held.len()).await.map_err(|cause| ErrorCode::Overloaded.because(unreadable(cause)))
}

/// Reads stored rows in pages that suit their size.
struct Pager {
    rows: u64,
}

impl Default for Pager {
    fn default() -> Self {
        Self { rows: MAX_PAGE_ROWS }
    }
}

impl Pager {
    /// It stops short at a row that is missing.
    async fn read(
        &mut self,
        place: &JournalRows,
        store: &Store,
        first: u64,
        most: u64,
        room: Option<&Room<'_>>,
    ) -> Result<Vec<Bytes>, StoreError> {
        while let limit @ 2.. = self.rows.min(most) {
            match place.read(store, first, limit, PAGE_BYTES).await {
                // A list that is very large is refused outright.
                Err(StoreError::NeedsRoom(_) | StoreError::Refused(_)) => self.rows = limit / 4,
                result => return result.inspect(|rows| self.grow_after(rows)),
            }
        }
        let key = place.key(first);
        let row = match store.get(&key, PAGE_BYTES).await {
            Err(StoreError::NeedsRoom(bytes)) => {
                if let Some(room) = room {
                    room.reserve(bytes).await;
                }
                store.get(&key, ANY_SIZE).await?
            }
            result => result?,
        };
        let rows = Vec::from_iter(row);
        self.grow_after(&rows);
        Ok(rows)
    }

    fn grow_after(&mut self, rows: &[Bytes]) {
        if rows.iter().map(Bytes::len).sum::<usize>() < PAGE_BYTES / 4 {
            self.rows = (self.rows * 2).clamp(2, MAX_PAGE_ROWS);
        }
    }
}

/// Shows `visit` each call in a job's journal, as far as that can be read.
pub async fn visit_stored_calls(
    store: &Store,
    job: &Job,
    mut visit: impl FnMut(MadeCall),
) -> Result<(), StoreError> {
    let Some(place) = JournalRows::of(job) else { return Ok(()) };
    let (mut pager, mut next) = (Pager::default(), 0);
    loop {
        let rows = pager.read(&place, store, next, u64::MAX, None).await?;
        if rows.is_empty() {
            return Ok(());
        }
        next += rows.len() as u64;
        rows.iter().filter_map(|row| decode_row(row)).flatten().for_each(|it| visit(it.made));
    }
}
