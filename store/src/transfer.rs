//! Exports and imports: UTF-8 with one JSON object a line.

use crate::backend::Backend;
use crate::batch::Batch;
use crate::claim::CLAIM_PREFIX;
use crate::error::StoreError;
use crate::key::{Key, Range, Space};
use crate::listing::{Listing, PAGE_BYTES, PAGE_ROWS, Row, lossy_text};
use crate::moment::{Expiry, MAX_TTL_MS, Moment};
use crate::write::Change;
use base64::prelude::{BASE64_STANDARD, Engine};
use serde::{Deserialize, Serialize};
use std::collections::HashMap;
use std::io::{self, BufRead, Write};
use std::ops::RangeInclusive;
use std::sync::Arc;

/// The system keys that no export has: claims, which end with their process, and private keys.
const LEFT_OUT: [&str; 2] = [CLAIM_PREFIX, "private:"];

/// As milliseconds, these times are before March 1973. As seconds, they are after it.
const TIMES_IN_SECONDS: RangeInclusive<i64> = 100_000_000..=99_999_999_999;
/// As milliseconds, these are over 30,000 years ahead. They are today's micro- and nanoseconds.
const TIMES_IN_FINER_UNITS: RangeInclusive<i64> = 10_i64.pow(15)..=4 * 10_i64.pow(18);

/// How many keys an import had.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Imported {
    pub keys: u64,
    /// Those whose time had passed. They are not among `keys`.
    pub expired: u64,
}

/// One line. It has one of the two kinds of key, and one of the two kinds of value.
#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Record {
    #[serde(skip_serializing_if = "Option::is_none")]
    key: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    system_key: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    value: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    value_base64: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    expires_at_ms: Option<Moment>,
}

impl Record {
    fn new(space: Space, row: Row) -> Self {
        let mut record = Self { expires_at_ms: row.expires, ..Self::default() };
        match space {
            Space::User => record.key = Some(lossy_text(row.name)),
            Space::System => record.system_key = Some(lossy_text(row.name)),
        }
        match String::from_utf8(row.value.into()) {
            Ok(text) => record.value = Some(text),
            Err(error) => record.value_base64 = Some(BASE64_STANDARD.encode(error.as_bytes())),
        }
        record
    }

    fn into_change(self) -> Result<(Key, Change), String> {
        let key = match (self.key, self.system_key) {
            (Some(name), None) => Key::user(name),
            (None, Some(name)) => Key::system(name),
            (None, None) => return Err("missing field `key`".into()),
            (Some(_), Some(_)) => return Err("it has both `key` and `system_key`".into()),
        };
        let value = match (self.value, self.value_base64) {
            (Some(text), None) => text.into_bytes(),
            (None, Some(encoded)) => BASE64_STANDARD
                .decode(encoded)
                .map_err(|error| format!("`value_base64` is not Base64 ({error})"))?,
            (None, None) => return Err("missing field `value`".into()),
            (Some(_), Some(_)) => return Err("it has both `value` and `value_base64`".into()),
        };
        let Moment(now) = Moment::now();
        let expiry = match self.expires_at_ms {
            Some(Moment(end)) if TIMES_IN_SECONDS.contains(&end) => {
                return Err(format!(
                    "`expires_at_ms` is {end}, which is in seconds; write {end}000"
                ));
            }
            Some(Moment(end)) if TIMES_IN_FINER_UNITS.contains(&end) => {
                return Err(format!(
                    "`expires_at_ms` is {end}, which is not in milliseconds, as {now} is"
                ));
            }
            Some(Moment(end)) if end <= now => return Ok((key, Change::Remove)),
            Some(Moment(end)) => Expiry::At(Moment(end.min(now + MAX_TTL_MS))),
            None => Expiry::Never,
        };
        Ok((key, Change::Put(value.into(), expiry)))
    }
}

/// Writes the user keys in order, and then the system keys, a page at a time.
pub(crate) async fn export(
    backend: &Backend,
    out: &mut (dyn Write + Send),
) -> Result<u64, StoreError> {
    let (mut of_sqlite, of_postgres) = match backend {
        Backend::Sqlite(sqlite) => (Some(sqlite.snapshot()?), None),
        Backend::Postgres(postgres) => (None, Some(postgres.snapshot().await?)),
        // Other programs may have set keys that the index lacks.
        Backend::Redis(redis) => redis.reindex().await.map(|_| (None, None))?,
        Backend::Memory(_) => (None, None),
    };
    let mut count = 0;
    for everything in [Key::user(""), Key::system("")] {
        let mut range = Range::under(&everything);
        loop {
            let page = Listing::export_page(range.clone());
            let mut rows = match (&mut of_sqlite, &of_postgres) {
                (Some(snapshot), _) => snapshot.list(&page)?,
                (_, Some(snapshot)) => snapshot.list(&page).await?,
                (None, None) => backend.list(page).await?,
            };
            let Some(last) = rows.last() else { break };
            range.skip_past(&last.name, false);
            if range.space == Space::System {
                rows.retain(|row| !LEFT_OUT.iter().any(|it| row.name.starts_with(it.as_bytes())));
            }
            count += rows.len() as u64;
            write_page(range.space, rows, out).map_err(|error| {
                StoreError::Refused(format!("cannot write the export: {error}"))
            })?;
        }
    }
    Ok(count)
}

fn write_page(space: Space, rows: Vec<Row>, out: &mut dyn Write) -> io::Result<()> {
    let mut lines = Vec::new();
    for row in rows {
        serde_json::to_writer(&mut lines, &Record::new(space, row))?;
        lines.push(b'\n');
    }
    out.write_all(&lines)?;
    out.flush()
}

pub(crate) async fn import(backend: &Backend, input: impl BufRead) -> Result<Imported, StoreError> {
    let changes = read_all(input)?;
    let expired = changes.iter().filter(|(_, change)| change.value().is_none()).count() as u64;
    let imported = Imported { keys: changes.len() as u64 - expired, expired };
    // A server makes no other write while it applies a batch, so it gets many small ones.
    let is_paged = matches!(backend, Backend::Postgres(_) | Backend::Redis(_));
    let mut changes = changes.into_iter().peekable();
    while changes.peek().is_some() {
        let mut batch = Batch::default();
        let mut bytes = 0;
        for (key, change) in changes.by_ref() {
            bytes += key.name.len() + change.size();
            batch.changes.push((key, change));
            if is_paged && (batch.changes.len() >= PAGE_ROWS || bytes >= PAGE_BYTES) {
                break;
            }
        }
        // It has no checks, and its ticket passes every claim.
        backend.apply(Arc::new(batch)).await?;
    }
    Ok(imported)
}

/// A line may end in LF, CRLF or CR.
fn read_all(input: impl BufRead) -> Result<Vec<(Key, Change)>, StoreError> {
    let bad_line = |number: usize, cause: String| {
        StoreError::Refused(format!("line {number}: {cause}; nothing was imported"))
    };
    let mut changes = Vec::new();
    let mut numbers = Vec::new();
    let mut number = 0;
    for piece in input.split(b'\n') {
        let piece = piece.map_err(|error| bad_line(number + 1, error.to_string()))?;
        for line in piece.strip_suffix(b"\r").unwrap_or(&piece).split(|byte| *byte == b'\r') {
            number += 1;
            if let Some(change) = parse(line).map_err(|cause| bad_line(number, cause))? {
                changes.push(change);
                numbers.push(number);
            }
        }
    }
    let mut seen = HashMap::with_capacity(changes.len());
    for ((key, _), number) in changes.iter().zip(numbers) {
        if let Some(first) = seen.insert(key, number) {
            return Err(bad_line(
                number,
                format!("the key {key} is on line {first} too; keep one"),
            ));
        }
    }
    Ok(changes)
}

/// Gives `None` for a blank line.
fn parse(line: &[u8]) -> Result<Option<(Key, Change)>, String> {
    let wrong_kind = match line {
        [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..] | [b'{', 0, ..] | [0, b'{', ..] => {
            Some("the file is UTF-16; save it as UTF-8")
        }
        [0x1F, 0x8B, ..] => Some("the file is compressed with gzip; unpack it first"),
        _ if line.starts_with(b"SQLite format 3") => {
            Some("this is a SQLite database; export it first, with `db --db FILE export`")
        }
        _ => None,
    };
    if let Some(cause) = wrong_kind {
        return Err(cause.into());
    }
    let line = str::from_utf8(line).map_err(|_| "the text is not UTF-8; save it as UTF-8")?;
    // Exports that were joined have a byte-order mark on later lines too, and the Windows `copy`
    // command ends them with Ctrl-Z.
    let line = line.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{FEFF}' | '\u{1A}'));
    if line.is_empty() {
        return Ok(None);
    }
    if !line.starts_with('{') || line == "{" {
        return Err(r#"expected an object like {"key":"k","value":"v"}, all on one line"#.into());
    }
    let record: Record = serde_json::from_str(line).map_err(|error| explain(line, &error))?;
    record.into_change().map(Some)
}

/// Names a character that only looks like JSON, such as a no-break space or a curly quote.
fn explain(line: &str, error: &serde_json::Error) -> String {
    let message = error.to_string().replace(" at line 1 column ", " at column ");
    let at_fault =
        line.get(error.column().saturating_sub(1)..).and_then(|rest| rest.chars().next());
    match at_fault.filter(|c| error.is_syntax() && !c.is_ascii()) {
        Some(c) => format!("{message}, where the line has {c:?} (U+{:04X})", u32::from(c)),
        None => message,
    }
}
