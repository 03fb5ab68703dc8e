//! Opens the PostgreSQL backend, and hands each call to the part that makes it.

use super::connection::in_time;
use super::events::Subscription;
use super::failure::Failure;
use super::pipeline::Pipeline;
use super::pool::Purpose;
use super::reads::{self, Snapshot};
use super::server::{BEGIN_PLAIN, Server};
use super::sql::{Hold, Migrator, Readers};
use super::sweep;
use super::writer::Writer;
use crate::background::Background;
use crate::batch::{Batch, Outcome};
use crate::error::StoreError;
use crate::key::{Key, Range};
use crate::listeners::Listeners;
use crate::listing::{Listing, Row};
use crate::options::{Options, Use};
use crate::patience::START_UP_SWEEP;
use crate::sql::HoldTerms;
use bytes::Bytes;
use rex_config::{PostgresUrl, SslMode};
use std::sync::Arc;
use std::time::Instant;

pub(crate) struct Postgres {
    server: Arc<Server>,
    writer: Writer,
    subscription: Subscription,
    _thread: Background,
}

impl Postgres {
    pub(crate) async fn open(
        url: &PostgresUrl,
        schema: &str,
        options: &Options,
        listeners: Arc<Listeners>,
    ) -> Result<Self, StoreError> {
        let thread = Background::start("db-postgres", std::future::pending());
        let thread = thread.map_err(StoreError::thread_failed)?;
        let server = Arc::new(Server::new(url, schema, options, thread.runtime().clone()));
        // A server makes its tables at once, so that a missing right stops it and not its first write.
        let serves = options.used_by == Use::Server;
        let site = &*server;
        let ready = site.once(Purpose::WriteKeys, |connection| async move {
            if serves {
                site.ensure_tables(&connection).await
            } else {
                site.has_tables(&connection).await.map(drop)
            }
        });
        match ready.await {
            Err(
                failure @ (Failure::Misconfigured(_) | Failure::Rejected(_) | Failure::Store(_)),
            ) => {
                return Err(StoreError::Refused(server.error(failure).to_string()));
            }
            Ok(()) if serves => {
                drop(tokio::time::timeout(START_UP_SWEEP, sweep::catch_up(&server)).await)
            }
            _ => {}
        }
        if serves {
            server.runtime.spawn(sweep::keep_sweeping(server.clone()));
        }
        Ok(Self {
            writer: Writer::start(server.clone()),
            subscription: Subscription::new(server.clone(), listeners),
            server,
            _thread: thread,
        })
    }

    pub(crate) async fn warnings(&self) -> Vec<String> {
        let url = &self.server.url;
        let mut warnings = Vec::new();
        if self.server.options.used_by == Use::Test {
            return warnings;
        }
        let is_checked = self.server.pool.connector.ssl_mode >= SslMode::VerifyCa;
        if !is_checked && !url.is_local() && url.parameter("sslmode") != Some("disable") {
            warnings.push(format!(
                "{url}: the server's certificate is not checked, so anyone on the way can pose as \
                 it; add sslmode=verify-full to the URL, or sslmode=disable on a private network"
            ));
        }
        let syncs = self.server.once(Purpose::ReadKeys, |connection| async move {
            let sql = "SELECT WHERE current_setting('fsync')::boolean";
            in_time(0, Pipeline::new(&connection).ask(sql, Vec::new())).await
        });
        match syncs.await {
            Ok(rows) if rows.is_empty() => {
                warnings.push(format!("{url}: with fsync = off, a power cut can destroy the data"));
            }
            Ok(_) => {}
            Err(failure) => {
                warnings.push(format!("db.* calls get 503 for now: {}", self.server.error(failure)))
            }
        }
        warnings
    }

    pub(crate) async fn get_many(
        &self,
        keys: &[Key],
        room: usize,
    ) -> Result<Vec<Option<Bytes>>, StoreError> {
        reads::get_many(&self.server, keys, room).await
    }

    pub(crate) async fn list(&self, listing: &Listing) -> Result<Vec<Row>, StoreError> {
        reads::list(&self.server, listing).await
    }

    pub(crate) async fn count(&self, ranges: &[Range]) -> Result<Vec<u64>, StoreError> {
        reads::count(&self.server, ranges).await
    }

    pub(crate) async fn check(&self, batch: &Batch) -> Result<Option<usize>, StoreError> {
        reads::check(&self.server, batch).await
    }

    /// What `initdb` chose. A standby has its primary's.
    pub(crate) async fn cluster_id(&self) -> Result<i64, StoreError> {
        let ask = self.server.retrying(Purpose::ReadKeys, |connection| async move {
            let sql = "SELECT system_identifier FROM pg_control_system()";
            match in_time(0, Pipeline::new(&connection).ask(sql, Vec::new())).await {
                Ok(rows) => Ok(rows.first().map_or(Ok(0), |row| row.try_get(0))?),
                // A provider may forbid the question.
                Err(Failure::Rejected(error)) if error.code().code().starts_with("42") => Ok(0),
                Err(failure) => Err(failure),
            }
        });
        ask.await
    }

    pub(crate) async fn snapshot(&self) -> Result<Snapshot, StoreError> {
        Snapshot::new(self.server.clone()).await
    }

    pub(crate) async fn apply(&self, batch: Arc<Batch>) -> Result<Outcome, StoreError> {
        self.writer.apply(batch).await
    }

    pub(crate) fn sql_readers(&self) -> Readers<'_> {
        Readers(&self.server)
    }

    pub(crate) fn migrator(&self) -> Migrator<'_> {
        Migrator(&self.server)
    }

    pub(crate) async fn hold(&self, terms: HoldTerms) -> Result<Hold, StoreError> {
        Hold::new(self.server.clone(), terms).await
    }

    pub(crate) async fn listen(&self) -> Result<(), StoreError> {
        self.subscription.until_active().await
    }

    /// Starts the subscription without waiting for it.
    pub(crate) fn subscribe(&self) {
        self.subscription.start();
    }

    pub(crate) fn outage_since(&self, start: Instant) -> Option<StoreError> {
        self.server.outage_since(start)
    }

    /// A test's schema ends with its store.
    pub(crate) async fn close(&self) {
        let server = &*self.server;
        if server.options.used_by != Use::Test {
            return;
        }
        let command =
            &format!("{BEGIN_PLAIN}; DROP SCHEMA IF EXISTS {} CASCADE", server.sql.schema);
        let dropped = server.retrying(Purpose::WriteKeys, |connection| async move {
            let mut pipeline = Pipeline::new(&connection);
            pipeline.begin(command.clone());
            in_time(0, pipeline.commit()).await
        });
        if let Err(error) = dropped.await {
            tracing::warn!("cannot drop the schema {}: {error}", server.schema);
        }
    }
}
