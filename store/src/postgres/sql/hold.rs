//! A script's transaction, from its first SQL write to its commit.

use super::statement::{self, Rows, blame};
use crate::batch::{Applied, Batch, Outcome};
use crate::claim::Claim;
use crate::error::StoreError;
use crate::key::Space;
use crate::postgres::commit::{self, Lock};
use crate::postgres::connection::{Connection, Mark, TIMEOUT};
use crate::postgres::failure::Failure;
use crate::postgres::fetched::{Fetch, Fetched};
use crate::postgres::pipeline::Pipeline;
use crate::postgres::pool::{Loan, Purpose};
use crate::postgres::reads;
use crate::postgres::schema::key_columns;
use crate::postgres::server::Server;
use crate::sql::{HoldTerms, Queried, SqlQuery, Steps};
use crate::table::{Table, View};
use std::sync::Arc;
use std::time::Duration;

/// Whoever has a row's lock will most likely commit, and then the wait ends in a conflict anyway. And
/// PostgreSQL takes a second to notice a deadlock.
const ROW_WAIT: Duration = Duration::from_millis(100);
/// To PostgreSQL, this is no limit. The caller's deadline is one.
const ANY_WAIT: Duration = Duration::ZERO;

pub(crate) struct Hold {
    server: Arc<Server>,
    terms: HoldTerms,
    /// A call takes it, so that the connection closes if the call is dropped.
    loan: Option<Loan>,
    /// The transaction begins with the first call.
    mark: Option<Mark>,
    /// A deferred constraint fails at the commit, which is blamed on this.
    last_query: Option<SqlQuery>,
}

/// What a call wants after its steps.
enum Wanted<'a> {
    Rows(&'a SqlQuery, &'a mut Queried),
    Keys(&'a Batch, &'a mut Option<(Fetched, Vec<Claim>)>),
    Nothing,
}

impl Hold {
    pub(in crate::postgres) async fn new(
        server: Arc<Server>,
        terms: HoldTerms,
    ) -> Result<Self, StoreError> {
        let loan = Some(server.borrow(Purpose::WriteSql).await?);
        Ok(Self { server, terms, loan, mark: None, last_query: None })
    }

    pub(crate) async fn query(
        &mut self,
        steps: Steps,
        query: Option<SqlQuery>,
    ) -> Result<Option<Queried>, StoreError> {
        let mut queried = Queried::default();
        let wanted = query.as_ref().map_or(Wanted::Nothing, |it| Wanted::Rows(it, &mut queried));
        let is_held = self.call(steps, wanted).await?;
        self.last_query = query.or(self.last_query.take());
        Ok(is_held.then_some(queried))
    }

    pub(crate) async fn commit(
        mut self,
        steps: Steps,
        batch: Arc<Batch>,
    ) -> Result<Option<Outcome>, StoreError> {
        let mut keys = None;
        self.call(steps, Wanted::Keys(&batch, &mut keys)).await?;
        let (Some((mut fetched, claims)), Some(mark)) = (keys, self.mark) else { return Ok(None) };
        let server = self.server.clone();
        let outcome = fetched.apply(&batch, &claims)?;
        match outcome {
            Outcome::Applied(Applied::Done(_)) => {}
            // The batch may expect what was written after the transaction's snapshot.
            Outcome::Applied(Applied::Unexpected(_)) => {
                drop(self);
                let failed = reads::check(&server, &batch).await?;
                return Ok(failed.map(|index| Outcome::Applied(Applied::Unexpected(index))));
            }
            Outcome::Blocked(_) => return Ok(Some(outcome)),
        }
        let Some(loan) = self.loan.take() else { return Ok(None) };
        let finished = commit::finish(&server, &loan.connection(), &fetched, &[&batch]).await;
        server.pool.give_back(loan, finished.as_ref().err()).await;
        match (finished, &self.last_query) {
            (Ok(()), _) => Ok(Some(outcome)),
            (Err(Failure::Conflict), _) => Ok(None),
            (Err(failure), _) if failure.has_lost_connection() => {
                Ok(commit::has_committed(&server, Purpose::WriteSql, mark)
                    .await?
                    .then_some(outcome))
            }
            (Err(failure), Some(query)) => Err(server.error(blame(query, failure))),
            (Err(failure), None) => Err(server.error(failure)),
        }
    }

    pub(crate) async fn roll_back(mut self, checks: Arc<Batch>) -> Result<bool, StoreError> {
        let mut keys = None;
        self.call(Steps::default(), Wanted::Keys(&checks, &mut keys)).await?;
        let Some((fetched, _)) = keys else { return Ok(false) };
        Ok(fetched.failed_check(&checks)?.is_none())
    }

    /// Gives `false` for a conflict. A connection that is lost before the commit counts as one, since
    /// nothing has happened, and the next try waits for the server to be back.
    async fn call(&mut self, mut steps: Steps, wanted: Wanted<'_>) -> Result<bool, StoreError> {
        let Some(loan) = self.loan.take() else { return Ok(false) };
        let Err(failure) = self.send(&loan.connection(), &steps, wanted).await else {
            self.loan = Some(loan);
            self.last_query = steps.writes.pop().or(self.last_query.take());
            return Ok(true);
        };
        self.server.pool.give_back(loan, Some(&failure)).await;
        if matches!(failure, Failure::Conflict) || failure.has_lost_connection() {
            return Ok(false);
        }
        Err(self.server.error(failure))
    }

    async fn send(
        &mut self,
        connection: &Connection,
        steps: &Steps,
        wanted: Wanted<'_>,
    ) -> Result<(), Failure> {
        let server = &*self.server;
        let mut pipeline = Pipeline::new(connection);
        if self.mark.is_none() {
            server.ensure_tables(connection).await?;
            let patience = self.terms.patience();
            let (lock, patience, lock_wait) = match self.terms.conflicts {
                0..2 => (Lock::Shared, TIMEOUT, ROW_WAIT),
                2..5 => (Lock::InTurn, patience, ANY_WAIT),
                5.. => (Lock::Alone, patience, ANY_WAIT),
            };
            self.mark =
                Some(commit::begin(server, &mut pipeline, lock, patience, lock_wait).await?);
        }
        for read in &steps.reads {
            statement::add(&mut pipeline, &read.query, Rows::ComparedWith(read)).await?;
        }
        for write in &steps.writes {
            statement::add(&mut pipeline, write, Rows::Dropped).await?;
        }
        match wanted {
            Wanted::Nothing => {}
            Wanted::Rows(query, place) => {
                statement::add(&mut pipeline, query, Rows::KeptIn(place)).await?
            }
            Wanted::Keys(batch, place) => {
                let fetch = Fetch::add(&mut pipeline, &server.sql, &[batch]).await?;
                // A job's lease must be its own at the commit, and not only in the snapshot.
                let expected = batch.expected.iter().map(|(key, _)| key);
                let leases = Vec::from_iter(expected.filter(|key| key.space == Space::System));
                if !leases.is_empty() {
                    pipeline.query(&server.sql.lock, key_columns(leases)).await?;
                }
                pipeline.send().await?;
                *place = Some(fetch.read(&mut pipeline)?);
            }
        }
        pipeline.send().await
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        if let Some(loan) = self.loan.take() {
            let server = self.server.clone();
            self.server.runtime.spawn(async move { server.pool.give_back(loan, None).await });
        }
    }
}
