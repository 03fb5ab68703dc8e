//! What the commands do with a site's tables: migrate them, query them, and prepare statements.

use super::db::Database;
use base64::prelude::{BASE64_STANDARD, Engine};
use rex_editor::Unprepared;
use rex_project::SiteSource;
use rex_sql::{Description, Migration, Rows, Statement, Value};
use rex_store::{ANY_SIZE, SqlQuery, Store, StoreError};
use serde_json::json;
use std::io::{self, BufWriter, Write};
use std::time::Duration;

/// `check` and an editor can do without the database, so they don't wait long for it.
const PREPARE_TIMEOUT: Duration = Duration::from_secs(20);

pub(super) async fn migrate(database: Database) -> anyhow::Result<()> {
    let site = database.site()?;
    let migrations = site.open()?.0.migrations()?;
    let store = crate::site::open_database(&site).await?;
    let applied = store.migrate(&migrations).await;
    store.close().await;
    let applied = applied?;
    if applied.is_empty() {
        writeln!(io::stdout(), "there is no migration to apply")?;
    }
    Ok(applied.iter().try_for_each(|name| writeln!(io::stdout(), "applied {name}"))?)
}

/// Prints the rows once the statement is committed.
pub(super) async fn query(store: &Store, text: &str) -> anyhow::Result<()> {
    let query = SqlQuery { statement: Statement::plain(text), gas: u64::MAX, label: [0; 3] };
    Ok(print(&store.query(&query, ANY_SIZE).await?.rows)?)
}

fn print(rows: &Rows) -> io::Result<()> {
    let mut out = BufWriter::new(io::stdout());
    let values: Vec<_> = rows.values().collect();
    for row in values.chunks(rows.columns().len().max(1)) {
        let field = |(name, value)| format!("{}:{}", json!(name), json_of(value));
        let fields: Vec<_> = rows.columns().iter().zip(row).map(field).collect();
        writeln!(out, "{{{}}}", fields.join(","))?;
    }
    out.flush()
}

fn json_of(value: &Value) -> serde_json::Value {
    match *value {
        Value::Null => json!(null),
        Value::Boolean(is_true) => json!(is_true),
        Value::Integer(integer) => json!(integer),
        Value::Number(number) => json!(number),
        Value::Text(text) => json!(text),
        Value::Bytes(bytes) => json!(BASE64_STANDARD.encode(bytes)),
        Value::Json(text) => serde_json::from_str(text).unwrap_or_else(|_| json!(text)),
    }
}

/// A [`rex_editor::Prepare`].
pub(super) fn prepare(
    site: &SiteSource,
    migrations: &[Migration],
    statements: Vec<Statement>,
) -> Result<Vec<Description>, Unprepared> {
    let mut site = site.clone();
    site.db.outage_wait = site.db.outage_wait.map(|_| Duration::ZERO);
    let describe = async {
        let store = crate::site::open_database(&site).await?;
        let described = store.describe(migrations, statements).await;
        store.close().await;
        anyhow::Ok(described)
    };
    match super::block_on(async { tokio::time::timeout(PREPARE_TIMEOUT, describe).await? }) {
        Ok(Ok(descriptions)) => Ok(descriptions),
        Ok(Err(StoreError::Refused(cause))) => Err(Unprepared::Refused(cause)),
        Ok(Err(error)) => Err(Unprepared::Unreachable(error.to_string())),
        Err(error) => Err(Unprepared::Unreachable(format!("{error:#}"))),
    }
}
