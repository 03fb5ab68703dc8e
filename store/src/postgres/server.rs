//! The PostgreSQL of one site: its connections, its tables, and how calls get through an outage.

use super::connection::{Connection, in_time};
use super::connector::Connector;
use super::failure::Failure;
use super::pipeline::Pipeline;
use super::pool::{Loan, Pool, Purpose};
use super::schema::Statements;
use crate::error::{FORMAT_VERSION, StoreError};
use crate::options::Options;
use crate::patience::Patience;
use parking_lot::Mutex;
use rex_config::PostgresUrl;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;
use tokio::runtime::Handle;
use tokio_postgres::Row;

/// For work that must see what others commit while it waits for a lock.
pub(super) const BEGIN_PLAIN: &str = "BEGIN ISOLATION LEVEL READ COMMITTED READ WRITE";

pub(super) struct Server {
    pub(super) url: PostgresUrl,
    pub(super) schema: String,
    pub(super) sql: Statements,
    pub(super) options: Options,
    pub(super) pool: Pool,
    /// That of the store's own thread.
    pub(super) runtime: Handle,
    has_tables: AtomicBool,
    /// The last failure after which a call went on waiting.
    last_setback: Mutex<Option<(Instant, Failure)>>,
}

impl Server {
    pub(super) fn new(url: &PostgresUrl, schema: &str, options: &Options, runtime: Handle) -> Self {
        let sql = Statements::new(schema);
        let connector = Connector::new(url, &sql.schema, options, runtime.clone());
        Self {
            url: url.clone(),
            schema: schema.to_owned(),
            sql,
            options: options.clone(),
            pool: Pool::new(connector, options.connections),
            runtime,
            has_tables: AtomicBool::new(false),
            last_setback: Mutex::new(None),
        }
    }

    /// Runs `attempt` once, on a connection that it then gives back.
    pub(super) async fn once<T, Attempt: Future<Output = Result<T, Failure>>>(
        &self,
        purpose: Purpose,
        attempt: impl FnOnce(Arc<Connection>) -> Attempt,
    ) -> Result<T, Failure> {
        let loan = self.pool.borrow(purpose).await?;
        let result = attempt(loan.connection()).await;
        self.pool.give_back(loan, result.as_ref().err()).await;
        result
    }

    /// Runs `attempt` until it succeeds or patience ends. It must be harmless to repeat.
    pub(super) async fn retrying<T, Attempt: Future<Output = Result<T, Failure>>>(
        &self,
        purpose: Purpose,
        attempt: impl Fn(Arc<Connection>) -> Attempt,
    ) -> Result<T, StoreError> {
        let mut patience = Patience::new();
        loop {
            match self.once(purpose, &attempt).await {
                Ok(result) => return Ok(result),
                Err(failure) => self.pause_after(failure, &mut patience).await?,
            }
        }
    }

    /// Waits for a connection, through an outage if need be.
    pub(super) async fn borrow(&self, purpose: Purpose) -> Result<Loan, StoreError> {
        let mut patience = Patience::new();
        loop {
            match self.pool.borrow(purpose).await {
                Ok(loan) => return Ok(loan),
                Err(failure) => self.pause_after(failure, &mut patience).await?,
            }
        }
    }

    /// Returns when it is time to try again, or gives the call's error.
    pub(super) async fn pause_after(
        &self,
        failure: Failure,
        patience: &mut Patience,
    ) -> Result<(), StoreError> {
        if matches!(failure, Failure::Conflict) {
            return Ok(());
        }
        let wait = self.options.outage_wait;
        let Some(pause) = failure.setback().and_then(|it| patience.pause_after(it, wait)) else {
            return Err(self.error(failure));
        };
        *self.last_setback.lock() = Some((Instant::now(), failure));
        Box::pin(tokio::time::sleep(pause)).await;
        Ok(())
    }

    pub(super) fn outage_since(&self, start: Instant) -> Option<StoreError> {
        let (_, failure) = self.last_setback.lock().clone().filter(|(at, _)| *at >= start)?;
        Some(self.error(failure))
    }

    pub(super) fn error(&self, failure: Failure) -> StoreError {
        match failure {
            Failure::Store(error) => error,
            other => StoreError::Unavailable(format!("{}: {other}", self.url)),
        }
    }

    /// Another process may make the tables at any time, so this looks again until they are there.
    pub(super) async fn has_tables(&self, connection: &Connection) -> Result<bool, Failure> {
        if self.has_tables.load(Ordering::Acquire) {
            return Ok(true);
        }
        let mut pipeline = Pipeline::new(connection);
        let look = async {
            if !self.existing(&mut pipeline).await?.1 {
                return Ok(false);
            }
            self.check_format(&pipeline.ask(&self.sql.format, Vec::new()).await?)?;
            self.has_tables.store(true, Ordering::Release);
            Ok(true)
        };
        Box::pin(in_time(0, look)).await
    }

    pub(super) async fn ensure_tables(&self, connection: &Connection) -> Result<(), Failure> {
        if self.has_tables(connection).await? {
            return Ok(());
        }
        Box::pin(in_time(0, self.create_tables(connection))).await?;
        self.has_tables(connection).await.map(drop)
    }

    async fn create_tables(&self, connection: &Connection) -> Result<(), Failure> {
        let mut pipeline = Pipeline::new(connection);
        self.begin_changing_schema(&mut pipeline).await?;
        let (has_schema, has_tables) = self.existing(&mut pipeline).await?;
        // `IF NOT EXISTS` would need the right to make a schema even when one was made for us.
        if !has_schema {
            connection.client.batch_execute(&format!("CREATE SCHEMA {}", self.sql.schema)).await?;
        }
        if !has_tables {
            connection.client.batch_execute(&self.sql.create).await?;
        }
        pipeline.commit().await
    }

    /// Begins a transaction that no other process has at the same time.
    pub(super) async fn begin_changing_schema<'a>(
        &'a self,
        pipeline: &mut Pipeline<'a>,
    ) -> Result<(), Failure> {
        pipeline.begin(BEGIN_PLAIN.to_owned());
        let lock = "SELECT pg_advisory_xact_lock(hashtext('rex-supervisor'), hashtext($1))";
        pipeline.ask(lock, vec![Box::new(&self.schema)]).await.map(drop)
    }

    /// Whether the schema exists, and whether its tables do.
    async fn existing<'a>(&'a self, pipeline: &mut Pipeline<'a>) -> Result<(bool, bool), Failure> {
        let sql = "SELECT EXISTS (SELECT FROM pg_class WHERE relnamespace = n.oid AND relname = 'rex_site')
                   FROM pg_namespace n WHERE nspname = $1";
        match pipeline.ask(sql, vec![Box::new(&self.schema)]).await?.first() {
            Some(row) => Ok((true, row.try_get(0)?)),
            None => Ok((false, false)),
        }
    }

    pub(super) fn check_format(&self, rows: &[Row]) -> Result<(), Failure> {
        match rows.first().map(|row| row.try_get::<_, Option<i64>>(0)).transpose()?.flatten() {
            Some(version) if version > FORMAT_VERSION => {
                Err(StoreError::newer_format(&self.url, version).into_unavailable().into())
            }
            _ => Ok(()),
        }
    }
}
