//! Keeps a script's statement to the site's own tables, and stops it when it has run too long.
//!
//! The server's statements share connections with scripts', so the guard is off between those.

use parking_lot::Mutex;
use rusqlite::Connection;
use rusqlite::config::DbConfig;
use rusqlite::hooks::{AuthAction, AuthContext, Authorization, TransactionOperation};
use rusqlite::limits::Limit;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

pub(super) const OWN_TABLES: [&str; 5] =
    ["kv", "kv_expiry", "kv_lasting", "kv_system", "kv_migrations"];
/// These show parts of every table.
const REVEALING_TABLES: [&str; 4] = ["dbstat", "sqlite_dbpage", "sqlite_stat4", "sqlite_stmt"];

/// SQLite reports after this many steps of its own VM, which take about 20 µs.
const STEPS_PER_REPORT: i32 = 1000;
/// So the default gas lets a request scan a few million rows.
const GAS_PER_REPORT: u64 = 10;
/// The largest text, blob or row that a statement may make. SQLite's own limit is a gigabyte.
const MAX_VALUE_BYTES: i32 = 64 << 20;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Author {
    Script,
    Migration,
}

/// Set once nobody waits for a statement.
#[derive(Clone, Default)]
pub(super) struct Abandoned(Arc<AtomicBool>);

/// Kept by whoever waits.
#[derive(Default)]
pub(super) struct Interest(Abandoned);

impl Interest {
    pub(super) fn watch(&self) -> Abandoned {
        self.0.clone()
    }
}

impl Drop for Interest {
    fn drop(&mut self) {
        self.0.0.store(true, Ordering::Relaxed);
    }
}

impl Abandoned {
    pub(super) fn is_set(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

struct Watch {
    author: Author,
    gas_used: u64,
    gas_limit: u64,
    abandoned: Abandoned,
}

/// Of one connection.
pub(crate) struct Guard(Arc<Mutex<Option<Watch>>>);

impl Guard {
    pub(crate) fn install(db: &mut Connection) -> rusqlite::Result<Self> {
        let watch = Arc::new(Mutex::new(None::<Watch>));
        let (for_authorizer, for_progress) = (watch.clone(), watch.clone());
        db.authorizer(Some(move |context: AuthContext<'_>| match &*for_authorizer.lock() {
            Some(watch) => authorize(context.action, watch.author),
            None => Authorization::Allow,
        }))?;
        let must_stop = move || {
            for_progress.lock().as_mut().is_some_and(|watch| {
                watch.gas_used += GAS_PER_REPORT;
                watch.gas_used > watch.gas_limit || watch.abandoned.is_set()
            })
        };
        db.progress_handler(STEPS_PER_REPORT, Some(must_stop))?;
        db.set_db_config(DbConfig::SQLITE_DBCONFIG_DEFENSIVE, true)?;
        db.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_FKEY, true)?;
        db.set_prepared_statement_cache_capacity(256);
        Ok(Self(watch))
    }

    /// Does `work` with the guard on. Also gives the gas that it used.
    pub(super) fn watch<T>(
        &self,
        db: &Connection,
        author: Author,
        gas_limit: u64,
        abandoned: &Abandoned,
        work: impl FnOnce() -> T,
    ) -> (T, u64) {
        *self.0.lock() =
            Some(Watch { author, gas_used: 0, gas_limit, abandoned: abandoned.clone() });
        let usual_limit = db.set_limit(Limit::SQLITE_LIMIT_LENGTH, MAX_VALUE_BYTES);
        let result = work();
        let _ = usual_limit.and_then(|limit| db.set_limit(Limit::SQLITE_LIMIT_LENGTH, limit));
        (result, self.0.lock().take().map_or(0, |watch| watch.gas_used))
    }
}

fn authorize(action: AuthAction<'_>, author: Author) -> Authorization {
    use AuthAction::*;
    let is_migration = author == Author::Migration;
    let is_allowed = match action {
        Select | Recursive | Reindex { .. } => true,
        Read { table_name, .. }
        | Insert { table_name }
        | Update { table_name, .. }
        | Delete { table_name }
        | CreateTable { table_name }
        | CreateIndex { table_name, .. }
        | CreateTrigger { table_name, .. }
        | CreateView { view_name: table_name }
        | AlterTable { table_name, .. }
        | DropTable { table_name }
        | DropIndex { table_name, .. }
        | DropTrigger { table_name, .. }
        | DropView { view_name: table_name }
        | DropVtable { table_name, .. } => {
            // Dropping a table or an index also clears its statistics.
            let is_hidden = !matches!(action, Delete { .. }) && !is_migration;
            !(is_among(table_name, &OWN_TABLES)
                || is_hidden && is_among(table_name, &REVEALING_TABLES))
        }
        CreateVtable { table_name, module_name } => {
            !is_among(table_name, &OWN_TABLES) && !is_among(module_name, &REVEALING_TABLES)
        }
        Function { function_name } => {
            !is_among(function_name, &["load_extension", "fts3_tokenizer"])
        }
        // FTS5 asks these by itself, and `alter table` the last.
        Pragma { pragma_name, pragma_value: None }
            if is_among(pragma_name, &["data_version", "page_size"]) =>
        {
            true
        }
        Pragma { pragma_name: "quick_check", .. } => true,
        // Tools write these into migrations, which are in a transaction with foreign keys off anyway.
        Transaction { operation }
            if is_migration && operation != TransactionOperation::Rollback =>
        {
            return Authorization::Ignore;
        }
        Pragma { pragma_name, .. } if is_migration => {
            if is_among(pragma_name, &["foreign_keys", "foreign_key_check", "journal_mode"]) {
                return Authorization::Ignore;
            }
            is_among(pragma_name, &["defer_foreign_keys", "legacy_alter_table"])
        }
        // A script's temporary table would outlast it, and show in other requests.
        CreateTempTable { table_name }
        | CreateTempIndex { table_name, .. }
        | DropTempTable { table_name }
        | DropTempIndex { table_name, .. }
        | Analyze { table_name } => {
            is_migration && (matches!(action, Analyze { .. }) || !is_among(table_name, &OWN_TABLES))
        }
        _ => false,
    };
    if is_allowed { Authorization::Allow } else { Authorization::Deny }
}

fn is_among(name: &str, names: &[&str]) -> bool {
    names.iter().any(|it| it.eq_ignore_ascii_case(name))
}
