//! The calls that can be made on a transaction.

use super::attempt::{Attempt, MAX_BYTES, over_limit};
use super::held_locks::HeldLocks;
use crate::batch::{Applied, Batch, Outcome};
use crate::error::StoreError;
use crate::key::{Key, Query};
use crate::listing::{self, ANY_SIZE, Listing, Row, check_room, too_many_bytes};
use crate::options::Safeguard;
use crate::store::Store;
use crate::turn::Turn;
use crate::write::{Write, Written};
use bytes::Bytes;
use std::collections::BTreeSet;
use std::sync::Arc;

/// Its reads and writes are those of [`Store`], but see its own writes. Dropping it rolls it back.
///
/// Until [`commit`](Self::commit) or [`validate`](Self::validate) says so, its reads need not
/// agree with each other, so nothing that rests on them may be shown to anyone.
pub struct Transaction {
    store: Store,
    attempt: Attempt,
    turn: Turn,
    locks: HeldLocks,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Commit {
    Done,
    /// Nothing was written. Call [`Transaction::retry`], and run the transaction again.
    Conflict,
    /// Nothing was written, because this expectation of the extra batch was not met.
    Unexpected(usize),
}

impl Store {
    pub fn begin(&self) -> Transaction {
        let turn = Turn::new(self.clone());
        let locks = HeldLocks::new(self.clone(), turn.ticket);
        Transaction { store: self.clone(), attempt: Attempt::default(), turn, locks }
    }
}

impl Transaction {
    pub async fn get(&mut self, key: &Key, room: usize) -> Result<Option<Bytes>, StoreError> {
        if let Some(value) = self.attempt.known(key) {
            check_room(value.as_ref().map_or(0, Bytes::len), room)?;
            return Ok(value);
        }
        self.locks.before_read(key).await;
        let value = self.store.get(key, room.min(MAX_BYTES)).await.map_err(within_limit)?;
        self.attempt.record_read(key.clone(), value.clone())?;
        Ok(value)
    }

    pub async fn get_many(
        &mut self,
        keys: &[Key],
        room: usize,
    ) -> Result<Vec<Option<Bytes>>, StoreError> {
        let unknown: BTreeSet<&Key> =
            keys.iter().filter(|key| self.attempt.known(key).is_none()).collect();
        let unknown: Vec<Key> = unknown.into_iter().cloned().collect();
        for key in &unknown {
            self.locks.before_read(key).await;
        }
        let fetched = self.store.get_many(&unknown, room.min(MAX_BYTES)).await;
        for (key, value) in unknown.into_iter().zip(fetched.map_err(within_limit)?) {
            self.attempt.record_read(key, value)?;
        }
        let values: Vec<_> = keys.iter().map(|key| self.attempt.known(key).flatten()).collect();
        let bytes = values.iter().flatten().map(Bytes::len).sum();
        if bytes > room.min(listing::MAX_BYTES) {
            return Err(too_many_bytes(bytes));
        }
        Ok(values)
    }

    pub async fn list(
        &mut self,
        query: &Query,
        room: usize,
    ) -> Result<Vec<(String, Bytes)>, StoreError> {
        if query.limit == Some(0) {
            return Ok(Vec::new());
        }
        let wider = Query { limit: Some(self.attempt.stored_rows_needed(query)), ..query.clone() };
        let stored = self.store.0.backend.list(Listing::new(&wider, room.min(MAX_BYTES))).await;
        let rows = self.attempt.record_list(query, stored.map_err(within_limit)?)?;
        check_room(rows.iter().map(|row| row.name.len() + row.value.len()).sum(), room)?;
        Ok(rows.into_iter().map(Row::into_pair).collect())
    }

    pub async fn write(&mut self, mut write: Write, room: usize) -> Result<Written, StoreError> {
        let room = if matches!(write, Write::Take { .. }) { room } else { ANY_SIZE };
        let present = if write.reads() { self.get(write.key(), room).await? } else { None };
        if write.may_expect_lossy_text() {
            write.expect_raw(present.as_ref());
        }
        let (change, written) = write.decide(present)?;
        if let Some(change) = change {
            self.attempt.record_write(write.key(), change)?;
        }
        Ok(written)
    }

    /// The event is sent with the commit.
    pub fn publish(&mut self, channel: &str, data: &str) -> Result<(), StoreError> {
        self.attempt.record_event(channel, data)
    }

    /// Makes the commit [wake](Batch::wake) those who watch.
    pub fn wake(&mut self) {
        self.attempt.wakes = true;
    }

    /// The size of all that it holds.
    pub fn bytes(&self) -> usize {
        self.attempt.bytes
    }

    /// After [`StoreError::Unavailable`], it may or may not have been committed.
    pub async fn commit(&mut self) -> Result<Commit, StoreError> {
        self.commit_with(Batch::default()).await
    }

    /// Applies `extra` in the same step. It doesn't count towards the transaction's limits.
    pub async fn commit_with(&mut self, mut extra: Batch) -> Result<Commit, StoreError> {
        let mut batch = Batch {
            expected: std::mem::take(&mut extra.expected),
            ticket: self.turn.ticket,
            ..self.attempt.effects()
        };
        let extra_checks = batch.expected.len();
        batch.extend(extra);
        if self.store.0.options.uses(Safeguard::Validation) {
            if self.attempt.is_stale {
                return Ok(Commit::Conflict);
            }
            batch.extend(self.attempt.checks());
        }
        // An older transaction that wants a locked key waits for the lock, and has not read it yet.
        let written = batch.changes.iter().map(|(key, _)| key);
        if self.turn.must_yield(written.filter(|key| !self.locks.holds(key))) {
            return Ok(Commit::Conflict);
        }
        Ok(match self.store.apply_once(Arc::new(batch)).await? {
            Outcome::Applied(Applied::Done(_)) => {
                self.locks.after_commit(std::mem::take(&mut self.attempt).updated_keys());
                self.turn.release();
                Commit::Done
            }
            Outcome::Applied(Applied::Unexpected(index)) if index < extra_checks => {
                Commit::Unexpected(index)
            }
            Outcome::Applied(Applied::Unexpected(_)) => Commit::Conflict,
            Outcome::Blocked(claim) => {
                self.turn.blocked_by = Some(claim);
                Commit::Conflict
            }
        })
    }

    /// Whether all that it has read is still true. If so, a decision not to commit is sound.
    pub async fn validate(&mut self) -> Result<bool, StoreError> {
        if !self.store.0.options.uses(Safeguard::Validation) {
            return Ok(true);
        }
        if self.attempt.is_stale {
            return Ok(false);
        }
        let outcome = self.store.apply_once(Arc::new(self.attempt.checks())).await?;
        Ok(matches!(outcome, Outcome::Applied(Applied::Done(_))))
    }

    /// Empties it after a conflict, and waits for its turn. It keeps its age, so the more often it
    /// has lost, the fewer can go before it.
    pub async fn retry(&mut self) -> Result<(), StoreError> {
        self.locks.after_conflict(self.attempt.updated_keys());
        std::mem::take(&mut self.attempt).add_keys_to(&mut self.turn.footprint);
        self.turn.wait().await
    }
}

/// No room would help a read that no transaction can hold.
fn within_limit(error: StoreError) -> StoreError {
    match error {
        StoreError::NeedsRoom(bytes) if bytes > MAX_BYTES => over_limit("16 MiB"),
        other => other,
    }
}
