//! The SQL that reads and writes keys.

use super::file::File;
use super::schema::{Layout, scalar};
use crate::error::StoreError;
use crate::key::{Key, Range, Space};
use crate::moment::{Moment, is_live};
use crate::table::{Found, Scanned, Table, View, Visit};
use bytes::Bytes;
use rusqlite::types::ValueRef;
use rusqlite::{Connection, OptionalExtension, Params, Row};
use std::cell::Cell;
use std::sync::LazyLock;

/// The queries for one set of keys. A row has a value, its expiry, its size and its key. The value
/// is left out if it is larger than the first parameter.
struct Queries {
    find: String,
    ascending: String,
    descending: String,
    count: String,
}

impl Queries {
    fn new(table: &str, expiry: &str, join: &str) -> Self {
        // Another program may have stored a number.
        let value = "iif(typeof(value) = 'blob', value, CAST(value AS TEXT))";
        // This doesn't load the value.
        let size = "ifnull(octet_length(value), 0)";
        let rows = format!("FROM {table} {join}");
        let select = format!(
            "SELECT iif({size} <= ?1, {value}, NULL), {expiry}, {size}, {table}.key {rows}"
        );
        let range = format!("{table}.key >= CAST(?2 AS TEXT) AND {table}.key < CAST(?3 AS TEXT)");
        Self {
            find: format!("{select} WHERE {table}.key = ?2"),
            ascending: format!("{select} WHERE {range} ORDER BY {table}.key"),
            descending: format!("{select} WHERE {range} ORDER BY {table}.key DESC"),
            count: format!("SELECT count(*) {rows} WHERE {range} AND ifnull({expiry} > ?1, 1)"),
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
}

impl<'a> Tables<'a> {
    pub(super) fn new(file: &'a File, db: &'a Connection, layout: Layout) -> Self {
        Self { file, db, layout, now: Moment::now(), met_expired: Cell::new(false) }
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
        self.query(range.space, |queries| {
            let sql = if reverse { &queries.descending } else { &queries.ascending };
            let mut query = self.db.prepare_cached(sql)?;
            let mut rows = query.query((room_parameter(room), &range.start, &range.end))?;
            while let Some(row) = rows.next()? {
                let row = read_row(row)?;
                if self.is_live(row.expires) && visit(row).is_break() {
                    break;
                }
            }
            Ok(())
        })
    }

    fn count(&self, range: &Range) -> Result<usize, StoreError> {
        self.query(range.space, |queries| {
            let params = (self.now.0, &range.start, &range.end);
            let mut query = self.db.prepare_cached(&queries.count)?;
            query.query_row(params, |row| Ok(row.get::<_, i64>(0)? as usize))
        })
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

/// The view of a database whose file has not been made yet.
pub(super) struct NoTables;

impl View for NoTables {
    fn find(&self, _: &Key, _: usize) -> Result<Option<Found>, StoreError> {
        Ok(None)
    }

    fn scan(&self, _: &Range, _: bool, _: usize, _: &mut Visit) -> Result<(), StoreError> {
        Ok(())
    }

    fn count(&self, _: &Range) -> Result<usize, StoreError> {
        Ok(0)
    }
}

fn room_parameter(room: usize) -> i64 {
    i64::try_from(room).unwrap_or(i64::MAX)
}

fn read_row<'a>(row: &'a Row) -> rusqlite::Result<Scanned<'a>> {
    let name = row.get_ref(3)?.as_bytes().unwrap_or_default();
    let expires = row.get::<_, Option<i64>>(1)?.map(Moment);
    Ok(match row.get_ref(0)?.as_bytes() {
        Ok(value) => Scanned { name, size: value.len(), value, expires },
        Err(_left_out) => {
            Scanned { name, size: row.get::<_, i64>(2)? as usize, value: &[], expires }
        }
    })
}
