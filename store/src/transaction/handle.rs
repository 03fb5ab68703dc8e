//! The calls that can be made on a transaction.

use super::ledger::{Kind, Ledger, MAX_BYTES, MAX_KEYS, over_limit};
use super::sql_work::SqlWork;
use super::turn::{Loss, Turn};
use crate::batch::{Applied, Batch, Outcome};
use crate::error::StoreError;
use crate::event::Event;
use crate::key::{Key, Query, Range};
use crate::listing::{self, ANY_SIZE, Listing, Row, check_room, too_many_bytes};
use crate::moment::Moment;
use crate::options::Safeguard;
use crate::sql::{Queried, SqlQuery};
use crate::store::Store;
use crate::write::{Write, Written};
use bytes::Bytes;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// After an implicit try that took longer than this, the next is of [`Kind::Long`].
const LONG_TRY: Duration = Duration::from_secs(1);

/// Its reads and writes are those of [`Store`], but see its own writes. Dropping it rolls it back.
///
/// Until [`commit`](Self::commit) or [`validate`](Self::validate) says so, its reads need not
/// agree with each other, or even be committed, so nothing that rests on them may be shown to anyone.
pub struct Transaction {
    store: Store,
    ledger: Ledger,
    turn: Turn,
    sql: SqlWork,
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
        self.begin_as(Kind::Explicit, rex_system::clock::now())
    }

    /// A transaction for a script that has not asked for one, and has been reading since `began`.
    ///
    /// If it writes nothing, it is not checked. It refuses nothing for its size: the caller asks
    /// [`has_room_for`](Transaction::has_room_for) before a call, and
    /// [`has_overflowed`](Transaction::has_overflowed) after it.
    pub fn begin_implicit(&self, began: Instant) -> Transaction {
        self.begin_as(Kind::Implicit, began)
    }

    /// Runs a statement in a transaction of its own.
    pub async fn query(&self, query: &SqlQuery, room: usize) -> Result<Queried, StoreError> {
        let mut transaction = self.begin_implicit(rex_system::clock::now());
        loop {
            if let Some(queried) = transaction.query(query.clone(), room).await?
                && (!transaction.has_writes() || transaction.commit().await? == Commit::Done)
            {
                return Ok(queried);
            }
            transaction.retry().await?;
        }
    }

    fn begin_as(&self, kind: Kind, began: Instant) -> Transaction {
        let turn = Turn::new(self.clone(), began);
        Transaction {
            store: self.clone(),
            ledger: Ledger::new(kind),
            turn,
            sql: SqlWork::default(),
        }
    }
}

impl Transaction {
    pub const MAX_KEYS: usize = MAX_KEYS;
    pub const MAX_BYTES: usize = MAX_BYTES;

    pub async fn get(&mut self, key: &Key, room: usize) -> Result<Option<Bytes>, StoreError> {
        let value = match self.remembered(key) {
            Some(value) => value,
            None => {
                let value = match self.before_read(key).await {
                    Some(unconfirmed) => unconfirmed,
                    None => self.fetch(key, room).await?,
                };
                let expires = self.expiry_of(key, &value).await?;
                self.ledger.record_read(key, value.clone(), expires)?;
                self.ledger.work_out_addition(key)?;
                self.ledger.written(key).unwrap_or(value)
            }
        };
        check_room(value.as_ref().map_or(0, Bytes::len), room)?;
        Ok(value)
    }

    /// Those ahead of it may be waiting for its hold, and then it can't wait for them.
    async fn before_read(&mut self, key: &Key) -> Option<Option<Bytes>> {
        if self.sql.is_holding() { None } else { self.turn.before_read(key).await }
    }

    async fn fetch(&self, key: &Key, room: usize) -> Result<Option<Bytes>, StoreError> {
        self.store.get(key, self.bounded(room)).await.map_err(|error| self.within_limit(error))
    }

    pub async fn get_many(
        &mut self,
        keys: &[Key],
        room: usize,
    ) -> Result<Vec<Option<Bytes>>, StoreError> {
        self.read_many(keys, room, false).await
    }

    /// As [`Store::guess`]. After an error it has read nothing, and near a limit it doesn't try.
    pub async fn guess(
        &mut self,
        keys: &[Key],
        room: usize,
    ) -> Result<Vec<Option<Bytes>>, StoreError> {
        if !self.ledger.begin_guess(keys, room) {
            return Err(StoreError::Refused("these keys can't be read ahead".into()));
        }
        self.read_many(keys, room, true).await.inspect_err(|_| self.forget_guesses(u32::MAX))
    }

    /// Takes back the reads of these keys of the last guess. It has a bit for each, from the lowest.
    pub fn forget_guesses(&mut self, positions: u32) {
        self.ledger.forget_guesses(positions);
    }

    async fn read_many(
        &mut self,
        keys: &[Key],
        room: usize,
        is_guess: bool,
    ) -> Result<Vec<Option<Bytes>>, StoreError> {
        let (mut wanted, mut rows) = (Vec::new(), Vec::new());
        for key in keys.iter().collect::<BTreeSet<_>>() {
            if self.ledger.adds_to(key) {
                self.get(key, ANY_SIZE).await?;
            } else if self.remembered(key).is_none() {
                match self.before_read(key).await {
                    Some(unconfirmed) => rows.push((key.clone(), unconfirmed, None)),
                    None => wanted.push(key.clone()),
                }
            }
        }
        let fetched = match is_guess {
            true => self.store.guess(&wanted, self.bounded(room)).await,
            false => self.store.get_many(&wanted, self.bounded(room)).await,
        };
        let fetched = fetched.map_err(|error| self.within_limit(error))?;
        for (key, value) in wanted.into_iter().zip(fetched) {
            let expires = self.expiry_of(&key, &value).await?;
            rows.push((key, value, expires));
        }
        self.ledger.record_reads(&rows)?;

        let fresh: BTreeMap<_, _> = rows.iter().map(|(key, value, _)| (key, value)).collect();
        let value_of = |key| match fresh.get(key) {
            Some(&value) => value.clone(),
            None => self.ledger.known(key).flatten(),
        };
        let values: Vec<_> = keys.iter().map(value_of).collect();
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
        let range = query.range();
        for key in self.ledger.keys_added_to(&range) {
            self.get(&key, ANY_SIZE).await?;
        }
        if !self.sql.is_holding() {
            self.turn.before_list(&range).await;
        }
        let wider = Query { limit: Some(self.ledger.rows_needed(query)), ..query.clone() };
        let mut listing = Listing::new(&wider, self.bounded(room));
        listing.wants_expiries = self.turn.excuses_expiry();
        let found = self.store.0.backend.list(listing).await;
        let mut found = found.map_err(|error| self.within_limit(error))?;
        if self.turn.excuses_expiry() {
            self.ledger.restore_expired(&range, &mut found);
        }
        let rows = self.ledger.record_list(query, found)?;
        check_room(rows.iter().map(|row| row.name.len() + row.value.len()).sum(), room)?;
        Ok(rows.into_iter().map(Row::into_pair).collect())
    }

    /// The key's value, unless the database is to be asked. An implicit transaction asks each time,
    /// so that a script which polls a key sees it change. That try then can't commit.
    fn remembered(&self, key: &Key) -> Option<Option<Bytes>> {
        match self.ledger.kind() == Kind::Explicit || self.turn.excuses_expiry() {
            true => self.ledger.known(key),
            false => self.ledger.written(key),
        }
    }

    /// When a key that has just been read expires, if this try needs to know.
    async fn expiry_of(
        &self,
        key: &Key,
        value: &Option<Bytes>,
    ) -> Result<Option<Moment>, StoreError> {
        if value.is_none() || !self.turn.excuses_expiry() {
            return Ok(None);
        }
        let mut range = Range::under(key);
        range.stop_at(key.name.as_bytes(), false);
        let rows = self.store.0.backend.list(Listing::export_page(range)).await?;
        Ok(rows.first().map_or(Some(Moment::now()), |row| row.expires))
    }

    fn bounded(&self, room: usize) -> usize {
        if self.ledger.kind() == Kind::Explicit { room.min(MAX_BYTES) } else { room }
    }

    /// No room would help a read that the transaction can't hold.
    fn within_limit(&self, error: StoreError) -> StoreError {
        match error {
            StoreError::NeedsRoom(bytes) if bytes > self.bounded(ANY_SIZE) => over_limit("16 MiB"),
            other => other,
        }
    }

    /// Takes a value that was read from the store, before any write, as its own read.
    pub fn adopt_value(&mut self, key: &Key, value: Option<Bytes>) -> Result<(), StoreError> {
        self.ledger.record_reads(&[(key.clone(), value, None)])
    }

    /// The same for the rows of a list.
    pub fn adopt_rows(
        &mut self,
        query: &Query,
        rows: Vec<(String, Bytes)>,
    ) -> Result<(), StoreError> {
        if query.limit != Some(0) {
            let row = |(name, value): (String, _)| Row { name: name.into(), value, expires: None };
            self.ledger.record_list(query, rows.into_iter().map(row).collect())?;
        }
        Ok(())
    }

    pub async fn write(&mut self, write: Write, room: usize) -> Result<Written, StoreError> {
        let room = if matches!(write, Write::Take { .. }) { room } else { ANY_SIZE };
        let present = if write.reads() { self.get(write.key(), room).await? } else { None };
        let (change, written) = write.decide(present)?;
        if let Some(change) = change {
            self.ledger.record_write(write.key(), change)?;
        }
        Ok(written)
    }

    /// A [`Write::Incr`] that gives no sum, and so reads nothing and can't conflict. If the key
    /// turns out to hold no integer, a later call gives [`StoreError::BadAddition`].
    pub async fn add(
        &mut self,
        key: &Key,
        by: i64,
        ttl: Option<Duration>,
    ) -> Result<(), StoreError> {
        if !self.ledger.record_addition(key, by, ttl)? {
            self.write(Write::Incr { key: key.clone(), by, ttl }, ANY_SIZE).await?;
        }
        Ok(())
    }

    /// Runs a SQL statement. `None` is a conflict. The room bounds only one that reads.
    pub async fn query(
        &mut self,
        query: SqlQuery,
        room: usize,
    ) -> Result<Option<Queried>, StoreError> {
        self.sql.query(&self.store.0.backend, query, room).await
    }

    /// Runs one whose rows nobody wants, with the next statement or the commit. `false` is a conflict.
    pub async fn execute(&mut self, query: SqlQuery) -> Result<bool, StoreError> {
        self.sql.defer(&self.store.0.backend, query).await
    }

    /// Then it must be committed whole, and a long try is checked like any other.
    pub fn has_sql_writes(&self) -> bool {
        self.sql.has_written()
    }

    /// Whether a statement's error has undone the earlier ones, so that the rest must not be committed.
    pub fn has_failed(&self) -> bool {
        self.sql.has_failed()
    }

    /// Call it before a slow step. If others wait for its SQL, it makes way, and is tried again.
    pub fn make_way(&mut self) {
        self.sql.make_way();
    }

    /// Call it before a write of the caller's own that is outside it, and might wait for its SQL. If
    /// it has run any that holds a lock, it is tried again. Gives whether that is so.
    pub fn let_go_of_sql(&mut self) -> bool {
        self.sql.let_go();
        self.sql.is_lost()
    }

    /// The event is sent with the commit.
    pub fn publish(&mut self, channel: &str, data: &str) -> Result<(), StoreError> {
        self.publish_and_keep(channel, data, None)
    }

    /// The same. With `keep`, the commit numbers it and stores it for that long.
    pub fn publish_and_keep(
        &mut self,
        channel: &str,
        data: &str,
        keep: Option<Duration>,
    ) -> Result<(), StoreError> {
        self.ledger.record_event(Event::new(channel.to_owned(), data.to_owned(), keep))
    }

    /// Makes the commit [wake](Batch::wake) those who watch.
    pub fn wake(&mut self) {
        self.ledger.record_wake();
    }

    /// Makes the commit one that [frees space](Batch::frees_space).
    pub fn frees_space(&mut self) {
        self.ledger.record_freeing();
    }

    /// The size of all that it holds.
    pub fn bytes(&self) -> usize {
        self.ledger.bytes() + self.sql.bytes()
    }

    /// Whether its commit would change a key or a row, or send an event.
    pub fn has_writes(&self) -> bool {
        self.ledger.has_writes() || self.sql.has_written()
    }

    /// Whether a call that holds this many more bytes, under this key, stays within the limits.
    pub fn has_room_for(&self, key: Option<&Key>, bytes: usize) -> bool {
        self.ledger.has_room_for(key, bytes)
    }

    /// Whether it has made a read of many keys that was too large to record, and won't be checked.
    pub fn has_overflowed(&self) -> bool {
        self.ledger.has_overflowed()
    }

    /// After [`StoreError::Unavailable`], it may or may not have been committed.
    pub async fn commit(&mut self) -> Result<Commit, StoreError> {
        self.commit_with(Batch::default()).await
    }

    /// Applies `extra` in the same step. It doesn't count towards the transaction's limits.
    pub async fn commit_with(&mut self, mut extra: Batch) -> Result<Commit, StoreError> {
        if self.has_sql_writes() && self.has_overflowed() {
            return Err(over_limit("10,000 keys or 16 MiB"));
        }
        let Some(checks) = self.checks() else { return Ok(Commit::Conflict) };
        let is_blind = !checks.has_checks();
        let expected = std::mem::take(&mut extra.expected);
        let extra_checks = expected.len();
        let mut batch = Batch { expected, ..self.ledger.effects() };
        batch.extend(extra).extend(checks);

        // A write's checks cover what was borrowed, since the database makes them after the loan.
        let is_covered = batch.may_write() && !is_blind && self.ledger.kind() != Kind::Long;
        if !is_covered && !self.sql.is_used() && !self.turn.confirm_loans().await {
            return Ok(Commit::Conflict);
        }
        let outcome = match is_blind {
            _ if self.sql.is_used() => {
                self.turn.stamp(&mut batch);
                match self.sql.commit(&self.store.0.backend, Arc::new(batch)).await? {
                    Some(outcome) => outcome,
                    None => return Ok(Commit::Conflict),
                }
            }
            true => Outcome::Applied(self.turn.send_blind(batch).await?),
            false => match self.turn.send(batch).await {
                Some(outcome) => outcome?,
                None => return Ok(Commit::Conflict),
            },
        };
        Ok(match outcome {
            Outcome::Applied(Applied::Done(_)) => {
                self.ledger = Ledger::new(self.ledger.kind());
                self.sql = SqlWork::default();
                self.turn.release();
                Commit::Done
            }
            Outcome::Applied(Applied::Unexpected(index)) if index < extra_checks => {
                Commit::Unexpected(index)
            }
            Outcome::Applied(Applied::Unexpected(_)) => self.lose(Loss::Outrun),
            Outcome::Blocked(claim) => self.lose(Loss::Blocked(claim)),
        })
    }

    /// Whether all that it has read is still true. If so, a decision not to commit is sound.
    pub async fn validate(&mut self) -> Result<bool, StoreError> {
        let Some(checks) = self.checks() else { return Ok(false) };
        if self.sql.is_used() && (self.ledger.kind() == Kind::Explicit || self.has_writes()) {
            // What it has borrowed is among the checks.
            return self.sql.validate(&self.store.0.backend, Arc::new(checks)).await;
        }
        if !self.turn.confirm_loans().await {
            return Ok(false);
        }
        let outcome = self.store.apply_once(Arc::new(checks)).await?;
        let holds = matches!(outcome, Outcome::Applied(Applied::Done(_)));
        if !holds {
            self.lose(Loss::Outrun);
        }
        Ok(holds)
    }

    /// Ends the try, and gives what its end must check. `None` if it is known to have lost.
    fn checks(&mut self) -> Option<Batch> {
        self.turn.end_try();
        let is_unchecked = self.ledger.kind() != Kind::Explicit && !self.has_writes();
        if is_unchecked || !self.store.0.options.uses(Safeguard::Validation) {
            return Some(Batch::default());
        }
        let checks = self.ledger.checks(self.turn.excused_until());
        if checks.is_none() {
            self.lose(Loss::Outrun);
        }
        checks
    }

    fn lose(&mut self, loss: Loss) -> Commit {
        self.turn.lose(loss);
        Commit::Conflict
    }

    /// Empties it after a conflict, and waits for its turn. It keeps its age, so the more often it
    /// has lost, the fewer can go before it.
    pub async fn retry(&mut self) -> Result<(), StoreError> {
        let next = match self.ledger.kind() {
            Kind::Explicit => Kind::Explicit,
            _ if self.turn.last_try() > LONG_TRY && !self.has_sql_writes() => Kind::Long,
            _ => Kind::Implicit,
        };
        self.sql.after_conflict(next == Kind::Long);
        let last = std::mem::replace(&mut self.ledger, Ledger::new(next));
        self.turn.update_footprint(|footprint| last.add_keys_to(footprint, next));
        drop(last);
        self.turn.wait().await
    }
}
