//! Runs a script's statement, and says whose fault it is if that fails.

use super::cells::{self, Raw};
use super::parameters::{Bound, bind};
use crate::error::SqlFailure;
use crate::postgres::connection::Connection;
use crate::postgres::failure::Failure;
use crate::postgres::pipeline::Pipeline;
use crate::postgres::schema::OWN_TABLES;
use crate::sql::{Queried, Read, SqlQuery, ensure_allowed};
use futures_util::TryStreamExt;
use rex_sql::{Dialect, Rendered, RowsBuilder, Value};
use std::pin::pin;
use tokio_postgres::error::{DbError, SqlState};
use tokio_postgres::{Column, Statement};

const BROKEN_KEYS: [SqlState; 4] = [
    SqlState::UNIQUE_VIOLATION,
    SqlState::FOREIGN_KEY_VIOLATION,
    SqlState::RESTRICT_VIOLATION,
    SqlState::EXCLUSION_VIOLATION,
];

/// What becomes of a statement's rows.
pub(super) enum Rows<'a> {
    Dropped,
    /// It is a conflict unless they are those that were read before.
    ComparedWith(&'a Read),
    KeptIn(&'a mut Queried),
}

/// The look for the store's tables stops a mistake. Only the role's rights stop someone who means it.
pub(super) fn render(statement: &rex_sql::Statement) -> Result<Rendered<'_>, String> {
    let rendered = statement.render(Dialect::Postgres)?;
    ensure_allowed(&rendered.text)?;
    let mut words = rendered.text.split(|it: char| !it.is_alphanumeric() && it != '_');
    match words.find(|word| OWN_TABLES.iter().any(|table| table.eq_ignore_ascii_case(word))) {
        Some(table) => Err(format!("{table} is one of the server's own tables")),
        None => Ok(rendered),
    }
}

pub(super) async fn add<'a>(
    pipeline: &mut Pipeline<'a>,
    query: &'a SqlQuery,
    rows: Rows<'a>,
) -> Result<(), Failure> {
    let connection = pipeline.connection;
    let Rendered { text, parameters } = render(&query.statement).map_err(|it| query.refused(it))?;
    let (statement, is_old) = match connection.prepared(&text) {
        Some(statement) => (statement, true),
        None => {
            pipeline.send().await?;
            (connection.prepare(&text).await.map_err(|it| blame(query, it))?, false)
        }
    };
    if statement.params().len() != parameters.len() {
        return Err(query
            .refused("a ${…} can't be inside quotes or a comment, and $1 is not used")
            .into());
    }
    let parameters = bind(&text, statement.params(), &parameters);
    pipeline.add(async move {
        match run(connection, &statement, parameters, query, rows).await {
            Ok(()) => Ok(Vec::new()),
            // A migration may have changed its tables since it was prepared.
            Err(Failure::Rejected(error)) if is_old && ["42", "0A"].contains(&class(&error)) => {
                connection.forget(&text);
                Err(Failure::Conflict)
            }
            Err(failure) => Err(blame(query, failure)),
        }
    });
    Ok(())
}

async fn run(
    connection: &Connection,
    statement: &Statement,
    parameters: Vec<Bound<'_>>,
    query: &SqlQuery,
    rows: Rows<'_>,
) -> Result<(), Failure> {
    if matches!(rows, Rows::Dropped) {
        connection.client.execute_raw(statement, parameters).await?;
        return Ok(());
    }
    let mut stream = pin!(connection.client.query_raw(statement, parameters).await?);
    // The rest of the rows may never end.
    let give_up = |failure: SqlFailure| {
        connection.spoil();
        query.failed(failure)
    };
    let refuse = |cause: String| give_up(SqlFailure::Other(cause));
    let columns = statement.columns();
    let names = columns.iter().map(|column| kind_of(column).map(|_| column.name().to_owned()));
    let mut builder = names.collect::<Result<_, _>>().and_then(RowsBuilder::new).map_err(refuse)?;
    let (mut gas, mut spelled) = (0, String::new());
    while let Some(row) = stream.try_next().await? {
        gas += 1;
        if gas > query.gas {
            return Err(give_up(SqlFailure::OutOfGas).into());
        }
        for (index, column) in columns.iter().enumerate() {
            let value = match row.try_get(index)? {
                Some(Raw(bytes)) => cells::read(column.type_(), bytes, &mut spelled),
                None => Some(Value::Null),
            };
            let value =
                value.ok_or_else(|| format!("a value of {:?} can't be read", column.name()));
            value.and_then(|value| builder.push(value)).map_err(refuse)?;
        }
    }
    let queried = Queried { rows: builder.finish(), gas };
    match rows {
        Rows::ComparedWith(read) if !read.gave(&queried.rows) => return Err(Failure::Conflict),
        Rows::KeptIn(place) => *place = queried,
        Rows::ComparedWith(_) | Rows::Dropped => {}
    }
    Ok(())
}

pub(super) fn kind_of(column: &Column) -> Result<rex_sql::Kind, String> {
    let (name, kind) = (column.name(), column.type_());
    cells::kind_of(kind).ok_or_else(|| {
        format!("the column {name:?} has the type {}, which a script can't read; leave it out, or add ::text", kind.name())
    })
}

/// The first two characters of an error's code.
pub(super) fn class(error: &DbError) -> &str {
    error.code().code().get(..2).unwrap_or_default()
}

/// Whether it is the server's trouble, such as a full disk, and not the statement's.
pub(super) fn is_outage(error: &DbError) -> bool {
    ["53", "58", "XX"].contains(&class(error))
}

/// Makes an error the script's, unless it is an outage, or only says that the statement writes.
pub(super) fn blame(query: &SqlQuery, failure: Failure) -> Failure {
    match failure {
        Failure::Rejected(error) if BROKEN_KEYS.contains(error.code()) => {
            query.failed(SqlFailure::BrokenKey(message(&error))).into()
        }
        Failure::Rejected(error)
            if !is_outage(&error) && *error.code() != SqlState::READ_ONLY_SQL_TRANSACTION =>
        {
            query.refused(message(&error)).into()
        }
        other => other,
    }
}

pub(super) fn message(error: &DbError) -> String {
    match (error.hint(), error.code()) {
        (Some(hint), _) => format!("{}. {hint}", error.message()),
        (None, &SqlState::INDETERMINATE_DATATYPE) => {
            format!("{}; give it one, as in ${{x}}::text", error.message())
        }
        (None, _) => error.message().to_owned(),
    }
}
