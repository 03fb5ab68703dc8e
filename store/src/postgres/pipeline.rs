//! Sends several statements in one trip.

use super::connection::Connection;
use super::failure::Failure;
use futures_util::future::BoxFuture;
use futures_util::stream::FuturesOrdered;
use futures_util::{FutureExt, TryStreamExt};
use tokio_postgres::types::ToSql;
use tokio_postgres::{Row, Statement};

pub(super) type Parameter<'a> = Box<dyn ToSql + Send + Sync + 'a>;

/// The client sends a statement when its future is first polled, and these are polled in order.
/// Within a transaction, the server skips all that follows a statement that fails.
pub(super) struct Pipeline<'a> {
    pub(super) connection: &'a Connection,
    unanswered: FuturesOrdered<BoxFuture<'a, Result<Vec<Row>, Failure>>>,
    answers: Vec<Vec<Row>>,
}

/// Where a statement's rows will be.
#[derive(Clone, Copy)]
pub(super) struct Slot(usize);

impl<'a> Pipeline<'a> {
    pub(super) fn new(connection: &'a Connection) -> Self {
        Self { connection, unanswered: FuturesOrdered::new(), answers: Vec::new() }
    }

    /// `step` must send its statement at once, with no wait before that.
    pub(super) fn add(
        &mut self,
        step: impl Future<Output = Result<Vec<Row>, Failure>> + Send + 'a,
    ) -> Slot {
        let slot = Slot(self.answers.len() + self.unanswered.len());
        self.unanswered.push_back(step.boxed());
        slot
    }

    /// `commands` start with `BEGIN`.
    pub(super) fn begin(&mut self, commands: String) {
        let connection = self.connection;
        connection.set_in_transaction(true);
        self.add(async move {
            connection.client.batch_execute(&commands).await?;
            Ok(Vec::new())
        });
    }

    /// Adds `COMMIT`, and sends.
    pub(super) async fn commit(&mut self) -> Result<(), Failure> {
        let connection = self.connection;
        self.add(async move {
            connection.client.batch_execute("COMMIT").await?;
            Ok(Vec::new())
        });
        self.send().await?;
        connection.set_in_transaction(false);
        Ok(())
    }

    /// A statement that is new to the connection costs a trip, after those that come before it.
    pub(super) async fn prepare(&mut self, text: &str) -> Result<Statement, Failure> {
        if let Some(statement) = self.connection.prepared(text) {
            return Ok(statement);
        }
        self.send().await?;
        self.connection.prepare(text).await
    }

    pub(super) async fn query(
        &mut self,
        text: &str,
        parameters: Vec<Parameter<'a>>,
    ) -> Result<Slot, Failure> {
        let statement = self.prepare(text).await?;
        let client = &self.connection.client;
        Ok(self.add(async move {
            Ok(client.query_raw(&statement, parameters).await?.try_collect().await?)
        }))
    }

    /// Returns when all that was added has its answer, or at the first that fails.
    pub(super) async fn send(&mut self) -> Result<(), Failure> {
        while let Some(rows) = self.unanswered.try_next().await? {
            self.answers.push(rows);
        }
        Ok(())
    }

    /// For a statement that has been sent.
    pub(super) fn rows(&mut self, slot: Slot) -> Vec<Row> {
        std::mem::take(&mut self.answers[slot.0])
    }

    /// Sends a statement, with all before it, and gives its rows.
    pub(super) async fn ask(
        &mut self,
        text: &str,
        parameters: Vec<Parameter<'a>>,
    ) -> Result<Vec<Row>, Failure> {
        let slot = self.query(text, parameters).await?;
        self.send().await?;
        Ok(self.rows(slot))
    }
}
