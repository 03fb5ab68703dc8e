//! Turns offsets in a document into strings of the heap.

use crate::heap::SMALL_BUFFER;
use crate::value::Str;

/// A stretch of a document that the heap has, so that the short strings within it can be ranges of it.
#[derive(Clone, Copy)]
pub(super) struct Window {
    buffer: u32,
    /// What turns an offset in the document into one in the buffer, by wrapping addition.
    shift: u32,
    /// Where it ends in the document.
    pub(super) end: usize,
}

impl Window {
    /// `text` is what the document has from `start` on.
    pub(super) fn new(text: Str, start: usize) -> Window {
        let shift = text.start.wrapping_sub(start as u32);
        Window { buffer: text.buffer(), shift, end: start + text.len() }
    }

    /// The string between two offsets, of which the first is not before the window. A long one needs a
    /// buffer to itself, where its characters are counted quickly.
    #[inline(always)]
    pub(super) fn string(&self, start: usize, end: usize) -> Option<Str> {
        (end <= self.end && end - start <= SMALL_BUFFER).then(|| self.range(start, end))
    }

    /// The text between two offsets that are within it.
    #[inline(always)]
    pub(super) fn range(&self, start: usize, end: usize) -> Str {
        Str::new(self.buffer, self.shift.wrapping_add(start as u32), (end - start) as u32)
    }
}
