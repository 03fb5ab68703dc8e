//! Lends connections, with a bound for each purpose so that none can starve another.

use super::connection::Connection;
use super::connector::Connector;
use super::failure::Failure;
use crate::patience::RETRY_PAUSE;
use parking_lot::Mutex;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::time::{Duration, Instant};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// A connection that has been idle for this long is closed.
const MAX_IDLE: Duration = Duration::from_secs(60);
/// One for each purpose, and one that listens.
const LEAST_CONNECTIONS: usize = 5;

#[derive(Clone, Copy)]
pub(super) enum Purpose {
    ReadKeys,
    WriteKeys,
    ReadSql,
    WriteSql,
}

pub(super) struct Pool {
    pub(super) connector: Connector,
    /// By [`Purpose`].
    permits: [Arc<Semaphore>; 4],
    /// The one that was used last comes last.
    idle: Mutex<Vec<(Arc<Connection>, Instant)>>,
    /// Held while connecting, so that an outage causes no storm. It has the last failure.
    connecting: tokio::sync::Mutex<Option<(Instant, Failure)>>,
    /// How many had run at the last look.
    migrations: AtomicI64,
}

/// Dropped without [`Pool::give_back`], it closes the connection, which may be in the middle of a call.
pub(super) struct Loan {
    connection: Option<Arc<Connection>>,
    _permit: OwnedSemaphorePermit,
}

impl Loan {
    pub(super) fn connection(&self) -> Arc<Connection> {
        self.connection.clone().expect("it is taken only as the loan ends")
    }
}

impl Drop for Loan {
    fn drop(&mut self) {
        self.connection.iter().for_each(|connection| connection.spoil());
    }
}

impl Pool {
    pub(super) fn new(connector: Connector, connections: usize) -> Self {
        let spare = connections.saturating_sub(LEAST_CONNECTIONS);
        let (keys, sql) = (spare / 5, spare - spare / 5);
        let permits = [1 + keys, 1, 1 + sql.div_ceil(2), 1 + sql / 2]
            .map(|count| Arc::new(Semaphore::new(count)));
        let (idle, connecting, migrations) = Default::default();
        Self { connector, permits, idle, connecting, migrations }
    }

    pub(super) fn note_migrations(&self, count: i64) {
        self.migrations.store(count, Relaxed);
    }

    pub(super) async fn borrow(&self, purpose: Purpose) -> Result<Loan, Failure> {
        let start = Instant::now();
        let permit = self.permits[purpose as usize].clone().acquire_owned().await;
        let _permit = permit.map_err(|error| Failure::Unreachable(error.to_string()))?;
        let connection = match self.take_idle() {
            Some(connection) => connection,
            None => Box::pin(self.connect(start)).await?,
        };
        connection.follow_migrations(self.migrations.load(Relaxed));
        Ok(Loan { connection: Some(connection), _permit })
    }

    /// A failure counts for all who were waiting then, and for a moment longer.
    async fn connect(&self, waiting_since: Instant) -> Result<Arc<Connection>, Failure> {
        let mut last_failure = self.connecting.lock().await;
        if let Some(connection) = self.take_idle() {
            return Ok(connection);
        }
        if let Some((_, failure)) =
            last_failure.as_ref().filter(|it| waiting_since < it.0 + RETRY_PAUSE)
        {
            return Err(failure.clone());
        }
        let connected = self.connector.connect(|_| ()).await;
        *last_failure = match &connected {
            // The server took the connection, so the next may well last.
            Ok(_) | Err(Failure::Broken(_)) => None,
            Err(failure) => Some((Instant::now(), failure.clone())),
        };
        connected.map(Arc::new)
    }

    fn take_idle(&self) -> Option<Arc<Connection>> {
        let mut idle = self.idle.lock();
        std::iter::from_fn(|| idle.pop()).map(|(it, _)| it).find(|it| it.is_usable())
    }

    /// Rolls back what is open. `failure` is how the connection's last use ended.
    pub(super) async fn give_back(&self, mut loan: Loan, failure: Option<&Failure>) {
        if matches!(failure, Some(Failure::TimedOut)) {
            // The others lead the same way.
            self.idle.lock().clear();
        }
        if failure.is_some_and(Failure::has_lost_connection) {
            return;
        }
        loan.connection().roll_back().await;
        let usable = loan.connection.take().filter(|connection| connection.is_usable());
        self.idle.lock().extend(usable.map(|connection| (connection, Instant::now())));
    }

    pub(super) fn close_unused(&self) {
        self.idle.lock().retain(|(_, since)| since.elapsed() < MAX_IDLE);
    }
}
