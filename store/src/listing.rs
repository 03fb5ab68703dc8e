//! The range of keys that a `db.list` covers, and the limits on its result.

use crate::StoreError;
use rex_protocol::Answer;

const MAX_ROWS: usize = 100_000;
const MAX_BYTES: usize = 64 << 20;

/// A `db.list` under way. A backend feeds it the live rows of `start..end` in order.
pub(crate) struct Listing {
    /// The first key that may be listed.
    pub(crate) start: String,
    /// The first key past the prefix. It is not UTF-8.
    pub(crate) end: Vec<u8>,
    /// One more than the row limit at most: the extra row shows that the limit was passed.
    wanted: usize,
    rows: Vec<(String, String)>,
    bytes: usize,
}

impl Listing {
    pub(crate) fn new(prefix: String, after: Option<String>, limit: Option<u64>) -> Self {
        // No UTF-8 text holds 0xFF, and no key lies between `after` and `after` with a NUL added.
        let end = [prefix.as_bytes(), &[0xFF]].concat();
        let start = match after {
            Some(after) if after >= prefix => after + "\0",
            _ => prefix,
        };
        let wanted = limit.unwrap_or(u64::MAX).min(MAX_ROWS as u64 + 1) as usize;
        Self { start, end, wanted, rows: Vec::new(), bytes: 0 }
    }

    /// How many more rows it takes.
    pub(crate) fn room(&self) -> usize {
        self.wanted - self.rows.len()
    }

    pub(crate) fn push(&mut self, key: String, value: String) -> Result<(), StoreError> {
        self.bytes += key.len() + value.len();
        let limit = if self.rows.len() == MAX_ROWS {
            "100,000 rows"
        } else if self.bytes > MAX_BYTES {
            "64 MiB"
        } else {
            self.rows.push((key, value));
            return Ok(());
        };
        Err(StoreError::Refused(format!(
            "the result is over the limit of {limit}; read it in pages with {{after, limit}}"
        )))
    }

    pub(crate) fn finish(self) -> Answer {
        Answer::Rows(self.rows)
    }
}
