//! Gathers the rows of a list, within the limits on a result and the room that its caller has.

use crate::error::StoreError;
use crate::key::{Query, Range};
use crate::moment::Moment;
use bytes::Bytes;

/// As the room for a read: only the limits on every result apply.
pub const ANY_SIZE: usize = usize::MAX;

/// The limits on a list, and on a read of many keys.
pub(crate) const MAX_ROWS: usize = 100_000;
pub(crate) const MAX_BYTES: usize = 64 << 20;

/// Exports, imports and Redis's lists move this much at a time.
pub(crate) const PAGE_ROWS: usize = 1000;
pub(crate) const PAGE_BYTES: usize = 1 << 20;

pub(crate) struct Row {
    /// A key that another program set need not be UTF-8.
    pub(crate) name: Vec<u8>,
    pub(crate) value: Bytes,
    /// Redis gives this only to a listing that wants it.
    pub(crate) expires: Option<Moment>,
}

impl Row {
    pub(crate) fn into_pair(self) -> (String, Bytes) {
        (lossy_text(self.name), self.value)
    }
}

pub(crate) fn lossy_text(bytes: Vec<u8>) -> String {
    String::from_utf8(bytes)
        .unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into_owned())
}

/// A list under way. A backend offers it the live rows of `range`, in order, until it is full.
/// Once the rows outgrow the caller's room it only measures them, to say how much room they need.
#[derive(Clone)]
pub(crate) struct Listing {
    pub(crate) range: Range,
    pub(crate) reverse: bool,
    /// A page of an export ends at [`PAGE_BYTES`], and takes a row of any size.
    pub(crate) is_export: bool,
    pub(crate) wants_expiries: bool,
    /// At most one over the row limit: the extra row shows that the limit was passed.
    wanted: usize,
    room: usize,
}

impl Listing {
    pub(crate) fn new(query: &Query, room: usize) -> Self {
        Self {
            range: query.range(),
            reverse: query.reverse,
            is_export: false,
            wants_expiries: false,
            wanted: query.limit.unwrap_or(u64::MAX).min(MAX_ROWS as u64 + 1) as usize,
            room: room.min(MAX_BYTES),
        }
    }

    pub(crate) fn export_page(range: Range) -> Self {
        let (wanted, room) = (PAGE_ROWS, ANY_SIZE);
        Self { range, reverse: false, is_export: true, wants_expiries: true, wanted, room }
    }

    pub(crate) fn start(&self) -> Rows<'_> {
        Rows { listing: self, kept: Vec::new(), count: 0, bytes: 0 }
    }
}

/// The rows so far.
pub(crate) struct Rows<'a> {
    listing: &'a Listing,
    kept: Vec<Row>,
    count: usize,
    bytes: usize,
}

impl Rows<'_> {
    pub(crate) fn is_full(&self) -> bool {
        let most_bytes = if self.listing.is_export { PAGE_BYTES } else { MAX_BYTES };
        self.rows_left() == 0 || self.bytes > most_bytes
    }

    pub(crate) fn rows_left(&self) -> usize {
        self.listing.wanted - self.count
    }

    pub(crate) fn room_left(&self) -> usize {
        self.listing.room.saturating_sub(self.bytes)
    }

    /// Counts a row whose key and value have `size` bytes, and keeps it if there is room.
    pub(crate) fn offer(&mut self, size: usize, row: impl FnOnce() -> Row) {
        self.measure(size);
        if self.bytes <= self.listing.room {
            self.kept.push(row());
        }
    }

    /// Counts a row that is known not to fit.
    pub(crate) fn measure(&mut self, size: usize) {
        self.count += 1;
        self.bytes += size;
    }

    pub(crate) fn finish(self) -> Result<Vec<Row>, StoreError> {
        if self.count > MAX_ROWS {
            return Err(list_is_over("100,000 rows"));
        }
        if !self.listing.is_export {
            check_list_size(self.bytes, self.listing.room)?;
        }
        if self.kept.len() < self.count {
            // Rows shrank while they were measured. They fit now, but were not kept.
            return Err(StoreError::NeedsRoom(self.listing.room));
        }
        Ok(self.kept)
    }
}

pub(crate) fn check_list_size(bytes: usize, room: usize) -> Result<(), StoreError> {
    if bytes > MAX_BYTES {
        return Err(list_is_over("64 MiB"));
    }
    check_room(bytes, room)
}

pub(crate) fn check_room(bytes: usize, room: usize) -> Result<(), StoreError> {
    if bytes > room { Err(StoreError::NeedsRoom(bytes)) } else { Ok(()) }
}

/// The values of many keys are over their limit or their room, at this size.
pub(crate) fn too_many_bytes(bytes: usize) -> StoreError {
    if bytes > MAX_BYTES { too_many_keys("64 MiB") } else { StoreError::NeedsRoom(bytes) }
}

pub(crate) fn too_many_keys(limit: &str) -> StoreError {
    StoreError::Refused(format!("the result is over the limit of {limit}; ask for fewer keys"))
}

fn list_is_over(limit: &str) -> StoreError {
    StoreError::Refused(format!(
        "the result is over the limit of {limit}; read it in pages with {{after, limit}}"
    ))
}
