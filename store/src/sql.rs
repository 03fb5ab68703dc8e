//! What a backend with SQL is asked to run: statements and migrations.

use crate::error::{SqlFailure, SqlLabel, StoreError};
use rex_sql::{Dialect, Migration, Rows, Statement};
use sha2::{Digest, Sha256};
use std::hash::{BuildHasher, RandomState};
use std::sync::LazyLock;
use std::time::Duration;

/// The statements that a script may make. The others end transactions, change the connection for
/// whoever has it next, or reach files.
const FIRST_WORDS: [&str; 14] = [
    "select", "with", "values", "table", "insert", "update", "delete", "replace", "merge",
    "create", "alter", "drop", "truncate", "explain",
];

#[derive(Clone, Debug)]
pub struct SqlQuery {
    pub statement: Statement,
    /// The most gas that it may use. SQLite counts its steps against this.
    pub gas: u64,
    pub label: SqlLabel,
}

#[derive(Debug, Default)]
pub struct Queried {
    pub rows: Rows,
    pub gas: u64,
}

impl SqlQuery {
    pub(crate) fn failed(&self, failure: SqlFailure) -> StoreError {
        StoreError::Statement { label: self.label, failure }
    }

    pub(crate) fn refused(&self, cause: impl ToString) -> StoreError {
        self.failed(SqlFailure::Other(cause.to_string()))
    }
}

/// A statement that was read outside a hold, and what it gave.
#[derive(Clone)]
pub(crate) struct Read {
    pub(crate) query: SqlQuery,
    /// What it used.
    pub(crate) gas: u64,
    digest: u64,
}

impl Read {
    pub(crate) fn new(query: SqlQuery, queried: &Queried) -> Self {
        Self { query, gas: queried.gas, digest: digest(&queried.rows) }
    }

    pub(crate) fn gave(&self, rows: &Rows) -> bool {
        self.digest == digest(rows)
    }
}

/// Keyed at random, so that no client can write rows that pass for others.
fn digest(rows: &Rows) -> u64 {
    static KEY: LazyLock<RandomState> = LazyLock::new(RandomState::new);
    KEY.hash_one(rows)
}

/// What a hold must do before the call that these travel with.
#[derive(Default)]
pub(crate) struct Steps {
    /// First these are made again. If one gives other rows, that is a conflict.
    pub(crate) reads: Vec<Read>,
    /// Then these are run in order, and their rows dropped.
    pub(crate) writes: Vec<SqlQuery>,
}

pub(crate) fn ensure_allowed(text: &str) -> Result<(), String> {
    match rex_sql::first_word(text).as_str() {
        word if FIRST_WORDS.contains(&word) => Ok(()),
        "" => Err("there is no statement".into()),
        "begin" | "start" | "commit" | "end" | "rollback" | "abort" | "savepoint" | "release" => {
            Err("a script is in a transaction already; use db.commit() or db.rollback()".into())
        }
        word => Err(format!("a script's statement can't start with `{word:.32}`")),
    }
}

#[derive(Clone, Copy)]
pub(crate) struct HoldTerms {
    /// How many earlier tries of its transaction have used SQL, and conflicted.
    pub(crate) conflicts: u32,
}

impl HoldTerms {
    /// A hold that keeps other writers out is taken back once it has been unused for this long. That
    /// is far more than a worker needs to answer, so only a dead one or a long computation loses it.
    pub(crate) fn patience(self) -> Duration {
        Duration::from_millis(250) * 2u32.pow(self.conflicts.min(8))
    }
}

pub(crate) struct AppliedMigration {
    pub(crate) name: String,
    pub(crate) checksum: Vec<u8>,
}

/// Editors add and remove a last line end, so that is no edit.
pub(crate) fn checksum(migration: &Migration) -> Vec<u8> {
    Sha256::digest(migration.text.trim_end()).to_vec()
}

/// Those that have yet to run. The database may have run others, as after a rollback to an older
/// release.
pub(crate) fn pending(
    migrations: &[Migration],
    dialect: Dialect,
    applied: &[AppliedMigration],
) -> Result<Vec<Migration>, StoreError> {
    let mut pending = Vec::new();
    for migration in migrations.iter().filter(|it| it.applies_to(dialect)) {
        match applied.iter().find(|it| it.name == migration.name) {
            None => pending.push(migration.clone()),
            Some(applied) if applied.checksum == checksum(migration) => {}
            Some(_) => {
                let cause =
                    "it was edited after it ran; undo the edit, and put it in a new migration";
                return Err(StoreError::of_migration(migration, cause));
            }
        }
    }
    Ok(pending)
}

impl StoreError {
    pub(crate) fn of_migration(migration: &Migration, cause: impl std::fmt::Display) -> Self {
        Self::Refused(format!("migrations/{}: {cause}", migration.name))
    }
}
