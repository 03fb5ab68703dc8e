//! Commits the writes that are waiting as one transaction, and purges expired rows.

use super::file::{self, File, Layout};
use super::lane::Worker;
use crate::StoreError;
use crate::table::{Entry, Moment, Table};
use rex_protocol::Answer;
use rusqlite::{Connection, Params};
use std::time::Duration;
use tokio::sync::oneshot;

/// Expired rows removed by one transaction. More than a group can add, so they can't pile up.
const PURGED_PER_GROUP: i64 = 1000;
/// An idle writer gathers expired rows for at least this long between purges.
const PURGE_PAUSE: Duration = Duration::from_secs(1);

type Outcome = Result<Answer, StoreError>;
type Change = Box<dyn FnOnce(&mut Rows) -> Outcome + Send>;

pub(super) struct Write {
    pub(super) change: Change,
    pub(super) reply: oneshot::Sender<Outcome>,
}

impl Write {
    /// Starts a transaction, and with it a purge.
    pub(super) fn nothing() -> Self {
        Self { change: Box::new(|_| Ok(Answer::None)), reply: oneshot::channel().0 }
    }
}

pub(super) struct Writer {
    file: File,
    rows: Option<Rows>,
}

impl Worker for Writer {
    type Job = Write;
    const BATCH: usize = 512;

    fn work(&mut self, jobs: Vec<Write>) -> Option<Duration> {
        let (changes, replies): (Vec<_>, Vec<_>) =
            jobs.into_iter().map(|write| (write.change, write.reply)).unzip();
        let (outcomes, next_purge) =
            self.commit(changes).unwrap_or_else(|error| (vec![Err(error); replies.len()], None));
        for (reply, outcome) in replies.into_iter().zip(outcomes) {
            let _ = reply.send(outcome);
        }
        next_purge
    }
}

impl Writer {
    pub(super) fn new(file: File) -> Self {
        Self { file, rows: None }
    }

    /// An early return drops the connection, which rolls the whole group back.
    fn commit(
        &mut self,
        changes: Vec<Change>,
    ) -> Result<(Vec<Outcome>, Option<Duration>), StoreError> {
        let mut rows = match self.rows.take() {
            Some(rows) => rows,
            None => Rows { db: self.file.create()?, file: self.file.clone() },
        };
        rows.execute("BEGIN IMMEDIATE", [])?;
        self.file.check_format(&rows.db)?;
        let outcomes =
            changes.into_iter().map(|change| rows.attempt(change)).collect::<Result<_, _>>()?;
        let next_purge = rows.purge()?;
        rows.execute("COMMIT", [])?;
        self.rows = Some(rows);
        Ok((outcomes, next_purge))
    }
}

impl Drop for Writer {
    /// Closing checkpoints by itself only when no other process has the file open.
    fn drop(&mut self) {
        if let Some(rows) = &self.rows {
            let _ = rows.db.execute_batch("PRAGMA wal_checkpoint(PASSIVE)");
        }
    }
}

/// The tables, as a change sees them inside the group's transaction.
pub(super) struct Rows {
    db: Connection,
    file: File,
}

impl Rows {
    /// Undoes a change that fails. The outer error means that the whole group is lost.
    fn attempt(&mut self, change: Change) -> Result<Outcome, StoreError> {
        self.execute("SAVEPOINT change", [])?;
        let outcome = change(self);
        if let Err(error) = &outcome {
            // Some errors, such as a full disk, end the transaction.
            if self.db.is_autocommit() {
                return Err(StoreError::Unavailable(error.to_string()));
            }
            self.execute("ROLLBACK TO change", [])?;
        }
        self.execute("RELEASE change", [])?;
        Ok(outcome)
    }

    /// Gives the time until the next purge is worth doing.
    fn purge(&self) -> Result<Option<Duration>, StoreError> {
        let now = Moment::now();
        let earliest: Option<i64> = file::scalar(&self.db, "SELECT min(at_ms) FROM kv_expiry")
            .map_err(|error| self.file.failed(error))?;
        let Some(earliest) = earliest else { return Ok(None) };
        if earliest > now.0 {
            return Ok(Some(Duration::from_millis(earliest.abs_diff(now.0)).max(PURGE_PAUSE)));
        }
        let purged = self.execute(
            "DELETE FROM kv WHERE key IN (SELECT key FROM kv_expiry WHERE at_ms <= ?1 LIMIT ?2)",
            [now.0, PURGED_PER_GROUP],
        )?;
        if purged == 0 {
            // These have no row: another program dropped the table, and the triggers with it.
            self.execute("DELETE FROM kv_expiry WHERE at_ms <= ?1", [now.0])?;
        }
        // Even with more to do, it leaves the lock free for a moment, for other processes.
        let has_more = purged as i64 >= PURGED_PER_GROUP;
        Ok(Some(if has_more { Duration::from_millis(5) } else { PURGE_PAUSE }))
    }

    fn execute(&self, sql: &str, params: impl Params) -> Result<usize, StoreError> {
        let changed = self.db.prepare_cached(sql).and_then(|mut query| query.execute(params));
        changed.map_err(|error| self.file.failed(error))
    }
}

impl Table for Rows {
    fn read(&mut self, key: &str, now: Moment) -> Result<Option<Entry>, StoreError> {
        let entry = Layout::Complete.find(&self.db, key).map_err(|e| self.file.failed(e))?;
        Ok(entry.filter(|entry| entry.is_live(now)))
    }

    /// Not an upsert, which needs a unique key that a table from another program may lack.
    fn write(&mut self, key: &str, entry: Entry) -> Result<(), StoreError> {
        if self.execute("UPDATE kv SET value = ?2 WHERE key = ?1", [key, &entry.value])? == 0 {
            self.execute("INSERT INTO kv VALUES (?1, ?2)", [key, &entry.value])?;
        }
        if let Some(Moment(at_ms)) = entry.expires {
            self.execute("INSERT OR REPLACE INTO kv_expiry VALUES (?1, ?2)", (key, at_ms))?;
        }
        Ok(())
    }

    fn remove(&mut self, key: &str) -> Result<(), StoreError> {
        self.execute("DELETE FROM kv WHERE key = ?1", [key]).map(drop)
    }
}
