//! Reads: on a connection that is borrowed from the pool, or briefly on the runtime's own.

use super::brief::Turn;
use super::disk;
use super::file::{Access, CACHE_KIB, Connected, File, LOCK_WAIT};
use super::pool::{Pool, Pooled};
use super::queue::{Handler, Queue};
use super::schema::{self, Layout};
use super::sql::{CheckKeys, Guarded, Source, empty_database};
use super::tables::{NoTables, Tables};
use super::writer::{Task, Writer};
use crate::error::StoreError;
use crate::key::Space;
use crate::listing::{Listing, Row};
use crate::table::View;
use rusqlite::Connection;
use rusqlite::backup::{Backup, StepResult};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

/// A connection for brief reads has one core's part of this as its cache. Against 1 MiB, that made the
/// benchmark's page behind a session 10% faster. A memory map gained 4%, and lost 18% among writes.
const BRIEF_CACHE_KIB: usize = 32 << 10;

#[derive(Clone)]
pub(crate) struct Reader {
    file: Arc<File>,
    pool: Arc<Pool>,
    writes: Arc<Queue<Writer>>,
}

impl Handler for Reader {
    type Task = Box<dyn FnOnce(&Reader) + Send>;
    const AT_ONCE: usize = 1;

    fn handle(&mut self, tasks: Vec<Self::Task>) -> Option<Duration> {
        for task in tasks {
            task(self);
        }
        None
    }
}

impl Source for Reader {
    fn with<T>(
        &mut self,
        work: impl Fn(Guarded<'_>, CheckKeys<'_>) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        let mut pooled = match self.borrow(Space::User) {
            Ok(Some(pooled)) => pooled,
            Ok(None) => {
                let (db, guard) = empty_database()?;
                let connection = Guarded { db: &db, guard: &guard };
                return work(connection, &|batch| NoTables.failed_check(batch));
            }
            Err(StoreError::Unavailable(_)) if disk::only_writing_is_hindered(&self.file) => {
                return self.on_new_connection(|db| {
                    Layout::of(&self.file, db)?;
                    self.run_guarded(db, &work)
                });
            }
            Err(error) => return Err(error),
        };
        let result = self.run_guarded(&mut pooled.db, work);
        if !matches!(result, Err(StoreError::Unavailable(_))) {
            self.pool.put(pooled);
        }
        result
    }
}

impl Reader {
    pub(super) fn new(file: Arc<File>, pool: Arc<Pool>, writes: Arc<Queue<Writer>>) -> Self {
        Self { file, pool, writes }
    }

    /// Fails if the file is no database that this version can use. Trouble with the disk may pass,
    /// so it is no failure.
    pub(super) fn check_file(&self) -> Result<(), StoreError> {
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
        &self,
        space: Space,
        query: impl Fn(&dyn View) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        let result = self.borrow(space).and_then(|pooled| {
            let Some(pooled) = pooled else { return query(&NoTables) };
            let result = self.run(&pooled.db, pooled.layout, &query);
            // After a failure, the next read starts afresh.
            if !matches!(result, Err(StoreError::Unavailable(_))) {
                self.pool.put(pooled);
            }
            result
        });
        match result {
            Err(StoreError::Unavailable(_)) if disk::only_writing_is_hindered(&self.file) => {
                self.on_new_connection(|db| self.run(db, Layout::of(&self.file, db)?, &query))
            }
            result => result,
        }
    }

    /// The same on the caller's thread. It fails rather than wait for a lock, or scan many rows.
    /// After `None` or an error, a thread should try. `is_one_step` if the query is one statement.
    pub(super) async fn read_briefly<T>(
        &self,
        space: Space,
        is_one_step: bool,
        query: impl FnOnce(&dyn View) -> Result<T, StoreError>,
    ) -> Option<Result<T, StoreError>> {
        let read = |mut turn: Turn<'_>| {
            let pooled =
                self.prepare(turn.connection.take(), space, Self::connect_for_brief_reads)?;
            let Some(pooled) = pooled else { return query(&NoTables) };
            let tables = Tables::new(&self.file, &pooled.db, pooled.layout);
            tables.keep_brief();
            turn.begin(&tables, is_one_step)?;
            let result = query(&tables);
            self.purge_if_needed(&tables);
            if !matches!(result, Err(StoreError::Unavailable(_))) {
                *turn.connection = Some(pooled);
            }
            result
        };
        self.pool.brief_reads().read(read).await
    }

    fn connect_for_brief_reads(&self) -> Result<Connected, StoreError> {
        let db = self.file.connect(Access::Shared, Duration::ZERO)?;
        let kib = (BRIEF_CACHE_KIB / rex_system::cores()).max(CACHE_KIB) as i64;
        db.pragma_update(None, "cache_size", -kib).map_err(|error| self.file.failed(error))?;
        Ok(db)
    }

    fn borrow(&self, space: Space) -> Result<Option<Pooled>, StoreError> {
        self.prepare(self.pool.take(), space, |it| it.file.connect(Access::Shared, LOCK_WAIT))
    }

    /// `None` if there is no file. Another process may make it or its tables at any time, so each
    /// read looks again until those that it needs are there.
    fn prepare(
        &self,
        open: Option<Pooled>,
        space: Space,
        connect: fn(&Self) -> Result<Connected, StoreError>,
    ) -> Result<Option<Pooled>, StoreError> {
        let mut pooled = match open {
            Some(pooled) => pooled,
            None if self.file.exists()? => {
                let db = connect(self)?;
                self.writes.submit(Task::Watch)?;
                Pooled { db, layout: Layout::Empty }
            }
            None => return Ok(None),
        };
        if !pooled.layout.is_final_for(space) {
            pooled.layout = Layout::of(&self.file, &pooled.db)?;
        }
        Ok(Some(pooled))
    }

    fn run<T>(
        &self,
        db: &Connection,
        layout: Layout,
        query: &impl Fn(&dyn View) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        let tables = Tables::new(&self.file, db, layout);
        // A snapshot is in a transaction already.
        let needs_transaction = !tables.is_in_transaction();
        if needs_transaction {
            tables.execute("BEGIN", [])?;
        }
        let result = query(&tables);
        if needs_transaction && tables.is_in_transaction() {
            tables.execute("COMMIT", [])?;
        }
        self.purge_if_needed(&tables);
        result
    }

    /// The writer purges as it goes, but in a process that only reads it has not started.
    fn purge_if_needed(&self, tables: &Tables) {
        if tables.met_expired.get() && !self.writes.has_backlog() {
            let _ = self.writes.submit(Task::Purge);
        }
    }

    fn run_guarded<T>(
        &self,
        db: &mut Connected,
        work: impl Fn(Guarded<'_>, CheckKeys<'_>) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        let connection = db.guarded().map_err(|error| self.file.failed(error))?;
        work(connection, &|batch| {
            let layout = Layout::of(&self.file, connection.db)?;
            Tables::new(&self.file, connection.db, layout).failed_check(batch)
        })
    }

    /// Reading in the usual way makes side files, which a full disk or a read-only folder forbids.
    /// Then this tries the ways that need none. They can't follow other processes' writes, so their
    /// connections serve once.
    fn on_new_connection<T>(
        &self,
        work: impl Fn(&mut Connected) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        let attempt = |access| work(&mut self.file.connect(access, LOCK_WAIT)?);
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
    /// In a transaction. `None` if there is no file, or it can't be read in the usual way.
    held: Option<Pooled>,
}

impl Snapshot {
    pub(super) fn new(reader: Reader) -> Result<Self, StoreError> {
        let held = match reader.borrow(Space::System) {
            Err(StoreError::Unavailable(_)) if disk::only_writing_is_hindered(&reader.file) => None,
            held => held?,
        };
        if let Some(held) = &held {
            held.db.execute_batch("BEGIN").map_err(|error| reader.file.failed(error))?;
        }
        Ok(Self { reader, held })
    }

    pub(crate) fn list(&mut self, listing: &Listing) -> Result<Vec<Row>, StoreError> {
        let list = |view: &dyn View| view.list(listing);
        match &self.held {
            Some(Pooled { db, .. }) => {
                self.reader.run(db, Layout::of(&self.reader.file, db)?, &list)
            }
            None => self.reader.read(Space::System, list),
        }
    }
}
