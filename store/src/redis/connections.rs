//! One runtime's connections to one primary. They are made, and given up, together.

use super::failure::Failure;
use super::node::parse;
use super::scripts::Script;
use super::server::Server;
use crate::patience::{TIMEOUT, timeout_for, within, within_unless};
use deadpool_redis::{Connection, Manager, Pool, PoolError};
use futures_util::FutureExt;
use redis::aio::MultiplexedConnection;
use redis::{Cmd, FromRedisValue, Pipeline, PushInfo, Value};
use std::convert::Infallible;
use std::sync::{Arc, Weak};
use std::time::Instant;
use tokio::sync::{Semaphore, SemaphorePermit};

/// The most that a read of values takes from the shared connection.
pub(super) const SMALL_BYTES: usize = 128 << 10;
/// Long reads at one time. The pool has one more connection, for the writer.
const LONG_READS: usize = 2;

pub(super) struct Connections {
    server: Arc<Server>,
    /// All small reads are pipelined on this.
    shared: MultiplexedConnection,
    /// The task that drives `shared` owns the other end.
    driver: Weak<()>,
    pool: Pool,
    long_reads: Semaphore,
    changes: u64,
    pub(super) opened: Instant,
    opened_at_ms: i64,
}

/// Commands that are sent together.
pub(super) struct Request {
    pub(super) commands: Pipeline,
    /// The script that the first command calls by its hash.
    script: Option<&'static Script>,
    /// About how much data goes out or comes back, which sets the time allowed.
    pub(super) bytes: usize,
}

impl Request {
    pub(super) fn new(command: Cmd) -> Self {
        let mut commands = Pipeline::new();
        commands.add_command(command);
        Self { commands, script: None, bytes: 0 }
    }

    /// Asks for one section of `INFO`.
    pub(super) fn info(section: &str) -> Self {
        let mut command = redis::cmd("INFO");
        command.arg(section);
        Self::new(command)
    }

    /// `add` adds the script's own arguments.
    pub(super) fn script(
        server: &Server,
        script: &'static Script,
        add: impl FnOnce(&mut Cmd),
    ) -> Self {
        let mut command = script.call(server);
        add(&mut command);
        Self { script: Some(script), ..Self::new(command) }
    }
}

impl Connections {
    pub(super) async fn open(server: Arc<Server>) -> Result<Self, Failure> {
        let token = Arc::new(());
        let driver = Arc::downgrade(&token);
        let hold_token = move |_: PushInfo| {
            let _held = &token;
            Ok::<(), Infallible>(())
        };
        let connected = server.connect(hold_token).await?;
        let manager =
            Manager::new_with_config(connected.node.info.clone(), connected.node.config())?;
        let pool = Pool::builder(manager).max_size(LONG_READS + 1).build();
        Ok(Self {
            server,
            shared: connected.connection,
            driver,
            pool: pool.map_err(|error| Failure::Misconfigured(error.to_string()))?,
            long_reads: Semaphore::new(LONG_READS),
            changes: connected.changes,
            opened: Instant::now(),
            opened_at_ms: connected.time_ms,
        })
    }

    pub(super) fn is_usable(&self) -> bool {
        self.driver.strong_count() > 0 && !self.is_superseded()
    }

    fn is_superseded(&self) -> bool {
        self.server.primary.changes() != self.changes
    }

    /// What Redis's clock should say now, in Unix milliseconds.
    pub(super) fn time_ms(&self) -> i64 {
        self.opened_at_ms + self.opened.elapsed().as_millis() as i64
    }

    /// Sends a small read on the shared connection.
    pub(super) async fn send(&self, request: &Request) -> Result<Vec<Value>, Failure> {
        self.send_on(&mut self.shared.clone(), request).await
    }

    /// Sends a read that would hold up the shared connection.
    pub(super) async fn send_long(&self, request: &Request) -> Result<Vec<Value>, Failure> {
        let mut borrowed = self.borrow().await?;
        let replies = self.send_on(&mut borrowed.connection, request).await;
        // A connection's buffers never shrink.
        if timeout_for(request.bytes) > TIMEOUT {
            let _closed = Connection::take(borrowed.connection);
        }
        replies
    }

    /// Waits for a turn at a pooled connection. That wait is not Redis's fault, and has no limit.
    pub(super) async fn borrow(&self) -> Result<Borrowed<'_>, Failure> {
        let turn = self.long_reads.acquire().await;
        let turn = turn.map_err(|error| Failure::Broken(error.to_string()))?;
        Ok(Borrowed { connection: self.pooled().await?, _turn: turn })
    }

    pub(super) async fn pooled(&self) -> Result<Connection, Failure> {
        // Boxed, to keep the handshake's large state and deep type out of every call's future.
        match within(TIMEOUT, self.pool.get()).boxed().await {
            Some(Ok(connection)) => Ok(connection),
            Some(Err(PoolError::Backend(error))) => Err(match Failure::of_connecting(&error) {
                // The primary may be elsewhere by now, which new connections will find out.
                Failure::Unreachable(cause) => Failure::Broken(cause),
                other => other,
            }),
            Some(Err(other)) => Err(Failure::Broken(other.to_string())),
            None => Err(Failure::TimedOut(TIMEOUT)),
        }
    }

    /// Fails if the first command does. Later error replies are among the values.
    pub(super) async fn send_on(
        &self,
        connection: &mut MultiplexedConnection,
        request: &Request,
    ) -> Result<Vec<Value>, Failure> {
        let result = self.exchange(connection, &request.commands, request.bytes).await;
        match (result, request.script) {
            // The script didn't run. Sent whole, it can't be flushed again before it does.
            (Err(failure), Some(script)) if failure.has_code("NOSCRIPT") => {
                let commands = script.with_source(&request.commands);
                Box::pin(self.exchange(connection, &commands, request.bytes)).await
            }
            (result, _) => result,
        }
    }

    async fn exchange(
        &self,
        connection: &mut MultiplexedConnection,
        commands: &Pipeline,
        bytes: usize,
    ) -> Result<Vec<Value>, Failure> {
        let limit = timeout_for(bytes);
        let sent = connection.send_packed_commands(commands, 0, commands.len());
        let replies = within_unless(limit, || self.is_superseded(), sent).await;
        // In a planned failover the old primary goes on answering, but its word no longer counts.
        if self.is_superseded() {
            return Err(Failure::Broken("the primary changed during the call".to_owned()));
        }
        let replies = replies.ok_or(Failure::TimedOut(limit))??;
        match replies.first() {
            Some(Value::ServerError(error)) => Err(error.clone().into()),
            _ => Ok(replies),
        }
    }
}

pub(super) struct Borrowed<'a> {
    pub(super) connection: Connection,
    _turn: SemaphorePermit<'a>,
}

/// Reads the first of a request's replies.
pub(super) fn first<T: FromRedisValue>(replies: Vec<Value>) -> Result<T, Failure> {
    parse(replies.into_iter().next())
}
