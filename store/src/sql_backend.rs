//! The few things that a backend with SQL must do.

use crate::backend::Backend;
use crate::batch::{Batch, Outcome};
use crate::error::StoreError;
use crate::sql::{AppliedMigration, HoldTerms, Queried, Read, SqlQuery, Steps};
use crate::{postgres, sqlite};
use futures_util::FutureExt;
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
    pub(crate) async fn query(
        &mut self,
        steps: Steps,
        query: Option<SqlQuery>,
    ) -> Result<Option<Queried>, StoreError> {
        match self {
            Self::Sqlite(hold) => hold.query(steps, query).await,
            Self::Postgres(hold) => hold.query(steps, query).boxed().await,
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
    pub(crate) async fn commit(
        self,
        steps: Steps,
        batch: Arc<Batch>,
    ) -> Result<Option<Outcome>, StoreError> {
        match self {
            Self::Sqlite(hold) => hold.commit(steps, batch).await,
            Self::Postgres(hold) => hold.commit(steps, batch).boxed().await,
        }
    }

    /// Gives whether `checks` pass, and all that the hold has read is committed data.
    pub(crate) async fn roll_back(self, checks: Arc<Batch>) -> Result<bool, StoreError> {
        match self {
            Self::Sqlite(hold) => hold.roll_back(checks).await,
            Self::Postgres(hold) => hold.roll_back(checks).boxed().await,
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
    pub(crate) async fn read_sql(
        &self,
        query: &SqlQuery,
        room: usize,
    ) -> Result<Option<Queried>, StoreError> {
        match self {
            Self::Memory(memory) => memory.sql().readers().read(query, room).await,
            Self::Sqlite(sqlite) => sqlite.sql_readers().read(query, room).await,
            Self::Redis(_) => Err(no_sql()),
            Self::Postgres(postgres) => postgres.sql_readers().read(query, room).boxed().await,
        }
    }

    /// Whether the reads give the same rows again, at one moment at which `checks` pass.
    pub(crate) async fn reads_agree(
        &self,
        reads: Vec<Read>,
        checks: Arc<Batch>,
    ) -> Result<bool, StoreError> {
        match self {
            Self::Memory(memory) => memory.sql().readers().reads_agree(reads, checks).await,
            Self::Sqlite(sqlite) => sqlite.sql_readers().reads_agree(reads, checks).await,
            Self::Redis(_) => Err(no_sql()),
            Self::Postgres(postgres) => {
                postgres.sql_readers().reads_agree(&reads, &checks).boxed().await
            }
        }
    }

    pub(crate) async fn hold(&self, terms: HoldTerms) -> Result<Hold, StoreError> {
        match self {
            Self::Memory(memory) => Ok(Hold::Sqlite(memory.sql().hold(terms))),
            Self::Sqlite(sqlite) => Ok(Hold::Sqlite(sqlite.hold(terms))),
            Self::Redis(_) => Err(no_sql()),
            Self::Postgres(postgres) => {
                Ok(Hold::Postgres(Box::new(postgres.hold(terms).boxed().await?)))
            }
        }
    }

    /// Creates nothing.
    pub(crate) async fn applied_migrations(&self) -> Result<Vec<AppliedMigration>, StoreError> {
        match self {
            Self::Memory(memory) => memory.sql().readers().applied_migrations().await,
            Self::Sqlite(sqlite) => sqlite.sql_readers().applied_migrations().await,
            Self::Redis(_) => Err(no_sql()),
            Self::Postgres(postgres) => postgres.migrator().applied().boxed().await,
        }
    }

    /// Applies and records it in one step. Gives `false` if another process has applied it.
    pub(crate) async fn apply_migration(&self, migration: &Migration) -> Result<bool, StoreError> {
        match self {
            Self::Memory(memory) => memory.sql().apply_migration(migration).await,
            Self::Sqlite(sqlite) => sqlite.apply_migration(migration).await,
            Self::Redis(_) => Err(no_sql()),
            Self::Postgres(postgres) => postgres.migrator().apply(migration).boxed().await,
        }
    }

    /// Prepares each statement against the schema as it will be once all the migrations have run,
    /// and changes nothing.
    pub(crate) async fn describe(
        &self,
        migrations: Vec<Migration>,
        statements: Vec<Statement>,
    ) -> Result<Vec<Description>, StoreError> {
        match self {
            Self::Memory(memory) => memory.sql().readers().describe(migrations, statements).await,
            Self::Sqlite(sqlite) => sqlite.sql_readers().describe(migrations, statements).await,
            Self::Redis(_) => Err(no_sql()),
            Self::Postgres(postgres) => {
                postgres.migrator().describe(&migrations, &statements).boxed().await
            }
        }
    }

    /// Whether it has tables other than the server's own.
    pub(crate) async fn has_tables(&self) -> Result<bool, StoreError> {
        match self {
            Self::Memory(memory) => memory.sql().readers().has_tables().await,
            Self::Sqlite(sqlite) => sqlite.sql_readers().has_tables().await,
            Self::Redis(_) => Ok(false),
            Self::Postgres(postgres) => postgres.migrator().has_tables().boxed().await,
        }
    }
}
