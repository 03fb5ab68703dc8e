//! The SQL of one transaction: what it has read, what it has yet to send, and its hold.
//!
//! A statement can't read from a buffer of writes, as `db.get` does. So a transaction runs its SQL
//! in two phases. Until it writes, it reads on any connection, and remembers a digest of each result.
//! At its first write it takes a [`Hold`]: a connection with an open transaction of the database's
//! own. The hold first makes the earlier reads again, and at the end commits the buffered keys, jobs
//! and events along with the rows.

use crate::backend::Backend;
use crate::batch::{Batch, Outcome};
use crate::error::StoreError;
use crate::sql::{HoldTerms, Queried, Read, SqlQuery, Steps};
use crate::sql_backend::Hold;
use std::sync::Arc;

/// Bounds the statements that are kept, as reads to make again or as writes to send.
const MAX_KEPT_BYTES: usize = 4 << 20;
/// What keeping a statement costs besides its text and parameters.
const OVERHEAD_BYTES: usize = 96;

#[derive(Default)]
pub(super) struct SqlWork {
    steps: Steps,
    kept_bytes: usize,
    hold: Option<Hold>,
    state: State,
    has_written: bool,
    /// How many earlier tries of this transaction ended in a conflict after they had used SQL.
    conflicts: u32,
    reading: Reading,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum State {
    #[default]
    Sound,
    /// It has lost its hold, or dropped reads that it could not keep. That is a conflict.
    Lost,
    /// A statement has failed, and taken the earlier ones with it.
    Failed,
}

/// How a try reads before its first write.
#[derive(Clone, Copy, Default, PartialEq)]
enum Reading {
    #[default]
    Checked,
    /// An earlier try has shown that checking won't do. This is how a transaction gets through whose
    /// rows keep changing, or come from a clock or a die.
    InHold,
    /// For a long report, which must hold up no writer. It may not write with SQL.
    Unchecked,
}

impl SqlWork {
    pub(super) fn is_used(&self) -> bool {
        self.has_written || self.state != State::Sound || !self.steps.reads.is_empty()
    }

    pub(super) fn has_written(&self) -> bool {
        self.has_written
    }

    pub(super) fn has_failed(&self) -> bool {
        self.state == State::Failed
    }

    /// Whether others wait for it, so that it must not wait for them.
    pub(super) fn is_holding(&self) -> bool {
        self.hold.is_some()
    }

    pub(super) fn bytes(&self) -> usize {
        self.kept_bytes
    }

    /// Runs a statement. `None` is a conflict.
    pub(super) async fn query(
        &mut self,
        backend: &Backend,
        query: SqlQuery,
        room: usize,
    ) -> Result<Option<Queried>, StoreError> {
        let is_in_hold = self.has_written || self.reading == Reading::InHold;
        if !is_in_hold && let Some(queried) = backend.read_sql(&query, room).await? {
            self.remember(query, &queried);
            return Ok(Some(queried));
        }
        self.has_written = true;
        self.send(backend, Some(query)).await
    }

    /// Keeps a statement whose rows nobody wants, to go with the next one or with the commit.
    /// `false` is a conflict.
    pub(super) async fn defer(
        &mut self,
        backend: &Backend,
        query: SqlQuery,
    ) -> Result<bool, StoreError> {
        self.has_written = true;
        self.kept_bytes += query.statement.size() + OVERHEAD_BYTES;
        self.steps.writes.push(query);
        Ok(self.kept_bytes <= MAX_KEPT_BYTES || self.send(backend, None).await?.is_some())
    }

    /// Makes the statements and the batch in one step. `None` is a conflict.
    pub(super) async fn commit(
        &mut self,
        backend: &Backend,
        batch: Arc<Batch>,
    ) -> Result<Option<Outcome>, StoreError> {
        let Some((hold, steps)) = self.take_hold(backend).await? else { return Ok(None) };
        hold.commit(steps, batch).await
    }

    /// Drops its writes, and gives whether all that it has read is true at one moment with `checks`.
    pub(super) async fn validate(
        &mut self,
        backend: &Backend,
        checks: Arc<Batch>,
    ) -> Result<bool, StoreError> {
        match self.hold.take() {
            _ if self.state == State::Lost => Ok(false),
            Some(hold) => hold.roll_back(checks).await,
            None => backend.reads_agree(self.steps.reads.clone(), checks).await,
        }
    }

    /// For a transaction that is about to wait for something slow. If it has a hold, it gives that
    /// up, and conflicts at its next statement or its commit. The try after that keeps its hold,
    /// since that one would only wait if the slow step is not the same each time.
    pub(super) fn make_way(&mut self) {
        if self.conflicts < 2 {
            self.let_go();
        }
    }

    /// The same in any try.
    pub(super) fn let_go(&mut self) {
        if self.hold.take().is_some() {
            self.state = State::Lost;
        }
    }

    pub(super) fn is_lost(&self) -> bool {
        matches!(self.state, State::Lost)
    }

    /// Empties it for the next try.
    pub(super) fn after_conflict(&mut self, is_long_report: bool) {
        let conflicts = self.conflicts + u32::from(self.is_used());
        let reading = match conflicts {
            _ if is_long_report => Reading::Unchecked,
            0 => Reading::Checked,
            _ => Reading::InHold,
        };
        *self = Self { conflicts, reading, ..Self::default() };
    }

    fn remember(&mut self, query: SqlQuery, queried: &Queried) {
        if self.reading == Reading::Unchecked {
            return;
        }
        self.kept_bytes += query.statement.size() + OVERHEAD_BYTES;
        self.steps.reads.push(Read::new(query, queried));
        // A long report goes on without them. If it writes after all, it is tried again in a hold.
        if self.kept_bytes > MAX_KEPT_BYTES {
            (self.steps.reads, self.kept_bytes, self.state) = (Vec::new(), 0, State::Lost);
        }
    }

    async fn send(
        &mut self,
        backend: &Backend,
        query: Option<SqlQuery>,
    ) -> Result<Option<Queried>, StoreError> {
        let Some((mut hold, steps)) = self.take_hold(backend).await? else { return Ok(None) };
        let queried = hold.query(steps, query).await;
        match &queried {
            Ok(None) => {}
            Err(_) if !hold.is_open() => self.state = State::Failed,
            Ok(Some(_)) | Err(_) => (self.hold, self.state) = (Some(hold), State::Sound),
        }
        queried
    }

    /// The work counts as lost until the caller puts the hold back, so that it can't commit half of
    /// its statements after its future was dropped.
    async fn take_hold(&mut self, backend: &Backend) -> Result<Option<(Hold, Steps)>, StoreError> {
        let state = std::mem::replace(&mut self.state, State::Lost);
        if state != State::Sound || self.reading == Reading::Unchecked {
            return Ok(None);
        }
        let hold = match self.hold.take() {
            Some(hold) => hold,
            None => backend.hold(HoldTerms { conflicts: self.conflicts }).await?,
        };
        self.kept_bytes = 0;
        if rex_system::fault_is_set("REX_FAULT_NO_SQL_CHECK") {
            self.steps.reads.clear();
        }
        Ok(Some((hold, std::mem::take(&mut self.steps))))
    }
}
