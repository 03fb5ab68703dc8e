//! The database file: its schema and format version, connections to it, and its errors.

use crate::table::{Entry, Moment};
use crate::{FORMAT_VERSION, StoreError};
use rusqlite::{Connection, ErrorCode, OpenFlags, OptionalExtension, Row};
use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// How long to wait for another process's lock.
const BUSY_TIMEOUT: Duration = Duration::from_secs(5);

/// The triggers run for other programs too, so a row that they change loses its old expiry, and a
/// key that they insert as a blob can be found.
const SCHEMA: &str = "
CREATE TABLE IF NOT EXISTS kv (key TEXT PRIMARY KEY NOT NULL, value TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS kv_expiry (key TEXT PRIMARY KEY, at_ms INTEGER NOT NULL) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS kv_expiry_by_time ON kv_expiry (at_ms);
CREATE TRIGGER IF NOT EXISTS kv_inserted AFTER INSERT ON kv BEGIN
    DELETE FROM kv_expiry WHERE key = NEW.key;
END;
CREATE TRIGGER IF NOT EXISTS kv_updated AFTER UPDATE ON kv BEGIN
    DELETE FROM kv_expiry WHERE key = OLD.key;
    DELETE FROM kv_expiry WHERE key = NEW.key;
END;
CREATE TRIGGER IF NOT EXISTS kv_deleted AFTER DELETE ON kv BEGIN
    DELETE FROM kv_expiry WHERE key = OLD.key;
END;
CREATE TRIGGER IF NOT EXISTS kv_key_as_text AFTER INSERT ON kv WHEN typeof(NEW.key) <> 'text' BEGIN
    UPDATE kv SET key = CAST(key AS TEXT) WHERE key = NEW.key;
END;";

/// Which of the tables a file has.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Layout {
    Empty,
    /// Another program made `kv`, and nothing has been written through a store yet.
    WithoutExpiry,
    Complete,
}

#[derive(Clone)]
pub(super) struct File(Arc<Path>);

impl File {
    pub(super) fn new(path: &Path) -> Result<Self, StoreError> {
        // SQLite would read a relative `:memory:` or `file:…` as something other than a name.
        let path = std::path::absolute(path)
            .map_err(|error| StoreError::Refused(format!("database path {path:?}: {error}")))?;
        let file = Self(path.into());
        if file.0.is_dir() {
            return Err(file.refused("this is a folder; name a file"));
        }
        Ok(file)
    }

    pub(super) fn exists(&self) -> Result<bool, StoreError> {
        self.0.try_exists().map_err(|error| self.unavailable(error))
    }

    /// Fails unless the file is a database that this version can use.
    pub(super) fn check(&self) -> Result<(), StoreError> {
        let db = self.connect()?;
        match self.newer_format(&db)? {
            Some(refusal) => Err(refusal),
            None => self.layout(&db).map(drop),
        }
    }

    pub(super) fn connect(&self) -> Result<Connection, StoreError> {
        self.connect_with(OpenFlags::empty()).map_err(|error| self.failed(error))
    }

    /// Connects for writing, and makes whatever is missing, from the folder to the triggers.
    pub(super) fn create(&self) -> Result<Connection, StoreError> {
        if let Some(folder) = self.0.parent() {
            std::fs::create_dir_all(folder).map_err(|error| self.unavailable(error))?;
        }
        let db = self.connect_with(OpenFlags::SQLITE_OPEN_CREATE).map_err(|e| self.failed(e))?;
        self.layout(&db)?;
        use_wal(&db).and_then(|()| complete_schema(&db)).map_err(|error| self.failed(error))?;
        Ok(db)
    }

    fn connect_with(&self, flags: OpenFlags) -> rusqlite::Result<Connection> {
        let flags = flags | OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let db = Connection::open_with_flags(&*self.0, flags)?;
        db.busy_timeout(BUSY_TIMEOUT)?;
        db.execute_batch(
            "PRAGMA synchronous = NORMAL; PRAGMA temp_store = MEMORY; PRAGMA cache_size = -1024;
             PRAGMA journal_size_limit = 16777216;",
        )?;
        Ok(db)
    }

    /// A newer format that turns up after opening is an outage.
    pub(super) fn check_format(&self, db: &Connection) -> Result<(), StoreError> {
        self.newer_format(db)?.map_or(Ok(()), |refusal| Err(refusal.into_unavailable()))
    }

    fn newer_format(&self, db: &Connection) -> Result<Option<StoreError>, StoreError> {
        let version: i64 = scalar(db, "PRAGMA user_version").map_err(|error| self.failed(error))?;
        Ok((version > FORMAT_VERSION).then(|| StoreError::newer_format(self.0.display(), version)))
    }

    pub(super) fn layout(&self, db: &Connection) -> Result<Layout, StoreError> {
        self.check_format(db)?;
        let sql = "SELECT (SELECT group_concat(lower(name), ', ') FROM pragma_table_info('kv')),
                          EXISTS (SELECT 1 FROM sqlite_schema WHERE name = 'kv_expiry')";
        let (columns, has_expiry): (Option<String>, bool) = db
            .prepare_cached(sql)
            .and_then(|mut query| query.query_row([], |row| Ok((row.get(0)?, row.get(1)?))))
            .map_err(|error| self.failed(error))?;
        match columns.as_deref() {
            None => Ok(Layout::Empty),
            Some("key, value") if has_expiry => Ok(Layout::Complete),
            Some("key, value") => Ok(Layout::WithoutExpiry),
            Some(other) => Err(self.refused(format!(
                "the table kv has the columns ({other}), but must have exactly (key, value)"
            ))),
        }
    }

    pub(super) fn failed(&self, error: rusqlite::Error) -> StoreError {
        match error.sqlite_error_code() {
            Some(ErrorCode::NotADatabase) => {
                self.refused("this file is not a SQLite database; move it or name another")
            }
            Some(ErrorCode::ConstraintViolation | ErrorCode::TooBig | ErrorCode::TypeMismatch) => {
                self.refused(error)
            }
            _ => self.unavailable(error),
        }
    }

    fn refused(&self, cause: impl Display) -> StoreError {
        StoreError::Refused(format!("{}: {cause}", self.0.display()))
    }

    fn unavailable(&self, cause: impl Display) -> StoreError {
        StoreError::Unavailable(format!("{}: {cause}", self.0.display()))
    }
}

/// SQLite doesn't wait for the lock that this takes, so processes that start together must retry.
fn use_wal(db: &Connection) -> rusqlite::Result<()> {
    let start = Instant::now();
    loop {
        match db.pragma_update(None, "journal_mode", "WAL") {
            Err(error)
                if error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy)
                    && start.elapsed() < BUSY_TIMEOUT =>
            {
                std::thread::sleep(Duration::from_millis(2));
            }
            result => return result,
        }
    }
}

fn complete_schema(db: &Connection) -> rusqlite::Result<()> {
    db.execute_batch("BEGIN IMMEDIATE")?;
    db.execute_batch(SCHEMA)?;
    // A table from another program may have no primary key, and then every call would scan it.
    let key_is_indexed = "SELECT EXISTS (SELECT 1 FROM pragma_index_list('kv') AS list,
        pragma_index_info(list.name) AS part WHERE part.seqno = 0 AND part.cid = 0)";
    if !scalar::<bool>(db, key_is_indexed)? {
        db.execute_batch("CREATE INDEX kv_by_key ON kv (key)")?;
    }
    if scalar::<i64>(db, "PRAGMA user_version")? < FORMAT_VERSION {
        db.pragma_update(None, "user_version", FORMAT_VERSION)?;
    }
    db.execute_batch("COMMIT")
}

pub(super) fn scalar<T: rusqlite::types::FromSql>(
    db: &Connection,
    sql: &str,
) -> rusqlite::Result<T> {
    db.prepare_cached(sql)?.query_row([], |row| row.get(0))
}

impl Layout {
    /// Looks a key up, expired or not.
    pub(super) fn find(self, db: &Connection, key: &str) -> rusqlite::Result<Option<Entry>> {
        let sql = match self {
            Self::Empty => return Ok(None),
            Self::WithoutExpiry => "SELECT CAST(value AS TEXT), NULL FROM kv WHERE key = ?1",
            Self::Complete => {
                "SELECT CAST(value AS TEXT), at_ms FROM kv
                 LEFT JOIN kv_expiry ON kv_expiry.key = ?1 WHERE kv.key = ?1"
            }
        };
        db.prepare_cached(sql)?.query_row([key], entry).optional()
    }

    /// Selects an entry and then its key, for the keys from `?1` up to `?2`, in order.
    pub(super) fn range_query(self) -> Option<&'static str> {
        match self {
            Self::Empty => None,
            Self::WithoutExpiry => Some(
                "SELECT CAST(value AS TEXT), NULL, key FROM kv
                 WHERE key >= CAST(?1 AS TEXT) AND key < CAST(?2 AS TEXT) ORDER BY key",
            ),
            Self::Complete => Some(
                "SELECT CAST(value AS TEXT), at_ms, kv.key FROM kv
                 LEFT JOIN kv_expiry ON kv_expiry.key = CAST(kv.key AS TEXT)
                 WHERE kv.key >= CAST(?1 AS TEXT) AND kv.key < CAST(?2 AS TEXT) ORDER BY kv.key",
            ),
        }
    }
}

/// Reads a value and its expiry from a row's first two columns.
pub(super) fn entry(row: &Row) -> rusqlite::Result<Entry> {
    let value = String::from_utf8_lossy(bytes(row, 0)?).into_owned();
    Ok(Entry { value, expires: row.get::<_, Option<i64>>(1)?.map(Moment) })
}

pub(super) fn bytes<'a>(row: &'a Row, column: usize) -> rusqlite::Result<&'a [u8]> {
    Ok(row.get_ref(column)?.as_bytes().unwrap_or_default())
}
