//! Strings: immutable ranges of append-only buffers.
//!
//! A string that ends where its buffer ends is extended in place, and those who hold the shorter
//! range never notice. That makes `s += piece` linear with no reference counts.

use super::arena::Slot;
use super::{Heap, cost};
use crate::{Fault, Str, Value};
use std::ops::Range;
use std::rc::Rc;

/// What a buffer accounts for beside its text.
const OVERHEAD: usize = 64;
/// A buffer up to this size is kept for reuse, and shared by any part of it.
const SMALL: usize = 128;

#[derive(Default)]
pub(super) struct Buffer {
    owned: String,
    /// When set, the text is this and not `owned`.
    shared: Option<Rc<str>>,
    /// How many leading bytes are known to be ASCII.
    ascii: u32,
    /// During a collection, the furthest end of a live string.
    pub(super) reach: u32,
    /// Outlives the run, which doesn't pay for it.
    constant: bool,
}

impl Buffer {
    #[inline]
    fn text(&self) -> &str {
        self.shared.as_deref().unwrap_or(&self.owned)
    }
}

impl Slot for Buffer {
    #[inline]
    fn clear(&mut self) {
        if self.owned.capacity() > SMALL {
            self.owned = String::new();
        }
        self.owned.clear();
        self.shared = None;
        self.ascii = 0;
        self.constant = false;
    }

    fn survive(&mut self) -> usize {
        let reach = std::mem::take(&mut self.reach);
        if self.constant {
            return 0;
        }
        if self.owned.len() > reach as usize {
            self.owned.truncate(reach as usize);
            self.owned.shrink_to(self.owned.len() * 2);
            self.ascii = self.ascii.min(reach);
        }
        OVERHEAD + self.text().len()
    }
}

#[inline]
fn range(s: Str) -> Range<usize> {
    s.start as usize..s.start as usize + s.len()
}

#[inline]
fn fit(len: usize) -> Result<u32, Fault> {
    u32::try_from(len).map_err(|_| Fault::OutOfMemory)
}

impl Heap {
    /// Buffer 0 holds each ASCII character, so strings of one need no allocation.
    pub(super) fn add_ascii_table(&mut self) {
        let table: String = (0..128u8).map(char::from).collect();
        self.add_constants(&table.into(), 128);
    }

    /// Adds a program's string constants, whose first `ascii` bytes are ASCII.
    pub(crate) fn add_constants(&mut self, text: &Rc<str>, ascii: u32) -> u32 {
        let (index, buffer) = self.strings.allocate();
        buffer.shared = Some(text.clone());
        buffer.ascii = ascii;
        buffer.constant = true;
        index
    }

    #[inline]
    pub fn str(&self, s: Str) -> &str {
        &self.strings[s.buffer()].text()[range(s)]
    }

    #[inline]
    pub(crate) fn bytes(&self, s: Str) -> &[u8] {
        &self.strings[s.buffer()].text().as_bytes()[range(s)]
    }

    /// The text of a value that is a string.
    #[inline]
    pub fn as_str(&self, value: Value) -> Option<&str> {
        match value {
            Value::Str(s) => Some(self.str(s)),
            _ => None,
        }
    }

    /// Lends the text of `s` to `work`, which may add to the heap but must not read older strings.
    pub(crate) fn with_text<T>(&mut self, s: Str, work: impl FnOnce(&mut Heap, &str) -> T) -> T {
        let buffer = &mut self.strings[s.buffer()];
        if let Some(shared) = buffer.shared.clone() {
            return work(self, &shared[range(s)]);
        }
        let owned = std::mem::take(&mut buffer.owned);
        let result = work(self, &owned[range(s)]);
        self.strings[s.buffer()].owned = owned;
        result
    }

    /// A string with a copy of `text`.
    #[inline]
    pub fn new_str(&mut self, text: &str) -> Result<Str, Fault> {
        match *text.as_bytes() {
            [] => Ok(Str::EMPTY),
            [byte] => Ok(Str::ascii(byte)),
            _ => {
                let (s, buffer) = self.new_buffer(text.len())?;
                buffer.owned.push_str(text);
                Ok(s)
            }
        }
    }

    /// [`Heap::new_str`], as a value.
    #[inline]
    pub fn string(&mut self, text: &str) -> Result<Value, Fault> {
        self.new_str(text).map(Value::Str)
    }

    /// A string that takes over `text`, with no copy.
    pub fn owned_string(&mut self, mut text: String) -> Result<Value, Fault> {
        if text.len() < 2 {
            return self.string(&text);
        }
        let (s, buffer) = self.new_buffer(text.len())?;
        text.shrink_to(text.len() * 2);
        buffer.owned = text;
        Ok(Value::Str(s))
    }

    /// A string that shares `text`, with no copy. It costs the same gas and memory as a copy, so a
    /// run can't tell whether the host had it cached.
    pub fn shared_string(&mut self, text: Rc<str>) -> Result<Value, Fault> {
        if text.len() < 2 {
            return self.string(&text);
        }
        let (s, buffer) = self.new_buffer(text.len())?;
        buffer.shared = Some(text);
        Ok(Value::Str(s))
    }

    /// An empty buffer, paid for as holding `len` bytes, and the string that it will be.
    #[inline]
    fn new_buffer(&mut self, len: usize) -> Result<(Str, &mut Buffer), Fault> {
        let short_len = fit(len)?;
        self.meter.grow(OVERHEAD + len, cost::ALLOCATION + len as u64 * cost::COPIED_BYTE)?;
        let (index, buffer) = self.strings.allocate();
        Ok((Str::new(index, 0, short_len), buffer))
    }

    /// Adds the text of `s` to a buffer.
    #[inline]
    fn copy_into(&mut self, buffer: u32, s: Str) {
        match self.strings.pair(buffer, s.buffer()) {
            Some([to, from]) => to.owned.push_str(&from.text()[range(s)]),
            None => self.strings[buffer].owned.extend_from_within(range(s)),
        }
    }

    /// `s` with `extra` more bytes, which the caller must add to its buffer.
    #[inline]
    fn lengthen(&mut self, s: Str, extra: usize) -> Result<Str, Fault> {
        let buffer = &self.strings[s.buffer()];
        if buffer.shared.is_none() && buffer.owned.len() == s.end() as usize {
            fit(s.end() as usize + extra)?;
            self.meter.grow(extra, extra as u64 * cost::COPIED_BYTE)?;
            return Ok(Str::new(s.buffer(), s.start, s.len + extra as u32));
        }
        let (longer, buffer) = self.new_buffer(s.len() + extra)?;
        buffer.owned.reserve(longer.len().max(24));
        self.copy_into(longer.buffer(), s);
        Ok(longer)
    }

    #[inline(never)]
    pub(crate) fn concat(&mut self, left: Str, right: Str) -> Result<Str, Fault> {
        if right.is_empty() {
            return Ok(left.unmarked());
        }
        let joined = self.lengthen(left, right.len())?;
        self.copy_into(joined.buffer(), right);
        Ok(joined)
    }

    #[inline]
    pub(crate) fn append(&mut self, left: Str, right: &str) -> Result<Str, Fault> {
        let joined = self.lengthen(left, right.len())?;
        self.strings[joined.buffer()].owned.push_str(right);
        Ok(joined)
    }

    /// A range of bytes of `s`. A small part of a large buffer is copied, lest it keep the rest alive.
    pub(crate) fn substring(&mut self, s: Str, part: Range<usize>) -> Result<Str, Fault> {
        let view = Str::new(s.buffer(), s.start + part.start as u32, part.len() as u32);
        let buffer = &self.strings[s.buffer()];
        let whole = buffer.text().len();
        match *self.bytes(view) {
            [] => Ok(Str::EMPTY),
            [byte] => Ok(Str::ascii(byte)),
            _ if buffer.constant || whole <= SMALL || part.len() * 2 >= whole => Ok(view),
            _ => {
                let (copy, _) = self.new_buffer(part.len())?;
                self.copy_into(copy.buffer(), view);
                Ok(copy)
            }
        }
    }

    /// Whether bytes are known to be characters in `s`. Each byte of a buffer is looked at once.
    pub(super) fn is_known_ascii(&mut self, s: Str) -> Result<bool, Fault> {
        let buffer = &mut self.strings[s.buffer()];
        if buffer.ascii < s.end() && !buffer.constant {
            let unknown = &buffer.text().as_bytes()[buffer.ascii as usize..s.end() as usize];
            let found = unknown.iter().take_while(|byte| byte.is_ascii()).count();
            buffer.ascii += found as u32;
            self.meter.spend_each(found, cost::SEARCHED_BYTE)?;
        }
        Ok(buffer.ascii >= s.end())
    }
}
