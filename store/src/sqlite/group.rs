//! Applies the batches and serves the holds that share one commit.

use super::file::{Connected, File};
use super::schema::{Layout, scalar};
use super::sql::{Finished, Holder};
use super::tables::Tables;
use super::{disk, exchange};
use crate::batch::{Applied, Batch, Outcome};
use crate::claim::Claim;
use crate::error::StoreError;
use crate::event::Event;
use crate::table::{Table, View};
use rusqlite::Connection;
use std::collections::VecDeque;
use std::sync::Arc;
use tokio::sync::oneshot;

/// With less free space than this, a hold's statements are measured before they are kept.
const LITTLE_ROOM: u64 = 1 << 30;

pub(super) type Answer = Result<Outcome, StoreError>;

pub(super) struct Member {
    pub(super) batch: Arc<Batch>,
    pub(super) reply: oneshot::Sender<Answer>,
}

/// The transactions with SQL that wait for the connection, and those that wait for the commit.
#[derive(Default)]
pub(super) struct Holds {
    pub(super) waiting: VecDeque<Holder>,
    pub(super) finished: Vec<Finished>,
}

impl Holds {
    /// Answers all of them.
    pub(super) fn fail(&mut self, error: &StoreError) {
        self.waiting.drain(..).for_each(|holder| holder.refuse(error.clone()));
        self.fail_finished(error);
    }

    pub(super) fn fail_finished(&mut self, error: &StoreError) {
        for finished in self.finished.drain(..) {
            let _ = finished.reply.send(Err(error.clone()));
        }
    }
}

/// Applies and commits a group that has the lock. `room` is how many bytes it may add.
pub(super) fn apply_all(
    file: &File,
    db: &mut Connected,
    group: &[Member],
    holds: &mut Holds,
    mut room: u64,
) -> Result<Vec<Answer>, StoreError> {
    let mut tables = Tables::new(file, db, Layout::Complete);
    let claims = tables.claims()?;
    let mut answers = Vec::with_capacity(group.len());
    for Member { batch, reply } in group {
        let is_shared = exchange::is_needed(file, batch);
        let growth = growth(batch, is_shared);
        if reply.is_closed() {
            // Its caller gave up during the wait for the lock.
            answers.push(Err(file.unavailable("the write was abandoned")));
        } else if growth > room {
            answers.push(Err(disk::full(file)));
        } else {
            room -= growth;
            let apply = |tables: &mut Tables| apply(file, tables, batch, &claims, is_shared);
            answers.push(undo_if_refused(&mut tables, apply)?);
        }
    }
    let mut is_clean = group.is_empty();
    while let Some(holder) = holds.waiting.pop_front_if(|it| is_clean || !it.starts_clean()) {
        is_clean = false;
        holds.finished.extend(serve(file, db, holder, &claims, &mut room));
        if db.is_autocommit() {
            // That is no fault of those before it. With no answer, they are tried again.
            holds.finished.clear();
            return Err(
                file.unavailable("a statement rolled back the writes that shared its commit")
            );
        }
    }
    Tables::new(file, db, Layout::Complete).execute("COMMIT", [])?;
    Ok(answers)
}

/// Its events go to other processes too if it `is_shared`. Those of a batch that frees space come out
/// of the disk's reserve.
fn growth(batch: &Batch, is_shared: bool) -> u64 {
    if !batch.may_grow() && (batch.may_write() || !is_shared) {
        return 0;
    }
    let shared = batch.events.iter().filter(|_| is_shared).map(Event::size).sum::<usize>();
    (batch.written_bytes() + shared) as u64 + 1
}

fn apply(
    file: &File,
    tables: &mut Tables,
    batch: &Batch,
    claims: &[Claim],
    is_shared: bool,
) -> Answer {
    let outcome = tables.apply(batch, claims)?;
    if is_shared && matches!(outcome, Outcome::Applied(Applied::Done(_))) {
        exchange::send(file, tables, batch)?;
    }
    Ok(outcome)
}

/// Undoes a batch that is refused. The outer error means that the whole group is lost.
fn undo_if_refused(
    tables: &mut Tables,
    apply: impl FnOnce(&mut Tables) -> Answer,
) -> Result<Answer, StoreError> {
    tables.execute("SAVEPOINT batch", [])?;
    let answer = match apply(tables) {
        Err(outage @ StoreError::Unavailable(_)) => return Err(outage),
        answer => answer,
    };
    if let Err(refusal) = &answer {
        // A trigger from another program may have ended the whole transaction.
        tables.execute("ROLLBACK TO batch", []).map_err(|_| refusal.clone())?;
    }
    tables.execute("RELEASE batch", [])?;
    Ok(answer)
}

fn serve(
    file: &File,
    db: &mut Connected,
    holder: Holder,
    claims: &[Claim],
    room: &mut u64,
) -> Option<Finished> {
    let connection = match db.guarded() {
        Ok(connection) => connection,
        Err(error) => {
            holder.refuse(file.failed(error));
            return None;
        }
    };
    let used_before = (*room < LITTLE_ROOM).then(|| used_bytes(connection.db));
    holder.serve(connection, |batch| {
        let added =
            used_before.map_or(0, |before| used_bytes(connection.db).saturating_sub(before));
        let is_shared = exchange::is_needed(file, batch);
        *room =
            room.checked_sub(added + growth(batch, is_shared)).ok_or_else(|| disk::full(file))?;
        apply(
            file,
            &mut Tables::new(file, connection.db, Layout::Complete),
            batch,
            claims,
            is_shared,
        )
    })
}

fn used_bytes(db: &Connection) -> u64 {
    let sql = "SELECT (page_count - freelist_count) * page_size
               FROM pragma_page_count, pragma_freelist_count, pragma_page_size";
    scalar::<i64>(db, sql).map_or(0, i64::unsigned_abs)
}
