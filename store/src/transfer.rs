//! The export format, one JSON object a line, and the pages in which backends hand it over.

use crate::StoreError;
use crate::table::{Entry, MAX_TTL_MS, Moment};
use serde::{Deserialize, Serialize};
use std::io::{self, BufRead, Write};
use std::ops::ControlFlow;

pub(crate) const PAGE_ROWS: usize = 1000;
pub(crate) const PAGE_BYTES: usize = 1 << 20;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Record {
    pub(crate) key: String,
    pub(crate) value: String,
    #[serde(rename = "expires_at_ms", default, skip_serializing_if = "Option::is_none")]
    pub(crate) expires: Option<Moment>,
}

/// A stretch of live entries, in key order.
#[derive(Default)]
pub(crate) struct Page {
    pub(crate) records: Vec<Record>,
    /// Where the next page starts. Bytes, because a key set from outside need not be UTF-8.
    pub(crate) next: Option<Vec<u8>>,
    bytes: usize,
}

impl Page {
    /// Adds an entry, and breaks when that fills the page.
    pub(crate) fn push(&mut self, key: &[u8], Entry { value, expires }: Entry) -> ControlFlow<()> {
        self.bytes += key.len() + value.len();
        self.records.push(Record { key: String::from_utf8_lossy(key).into(), value, expires });
        if self.records.len() < PAGE_ROWS && self.bytes < PAGE_BYTES {
            return ControlFlow::Continue(());
        }
        self.next = Some([key, &[0]].concat());
        ControlFlow::Break(())
    }
}

/// Writes out the pages that `page_at` gives, from the first key on.
pub(crate) async fn export<Paged: Future<Output = Result<Page, StoreError>>>(
    page_at: impl Fn(Vec<u8>) -> Paged,
    out: &mut impl Write,
) -> Result<u64, StoreError> {
    let mut count = 0;
    let mut from = Some(Vec::new());
    while let Some(start) = from {
        let page = page_at(start).await?;
        write(&page.records, out)?;
        count += page.records.len() as u64;
        from = page.next;
    }
    Ok(count)
}

fn write(records: &[Record], out: &mut impl Write) -> Result<(), StoreError> {
    let mut write_lines = || -> io::Result<()> {
        let mut lines = Vec::new();
        for record in records {
            serde_json::to_writer(&mut lines, record)?;
            lines.push(b'\n');
        }
        out.write_all(&lines)?;
        out.flush()
    };
    write_lines().map_err(|error| StoreError::Refused(format!("cannot write the export: {error}")))
}

pub(crate) fn read(input: impl BufRead) -> Result<Vec<Record>, StoreError> {
    let mut records = Vec::new();
    for (index, line) in input.split(b'\n').enumerate() {
        let record = line.map_err(|error| error.to_string()).and_then(|line| parse(&line));
        records.extend(record.map_err(|cause| {
            StoreError::Refused(format!("line {}: {cause}; nothing was imported", index + 1))
        })?);
    }
    Ok(records)
}

/// Gives `None` for a blank line.
fn parse(line: &[u8]) -> Result<Option<Record>, String> {
    if line.starts_with(b"\xFF\xFE") || line.starts_with(b"\xFE\xFF") {
        return Err("the file is UTF-16; save it as UTF-8".into());
    }
    let line = str::from_utf8(line).map_err(|_| "the text is not UTF-8; save it as UTF-8")?;
    // Exports that were joined have a byte-order mark on later lines too.
    let line = line.trim_start_matches('\u{FEFF}').trim();
    if line.is_empty() {
        return Ok(None);
    }
    if !line.starts_with('{') {
        return Err(r#"expected an object like {"key":"k","value":"v"}"#.into());
    }
    let mut record: Record = serde_json::from_str(line)
        .map_err(|error| error.to_string().replace(" at line 1 column ", " at column "))?;
    record.expires =
        record.expires.map(|end| end.clamp(Moment(1), Moment::now().after(MAX_TTL_MS)));
    Ok(Some(record))
}
