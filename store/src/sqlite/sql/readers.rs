//! The threads that read for scripts' SQL.
//!
//! Every statement starts on one of a few threads, with a little gas. One that needs more starts again
//! on a thread for slow statements. So however many slow ones there are, a quick one doesn't wait.

use super::guard::Interest;
use super::statement::{Access, Guarded};
use super::{migrate, unavailable};
use crate::batch::Batch;
use crate::error::{SqlFailure, StoreError};
use crate::sql::{AppliedMigration, Queried, Read, SqlQuery};
use crate::sqlite::queue::{Handler, Queue};
use rex_sql::{Description, Migration, Statement};
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::oneshot;

const QUICK_THREADS: usize = 2;
const SLOW_THREADS: usize = 8;
/// About 2 ms.
const QUICK_GAS: u64 = 1_000;

/// Gives the first of a batch's checks that fails.
pub(crate) type CheckKeys<'a> = &'a dyn Fn(&Batch) -> Result<Option<usize>, StoreError>;

/// Where one thread gets its connection.
pub(crate) trait Source: 'static {
    /// Does `work` with a connection, and the keys as that sees them.
    fn with<T>(
        &mut self,
        work: impl Fn(Guarded<'_>, CheckKeys<'_>) -> Result<T, StoreError>,
    ) -> Result<T, StoreError>;
}

type Task<S> = Box<dyn FnOnce(&mut S) + Send>;

struct Thread<S>(S);

impl<S: Source> Handler for Thread<S> {
    type Task = Task<S>;
    const AT_ONCE: usize = 1;

    fn handle(&mut self, tasks: Vec<Self::Task>) -> Option<Duration> {
        tasks.into_iter().for_each(|task| task(&mut self.0));
        None
    }
}

pub(crate) struct Readers<S: Source> {
    quick: Arc<Queue<Thread<S>>>,
    slow: Arc<Queue<Thread<S>>>,
}

impl<S: Source> Readers<S> {
    /// No thread starts until there is a statement.
    pub(crate) fn new(source: impl Fn() -> S + Clone + Send + Sync + 'static) -> Self {
        let new_thread = move || {
            // It made the benchmark's Conduit 10% faster.
            rex_system::priority::wake_without_preempting();
            Thread(source())
        };
        Self {
            quick: Arc::new(Queue::new("db-sql", QUICK_THREADS, new_thread.clone())),
            slow: Arc::new(Queue::new("db-sql-slow", SLOW_THREADS, new_thread)),
        }
    }

    /// For a database that has only one connection.
    pub(super) fn single(source: impl Fn() -> S + Send + Sync + 'static) -> Self {
        let queue = Arc::new(Queue::new("db-sql", 1, move || Thread(source())));
        Self { quick: queue.clone(), slow: queue }
    }

    pub(crate) async fn read(
        &self,
        query: &SqlQuery,
        room: usize,
    ) -> Result<Option<Queried>, StoreError> {
        let read = async |queue, gas| {
            let (query, interest) = (SqlQuery { gas, ..query.clone() }, Interest::default());
            let abandoned = interest.watch();
            on(queue, move |db, _| db.run(&query, Access::Read { room }, &abandoned)).await
        };
        match read(&self.quick, query.gas.min(QUICK_GAS)).await {
            Err(StoreError::Statement { failure: SqlFailure::OutOfGas, .. }) => {
                read(&self.slow, query.gas).await
            }
            result => result,
        }
    }

    pub(crate) async fn reads_agree(
        &self,
        reads: Vec<Read>,
        checks: Arc<Batch>,
    ) -> Result<bool, StoreError> {
        let interest = Interest::default();
        let abandoned = interest.watch();
        let queue =
            if reads.iter().all(|it| it.gas <= QUICK_GAS) { &self.quick } else { &self.slow };
        on(queue, move |connection, check_keys| {
            let _snapshot = connection.db.unchecked_transaction().map_err(unavailable)?;
            Ok(connection.reads_agree(&reads, &abandoned)? && check_keys(&checks)?.is_none())
        })
        .await
    }

    pub(crate) async fn applied_migrations(&self) -> Result<Vec<AppliedMigration>, StoreError> {
        on(&self.quick, |it, _| migrate::applied_migrations(it.db).map_err(unavailable)).await
    }

    pub(crate) async fn describe(
        &self,
        migrations: Vec<Migration>,
        statements: Vec<Statement>,
    ) -> Result<Vec<Description>, StoreError> {
        on(&self.slow, move |it, _| {
            let snapshot = it.db.unchecked_transaction().map_err(unavailable)?;
            let applied = migrate::applied_migrations(it.db).map_err(unavailable)?;
            let schema = migrate::schema(it.db).map_err(unavailable)?;
            drop(snapshot);
            let pending = crate::sql::pending(&migrations, rex_sql::Dialect::Sqlite, &applied)?;
            migrate::describe(&schema, &pending, &statements)
        })
        .await
    }

    pub(crate) async fn has_tables(&self) -> Result<bool, StoreError> {
        on(&self.quick, |it, _| Ok(!migrate::schema(it.db).map_err(unavailable)?.is_empty())).await
    }

    /// Returns when the threads have closed their connections.
    pub(crate) async fn close(&self) {
        self.quick.drain().await;
        self.slow.drain().await;
    }

    /// What queues a task for a thread of slow statements.
    pub(super) fn submitter(
        &self,
    ) -> impl Fn(Task<S>) -> Result<(), StoreError> + Send + Sync + use<S> {
        let queue = self.slow.clone();
        move |task| queue.submit(task)
    }

    pub(super) async fn on_slow_thread<T: Send + 'static>(
        &self,
        work: impl Fn(Guarded<'_>, CheckKeys<'_>) -> Result<T, StoreError> + Send + 'static,
    ) -> Result<T, StoreError> {
        on(&self.slow, work).await
    }
}

async fn on<S: Source, T: Send + 'static>(
    queue: &Arc<Queue<Thread<S>>>,
    work: impl Fn(Guarded<'_>, CheckKeys<'_>) -> Result<T, StoreError> + Send + 'static,
) -> Result<T, StoreError> {
    let (reply, answer) = oneshot::channel();
    queue.submit(Box::new(move |source| {
        if !reply.is_closed() {
            let _ = reply.send(source.with(work));
        }
    }))?;
    answer.await.map_err(StoreError::thread_failed)?
}
