//! One connection, and the statements that have been prepared on it.

use super::failure::Failure;
use crate::patience::{timeout_for, within};
use parking_lot::Mutex;
use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::Relaxed};
use std::time::Duration;
use tokio::task::AbortHandle;
use tokio_postgres::{Client, Statement};

/// The longest wait for a connection, or for the answer to a small statement of the store's own.
pub(super) const TIMEOUT: Duration = Duration::from_secs(5);

/// The server keeps a plan for each statement. Past either bound, all are dropped.
const MAX_STATEMENTS: usize = 256;
const MAX_STATEMENT_BYTES: usize = 1 << 20;

pub(super) struct Connection {
    pub(super) client: Client,
    /// The task that moves its bytes.
    driver: AbortHandle,
    statements: Mutex<HashMap<String, Statement>>,
    /// How many migrations had run when it was last lent.
    migrations: AtomicI64,
    /// A transaction may be open.
    in_transaction: AtomicBool,
    is_spoiled: AtomicBool,
    id: i64,
    marks_made: AtomicI64,
}

/// Names one transaction. It stores this, and so the database knows whether it committed.
#[derive(Clone, Copy)]
pub(super) struct Mark {
    pub(super) connection: i64,
    pub(super) number: i64,
}

impl Connection {
    pub(super) fn new(client: Client, driver: AbortHandle) -> Self {
        Self {
            client,
            driver,
            statements: Mutex::default(),
            migrations: AtomicI64::new(0),
            in_transaction: AtomicBool::new(false),
            is_spoiled: AtomicBool::new(false),
            id: fastrand::i64(..),
            marks_made: AtomicI64::new(0),
        }
    }

    pub(super) fn new_mark(&self) -> Mark {
        Mark { connection: self.id, number: self.marks_made.fetch_add(1, Relaxed) + 1 }
    }

    pub(super) fn prepared(&self, text: &str) -> Option<Statement> {
        self.statements.lock().get(text).cloned()
    }

    pub(super) async fn prepare(&self, text: &str) -> Result<Statement, Failure> {
        if let Some(statement) = self.prepared(text) {
            return Ok(statement);
        }
        let statement = self.client.prepare(text).await?;
        let mut statements = self.statements.lock();
        let bytes: usize = statements.keys().map(String::len).sum();
        if statements.len() >= MAX_STATEMENTS || bytes > MAX_STATEMENT_BYTES {
            statements.clear();
        }
        statements.insert(text.to_owned(), statement.clone());
        Ok(statement)
    }

    /// The server plans a statement again when its tables change, but keeps its parameters' types. So
    /// one that is older than a migration could not take what a widened column holds.
    pub(super) fn follow_migrations(&self, count: i64) {
        if self.migrations.swap(count, Relaxed) != count {
            self.statements.lock().clear();
        }
    }

    pub(super) fn forget(&self, text: &str) {
        self.statements.lock().remove(text);
    }

    pub(super) fn set_in_transaction(&self, is_open: bool) {
        self.in_transaction.store(is_open, Relaxed);
    }

    /// Keeps it from being used again, as when the rest of an answer isn't worth reading.
    pub(super) fn spoil(&self) {
        self.is_spoiled.store(true, Relaxed);
    }

    pub(super) fn is_usable(&self) -> bool {
        !self.is_spoiled.load(Relaxed) && !self.client.is_closed()
    }

    /// Ends any transaction. If that fails, the connection is spoiled, and closing it does the same.
    pub(super) async fn roll_back(&self) {
        if self.in_transaction.swap(false, Relaxed) && self.is_usable() {
            let rolled_back = Box::pin(within(TIMEOUT, self.client.batch_execute("ROLLBACK")));
            if !matches!(rolled_back.await, Some(Ok(()))) {
                self.spoil();
            }
        }
    }
}

impl Drop for Connection {
    /// The driver would wait for every answer. The server stops a statement whose client has gone.
    fn drop(&mut self) {
        if !self.is_usable() {
            self.driver.abort();
        }
    }
}

/// Gives up on a server that has frozen. `bytes` is about how much goes out or comes back.
pub(super) async fn in_time<T>(
    bytes: usize,
    work: impl Future<Output = Result<T, Failure>>,
) -> Result<T, Failure> {
    within(timeout_for(bytes).max(TIMEOUT), work).await.unwrap_or(Err(Failure::TimedOut))
}
