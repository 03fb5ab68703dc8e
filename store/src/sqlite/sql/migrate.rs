//! Applies migrations: to the database, or to an empty copy of its schema, for `check`.

use super::guard::{Abandoned, Author, OWN_TABLES};
use super::statement::{Guarded, message};
use super::{empty_database, unavailable};
use crate::error::StoreError;
use crate::sql::{AppliedMigration, checksum};
use crate::sqlite::schema::scalar;
use rex_sql::{Description, Migration, Statement};
use rex_system::clock::now_ms;
use rusqlite::config::DbConfig;
use rusqlite::fallible_iterator::FallibleIterator;
use rusqlite::{Batch, Connection, Error, ErrorCode, OptionalExtension};

const RECORDS: &str = "CREATE TABLE IF NOT EXISTS kv_migrations
    (name TEXT PRIMARY KEY NOT NULL, sha256 BLOB NOT NULL, at_ms INTEGER NOT NULL)";

/// What a migration may use on the empty copy: a few seconds. On the database it has no limit.
const TRIAL_GAS: u64 = 2_000_000;

pub(super) fn applied_migrations(db: &Connection) -> rusqlite::Result<Vec<AppliedMigration>> {
    // Not `table_exists`: that asks the connection's copy of the schema, which may be out of date.
    let made = "SELECT EXISTS (SELECT 1 FROM sqlite_schema WHERE name = 'kv_migrations')";
    if !scalar::<bool>(db, made)? {
        return Ok(Vec::new());
    }
    let mut query = db.prepare("SELECT name, sha256 FROM kv_migrations")?;
    let read =
        |row: &rusqlite::Row| Ok(AppliedMigration { name: row.get(0)?, checksum: row.get(1)? });
    query.query_map([], read)?.collect()
}

/// Gives `false` if another process has applied it.
pub(crate) fn apply_migration(
    connection: Guarded<'_>,
    migration: &Migration,
) -> Result<bool, StoreError> {
    let db = connection.db;
    // With any limit, `analyze` keeps no samples of values. For those, SQLite would plan a statement
    // again at each run, which took the benchmark's page of joined rows 1.3 times as long.
    db.pragma_update(None, "analysis_limit", i32::MAX).map_err(unavailable)?;
    // Rebuilding a table drops it, which would otherwise delete the rows that refer to it.
    let begun = db.execute_batch("PRAGMA foreign_keys = OFF; BEGIN IMMEDIATE");
    begun.map_err(unavailable)?;
    let applied = apply_and_record(connection, migration);
    if !db.is_autocommit() {
        let _ = db.execute_batch("ROLLBACK");
    }
    let restored = db.execute_batch("PRAGMA foreign_keys = ON; PRAGMA legacy_alter_table = OFF");
    restored.map_err(unavailable)?;
    applied.map_err(|cause| StoreError::of_migration(migration, cause))
}

fn apply_and_record(connection: Guarded<'_>, migration: &Migration) -> Result<bool, String> {
    let db = connection.db;
    let failed = |error: Error| message(&error);
    db.execute_batch(RECORDS).map_err(failed)?;
    let record = (&migration.name, checksum(migration), now_ms() as i64);
    if db
        .execute("INSERT OR IGNORE INTO kv_migrations VALUES (?1, ?2, ?3)", record)
        .map_err(failed)?
        == 0
    {
        return Ok(false);
    }
    run(connection, migration, Target::Database)?;
    let orphan = db.query_row("PRAGMA foreign_key_check", [], |row| Ok((row.get(0)?, row.get(2)?)));
    if let Some::<(String, String)>((table, parent)) = orphan.optional().map_err(failed)? {
        return Err(format!("it leaves a row of {table} whose foreign key is not in {parent}"));
    }
    db.execute_batch("COMMIT").map_err(failed)?;
    Ok(true)
}

#[derive(Clone, Copy, PartialEq)]
enum Target {
    Database,
    /// It lacks the rows that a statement may count on, so a broken constraint proves nothing.
    EmptyCopy,
}

fn run(connection: Guarded<'_>, migration: &Migration, target: Target) -> Result<(), String> {
    let Guarded { db, guard } = connection;
    let run_all = || {
        let mut statements = Batch::new(db, &migration.text);
        while let Some(mut statement) = statements.next()? {
            match statement.raw_query().map(|_| Ok(())).count() {
                Err(error) if target == Target::EmptyCopy && depends_on_rows(&error) => {}
                result => drop(result?),
            }
        }
        Ok(())
    };
    let gas = if target == Target::Database { u64::MAX } else { TRIAL_GAS };
    let (result, _) = guard.watch(db, Author::Migration, gas, &Abandoned::default(), run_all);
    result.map_err(|error| match &error {
        // `sql` is the rest of the file, from the statement on.
        Error::SqlInputError { sql, offset, .. } => {
            let at =
                migration.text.len().saturating_sub(sql.len()) + offset.unsigned_abs() as usize;
            let line = 1 + migration.text.bytes().take(at).filter(|byte| *byte == b'\n').count();
            format!("line {line}: {}", message(&error))
        }
        _ => message(&error),
    })
}

fn depends_on_rows(error: &Error) -> bool {
    use ErrorCode::{ConstraintViolation, OperationInterrupted};
    matches!(error.sqlite_error_code(), Some(ConstraintViolation | OperationInterrupted))
}

/// The statements that make the site's tables, indexes, views and triggers.
pub(super) fn schema(db: &Connection) -> rusqlite::Result<Vec<String>> {
    let mut query = db.prepare(
        "SELECT tbl_name, sql FROM sqlite_schema WHERE sql NOTNULL AND name NOT GLOB 'sqlite_*'
         AND tbl_name NOT IN (SELECT name FROM pragma_table_list WHERE type = 'shadow')
         ORDER BY type <> 'table', rowid",
    )?;
    let all = query.query([])?.map(|row| <(String, String)>::try_from(row));
    all.filter(|(table, _)| Ok(!OWN_TABLES.contains(&table.as_str()))).map(|it| Ok(it.1)).collect()
}

pub(super) fn describe(
    schema: &[String],
    pending: &[Migration],
    statements: &[Statement],
) -> Result<Vec<Description>, StoreError> {
    let (db, guard) = empty_database()?;
    db.execute_batch("PRAGMA foreign_keys = OFF").map_err(unavailable)?;
    for definition in schema {
        // Another program's table may need its extensions. Then no script can use it either.
        let _ = db.execute_batch(definition);
    }
    let connection = Guarded { db: &db, guard: &guard };
    for migration in pending {
        run(connection, migration, Target::EmptyCopy)
            .map_err(|cause| StoreError::of_migration(migration, cause))?;
    }
    // SQLite takes a "name" that it doesn't know for a string, which would hide a misspelt column.
    let _ = db.set_db_config(DbConfig::SQLITE_DBCONFIG_DQS_DML, false);
    Ok(statements.iter().map(|statement| connection.describe(statement)).collect())
}
