//! Runs or describes one statement of a script, and turns SQLite's values into the script's.

use super::guard::{Abandoned, Author, Guard};
use crate::error::{SqlFailure, StoreError};
use crate::sql::{Queried, Read, SqlQuery, ensure_allowed};
use rex_sql::{Column, Description, Dialect, Kind, Presence, RowsBuilder, Statement, Value};
use rusqlite::types::ValueRef;
use rusqlite::{CachedStatement, Connection, Error, ErrorCode, ffi};

/// The guard judges a statement only as it is prepared. This keeps a script's apart, in the cache of
/// prepared statements, from one of the server's that has the same text.
const SCRIPT_MARK: &str = "/**/";

/// A connection that scripts may use.
#[derive(Clone, Copy)]
pub(crate) struct Guarded<'a> {
    pub(crate) db: &'a Connection,
    pub(crate) guard: &'a Guard,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Access {
    /// With room for this many bytes of rows.
    Read {
        room: usize,
    },
    Write,
}

enum Stop {
    Sqlite(Error),
    Refused(String),
    NeedsRoom(usize),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Sqlite(error)
    }
}

impl From<String> for Stop {
    fn from(cause: String) -> Self {
        Self::Refused(cause)
    }
}

impl Guarded<'_> {
    /// Gives `None` for a statement that writes, unless `access` lets it.
    pub(super) fn run(
        self,
        query: &SqlQuery,
        access: Access,
        abandoned: &Abandoned,
    ) -> Result<Option<Queried>, StoreError> {
        let (result, gas) = self.guard.watch(self.db, Author::Script, query.gas, abandoned, || {
            let mut prepared = self.prepare(&query.statement)?;
            match access {
                Access::Read { .. } if !prepared.readonly() => Ok(None),
                Access::Read { room } => self.rows(&mut prepared, room).map(Some),
                Access::Write => self.rows(&mut prepared, usize::MAX).map(Some),
            }
        });
        match result {
            Ok(rows) => Ok(rows.map(|rows| Queried { rows: rows.finish(), gas })),
            Err(_) if gas > query.gas => Err(query.failed(SqlFailure::OutOfGas)),
            Err(Stop::Sqlite(error)) => Err(failure(query, &error)),
            Err(Stop::Refused(cause)) => Err(query.refused(cause)),
            Err(Stop::NeedsRoom(bytes)) => Err(StoreError::NeedsRoom(bytes)),
        }
    }

    /// Whether each gives the same rows again.
    pub(super) fn reads_agree(
        self,
        reads: &[Read],
        abandoned: &Abandoned,
    ) -> Result<bool, StoreError> {
        for read in reads {
            let again = self.run(&read.query, Access::Read { room: usize::MAX }, abandoned)?;
            if !again.is_some_and(|again| read.gave(&again.rows)) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    pub(super) fn describe(self, statement: &Statement) -> Description {
        let never = Abandoned::default();
        let prepare = || self.prepare(statement);
        let prepared = match self.guard.watch(self.db, Author::Script, u64::MAX, &never, prepare).0
        {
            Ok(prepared) => prepared,
            Err(Stop::Sqlite(error)) => return Err(message(&error)),
            Err(Stop::Refused(cause)) => return Err(cause),
            Err(Stop::NeedsRoom(_)) => unreachable!("no row was read"),
        };
        let columns = prepared.columns().enumerate().map(|(index, column)| {
            let presence = match prepared.column_metadata(index) {
                Ok(Some((.., is_not_null, is_primary_key, _))) if is_not_null || is_primary_key => {
                    Presence::Always
                }
                Ok(Some(_)) => Presence::MayBeNull,
                Ok(None) | Err(_) => Presence::Unknown,
            };
            Column { name: column.name().to_owned(), kind: kind_of(column.decl_type()), presence }
        });
        Column::describe(&statement.render(Dialect::Sqlite)?.text, columns.collect())
    }

    fn prepare(&self, statement: &Statement) -> Result<CachedStatement<'_>, Stop> {
        let rendered = statement.render(Dialect::Sqlite).map_err(str::to_owned)?;
        ensure_allowed(&rendered.text)?;
        let text = [SCRIPT_MARK, &rendered.text].concat();
        // After another connection's migration, this one's copy of the schema is out of date until it
        // reads. SQLite looks by itself at an unknown name, but not at a new index or count of columns.
        let mut prepared = self.db.prepare_cached(&text).or_else(|_| {
            self.db.query_row("SELECT EXISTS (SELECT 1 FROM sqlite_schema)", [], |_| Ok(()))?;
            self.db.prepare_cached(&text)
        })?;
        if prepared.parameter_count() != rendered.parameters.len() {
            let cause = "write each parameter as ${…}, outside quotes and comments, and no `?`";
            return Err(Stop::Refused(cause.to_owned()));
        }
        for (position, value) in (1..).zip(rendered.parameters) {
            let value = match value {
                Value::Null => ValueRef::Null,
                Value::Boolean(is_true) => ValueRef::Integer(is_true.into()),
                Value::Integer(integer) => ValueRef::Integer(integer),
                Value::Number(number) => ValueRef::Real(number),
                Value::Text(text) | Value::Json(text) => ValueRef::Text(text.as_bytes()),
                Value::Bytes(bytes) => ValueRef::Blob(bytes),
            };
            prepared.raw_bind_parameter::<usize, _>(position, value)?;
        }
        Ok(prepared)
    }

    fn rows(&self, prepared: &mut CachedStatement<'_>, room: usize) -> Result<RowsBuilder, Stop> {
        let mut rows = prepared.raw_query();
        // The first step prepares the statement again if a migration has changed its columns.
        let Some(mut row) = rows.next()? else { return Ok(RowsBuilder::new(Vec::new())?) };
        let columns = row.as_ref().columns();
        let (names, kinds): (Vec<_>, Vec<_>) =
            columns.map(|it| (it.name().to_owned(), kind_of(it.decl_type()))).unzip();
        let mut built = RowsBuilder::new(names)?;
        loop {
            for (index, &kind) in kinds.iter().enumerate() {
                self.push(&mut built, row.get_ref(index)?, kind)?;
            }
            if built.size() > room {
                // The rest is not known, so it asks for enough that a few tries will do.
                return Err(Stop::NeedsRoom(RowsBuilder::MAX_BYTES.min(built.size() * 8)));
            }
            match rows.next()? {
                Some(next) => row = next,
                None => return Ok(built),
            }
        }
    }

    fn push(&self, rows: &mut RowsBuilder, value: ValueRef<'_>, kind: Kind) -> Result<(), String> {
        match (value, kind) {
            (ValueRef::Null, _) => rows.push(Value::Null),
            (ValueRef::Integer(integer), Kind::Boolean) => rows.push(Value::Boolean(integer != 0)),
            (ValueRef::Integer(integer), _) => rows.push(Value::Integer(integer)),
            (ValueRef::Real(number), _) => rows.push(Value::Number(number)),
            (ValueRef::Text(bytes), _) => rows.push(match str::from_utf8(bytes) {
                Ok(text) if kind == Kind::Json => Value::Json(text),
                Ok(text) => Value::Text(text),
                Err(_) => Value::Bytes(bytes),
            }),
            // SQLite's binary JSON, as its function `jsonb` makes it.
            (ValueRef::Blob(bytes), Kind::Json) => {
                match self.db.query_row("SELECT json(?1)", [bytes], |row| row.get::<_, String>(0)) {
                    Ok(text) => rows.push(Value::Json(&text)),
                    Err(_) => rows.push(Value::Bytes(bytes)),
                }
            }
            (ValueRef::Blob(bytes), _) => rows.push(Value::Bytes(bytes)),
        }
    }
}

/// By SQLite's rules of affinity, and the names that it has none for.
fn kind_of(declared: Option<&str>) -> Kind {
    const KINDS: [(&str, Kind); 9] = [
        ("bool", Kind::Boolean),
        ("json", Kind::Json),
        ("int", Kind::Integer),
        ("char", Kind::Text),
        ("text", Kind::Text),
        ("blob", Kind::Bytes),
        ("real", Kind::Number),
        ("floa", Kind::Number),
        ("doub", Kind::Number),
    ];
    let declared = declared.unwrap_or_default().as_bytes();
    let has = |part: &str| {
        declared.windows(part.len()).any(|it| it.eq_ignore_ascii_case(part.as_bytes()))
    };
    KINDS.iter().find(|(part, _)| has(part)).map_or(Kind::Unknown, |(_, kind)| *kind)
}

/// Tells the statement's fault from the database's.
fn failure(query: &SqlQuery, error: &Error) -> StoreError {
    use ErrorCode::*;
    const BROKEN_KEYS: [i32; 4] = [
        ffi::SQLITE_CONSTRAINT_UNIQUE,
        ffi::SQLITE_CONSTRAINT_PRIMARYKEY,
        ffi::SQLITE_CONSTRAINT_ROWID,
        ffi::SQLITE_CONSTRAINT_FOREIGNKEY,
    ];
    let cause = message(error);
    let Some(ffi::Error { code, extended_code }) = error.sqlite_error() else {
        return query.refused(cause);
    };
    match code {
        // `on delete restrict` has the code of a trigger.
        _ if BROKEN_KEYS.contains(&extended_code.get())
            || cause == super::hold::BROKEN_FOREIGN_KEY =>
        {
            query.failed(SqlFailure::BrokenKey(cause))
        }
        DatabaseBusy
        | DatabaseLocked
        | OutOfMemory
        | ReadOnly
        | OperationInterrupted
        | SystemIoFailure
        | DatabaseCorrupt
        | DiskFull
        | CannotOpen
        | FileLockingProtocolFailed => StoreError::Unavailable(cause),
        _ => query.refused(cause),
    }
}

/// SQLite's message, without the statement's text.
pub(super) fn message(error: &Error) -> String {
    let message = match error {
        Error::MultipleStatement => return "write one statement at a time".to_owned(),
        Error::SqlInputError { msg, .. } => msg.clone(),
        other => other.to_string(),
    };
    if message.contains("not authorized") || message.contains("is prohibited") {
        return format!("{message}; SQL reaches only the site's own tables");
    }
    message
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sqlite::sql::{apply_migration, empty_database};
    use rex_sql::{Migration, StatementBuilder};
    use rusqlite::StatementStatus;

    #[test]
    fn a_statement_is_planned_once_whatever_its_parameters() {
        let (db, guard) = empty_database().unwrap();
        let connection = Guarded { db: &db, guard: &guard };
        let text = "create table t (a, b); create index by_a on t (a);
            insert into t with n(i) as (select 0 union select i + 1 from n limit 500)
            select i % 9, i from n; analyze t";
        let migration = Migration { name: "1.sql".into(), text: text.into() };
        apply_migration(connection, &migration).unwrap();
        for count in 1..4 {
            let mut builder = StatementBuilder::default();
            builder.sql("select b from t where a = ").parameter(Value::Integer(count));
            builder.sql("LIMIT\n").parameter(Value::Integer(count));
            let Ok(mut prepared) = connection.prepare(&builder.finish()) else { panic!() };
            assert_eq!(prepared.raw_query().mapped(|_| Ok(())).count(), count as usize);
            assert_eq!(prepared.get_status(StatementStatus::RePrepare), 0);
        }
    }
}
