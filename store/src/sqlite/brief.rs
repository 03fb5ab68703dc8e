//! Reads that take less time than waking a thread would, and so run on their caller's.
//!
//! Each transaction costs two system calls for its lock. So a read first lets the other tasks that
//! are ready ask for theirs, and then they share one transaction. None joins a transaction that began
//! before it was asked for, so none misses a write. That made the benchmark's page behind a session
//! 8% faster.

use super::pool::Pooled;
use super::tables::Tables;
use crate::error::StoreError;
use parking_lot::Mutex;
use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;
use std::time::{Duration, Instant};

/// A read this slow has waited for the disk. Callers then leave reads to the threads for a while.
const SLOW_READ: Duration = Duration::from_millis(20);
const SLOW_READ_PAUSE: Duration = Duration::from_secs(1);

/// The brief reads of one runtime.
#[derive(Default)]
pub(super) struct BriefReads(Mutex<State>);

#[derive(Default)]
struct State {
    connection: Option<Pooled>,
    /// Set while the connection is in a transaction.
    began: Option<Instant>,
    /// How many reads have been asked for.
    asked: u64,
    paused_until: Option<Instant>,
}

/// What a read is given to work with.
pub(super) struct Turn<'a> {
    pub(super) connection: &'a mut Option<Pooled>,
    began: &'a mut Option<Instant>,
    now: Instant,
    has_followers: bool,
}

impl BriefReads {
    /// `None` means that a thread must make the read.
    pub(super) async fn read<T>(self: Arc<Self>, read: impl FnOnce(Turn<'_>) -> T) -> Option<T> {
        let (number, asked_at) = (self.0.lock().count_read(), Instant::now());
        let_ready_tasks_run().await;

        let (mut state, now) = (self.0.lock(), Instant::now());
        if state.paused_until.is_some_and(|end| now < end) {
            return None;
        }
        if state.began.is_some_and(|began| began <= asked_at) {
            state.end_transaction();
        }
        let (has_followers, was_open) = (state.asked > number, state.began.is_some());
        let State { connection, began, .. } = &mut *state;
        let result = read(Turn { connection, began, now, has_followers });
        let end = Instant::now();
        if end - now > SLOW_READ {
            state.paused_until = Some(end + SLOW_READ_PAUSE);
        }
        if !has_followers {
            state.end_transaction();
        } else if !was_open {
            // The last of them may be dropped, or not polled for long. This runs after their turns.
            let this = self.clone();
            tokio::spawn(async move { this.0.lock().end_transaction() });
        }
        Some(result)
    }

    /// Lends the connection, which is then in no transaction.
    pub(super) fn with_connection<T>(&self, work: impl FnOnce(&mut Option<Pooled>) -> T) -> T {
        let mut state = self.0.lock();
        state.end_transaction();
        work(&mut state.connection)
    }
}

impl Turn<'_> {
    /// Call it before the first statement. One alone sees one moment without a transaction.
    pub(super) fn begin(&mut self, tables: &Tables, is_one_step: bool) -> Result<(), StoreError> {
        if !tables.is_in_transaction() && (self.has_followers || !is_one_step) {
            *self.began = Some(self.now);
            tables.execute("BEGIN", [])?;
        }
        Ok(())
    }
}

impl State {
    fn count_read(&mut self) -> u64 {
        self.asked += 1;
        self.asked
    }

    fn end_transaction(&mut self) {
        if self.began.take().is_some() {
            let commit = |it: &mut Pooled| it.db.prepare_cached("COMMIT")?.execute([]);
            self.connection.take_if(|it| commit(it).is_err());
        }
    }
}

/// Tokio's `yield_now` would also wait for its runtime to poll the sockets.
async fn let_ready_tasks_run() {
    let mut has_yielded = false;
    poll_fn(|context| {
        if std::mem::replace(&mut has_yielded, true) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}
