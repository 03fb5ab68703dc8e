//! A transaction's use of the one connection that writes.
//!
//! The transaction has a [`Hold`], and the connection's thread serves it through the [`Holder`]. Its
//! statements go in a savepoint, so several transactions share one commit, and so one `fsync`.

use super::guard::{Abandoned, Interest};
use super::statement::{Access, Guarded};
use crate::batch::{Applied, Batch, Outcome};
use crate::error::{SqlFailure, SqlLabel, StoreError};
use crate::sql::{HoldTerms, Queried, SqlQuery, Steps};
use rusqlite::{Connection, ffi};
use std::sync::{Arc, mpsc};
use tokio::sync::oneshot;

/// As SQLite words it.
pub(super) const BROKEN_FOREIGN_KEY: &str = "FOREIGN KEY constraint failed";

/// A reply that is dropped unsent stands for a conflict.
type Reply<T> = oneshot::Sender<Result<T, StoreError>>;
type Submit = Box<dyn FnOnce() -> Result<(), StoreError> + Send + Sync>;

enum Command {
    Query(Steps, Option<SqlQuery>, Reply<Step>),
    Commit(Steps, Arc<Batch>, Reply<Outcome>),
    RollBack(Arc<Batch>, Reply<Outcome>),
}

struct Step {
    result: Result<Queried, StoreError>,
    is_open: bool,
}

pub(crate) struct Hold {
    is_open: bool,
    commands: mpsc::Sender<Command>,
    /// Queues the holder. That waits for the first command, so that the thread never does.
    submit: Option<Submit>,
    _interest: Interest,
}

pub(crate) struct Holder {
    commands: mpsc::Receiver<Command>,
    terms: HoldTerms,
    abandoned: Abandoned,
}

/// A hold that has ended. Its reply must wait for the commit of the connection's transaction.
pub(crate) struct Finished {
    /// Its events are announced if the outcome is that it is done.
    pub(crate) batch: Arc<Batch>,
    pub(crate) outcome: Outcome,
    pub(crate) reply: Reply<Outcome>,
}

impl Hold {
    pub(crate) fn new(
        terms: HoldTerms,
        submit: impl FnOnce(Holder) -> Result<(), StoreError> + Send + Sync + 'static,
    ) -> Self {
        let (sender, commands) = mpsc::channel();
        let interest = Interest::default();
        let abandoned = interest.watch();
        // A receiver can't be shared among threads, and a future that holds this must be.
        let holder = parking_lot::Mutex::new(Holder { commands, terms, abandoned });
        let submit = Box::new(move || submit(holder.into_inner()));
        Self { is_open: true, commands: sender, submit: Some(submit), _interest: interest }
    }

    pub(crate) async fn query(
        &mut self,
        steps: Steps,
        query: Option<SqlQuery>,
    ) -> Result<Option<Queried>, StoreError> {
        self.is_open = false;
        let step = self.ask(|reply| Command::Query(steps, query, reply)).await?;
        self.is_open = step.as_ref().is_some_and(|step| step.is_open);
        step.map(|step| step.result).transpose()
    }

    pub(crate) fn is_open(&self) -> bool {
        self.is_open
    }

    pub(crate) async fn commit(
        mut self,
        steps: Steps,
        batch: Arc<Batch>,
    ) -> Result<Option<Outcome>, StoreError> {
        self.ask(|reply| Command::Commit(steps, batch, reply)).await
    }

    pub(crate) async fn roll_back(mut self, checks: Arc<Batch>) -> Result<bool, StoreError> {
        let outcome = self.ask(|reply| Command::RollBack(checks, reply)).await?;
        Ok(matches!(outcome, Some(Outcome::Applied(Applied::Done(_)))))
    }

    async fn ask<T>(
        &mut self,
        command: impl FnOnce(Reply<T>) -> Command,
    ) -> Result<Option<T>, StoreError> {
        let (reply, answer) = oneshot::channel();
        let _ = self.commands.send(command(reply));
        if let Some(submit) = self.submit.take() {
            submit()?;
        }
        answer.await.ok().transpose()
    }
}

impl Holder {
    /// Whether all before it must be committed first. Its transaction reads keys outside the hold,
    /// and has too often missed those that were on their way.
    pub(crate) fn starts_clean(&self) -> bool {
        self.terms.conflicts > 1
    }

    /// Answers its first command, when the connection can't be had.
    pub(crate) fn refuse(self, error: StoreError) {
        match self.commands.try_recv() {
            Ok(Command::Query(.., reply)) => drop(reply.send(Err(error))),
            Ok(Command::Commit(.., reply) | Command::RollBack(.., reply)) => {
                drop(reply.send(Err(error)));
            }
            Err(_) => {}
        }
    }

    /// Serves the hold to its end, in a transaction that is open. `apply` applies a batch of keys.
    ///
    /// It leaves the hold's writes only if it gives an outcome that is done. The caller must then see
    /// whether its transaction is still open: SQLite rolls all of it back when a statement that
    /// writes is stopped, or says `or rollback`.
    pub(crate) fn serve(
        self,
        connection: Guarded<'_>,
        apply: impl FnOnce(&Batch) -> Result<Outcome, StoreError>,
    ) -> Option<Finished> {
        let execute = |sql| connection.db.prepare_cached(sql).and_then(|mut it| it.execute([]));
        if let Err(error) = execute("SAVEPOINT hold") {
            self.refuse(StoreError::Unavailable(error.to_string()));
            return None;
        }
        let (finished, keeps_writes) = match self.serve_commands(connection, apply) {
            Some((finished, keeps_writes)) => (Some(finished), keeps_writes),
            None => (None, false),
        };
        let undone = if keeps_writes { Ok(0) } else { execute("ROLLBACK TO hold") };
        if undone.and_then(|_| execute("RELEASE hold")).is_err() {
            let _ = execute("ROLLBACK");
        }
        finished
    }

    fn serve_commands(
        &self,
        connection: Guarded<'_>,
        apply: impl FnOnce(&Batch) -> Result<Outcome, StoreError>,
    ) -> Option<(Finished, bool)> {
        let mut last_write = None;
        loop {
            let command = self.commands.recv_timeout(self.terms.patience()).ok()?;
            if self.abandoned.is_set() {
                return None;
            }
            let (result, batch, reply, commits) = match command {
                Command::Query(steps, query, reply) => {
                    let (result, is_open) =
                        match self.take_steps(connection, steps, &mut last_write) {
                            Ok(true) => {
                                let run = |query| self.run(connection, &query, &mut last_write);
                                let result = query.map_or_else(|| Ok(Queried::default()), run);
                                (result, !connection.db.is_autocommit())
                            }
                            Ok(false) => return None,
                            Err(error) => (Err(error), false),
                        };
                    let _ = reply.send(Ok(Step { result, is_open }));
                    if is_open {
                        continue;
                    }
                    return None;
                }
                Command::Commit(steps, batch, reply) => {
                    let result =
                        match (self.take_steps(connection, steps, &mut last_write), last_write) {
                            (Ok(true), Some(label)) if has_broken_foreign_keys(connection.db) => {
                                let failure = SqlFailure::BrokenKey(BROKEN_FOREIGN_KEY.to_owned());
                                Err(StoreError::Statement { label, failure })
                            }
                            (Ok(true), _) => apply(&batch),
                            (Ok(false), _) => return None,
                            (Err(error), _) => Err(error),
                        };
                    (result, batch, reply, true)
                }
                Command::RollBack(checks, reply) => (apply(&checks), checks, reply, false),
            };
            return match result {
                Ok(outcome) => {
                    let is_done = matches!(outcome, Outcome::Applied(Applied::Done(_)));
                    Some((Finished { batch, outcome, reply }, commits && is_done))
                }
                Err(error) => {
                    let _ = reply.send(Err(error));
                    None
                }
            };
        }
    }

    /// `false` is a conflict.
    fn take_steps(
        &self,
        connection: Guarded<'_>,
        steps: Steps,
        last_write: &mut Option<SqlLabel>,
    ) -> Result<bool, StoreError> {
        if !connection.reads_agree(&steps.reads, &self.abandoned)? {
            return Ok(false);
        }
        steps
            .writes
            .iter()
            .try_for_each(|query| self.run(connection, query, last_write).map(drop))?;
        Ok(true)
    }

    fn run(
        &self,
        connection: Guarded<'_>,
        query: &SqlQuery,
        last_write: &mut Option<SqlLabel>,
    ) -> Result<Queried, StoreError> {
        let changes = connection.db.total_changes();
        let queried = connection.run(query, Access::Write, &self.abandoned)?;
        if connection.db.total_changes() != changes {
            *last_write = Some(query.label);
        }
        Ok(queried.unwrap_or_default())
    }
}

/// Whether a key that is `deferrable initially deferred` would fail the commit, and with it the
/// other transactions that share the commit.
#[allow(unsafe_code)]
fn has_broken_foreign_keys(db: &Connection) -> bool {
    let (mut now, mut highest) = (0, 0);
    // SAFETY: the connection is open and is this thread's, and the call writes two integers.
    unsafe {
        let what = ffi::SQLITE_DBSTATUS_DEFERRED_FKS;
        ffi::sqlite3_db_status(db.handle(), what, &raw mut now, &raw mut highest, 0);
    }
    now != 0
}
