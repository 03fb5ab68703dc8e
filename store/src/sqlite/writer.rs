//! Commits the batches that are waiting as one group, purges expired rows, and watches the log.

use super::disk::{self, Disk};
use super::file::{Connected, File};
use super::group::{Answer, Holds, Member, apply_all};
use super::pool::Pool;
use super::queue::Handler;
use super::schema::{self, Layout, scalar};
use super::sql::{self, Holder};
use super::tables::Tables;
use crate::batch::{Applied, Batch, Outcome};
use crate::error::StoreError;
use crate::listeners::Listeners;
use crate::moment::Moment;
use crate::table::Table;
use rex_sql::Migration;
use rusqlite::{Connection, Row};
use std::slice;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::oneshot;

/// Expired rows that one purge removes, besides as many as were written since the last.
const PURGED_AT_ONCE: i64 = 1000;
/// Expired rows gather for this long between purges.
const PURGE_PAUSE: Duration = Duration::from_secs(1);
/// Even with more to purge, the lock is left free for a moment, for other processes.
const SHORT_PURGE_PAUSE: Duration = Duration::from_millis(5);

/// How often the side files are looked at while the log has the only copy of a write. If they are
/// deleted and the process is killed within this time, that write is lost.
const CLOSE_WATCH: Duration = Duration::from_millis(20);
/// The same at other times. Other processes wait this long for lost side files to be closed.
const IDLE_WATCH: Duration = Duration::from_secs(1);
/// After this long without a commit, the log is copied into the database.
const QUIET: Duration = Duration::from_secs(1);

pub(super) enum Task {
    Apply {
        batch: Arc<Batch>,
        reply: oneshot::Sender<Answer>,
    },
    Hold(Holder),
    Migrate {
        migration: Migration,
        reply: oneshot::Sender<Result<bool, StoreError>>,
    },
    Purge,
    /// A reader has opened a connection.
    Watch,
}

/// Why nothing of a group was written.
enum GroupFailure {
    /// The file could not be opened or locked.
    NotBegun(StoreError),
    /// Writing failed, most likely for want of space.
    RolledBack(StoreError),
}

pub(super) struct Writer {
    file: Arc<File>,
    readers: Arc<Pool>,
    listeners: Arc<Listeners>,
    /// Why nothing may be written.
    ban: Option<String>,
    db: Option<Connected>,
    disk: Disk,
    /// The last commit, if only the log has it.
    unsaved_since: Option<Instant>,
    next_purge: Option<Instant>,
    no_purge_until: Instant,
    written_since_purge: i64,
}

impl Handler for Writer {
    type Task = Task;
    const AT_ONCE: usize = 512;

    fn handle(&mut self, tasks: Vec<Task>) -> Option<Duration> {
        let mut group = Vec::with_capacity(tasks.len());
        let mut holds = Holds::default();
        let mut may_purge = false;
        for task in tasks {
            match task {
                Task::Apply { reply, .. } if reply.is_closed() => {}
                Task::Apply { batch, reply } => group.push(Member { batch, reply }),
                Task::Hold(holder) => holds.waiting.push_back(holder),
                Task::Migrate { migration, reply } => drop(reply.send(self.migrate(&migration))),
                Task::Purge => may_purge = true,
                Task::Watch => {}
            }
        }
        if group.is_empty() && holds.waiting.is_empty() {
            self.watch_log();
        }
        while !group.is_empty() || !holds.waiting.is_empty() {
            let answers = self.commit_or_split(&group, &mut holds);
            let held = holds.finished.drain(..).map(|it| (it.batch, it.reply, Ok(it.outcome)));
            let plain =
                group.drain(..).zip(answers).map(|(it, answer)| (it.batch, it.reply, answer));
            for (batch, reply, answer) in plain.chain(held) {
                may_purge |= answer.is_ok();
                if matches!(answer, Ok(Outcome::Applied(Applied::Done(_)))) {
                    self.listeners.announce(&batch);
                }
                let _ = reply.send(answer);
            }
        }
        if may_purge {
            self.next_purge = Some(self.no_purge_until);
        }
        self.purge_if_due();
        let watch = if self.unsaved_since.is_some() { CLOSE_WATCH } else { IDLE_WATCH };
        let purge = self.next_purge.map(|at| at.saturating_duration_since(Instant::now()));
        self.file.side_files().map(|_| watch).into_iter().chain(purge).min()
    }
}

impl Writer {
    pub(super) fn new(
        file: Arc<File>,
        readers: Arc<Pool>,
        listeners: Arc<Listeners>,
        ban: Option<String>,
    ) -> Self {
        Self {
            file,
            readers,
            listeners,
            ban,
            unsaved_since: None,
            next_purge: None,
            db: None,
            disk: Disk::default(),
            no_purge_until: Instant::now(),
            written_since_purge: 0,
        }
    }

    /// If the group can't be written, each member gets a try of its own with an empty log, so that
    /// a large one doesn't fail the others.
    fn commit_or_split(&mut self, group: &[Member], holds: &mut Holds) -> Vec<Answer> {
        match self.commit(group, holds) {
            Ok(answers) => return answers,
            Err(GroupFailure::NotBegun(error)) => {
                holds.fail(&error);
                return vec![Err(error); group.len()];
            }
            Err(GroupFailure::RolledBack(error)) => {
                tracing::debug!(%error, "trying writes again");
                holds.fail_finished(&error);
            }
        }
        let mut answers = Vec::with_capacity(group.len());
        for member in group {
            if let Some(db) = &mut self.db {
                self.disk.empty_log(&self.file, db);
            }
            match self.commit(slice::from_ref(member), &mut Holds::default()) {
                Ok(answer) => answers.extend(answer),
                Err(GroupFailure::RolledBack(error)) => answers.push(Err(error)),
                Err(GroupFailure::NotBegun(error)) => {
                    answers.resize(group.len(), Err(error));
                    break;
                }
            }
        }
        answers
    }

    fn commit(&mut self, group: &[Member], holds: &mut Holds) -> Result<Vec<Answer>, GroupFailure> {
        let file = self.file.clone();
        let mut db = self.connection().map_err(GroupFailure::NotBegun)?;
        let wanted = group.iter().map(|member| member.batch.written_bytes() as u64).sum();
        let room = self.disk.make_room(&file, &mut db, wanted);
        if !holds.waiting.is_empty() {
            db.guarded().map_err(|error| GroupFailure::NotBegun(file.failed(error)))?;
        }
        begin(&file, &db).map_err(GroupFailure::NotBegun)?;
        let waiting = holds.waiting.len();
        let answers = apply_all(&file, &mut db, group, holds, room);
        // Otherwise they would be tried again without end.
        if let Some(error) = answers.as_ref().err().filter(|_| group.is_empty())
            && holds.waiting.len() == waiting
        {
            holds.fail(error);
        }
        if db.is_autocommit() || db.execute_batch("ROLLBACK").is_ok() {
            self.db = Some(db);
        }
        let answers = answers.map_err(GroupFailure::RolledBack)?;
        if let Err(error) = self.confirm_commit() {
            holds.fail_finished(&error);
            return Ok(vec![Err(error); group.len()]);
        }
        let keys = group.iter().map(|member| member.batch.written_keys().count() as i64);
        self.written_since_purge += keys.sum::<i64>();
        Ok(answers)
    }

    /// A write to a file that was deleted meanwhile must not be acknowledged.
    fn confirm_commit(&mut self) -> Result<(), StoreError> {
        self.unsaved_since = Some(Instant::now());
        self.file.exists().inspect_err(|_| self.db = None)?;
        self.save_log_if_lost()
    }

    /// Other writes wait for it here, where they would time out on SQLite's lock.
    fn migrate(&mut self, migration: &Migration) -> Result<bool, StoreError> {
        let mut db = self.connection()?;
        let connection = db.guarded().map_err(|error| self.file.failed(error))?;
        let is_new = sql::apply_migration(connection, migration)?;
        // The migration may have left temporary tables on this connection.
        self.db = Some(schema::prepare_for_writing(&self.file)?);
        drop(db);
        self.confirm_commit().map(|()| is_new)
    }

    /// The caller puts it back, unless it has failed.
    fn connection(&mut self) -> Result<Connected, StoreError> {
        if let Some(cause) = &self.ban {
            return Err(self.file.unavailable(cause));
        }
        self.save_log_if_lost()?;
        match self.db.take() {
            Some(db) => Ok(db),
            None => schema::prepare_for_writing(&self.file).map_err(|error| match error {
                StoreError::Unavailable(_) => {
                    disk::obstacle_to_writing(&self.file).unwrap_or(error)
                }
                refusal => refusal,
            }),
        }
    }

    fn watch_log(&mut self) {
        if let Err(error) = self.save_log_if_lost() {
            tracing::debug!(%error, "cannot save SQLite's log");
        }
        if self.unsaved_since.is_some_and(|since| since.elapsed() >= QUIET) {
            // A reader may be in the way, and then it is tried again as much later.
            let sql = "PRAGMA wal_checkpoint(PASSIVE)";
            let is_partial = |row: &Row| Ok(row.get::<_, i64>(1)? != row.get::<_, i64>(2)?);
            let is_partial =
                self.db.as_ref().is_some_and(|db| db.query_row(sql, [], is_partial) == Ok(true));
            self.unsaved_since = is_partial.then(Instant::now);
        }
    }

    /// Copies a log that is lost into the database, and closes the connections that have it open.
    fn save_log_if_lost(&mut self) -> Result<(), StoreError> {
        let Some(lost) = self.file.side_files().filter(|files| files.are_lost()) else {
            return Ok(());
        };
        if lost.is_saved() {
            return Ok(());
        }
        // If the database has gone with them, reads can only go on through the open connections.
        self.file.exists()?;
        let save = |db: &Connected| scalar(db, "PRAGMA wal_checkpoint(FULL)");
        let was_blocked = self.db.as_ref().map(save).or_else(|| self.readers.with_any(save));
        if was_blocked.unwrap_or(Ok(true)).map_err(|error| self.file.failed(error))? {
            return Err(self.file.unavailable(
                "its -wal or -shm file was deleted, and a long read keeps the log from being saved",
            ));
        }
        tracing::warn!(
            path = %self.file.path.display(),
            "the database's -wal or -shm file was deleted or replaced while in use; saved the log"
        );
        lost.mark_saved();
        self.readers.clear();
        (self.db, self.unsaved_since) = (None, None);
        Ok(())
    }

    fn purge_if_due(&mut self) {
        let now = Instant::now();
        if self.next_purge.take_if(|at| *at <= now).is_none() {
            return;
        }
        self.no_purge_until = now + PURGE_PAUSE;
        let Ok(Some(Moment(next))) = self.purge() else { return };
        let ahead = Duration::from_millis(next.saturating_sub(Moment::now().0).max(0) as u64);
        if ahead.is_zero() {
            self.no_purge_until = Instant::now() + SHORT_PURGE_PAUSE;
        }
        self.next_purge = Some(self.no_purge_until.max(Instant::now() + ahead));
    }

    /// Gives the time of the next expiry.
    fn purge(&mut self) -> Result<Option<Moment>, StoreError> {
        let most = PURGED_AT_ONCE + std::mem::take(&mut self.written_since_purge);
        let db = self.connection()?;
        let tables = Tables::new(&self.file, &db, Layout::Complete);
        let mut next = tables.next_expiry()?;
        if next.is_some_and(|next| next <= tables.now()) {
            begin(&self.file, &db)?;
            next = tables.purge(most)?;
            tables.execute("COMMIT", [])?;
        }
        self.db = Some(db);
        Ok(next)
    }
}

impl Drop for Writer {
    /// Closing checkpoints by itself only when no other process has the file open.
    fn drop(&mut self) {
        let _ = self.save_log_if_lost();
        if let Some(db) = &self.db {
            let _ = db.execute_batch("PRAGMA wal_checkpoint(PASSIVE)");
        }
    }
}

/// Takes the lock for writing. A newer format that turns up after opening is an outage.
fn begin(file: &File, db: &Connection) -> Result<(), StoreError> {
    Tables::new(file, db, Layout::Complete).execute("BEGIN IMMEDIATE", [])?;
    schema::check_format(file, db).map_err(StoreError::into_unavailable)
}
