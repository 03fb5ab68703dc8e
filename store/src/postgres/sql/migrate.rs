//! Applies migrations: to the site's schema, or for `check` to a new one that is never committed.

use super::statement::{class, is_outage, kind_of, message, render};
use crate::error::StoreError;
use crate::postgres::connection::{Connection, in_time};
use crate::postgres::failure::Failure;
use crate::postgres::pipeline::Pipeline;
use crate::postgres::pool::Purpose;
use crate::postgres::schema::OWN_TABLES;
use crate::postgres::server::{BEGIN_PLAIN, Server};
use crate::sql::{AppliedMigration, checksum, pending};
use rex_sql::{Column, Description, Dialect, Migration, Presence, Statement};
use tokio_postgres::error::{DbError, ErrorPosition, SqlState};

pub(crate) struct Migrator<'a>(pub(in crate::postgres) &'a Server);

impl Migrator<'_> {
    pub(crate) async fn applied(&self) -> Result<Vec<AppliedMigration>, StoreError> {
        let server = self.0;
        let sql = &format!("SELECT name, sha256 FROM {}.rex_migrations", server.sql.schema);
        let read = server.retrying(Purpose::ReadKeys, |connection| async move {
            let mut applied = Vec::new();
            if server.has_tables(&connection).await? {
                for row in in_time(0, Pipeline::new(&connection).ask(sql, Vec::new())).await? {
                    applied.push(AppliedMigration {
                        name: row.try_get(0)?,
                        checksum: row.try_get(1)?,
                    });
                }
            }
            server.pool.note_migrations(applied.len() as i64);
            Ok(applied)
        });
        read.await
    }

    /// Gives `false` if it has been applied: by another process, or by a try whose answer was lost.
    pub(crate) async fn apply(&self, migration: &Migration) -> Result<bool, StoreError> {
        let server = self.0;
        let record = &format!(
            "INSERT INTO {}.rex_migrations VALUES ($1, $2) ON CONFLICT DO NOTHING RETURNING 1",
            server.sql.schema
        );
        let applied = server.retrying(Purpose::WriteSql, |connection| async move {
            server.ensure_tables(&connection).await?;
            // A migration may change the connection's settings.
            connection.spoil();
            let mut pipeline = Pipeline::new(&connection);
            server.begin_changing_schema(&mut pipeline).await?;
            let row = vec![Box::new(&migration.name) as _, Box::new(checksum(migration)) as _];
            if pipeline.ask(record, row).await?.is_empty() {
                return Ok(false);
            }
            let applied = async {
                run(&connection, migration).await?;
                pipeline.commit().await
            };
            match applied.await {
                Err(Failure::Rejected(error)) => Err(blame(migration, &error).into()),
                result => result.map(|()| true),
            }
        });
        let is_new = applied.await?;
        // So that the pool knows of it at once.
        self.applied().await?;
        Ok(is_new)
    }

    /// Trying the pending migrations on the site's own tables would lock them, and work through their
    /// rows. So if there are any, all of them run in an empty schema.
    pub(crate) async fn describe(
        &self,
        all: &[Migration],
        statements: &[Statement],
    ) -> Result<Vec<Description>, StoreError> {
        let pending = &pending(all, Dialect::Postgres, &self.applied().await?)?;
        let described = self.0.retrying(Purpose::ReadSql, |connection| async move {
            connection.set_in_transaction(true);
            connection.client.batch_execute(BEGIN_PLAIN).await?;
            if !pending.is_empty() {
                rehearse(&connection, all, pending).await?;
            }
            connection.client.batch_execute("SAVEPOINT described").await?;
            let mut descriptions = Vec::new();
            for statement in statements {
                descriptions.push(match describe(&connection, statement).await {
                    Err(Failure::Rejected(error)) if !is_outage(&error) => {
                        connection.client.batch_execute("ROLLBACK TO described").await?;
                        Err(message(&error))
                    }
                    described => described?,
                });
            }
            Ok(descriptions)
        });
        described.await
    }

    pub(crate) async fn has_tables(&self) -> Result<bool, StoreError> {
        let server = self.0;
        let read = server.retrying(Purpose::ReadKeys, |connection| async move {
            let sql =
                "SELECT FROM pg_tables WHERE schemaname = $1 AND tablename <> ALL ($2) LIMIT 1";
            let names = vec![Box::new(&server.schema) as _, Box::new(OWN_TABLES.to_vec()) as _];
            Ok(!in_time(0, Pipeline::new(&connection).ask(sql, names)).await?.is_empty())
        });
        read.await
    }
}

/// Inside a block of code, a `COMMIT` in the file is an error, and so can't leave half of it done.
async fn run(connection: &Connection, migration: &Migration) -> Result<(), Failure> {
    let client = &connection.client;
    // The block can't end in a `SELECT … INTO`.
    let text = format!("{}\n;SELECT", migration.text);
    client.execute("SELECT set_config('rex.migration', $1, true)", &[&text]).await?;
    Ok(client.batch_execute("DO $$ BEGIN EXECUTE current_setting('rex.migration'); END $$").await?)
}

async fn rehearse(
    connection: &Connection,
    all: &[Migration],
    pending: &[Migration],
) -> Result<(), Failure> {
    connection.spoil();
    let schema = format!("rex_check_{:x}", fastrand::u64(..));
    let start = format!(
        "CREATE SCHEMA {schema}; SET search_path = {schema}, public; SET statement_timeout = '10s'"
    );
    connection.client.batch_execute(&start).await?;
    for migration in all.iter().filter(|it| it.applies_to(Dialect::Postgres)) {
        let Err(failure) = run(connection, migration).await else { continue };
        return Err(match failure {
            // Here it lacks the rows, and whatever was made outside the migrations.
            Failure::Rejected(error)
                if pending.contains(migration) && ["42", "0A"].contains(&class(&error)) =>
            {
                blame(migration, &error).into()
            }
            Failure::Rejected(_) | Failure::Conflict => {
                let name = &migration.name;
                StoreError::Unavailable(format!(
                    "migrations/{name} can't be tried on an empty schema: {failure}"
                ))
                .into()
            }
            other => other,
        });
    }
    Ok(())
}

fn blame(migration: &Migration, error: &DbError) -> StoreError {
    let cause = match error.position() {
        _ if *error.code() == SqlState::FEATURE_NOT_SUPPORTED
            && error.message().contains("transaction commands") =>
        {
            "it runs in a transaction already; take out `begin` and `commit`".to_owned()
        }
        Some(ErrorPosition::Internal { position, query }) if query.starts_with(&migration.text) => {
            let before = migration.text.trim_end().chars().take(*position as usize);
            format!("line {}: {}", 1 + before.filter(|it| *it == '\n').count(), message(error))
        }
        _ => message(error),
    };
    StoreError::of_migration(migration, cause)
}

async fn describe(connection: &Connection, statement: &Statement) -> Result<Description, Failure> {
    let text = match render(statement) {
        Ok(rendered) => rendered.text,
        Err(cause) => return Ok(Err(cause)),
    };
    let prepared = connection.client.prepare(&text).await?;
    let origins = prepared.columns().iter().map(|it| (it.table_oid(), it.column_id()));
    let (tables, numbers): (Vec<_>, Vec<_>) = origins.unzip();
    let sql = "SELECT attnotnull FROM unnest($1::oid[], $2::int2[]) WITH ORDINALITY AS c (attrelid, attnum, n)
               LEFT JOIN pg_attribute USING (attrelid, attnum) ORDER BY n";
    let rows =
        Pipeline::new(connection).ask(sql, vec![Box::new(tables), Box::new(numbers)]).await?;
    let mut columns = Vec::new();
    for (column, row) in prepared.columns().iter().zip(rows) {
        let presence = match row.try_get(0)? {
            Some(true) => Presence::Always,
            Some(false) => Presence::MayBeNull,
            None => Presence::Unknown,
        };
        columns.push(kind_of(column).map(|kind| Column {
            name: column.name().to_owned(),
            kind,
            presence,
        }));
    }
    Ok(columns.into_iter().collect::<Result<_, _>>().and_then(|it| Column::describe(&text, it)))
}
