//! Reads, on a connection that one thread uses at a time.

use super::cache::Cache;
use super::commit_mark::{CommitMark, has_marks};
use super::disk;
use super::file::{Access, File, LOCK_WAIT};
use super::queue::{Handler, Queue};
use super::schema::{self, Layout};
use super::tables::{NoTables, Tables};
use super::writer::{Task, Writer};
use crate::error::StoreError;
use crate::key::{Key, Space};
use crate::listing::{Listing, Row, check_room};
use crate::table::{View, values_of};
use bytes::Bytes;
use rusqlite::Connection;
use rusqlite::backup::{Backup, StepResult};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

pub(super) struct Reader {
    file: Arc<File>,
    /// Not kept after a failure, so that the next read starts afresh.
    open: Option<(Connection, Layout)>,
    /// Of the open connection. It has none until it is known to be in WAL mode.
    cache: Option<Cache>,
    writes: Arc<Queue<Writer>>,
}

impl Handler for Reader {
    type Task = Box<dyn FnOnce(&mut Reader) + Send>;
    const AT_ONCE: usize = 1;

    fn handle(&mut self, tasks: Vec<Self::Task>) -> Option<Duration> {
        for task in tasks {
            task(self);
        }
        None
    }
}

impl Reader {
    pub(super) fn new(file: Arc<File>, writes: Arc<Queue<Writer>>) -> Self {
        Self { file, open: None, cache: None, writes }
    }

    /// Fails if the file is no database that this version can use. Trouble with the disk may pass,
    /// so it is no failure.
    pub(super) fn check_file(&mut self) -> Result<(), StoreError> {
        let file = &self.file;
        if !file.exists()? {
            return Ok(());
        }
        let checked = self.on_new_connection(|db| {
            schema::check_format(file, db)?;
            Layout::of(file, db)
        });
        match checked {
            Err(StoreError::Unavailable(_)) if disk::only_writing_is_hindered(file) => Ok(()),
            Err(error) => Err(error),
            Ok(_) => Ok(()),
        }
    }

    /// Runs a query on keys up to those of `space`, all at one moment.
    pub(super) fn read<T>(
        &mut self,
        space: Space,
        query: impl Fn(&dyn View) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        match self.read_kept(space, LOCK_WAIT, true, &query) {
            Err(StoreError::Unavailable(_)) if disk::only_writing_is_hindered(&self.file) => {
                self.on_new_connection(|db| self.run(db, Layout::of(&self.file, db)?, true, &query))
            }
            result => result,
        }
    }

    /// Like [`read`](Self::read), but fails rather than wait for a lock.
    pub(super) fn read_at_once<T>(
        &mut self,
        space: Space,
        has_many_steps: bool,
        query: impl Fn(&dyn View) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        self.read_kept(space, Duration::ZERO, has_many_steps, &query)
    }

    /// Like [`read_at_once`](Self::read_at_once), for keys, which may come from the cache.
    pub(super) fn get_at_once(
        &mut self,
        space: Space,
        keys: &[Key],
        room: usize,
    ) -> Result<Vec<Option<Bytes>>, StoreError> {
        if let (Some((db, _)), Some(cache)) = (&self.open, &mut self.cache) {
            cache.advance_to(CommitMark::of(db));
            if let Some(values) = cache.get_many(keys) {
                check_room(values.iter().flatten().map(Bytes::len).sum(), room)?;
                return Ok(values);
            }
        }
        let all = self.read_at_once(space, keys.len() > 1, |view| view.find_many(keys, room))?;
        match (&self.open, &mut self.cache) {
            (_, Some(cache)) => {
                for (key, found) in keys.iter().zip(&all) {
                    cache.insert(key, found.as_ref());
                }
            }
            (Some((db, _)), None) if has_marks(db) => self.cache = Some(Cache::default()),
            (_, None) => {}
        }
        Ok(values_of(all))
    }

    /// Another process may make the file or its tables at any time, so each read looks again until
    /// those that it needs are there.
    fn read_kept<T>(
        &mut self,
        space: Space,
        lock_wait: Duration,
        has_many_steps: bool,
        query: &impl Fn(&dyn View) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        let (db, mut layout) = match self.open.take() {
            Some(open) => open,
            None if self.file.exists()? => {
                self.cache = None;
                (self.file.connect(Access::Shared, lock_wait)?, Layout::Empty)
            }
            None => return query(&NoTables),
        };
        if !layout.is_final_for(space) {
            layout = Layout::of(&self.file, &db)?;
        }
        let result = self.run(&db, layout, has_many_steps, query);
        if !matches!(result, Err(StoreError::Unavailable(_))) {
            self.open = Some((db, layout));
        }
        result
    }

    fn run<T>(
        &self,
        db: &Connection,
        layout: Layout,
        has_many_steps: bool,
        query: &impl Fn(&dyn View) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        let tables = Tables::new(&self.file, db, layout);
        // One statement sees one moment by itself, and a snapshot is in a transaction already.
        let needs_transaction = has_many_steps && db.is_autocommit();
        if needs_transaction {
            tables.execute("BEGIN", [])?;
        }
        let result = query(&tables);
        if needs_transaction && !db.is_autocommit() {
            tables.execute("COMMIT", [])?;
        }
        // The writer purges as it goes, but in a process that only reads it has not started.
        if tables.met_expired.get() && !self.writes.has_backlog() {
            let _ = self.writes.submit(Task::Purge);
        }
        result
    }

    /// Reading in the usual way makes side files, which a full disk or a read-only folder forbids.
    /// Then this tries the ways that need none. They can't follow other processes' writes, so their
    /// connections serve once.
    fn on_new_connection<T>(
        &self,
        work: impl Fn(&Connection) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        let attempt = |access| work(&self.file.connect(access, LOCK_WAIT)?);
        let failure = match attempt(Access::Shared) {
            Err(failure @ StoreError::Unavailable(_)) => failure,
            result => return result,
        };
        if !disk::only_writing_is_hindered(&self.file) {
            return Err(failure);
        }
        let before = self.file.version();
        let ways: &[Access] = match self.file.log_size() {
            0 => &[Access::Immutable],
            _ => &[Access::ReadOnly, Access::Exclusive],
        };
        for access in ways {
            let result = attempt(*access);
            let is_sound = *access != Access::Immutable || self.file.version() == before;
            if is_sound && !matches!(result, Err(StoreError::Unavailable(_))) {
                return result;
            }
        }
        Err(failure)
    }

    pub(super) fn backup(&self, target: &Path) -> Result<(), StoreError> {
        if !self.file.exists()? {
            return Err(self.file.refused("there is no database yet, so nothing to back up"));
        }
        self.on_new_connection(|db| {
            // Reading first tells a failure of the database from one of the copy.
            Layout::of(&self.file, db)?;
            match copy_pages(db, target) {
                Ok(StepResult::Done) => Ok(()),
                Ok(_) => Err(self.file.unavailable("the database is locked")),
                Err(error) => Err(StoreError::Refused(error.to_string())),
            }
        })
    }
}

/// All pages are copied in one step. A copy in several would start again after every write.
fn copy_pages(db: &Connection, target: &Path) -> rusqlite::Result<StepResult> {
    let mut copy = Connection::open(target)?;
    copy.execute_batch("PRAGMA journal_mode = OFF")?;
    Backup::new(db, &mut copy)?.step(-1)
}

/// Lists that all see the database as the first of them did.
pub(crate) struct Snapshot {
    reader: Reader,
    has_begun: bool,
}

impl Snapshot {
    pub(super) fn new(reader: Reader) -> Self {
        Self { reader, has_begun: false }
    }

    pub(crate) fn list(&mut self, listing: &Listing) -> Result<Vec<Row>, StoreError> {
        if !self.has_begun {
            self.has_begun = true;
            self.reader.read(Space::System, |_| Ok(()))?;
            if let Some((db, _)) = &self.reader.open {
                db.execute_batch("BEGIN").map_err(|error| self.reader.file.failed(error))?;
            }
        }
        self.reader.read(Space::System, |view| view.list(listing))
    }
}
