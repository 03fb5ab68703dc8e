//! The database file: where it is, how to connect to it, and what its errors mean.

use crate::error::StoreError;
use nix::unistd::geteuid;
use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use rusqlite::{Connection, ErrorCode, OpenFlags};
use std::fmt::Display;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, lchown};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::time::Duration;
use std::{fs, io};

/// How long to wait for another process's lock.
pub(super) const LOCK_WAIT: Duration = Duration::from_secs(5);
/// SQLite's own pauses grow to 100 ms, in which a busy process would take the lock again and again.
const LOCK_PAUSE: Duration = Duration::from_micros(500);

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

pub(super) struct File {
    pub(super) path: PathBuf,
    /// The write-ahead log.
    log_path: PathBuf,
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
        // The side files lie beside the real file.
        let mut log_path = path.canonicalize().unwrap_or_else(|_| path.clone()).into_os_string();
        log_path.push("-wal");
        let file = Self {
            first_folder: innermost_folder(&path).to_owned(),
            path,
            log_path: log_path.into(),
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
        innermost_folder(&self.log_path)
    }

    pub(super) fn log_size(&self) -> u64 {
        fs::metadata(&self.log_path).map_or(0, |metadata| metadata.len())
    }

    /// Differs after anyone has written.
    pub(super) fn version(&self) -> impl PartialEq + use<> {
        let metadata = fs::metadata(&self.path).ok();
        (metadata.map(|it| (it.len(), it.mtime(), it.mtime_nsec())), self.log_size())
    }

    pub(super) fn connect(&self, access: Access, wait: Duration) -> Result<Connection, StoreError> {
        let read_only = |parameter: &str| {
            let path = percent_encode(self.path.as_os_str().as_bytes(), NON_ALPHANUMERIC);
            let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
            open(format!("file:{path}?{parameter}=1"), flags)
        };
        let opened = match access {
            Access::Immutable => read_only("immutable"),
            Access::ReadOnly => read_only("readonly_shm"),
            Access::Shared | Access::Exclusive => {
                open(&self.path, OpenFlags::SQLITE_OPEN_READ_WRITE)
            }
        };
        opened.and_then(|db| self.configure(db, access, wait)).map_err(|error| self.failed(error))
    }

    /// Connects for writing, and makes the file and its folders if they are missing.
    pub(super) fn connect_or_create(&self) -> Result<Connection, StoreError> {
        if self.exists()? {
            return self.connect(Access::Shared, LOCK_WAIT);
        }
        let existing = innermost_folder(&self.path);
        if let Some(folder) = self.path.parent() {
            fs::create_dir_all(folder).map_err(|error| self.unavailable(error))?;
        }
        let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_CREATE;
        let db = open(&self.path, flags).map_err(|error| self.failed(error))?;
        // What root makes must stay writable for the user whose folder it is. SQLite gives the
        // side files the database's owner. Some file systems refuse this, and then it can't be had.
        if geteuid().is_root()
            && let Ok(owner) = fs::metadata(existing)
        {
            for made in self.path.ancestors().take_while(|path| *path != existing) {
                let _ = lchown(made, Some(owner.uid()), Some(owner.gid()));
            }
        }
        self.exists()?;
        self.configure(db, Access::Shared, LOCK_WAIT).map_err(|error| self.failed(error))
    }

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
        db.execute_batch(
            "PRAGMA temp_store = MEMORY; PRAGMA cache_size = -1024;
             PRAGMA journal_size_limit = 16777216;",
        )?;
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
                format_args!("{error}; the disk may be full, or the file at a limit on its size"),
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
