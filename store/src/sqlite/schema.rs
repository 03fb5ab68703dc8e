//! The tables of format 1, and how to tell which of them a file has.

use super::file::{Connected, File, LOCK_WAIT};
use crate::error::{FORMAT_VERSION, StoreError};
use crate::key::Space;
use rusqlite::types::FromSql;
use rusqlite::{Connection, ErrorCode};
use std::time::{Duration, Instant};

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
END;
CREATE TABLE IF NOT EXISTS kv_system
    (key TEXT PRIMARY KEY NOT NULL, at_ms INTEGER, value BLOB NOT NULL);
CREATE INDEX IF NOT EXISTS kv_system_by_time ON kv_system (at_ms) WHERE at_ms IS NOT NULL;";

/// The keys that have no expiry. With `kv_expiry_by_time` it leads a list to the next live key, past
/// any number of expired ones. The statements have no `OR IGNORE`, since the conflict clause of the
/// statement that fires a trigger would override it.
const LASTING: &str = "
DROP TABLE IF EXISTS kv_lasting;
CREATE TABLE kv_lasting (key TEXT PRIMARY KEY) WITHOUT ROWID;
INSERT INTO kv_lasting
    SELECT CAST(key AS TEXT) FROM kv WHERE key NOT NULL EXCEPT SELECT key FROM kv_expiry;
CREATE TRIGGER kv_lasting_inserted AFTER INSERT ON kv BEGIN
    INSERT INTO kv_lasting SELECT CAST(NEW.key AS TEXT) WHERE NEW.key NOT NULL
        AND NOT EXISTS (SELECT 1 FROM kv_lasting WHERE key = CAST(NEW.key AS TEXT));
END;
CREATE TRIGGER IF NOT EXISTS kv_lasting_renamed AFTER UPDATE OF key ON kv BEGIN
    DELETE FROM kv_lasting WHERE key IN (CAST(OLD.key AS TEXT), CAST(NEW.key AS TEXT));
    INSERT INTO kv_lasting SELECT CAST(NEW.key AS TEXT) WHERE NEW.key NOT NULL;
END;
CREATE TRIGGER IF NOT EXISTS kv_lasting_deleted AFTER DELETE ON kv BEGIN
    DELETE FROM kv_lasting WHERE key = CAST(OLD.key AS TEXT);
END;
CREATE TRIGGER IF NOT EXISTS kv_expiry_inserted AFTER INSERT ON kv_expiry BEGIN
    DELETE FROM kv_lasting WHERE key = NEW.key;
END;
CREATE TRIGGER IF NOT EXISTS kv_expiry_deleted AFTER DELETE ON kv_expiry BEGIN
    INSERT INTO kv_lasting SELECT OLD.key WHERE EXISTS (SELECT 1 FROM kv WHERE key = OLD.key)
        AND NOT EXISTS (SELECT 1 FROM kv_lasting WHERE key = OLD.key);
END;";

/// Whether `kv_lasting` is there and is kept up. Dropping `kv` drops its triggers.
pub(super) fn has_lasting_keys(db: &Connection) -> rusqlite::Result<bool> {
    scalar(db, "SELECT EXISTS (SELECT 1 FROM sqlite_schema WHERE name = 'kv_lasting_inserted')")
}

/// Which of the tables a file has. The first write adds those that are missing.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Layout {
    Empty,
    /// Another program made `kv`.
    WithoutExpiry,
    /// Only servers that know no system keys have written to it.
    WithoutSystem,
    Complete,
}

impl Layout {
    pub(super) fn of(file: &File, db: &Connection) -> Result<Self, StoreError> {
        check_format(file, db).map_err(StoreError::into_unavailable)?;
        let sql = "SELECT (SELECT group_concat(lower(name), ', ') FROM pragma_table_info('kv')),
                          EXISTS (SELECT 1 FROM sqlite_schema WHERE name = 'kv_expiry'),
                          EXISTS (SELECT 1 FROM sqlite_schema WHERE name = 'kv_system')";
        let (columns, has_expiry, has_system): (Option<String>, bool, bool) = db
            .prepare_cached(sql)
            .and_then(|mut query| query.query_row([], |row| row.try_into()))
            .map_err(|error| file.failed(error))?;
        match columns.as_deref() {
            None => Ok(Self::Empty),
            Some("key, value") if has_expiry && has_system => Ok(Self::Complete),
            Some("key, value") if has_expiry => Ok(Self::WithoutSystem),
            Some("key, value") => Ok(Self::WithoutExpiry),
            Some(other) => Err(file.refused(format!(
                "the table kv has the columns ({other}), but must have exactly (key, value)"
            ))),
        }
    }

    /// Whether no table that is added later could change a read of this space.
    pub(super) fn is_final_for(self, space: Space) -> bool {
        match space {
            Space::User => self >= Self::WithoutSystem,
            Space::System => self == Self::Complete,
        }
    }
}

pub(super) fn check_format(file: &File, db: &Connection) -> Result<(), StoreError> {
    let version: i64 = scalar(db, "PRAGMA user_version").map_err(|error| file.failed(error))?;
    if version > FORMAT_VERSION {
        return Err(StoreError::newer_format(file.path.display(), version));
    }
    Ok(())
}

/// Connects for writing, and makes whatever is missing, from the folder to the triggers.
pub(super) fn prepare_for_writing(file: &File) -> Result<Connected, StoreError> {
    let db = file.connect_or_create()?;
    Layout::of(file, &db)?;
    use_wal(&db).and_then(|()| complete(&db)).map_err(|error| file.failed(error))?;
    Ok(db)
}

/// SQLite doesn't wait for the lock that this takes, so processes that start together must retry.
fn use_wal(db: &Connection) -> rusqlite::Result<()> {
    let start = Instant::now();
    loop {
        match db.pragma_update(None, "journal_mode", "WAL") {
            Err(error)
                if error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy)
                    && start.elapsed() < LOCK_WAIT =>
            {
                std::thread::sleep(Duration::from_millis(2));
            }
            result => return result,
        }
    }
}

fn complete(db: &Connection) -> rusqlite::Result<()> {
    db.execute_batch("BEGIN IMMEDIATE")?;
    db.execute_batch(SCHEMA)?;
    if !has_lasting_keys(db)? {
        db.execute_batch(LASTING)?;
    }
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

pub(super) fn scalar<T: FromSql>(db: &Connection, sql: &str) -> rusqlite::Result<T> {
    db.prepare_cached(sql)?.query_row([], |row| row.get(0))
}
