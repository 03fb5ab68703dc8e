//! Counting and finding characters in UTF-8.
//!
//! In ASCII text both take no time. For other text the heap keeps a bookmark in the string that was
//! used last, so that stepping through it, or asking its size as it grows, is linear overall.

use super::meter::cost;
use super::storage::{Bookmark, Heap};
use crate::error::Fault;
use crate::value::Str;

/// A string of up to this many bytes is counted afresh, which leaves the bookmark where it is.
const SHORT: usize = 8;

impl Heap {
    fn bookmark_in(&self, s: Str) -> Bookmark {
        let Bookmark { counted, offset, .. } = self.bookmark;
        let is_within = counted.buffer() == s.buffer()
            && counted.start == s.start
            && counted.len().max(offset) <= s.len();
        if is_within { self.bookmark } else { Bookmark::at_start(s) }
    }

    pub(crate) fn char_count(&mut self, s: Str) -> Result<usize, Fault> {
        if self.is_known_ascii(s)? {
            return Ok(s.len());
        }
        if s.len() <= SHORT {
            return Ok(self.str(s).chars().count());
        }
        let known = self.bookmark_in(s);
        self.meter.spend_each(s.len() - known.counted.len(), cost::COPIED_BYTE)?;
        let count = known.count + self.str(s)[known.counted.len()..].chars().count();
        self.bookmark = Bookmark { counted: s, count, ..known };
        Ok(count)
    }

    /// The byte offset of a character, or the length when there is no such character.
    pub(crate) fn char_offset(&mut self, s: Str, index: usize) -> Result<usize, Fault> {
        if index == 0 || index >= s.len() || self.is_known_ascii(s)? {
            return Ok(index.min(s.len()));
        }
        let known = self.bookmark_in(s);
        let steps = index.abs_diff(known.index);
        self.meter.spend_each(steps, cost::SEARCHED_BYTE * 2)?;
        let (before, after) = self.str(s).split_at(known.offset);
        let found = if index < known.index {
            before.char_indices().nth_back(steps - 1).map(|(at, _)| at)
        } else {
            after.char_indices().nth(steps).map(|(at, _)| known.offset + at)
        };
        let Some(offset) = found else { return Ok(s.len()) };
        self.bookmark = Bookmark { index, offset, ..known };
        Ok(offset)
    }

    /// The character that starts at a byte offset.
    pub(crate) fn char_at(&mut self, s: Str, offset: usize) -> Result<Option<Str>, Fault> {
        match self.bytes(s).get(offset) {
            None => Ok(None),
            Some(&byte) if byte.is_ascii() => Ok(Some(Str::ascii(byte))),
            // The first byte of a longer character says how long it is.
            Some(&byte) => {
                self.substring(s, offset..offset + byte.leading_ones() as usize).map(Some)
            }
        }
    }
}
