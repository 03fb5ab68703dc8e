//! The few things that a backend with SQL must do. Their futures are boxed, as in `backend.rs`.

use crate::backend::{Backend, Reply};
use crate::batch::{Batch, Outcome};
use crate::error::StoreError;
use crate::sql::{AppliedMigration, HoldTerms, Queried, Read, SqlQuery, Steps};
use crate::{postgres, sqlite};
use futures_util::future::{FutureExt, TryFutureExt, ready};
use rex_sql::{Description, Dialect, Migration, Statement};
use std::sync::Arc;

/// A connection with an open transaction. Dropping it rolls that back, and stops its statement.
///
/// After `None`, which is a conflict, it has been rolled back. After an error too, unless it
/// [`is_open`](Self::is_open).
pub(crate) enum Hold {
    Sqlite(sqlite::Hold),
    Postgres(Box<postgres::Hold>),
}

impl Hold {
    /// Takes the steps, and then runs the query, if there is one. Its rows need no room, since a
    /// write can't be made twice, and there are few holds at a time.
    pub(crate) fn query(
        &mut self,
        steps: Steps,
        query: Option<SqlQuery>,
    ) -> Reply<'_, Option<Queried>> {
        match self {
            Self::Sqlite(hold) => hold.query(steps, query).boxed(),
            Self::Postgres(hold) => hold.query(steps, query).boxed(),
        }
    }

    /// After an error, whether only the query itself was undone, and all before it still stands.
    pub(crate) fn is_open(&self) -> bool {
        match self {
            Self::Sqlite(hold) => hold.is_open(),
            Self::Postgres(_) => false,
        }
    }

    /// Takes the steps and applies the batch. It commits only if the batch is done, and then
    /// announces the batch's events.
    pub(crate) fn commit(self, steps: Steps, batch: Arc<Batch>) -> Reply<'static, Option<Outcome>> {
        match self {
            Self::Sqlite(hold) => hold.commit(steps, batch).boxed(),
            Self::Postgres(hold) => hold.commit(steps, batch).boxed(),
        }
    }

    /// Gives whether `checks` pass, and all that the hold has read is committed data.
    pub(crate) fn roll_back(self, checks: Arc<Batch>) -> Reply<'static, bool> {
        match self {
            Self::Sqlite(hold) => hold.roll_back(checks).boxed(),
            Self::Postgres(hold) => hold.roll_back(checks).boxed(),
        }
    }
}

fn no_sql() -> StoreError {
    let message = "Redis has no SQL; for `sql` and migrations, use SQLite or PostgreSQL";
    StoreError::Refused(message.to_owned())
}

impl Backend {
    pub(crate) fn dialect(&self) -> Result<Dialect, StoreError> {
        match self {
            Self::Memory(_) | Self::Sqlite(_) => Ok(Dialect::Sqlite),
            Self::Redis(_) => Err(no_sql()),
            Self::Postgres(_) => Ok(Dialect::Postgres),
        }
    }

    /// Runs a statement on committed data, without keeping anyone waiting. Gives `None`, having
    /// changed nothing, if the statement writes. Dropping the future stops it.
    pub(crate) fn read_sql<'a>(
        &'a self,
        query: &'a SqlQuery,
        room: usize,
    ) -> Reply<'a, Option<Queried>> {
        match self {
            Self::Memory(memory) => memory.sql().readers().read(query, room).boxed(),
            Self::Sqlite(sqlite) => sqlite.sql_readers().read(query, room).boxed(),
            Self::Redis(_) => ready(Err(no_sql())).boxed(),
            Self::Postgres(postgres) => {
                async move { postgres.sql_readers().read(query, room).await }.boxed()
            }
        }
    }

    /// Whether the reads give the same rows again, at one moment at which `checks` pass.
    pub(crate) fn reads_agree(&self, reads: Vec<Read>, checks: Arc<Batch>) -> Reply<'_, bool> {
        match self {
            Self::Memory(memory) => memory.sql().readers().reads_agree(reads, checks).boxed(),
            Self::Sqlite(sqlite) => sqlite.sql_readers().reads_agree(reads, checks).boxed(),
            Self::Redis(_) => ready(Err(no_sql())).boxed(),
            Self::Postgres(postgres) => {
                async move { postgres.sql_readers().reads_agree(&reads, &checks).await }.boxed()
            }
        }
    }

    pub(crate) fn hold(&self, terms: HoldTerms) -> Reply<'_, Hold> {
        match self {
            Self::Memory(memory) => ready(Ok(Hold::Sqlite(memory.sql().hold(terms)))).boxed(),
            Self::Sqlite(sqlite) => ready(Ok(Hold::Sqlite(sqlite.hold(terms)))).boxed(),
            Self::Redis(_) => ready(Err(no_sql())).boxed(),
            Self::Postgres(postgres) => {
                postgres.hold(terms).map_ok(|hold| Hold::Postgres(Box::new(hold))).boxed()
            }
        }
    }

    /// Creates nothing.
    pub(crate) fn applied_migrations(&self) -> Reply<'_, Vec<AppliedMigration>> {
        match self {
            Self::Memory(memory) => memory.sql().readers().applied_migrations().boxed(),
            Self::Sqlite(sqlite) => sqlite.sql_readers().applied_migrations().boxed(),
            Self::Redis(_) => ready(Err(no_sql())).boxed(),
            Self::Postgres(postgres) => async move { postgres.migrator().applied().await }.boxed(),
        }
    }

    /// Applies and records it in one step. Gives `false` if another process has applied it.
    pub(crate) fn apply_migration<'a>(&'a self, migration: &'a Migration) -> Reply<'a, bool> {
        match self {
            Self::Memory(memory) => memory.sql().apply_migration(migration).boxed(),
            Self::Sqlite(sqlite) => sqlite.apply_migration(migration).boxed(),
            Self::Redis(_) => ready(Err(no_sql())).boxed(),
            Self::Postgres(postgres) => {
                async move { postgres.migrator().apply(migration).await }.boxed()
            }
        }
    }

    /// Prepares each statement against the schema as it will be once all the migrations have run,
    /// and changes nothing.
    pub(crate) fn describe(
        &self,
        migrations: Vec<Migration>,
        statements: Vec<Statement>,
    ) -> Reply<'_, Vec<Description>> {
        match self {
            Self::Memory(memory) => memory.sql().readers().describe(migrations, statements).boxed(),
            Self::Sqlite(sqlite) => sqlite.sql_readers().describe(migrations, statements).boxed(),
            Self::Redis(_) => ready(Err(no_sql())).boxed(),
            Self::Postgres(postgres) => {
                async move { postgres.migrator().describe(&migrations, &statements).await }.boxed()
            }
        }
    }

    /// Whether it has tables other than the server's own.
    pub(crate) fn has_tables(&self) -> Reply<'_, bool> {
        match self {
            Self::Memory(memory) => memory.sql().readers().has_tables().boxed(),
            Self::Sqlite(sqlite) => sqlite.sql_readers().has_tables().boxed(),
            Self::Redis(_) => ready(Ok(false)).boxed(),
            Self::Postgres(postgres) => {
                async move { postgres.migrator().has_tables().await }.boxed()
            }
        }
    }
}
