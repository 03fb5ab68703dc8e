//! The SQL that reads and writes keys.

use super::file::File;
use super::schema::{Layout, has_lasting_keys, scalar};
use crate::error::StoreError;
use crate::key::{Key, Range, Space};
use crate::moment::{Moment, is_live};
pub(super) use crate::table::NoTables;
use crate::table::{Found, Scanned, Table, View, Visit};
use bytes::Bytes;
use rusqlite::types::ValueRef;
use rusqlite::{Connection, OptionalExtension, Params, Row};
use std::borrow::Cow;
use std::cell::Cell;
use std::ops::ControlFlow;
use std::sync::LazyLock;

/// A scan that has met this many expired keys in a row looks for a way past the rest.
const EXPIRED_RUN: usize = 64;
/// How many entries of an index can be read in the time that a scan takes for one row, roughly.
const ENTRIES_PER_ROW: usize = 16;

/// The most that the scans of a brief read go through.
const BRIEF_ROWS: usize = 128;
pub(super) const BRIEF_BYTES: usize = 256 << 10;

/// The queries for one set of keys. A row has a value, its expiry and its key. A value that is larger
/// than the first parameter is left out, and its size is there in its place.
struct Queries {
    find: String,
    ascending: String,
    descending: String,
}

impl Queries {
    fn new(table: &str, expiry: &str, join: &str) -> Self {
        // `octet_length` doesn't load the value. Another program may have stored a number, which sorts
        // before all text.
        let value = "CASE WHEN octet_length(value) > ?1 THEN octet_length(value) \
                     WHEN value >= '' COLLATE BINARY THEN value ELSE CAST(value AS TEXT) END";
        let select = format!("SELECT {value}, {expiry}, {table}.key FROM {table} {join}");
        let range = format!("{table}.key >= CAST(?2 AS TEXT) AND {table}.key < CAST(?3 AS TEXT)");
        Self {
            find: format!("{select} WHERE {table}.key = ?2"),
            ascending: format!("{select} WHERE {range} ORDER BY {table}.key"),
            descending: format!("{select} WHERE {range} ORDER BY {table}.key DESC"),
        }
    }
}

static USER: LazyLock<Queries> = LazyLock::new(|| {
    Queries::new("kv", "at_ms", "LEFT JOIN kv_expiry ON kv_expiry.key = CAST(kv.key AS TEXT)")
});
static USER_WITHOUT_EXPIRY: LazyLock<Queries> = LazyLock::new(|| Queries::new("kv", "NULL", ""));
static SYSTEM: LazyLock<Queries> = LazyLock::new(|| Queries::new("kv_system", "at_ms", ""));

/// A connection's view of the keys.
pub(super) struct Tables<'a> {
    file: &'a File,
    db: &'a Connection,
    layout: Layout,
    now: Moment,
    pub(super) met_expired: Cell<bool>,
    /// For a brief read, the rows and bytes that scans may still go through.
    allowance: Cell<Option<(usize, usize)>>,
}

/// How one query of a scan ended.
enum Stretch {
    Done,
    /// At this key, the last of too many expired ones.
    Expired(Vec<u8>),
    OverAllowance,
}

impl<'a> Tables<'a> {
    pub(super) fn new(file: &'a File, db: &'a Connection, layout: Layout) -> Self {
        let (met_expired, allowance) = (Cell::new(false), Cell::new(None));
        Self { file, db, layout, now: Moment::now(), met_expired, allowance }
    }

    /// Makes scans give up, with [`StoreError::NeedsRoom`], rather than take long.
    pub(super) fn keep_brief(&self) {
        self.allowance.set(Some((BRIEF_ROWS, BRIEF_BYTES)));
    }

    pub(super) fn is_in_transaction(&self) -> bool {
        !self.db.is_autocommit()
    }

    pub(super) fn execute(&self, sql: &str, params: impl Params) -> Result<usize, StoreError> {
        let changed = self.db.prepare_cached(sql).and_then(|mut query| query.execute(params));
        changed.map_err(|error| self.file.failed(error))
    }

    /// Removes up to `most` expired rows of each space. Gives the time of the next expiry.
    pub(super) fn purge(&self, most: i64) -> Result<Option<Moment>, StoreError> {
        let due = [self.now.0, most];
        let purged = self.execute(
            "DELETE FROM kv WHERE key IN (SELECT key FROM kv_expiry WHERE at_ms <= ?1 LIMIT ?2)",
            due,
        )?;
        if purged == 0 {
            // These have no row: another program dropped the table, and the triggers with it.
            self.execute("DELETE FROM kv_expiry WHERE at_ms <= ?1", [self.now.0])?;
        }
        self.execute(
            "DELETE FROM kv_system
             WHERE rowid IN (SELECT rowid FROM kv_system WHERE at_ms <= ?1 LIMIT ?2)",
            due,
        )?;
        self.next_expiry()
    }

    pub(super) fn next_expiry(&self) -> Result<Option<Moment>, StoreError> {
        let sql = "SELECT min(at_ms) FROM (SELECT min(at_ms) AS at_ms FROM kv_expiry
                   UNION ALL SELECT min(at_ms) FROM kv_system WHERE at_ms IS NOT NULL)";
        let earliest: Option<i64> =
            scalar(self.db, sql).map_err(|error| self.file.failed(error))?;
        Ok(earliest.map(Moment))
    }

    /// Gives the default if the file has no table for the space.
    fn query<T: Default>(
        &self,
        space: Space,
        run: impl FnOnce(&Queries) -> rusqlite::Result<T>,
    ) -> Result<T, StoreError> {
        let queries = match (space, self.layout) {
            (Space::System, Layout::Complete) => &SYSTEM,
            (Space::System, _) | (Space::User, Layout::Empty) => return Ok(T::default()),
            (Space::User, Layout::WithoutExpiry) => &USER_WITHOUT_EXPIRY,
            (Space::User, Layout::WithoutSystem | Layout::Complete) => &USER,
        };
        run(queries).map_err(|error| self.file.failed(error))
    }

    fn scan_stretch(
        &self,
        sql: &str,
        range: &Range,
        room: usize,
        most_expired: usize,
        visit: &mut Visit,
    ) -> rusqlite::Result<Stretch> {
        let room = self.allowance.get().map_or(room, |(_, bytes)| room.min(bytes));
        let mut query = self.db.prepare_cached(sql)?;
        let mut rows = query.query((room_parameter(room), &range.start, &range.end))?;
        let mut expired = 0;
        while let Some(row) = rows.next()? {
            let row = read_row(row)?;
            if let Some((rows, bytes)) = self.allowance.get() {
                let left = rows.checked_sub(1).zip(bytes.checked_sub(row.size));
                if left.is_none() {
                    return Ok(Stretch::OverAllowance);
                }
                self.allowance.set(left);
            }
            if self.is_live(row.expires) {
                expired = 0;
                if visit(row).is_break() {
                    break;
                }
            } else {
                expired += 1;
                if expired >= most_expired {
                    return Ok(Stretch::Expired(row.name.to_vec()));
                }
            }
        }
        Ok(Stretch::Done)
    }

    /// Narrows a range of user keys so that a scan meets a live key first, or none. That takes a
    /// look at every live key that has an expiry, so it gives false if those are `most` or more.
    fn skip_expired(
        &self,
        range: &mut Range,
        reverse: bool,
        most: usize,
    ) -> rusqlite::Result<bool> {
        let live = "FROM kv_expiry INDEXED BY kv_expiry_by_time WHERE at_ms > ?1";
        let count = format!("SELECT count(*) < ?2 FROM (SELECT 1 {live} LIMIT ?2)");
        if !has_lasting_keys(self.db)?
            || !self
                .db
                .prepare_cached(&count)?
                .query_row((self.now.0, most as i64), |row| row.get(0))?
        {
            return Ok(false);
        }
        let first = if reverse { "max(key)" } else { "min(key)" };
        let within = "key >= CAST(?2 AS TEXT) AND key < CAST(?3 AS TEXT)";
        let sql = format!(
            "SELECT CAST({first} AS BLOB) FROM (SELECT {first} AS key FROM kv_lasting WHERE {within}
             UNION ALL SELECT {first} {live} AND {within})"
        );
        let params = (self.now.0, &range.start, &range.end);
        match self
            .db
            .prepare_cached(&sql)?
            .query_row(params, |row| row.get::<_, Option<Vec<u8>>>(0))?
        {
            // What a list in the other direction would meet after the key, this one meets before it.
            Some(key) => range.stop_at(&key, !reverse),
            None => range.end.clear(),
        }
        Ok(true)
    }

    fn is_live(&self, expires: Option<Moment>) -> bool {
        let is_live = is_live(expires, self.now);
        if !is_live {
            self.met_expired.set(true);
        }
        is_live
    }
}

impl View for Tables<'_> {
    fn find(&self, key: &Key, room: usize) -> Result<Option<Found>, StoreError> {
        let found = self.query(key.space, |queries| {
            let read = |row: &Row| {
                let Scanned { size, value, expires, .. } = read_row(row)?;
                Ok(Found { size, value: Bytes::copy_from_slice(value), expires })
            };
            let mut query = self.db.prepare_cached(&queries.find)?;
            query.query_row((room_parameter(room), &key.name), read).optional()
        })?;
        Ok(found.filter(|found| self.is_live(found.expires)))
    }

    fn scan(
        &self,
        range: &Range,
        reverse: bool,
        room: usize,
        visit: &mut Visit,
    ) -> Result<(), StoreError> {
        let is_over_allowance = self.query(range.space, |queries| {
            let sql = if reverse { &queries.descending } else { &queries.ascending };
            let may_skip = range.space == Space::User && self.allowance.get().is_none();
            let mut most_expired = if may_skip { EXPIRED_RUN } else { usize::MAX };
            let mut range = Cow::Borrowed(range);
            loop {
                match self.scan_stretch(sql, &range, room, most_expired, visit)? {
                    Stretch::Done => return Ok(false),
                    Stretch::OverAllowance => return Ok(true),
                    Stretch::Expired(last) => range.to_mut().skip_past(&last, reverse),
                }
                // Skipping may cost as much as the stretch did, so the cheaper way ends the run.
                if !self.skip_expired(range.to_mut(), reverse, most_expired * ENTRIES_PER_ROW)? {
                    most_expired *= 2;
                }
            }
        })?;
        if is_over_allowance { Err(StoreError::NeedsRoom(usize::MAX)) } else { Ok(()) }
    }

    fn count(&self, range: &Range) -> Result<usize, StoreError> {
        let mut count = 0;
        self.scan(range, false, 0, &mut |_| {
            count += 1;
            ControlFlow::Continue(())
        })?;
        Ok(count)
    }
}

impl Table for Tables<'_> {
    fn now(&self) -> Moment {
        self.now
    }

    fn put(&mut self, key: &Key, value: &[u8], expires: Option<Moment>) -> Result<(), StoreError> {
        let (name, at_ms) = (&key.name, expires.map(|Moment(at_ms)| at_ms));
        if key.space == Space::System {
            let sql = "INSERT INTO kv_system VALUES (?1, ?2, ?3)
                       ON CONFLICT (key) DO UPDATE SET at_ms = ?2, value = ?3";
            self.execute(sql, (name, at_ms, value))?;
            return Ok(());
        }
        let is_text = str::from_utf8(value).is_ok();
        let value = if is_text { ValueRef::Text(value) } else { ValueRef::Blob(value) };
        let row = (name, value);
        // Not an upsert, which needs a unique key that a table from another program may lack.
        if self.execute("UPDATE kv SET value = ?2 WHERE key = ?1", row)? == 0 {
            self.execute("INSERT INTO kv VALUES (?1, ?2)", row)?;
        }
        if at_ms.is_some() {
            self.execute("INSERT OR REPLACE INTO kv_expiry VALUES (?1, ?2)", (name, at_ms))?;
        }
        Ok(())
    }

    fn remove(&mut self, key: &Key) -> Result<(), StoreError> {
        let sql = match key.space {
            Space::User => "DELETE FROM kv WHERE key = ?1",
            Space::System => "DELETE FROM kv_system WHERE key = ?1",
        };
        self.execute(sql, [&key.name])?;
        Ok(())
    }
}

fn room_parameter(room: usize) -> i64 {
    i64::try_from(room).unwrap_or(i64::MAX)
}

fn read_row<'a>(row: &'a Row) -> rusqlite::Result<Scanned<'a>> {
    let name = row.get_ref(2)?.as_bytes().unwrap_or_default();
    let expires = row.get::<_, Option<i64>>(1)?.map(Moment);
    let (value, size) = match row.get_ref(0)? {
        ValueRef::Text(value) | ValueRef::Blob(value) => (value, value.len()),
        ValueRef::Integer(size) => (&[][..], size as usize),
        ValueRef::Null | ValueRef::Real(_) => (&[][..], 0),
    };
    Ok(Scanned { name, size, value, expires })
}
