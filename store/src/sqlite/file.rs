//! The database file: where it is, how to connect to it, and what its errors mean.

use super::peers::Peers;
use super::side_files::{SideFiles, SidePaths};
use super::sql::{Guard, Guarded};
use crate::error::{PERHAPS_FULL_DISK, StoreError};
use nix::unistd::geteuid;
use parking_lot::Mutex;
use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use rusqlite::{Connection, ErrorCode, OpenFlags};
use std::fmt::Display;
use std::ops::{Deref, DerefMut};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, lchown};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;
use std::{fs, io};

/// How long to wait for another process's lock.
pub(super) const LOCK_WAIT: Duration = Duration::from_secs(5);
/// SQLite's own pauses grow to 100 ms, in which a busy process would take the lock again and again.
const LOCK_PAUSE: Duration = Duration::from_micros(500);
/// A connection's cache of pages, unless it is for brief reads.
pub(super) const CACHE_KIB: usize = 1 << 10;

/// A way to open the file for reading.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Access {
    /// The usual way, which makes side files if they are missing.
    Shared,
    /// Without locks or side files. Sound only while there is no log and nobody writes.
    Immutable,
    /// With the side files that are there, which need not be writable.
    ReadOnly,
    /// With the log's index in memory, and the file locked against all others.
    Exclusive,
}

/// A connection to the file.
pub(super) struct Connected {
    db: Connection,
    /// Only with [`Access::Shared`]. It comes after `db`, so that it is dropped later.
    side_files: Option<Arc<SideFiles>>,
    /// Only once scripts have used it.
    guard: Option<Guard>,
}

impl Connected {
    /// For a script's SQL. It must not be in a transaction the first time.
    pub(super) fn guarded(&mut self) -> rusqlite::Result<Guarded<'_>> {
        let guard = match self.guard.take() {
            Some(guard) => guard,
            None => {
                // A script's sort may be larger than memory.
                self.db.execute_batch("PRAGMA temp_store = FILE")?;
                Guard::install(&mut self.db)?
            }
        };
        Ok(Guarded { db: &self.db, guard: self.guard.insert(guard) })
    }

    /// Whether it keeps new connections from being made, by holding on to a log that is lost.
    pub(super) fn should_close(&self) -> bool {
        self.side_files.as_ref().is_some_and(|files| files.is_saved())
    }
}

impl Deref for Connected {
    type Target = Connection;

    fn deref(&self) -> &Connection {
        &self.db
    }
}

impl DerefMut for Connected {
    fn deref_mut(&mut self) -> &mut Connection {
        &mut self.db
    }
}

pub(super) struct File {
    pub(super) path: PathBuf,
    pub(super) peers: Peers,
    side_paths: SidePaths,
    side_files: Mutex<Weak<SideFiles>>,
    /// The innermost folder on the way to the file that existed at first.
    first_folder: PathBuf,
    /// The device and inode that the file had when it was first seen.
    identity: OnceLock<(u64, u64)>,
    sync_fully: bool,
}

impl File {
    pub(super) fn new(path: &Path, sync_fully: bool) -> Result<Self, StoreError> {
        // SQLite would read a relative `:memory:` or `file:…` as something other than a name.
        let path = std::path::absolute(path)
            .map_err(|error| StoreError::Refused(format!("database path {path:?}: {error}")))?;
        let side_paths = SidePaths::of(&path);
        let file = Self {
            first_folder: innermost_folder(&path).to_owned(),
            peers: Peers::new(&side_paths.log),
            side_paths,
            side_files: Mutex::default(),
            path,
            identity: OnceLock::new(),
            sync_fully,
        };
        if file.path.is_dir() {
            return Err(file.refused("this is a folder; name a file"));
        }
        Ok(file)
    }

    /// Fails if the file, or the folder for it, has gone since it was seen. What is written to such
    /// a file is lost when the process ends.
    pub(super) fn exists(&self) -> Result<bool, StoreError> {
        let (exists, is_in_place) = match fs::metadata(&self.path) {
            Ok(metadata) => {
                let identity = (metadata.dev(), metadata.ino());
                (true, *self.identity.get_or_init(|| identity) == identity)
            }
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                // Another thread may have made the file just now.
                if self.identity.get().is_some() && self.path.exists() {
                    return self.exists();
                }
                (false, self.identity.get().is_none() && self.first_folder.exists())
            }
            Err(error) => return Err(self.unavailable(error)),
        };
        if !is_in_place {
            return Err(self.unavailable(
                "the database was deleted or replaced while in use; put it back, or restart",
            ));
        }
        Ok(exists)
    }

    pub(super) fn folder(&self) -> &Path {
        innermost_folder(&self.side_paths.log)
    }

    pub(super) fn log_size(&self) -> u64 {
        fs::metadata(&self.side_paths.log).map_or(0, |metadata| metadata.len())
    }

    /// Differs after anyone has written.
    pub(super) fn version(&self) -> impl PartialEq + use<> {
        let metadata = fs::metadata(&self.path).ok();
        (metadata.map(|it| (it.len(), it.mtime(), it.mtime_nsec())), self.log_size())
    }

    /// `None` while no connection is open.
    pub(super) fn side_files(&self) -> Option<Arc<SideFiles>> {
        self.side_files.lock().upgrade()
    }

    pub(super) fn connect(&self, access: Access, wait: Duration) -> Result<Connected, StoreError> {
        let side_files = (access == Access::Shared).then(|| self.join(wait)).transpose()?;
        let db = self.open(access, wait).map_err(|error| self.failed(error))?;
        if let Some(files) = &side_files {
            files.note();
        }
        Ok(Connected { db, side_files, guard: None })
    }

    /// Waits until no connection of any process has side files open that are lost.
    fn join(&self, wait: Duration) -> Result<Arc<SideFiles>, StoreError> {
        let mut waited = Duration::ZERO;
        loop {
            let mut current = self.side_files.lock();
            match current.upgrade() {
                Some(files) if !files.are_lost() => return Ok(files),
                None if self.side_paths.files().is_some() || !self.is_open_elsewhere() => {
                    let database = fs::metadata(&self.path).map_err(|it| self.unavailable(it))?;
                    let files = Arc::new(SideFiles::new(self.side_paths.clone(), &database));
                    *current = Arc::downgrade(&files);
                    return Ok(files);
                }
                Some(_) | None => drop(current),
            }
            if waited >= wait {
                return Err(self.unavailable(
                    "another program has the database locked, or has it open while its -wal or \
                     -shm file is missing; end that program",
                ));
            }
            // Two processes that ask at the same moment are in each other's way, so they spread out.
            let pause = LOCK_PAUSE * fastrand::u32(2..20);
            std::thread::sleep(pause);
            waited += pause;
        }
    }

    /// In WAL mode a connection holds a shared lock on the database for as long as it is open.
    fn is_open_elsewhere(&self) -> bool {
        let alone = self.open(Access::Exclusive, Duration::ZERO);
        alone.is_err_and(|error| error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy))
    }

    fn open(&self, access: Access, wait: Duration) -> rusqlite::Result<Connection> {
        let read_only = |parameter: &str| {
            let path = percent_encode(self.path.as_os_str().as_bytes(), NON_ALPHANUMERIC);
            let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
            open(format!("file:{path}?{parameter}=1"), flags)
        };
        let db = match access {
            Access::Immutable => read_only("immutable"),
            Access::ReadOnly => read_only("readonly_shm"),
            Access::Shared | Access::Exclusive => {
                open(&self.path, OpenFlags::SQLITE_OPEN_READ_WRITE)
            }
        };
        self.configure(db?, access, wait)
    }

    /// Connects for writing, and makes the file and its folders if they are missing.
    pub(super) fn connect_or_create(&self) -> Result<Connected, StoreError> {
        if !self.exists()? {
            self.create().map_err(|error| self.unavailable(error))?;
            self.exists()?;
        }
        self.connect(Access::Shared, LOCK_WAIT)
    }

    /// SQLite gives the side files the database's mode and owner.
    pub(super) fn create(&self) -> io::Result<()> {
        // No connection may open the file before it is closed here, which drops its locks.
        let _connecting = self.side_files.lock();
        if self.path.exists() {
            return Ok(());
        }
        let existing = innermost_folder(&self.path);
        fs::create_dir_all(self.path.parent().unwrap_or(existing))?;
        fs::File::options().append(true).create(true).mode(0o600).open(&self.path)?;
        let owner = fs::metadata(existing)?;
        // Some file systems refuse these steps, and then they can't be had.
        for made in self.path.ancestors().take_while(|path| *path != existing) {
            // What root makes must stay writable for the user whose folder it is.
            if geteuid().is_root() {
                let _ = lchown(made, Some(owner.uid()), Some(owner.gid()));
            }
            // A new name survives a power cut only once its folder is on the disk.
            let _ = made.parent().map(|folder| fs::File::open(folder)?.sync_all());
        }
        Ok(())
    }

    /// This reads the file, and so opens its side files.
    fn configure(
        &self,
        mut db: Connection,
        access: Access,
        wait: Duration,
    ) -> rusqlite::Result<Connection> {
        wait_for_locks(&mut db, wait)?;
        db.set_prepared_statement_cache_capacity(48);
        if access == Access::Exclusive {
            db.execute_batch("PRAGMA locking_mode = EXCLUSIVE")?;
        }
        db.pragma_update(None, "synchronous", if self.sync_fully { "FULL" } else { "NORMAL" })?;
        db.pragma_update(None, "cache_size", -(CACHE_KIB as i64))?;
        db.execute_batch("PRAGMA temp_store = MEMORY; PRAGMA journal_size_limit = 16777216")?;
        Ok(db)
    }

    pub(super) fn failed(&self, error: rusqlite::Error) -> StoreError {
        match error.sqlite_error_code() {
            Some(ErrorCode::NotADatabase) => {
                self.refused("this file is not a SQLite database; move it or name another")
            }
            Some(ErrorCode::ConstraintViolation | ErrorCode::TooBig | ErrorCode::TypeMismatch) => {
                self.refused(error)
            }
            Some(ErrorCode::SystemIoFailure | ErrorCode::DiskFull) => self.unavailable(
                format_args!("{error}; {PERHAPS_FULL_DISK}, or the file at a limit on its size"),
            ),
            _ => self.unavailable(error),
        }
    }

    pub(super) fn refused(&self, cause: impl Display) -> StoreError {
        StoreError::Refused(format!("{}: {cause}", self.path.display()))
    }

    pub(super) fn unavailable(&self, cause: impl Display) -> StoreError {
        StoreError::Unavailable(format!("{}: {cause}", self.path.display()))
    }
}

fn open(path: impl AsRef<Path>, flags: OpenFlags) -> rusqlite::Result<Connection> {
    Connection::open_with_flags(path, flags | OpenFlags::SQLITE_OPEN_NO_MUTEX)
}

/// It counts pauses and reads no clock, so time that the process spends stopped doesn't count.
pub(super) fn wait_for_locks(db: &mut Connection, wait: Duration) -> rusqlite::Result<()> {
    db.busy_handler(Some(move |pauses: i32| {
        let goes_on = LOCK_PAUSE * pauses.unsigned_abs() < wait;
        if goes_on {
            std::thread::sleep(LOCK_PAUSE);
        }
        goes_on
    }))
}

fn innermost_folder(path: &Path) -> &Path {
    path.ancestors().skip(1).find(|folder| folder.exists()).unwrap_or(path)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn commits_wait_for_the_disk_only_if_that_is_asked_for() {
        let folder = tempfile::tempdir().unwrap();
        for (sync_fully, level) in [(false, 1), (true, 2)] {
            let file = File::new(&folder.path().join("data.db"), sync_fully).unwrap();
            let db = file.connect_or_create().unwrap();
            assert_eq!(db.query_row("PRAGMA synchronous", [], |row| row.get(0)), Ok(level));
        }
    }
}
