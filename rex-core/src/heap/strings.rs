//! Strings: immutable ranges of append-only buffers.
//!
//! A string that ends where its buffer ends is extended in place, and those who hold the shorter
//! range never notice. That makes `s += piece` linear with no reference counts.

use super::meter::cost;
use super::slots::{BUFFER_OVERHEAD, Buffer, SMALL_BUFFER};
use super::storage::Heap;
use crate::error::Fault;
use crate::value::{Str, Value};
use std::ops::Range;
use std::rc::Rc;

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
    pub fn with_text<T>(&mut self, s: Str, work: impl FnOnce(&mut Heap, &str) -> T) -> T {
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
    #[inline(always)]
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
    pub fn owned_str(&mut self, mut text: String) -> Result<Str, Fault> {
        if text.len() < 2 {
            return self.new_str(&text);
        }
        let (s, buffer) = self.new_buffer(text.len())?;
        text.shrink_to(text.len() * 2);
        buffer.owned = text;
        Ok(s)
    }

    /// [`Heap::owned_str`], as a value.
    pub fn owned_string(&mut self, text: String) -> Result<Value, Fault> {
        self.owned_str(text).map(Value::Str)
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
        self.meter
            .grow(BUFFER_OVERHEAD + len, cost::ALLOCATION + len as u64 * cost::COPIED_BYTE)?;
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
            return Ok(left.without_safe_mark());
        }
        let joined = self.lengthen(left, right.len())?;
        self.copy_into(joined.buffer(), right);
        Ok(joined.incomplete_if(left.is_incomplete() | right.is_incomplete()))
    }

    #[inline]
    pub(crate) fn append(&mut self, left: Str, right: &str) -> Result<Str, Fault> {
        let joined = self.lengthen(left, right.len())?;
        self.strings[joined.buffer()].owned.push_str(right);
        Ok(joined)
    }

    /// The text of a short template, if it has only complete strings and integers. They are measured first, and
    /// then written straight into the new string.
    #[inline(always)]
    pub(crate) fn simple_template(
        &mut self,
        parts: impl Iterator<Item = Value> + Clone,
    ) -> Result<Option<Str>, Fault> {
        let written = self.write_template(parts)?;
        Ok(written.map(|(buffer, len)| Str::new(buffer, 0, len)))
    }

    /// Gives the buffer and its length, which unlike a `Str` are read back as they were stored.
    #[inline(never)]
    fn write_template(
        &mut self,
        parts: impl Iterator<Item = Value> + Clone,
    ) -> Result<Option<(u32, u32)>, Fault> {
        let (mut count, mut len) = (0, 0);
        for part in parts.clone() {
            count += 1;
            len += match part {
                Value::Str(s) if !s.is_incomplete() => s.len(),
                Value::Int(n) => {
                    n.unsigned_abs().checked_ilog10().unwrap_or(0) as usize + 1 + usize::from(n < 0)
                }
                _ => return Ok(None),
            };
        }
        if !(2..=SMALL_BUFFER).contains(&len) {
            return Ok(None);
        }
        self.meter.spend_each(count, cost::VISITED_ITEM)?;
        let (text, buffer) = self.new_buffer(len)?;
        let mut out = std::mem::take(&mut buffer.owned);
        out.reserve_exact(len);
        for part in parts {
            match part {
                Value::Str(s) => out.push_str(self.str(s)),
                Value::Int(n) => out.push_str(itoa::Buffer::new().format(n)),
                _ => {}
            }
        }
        self.strings[text.buffer()].owned = out;
        Ok(Some((text.buffer(), len as u32)))
    }

    /// A range of bytes of `s`, which must not split a character. A small part of a large buffer is
    /// copied, so the rest can be freed.
    pub fn substring(&mut self, s: Str, part: Range<usize>) -> Result<Str, Fault> {
        let view = Str::new(s.buffer(), s.start + part.start as u32, part.len() as u32);
        let buffer = &self.strings[s.buffer()];
        let whole = buffer.text().len();
        match *self.bytes(view) {
            [] => Ok(Str::EMPTY),
            [byte] => Ok(Str::ascii(byte)),
            _ if buffer.constant || whole <= SMALL_BUFFER || part.len() * 2 >= whole => Ok(view),
            _ if buffer.pinned && s.len() <= SMALL_BUFFER => Ok(view),
            _ => {
                let (copy, _) = self.new_buffer(part.len())?;
                self.copy_into(copy.buffer(), view);
                Ok(copy)
            }
        }
    }

    /// Whether `s` is known to be all ASCII. Each byte of a long buffer is examined at most once.
    pub(super) fn is_known_ascii(&mut self, s: Str) -> Result<bool, Fault> {
        let buffer = &mut self.strings[s.buffer()];
        // A short part of a request's body shouldn't pay for all that comes before it.
        let is_short_part = buffer.pinned && s.len() <= SMALL_BUFFER;
        if buffer.ascii < s.end() && !buffer.constant && !is_short_part {
            let unknown = &buffer.text().as_bytes()[buffer.ascii as usize..s.end() as usize];
            let found = unknown.iter().take_while(|byte| byte.is_ascii()).count();
            buffer.ascii += found as u32;
            self.meter.spend_each(found, cost::SEARCHED_BYTE)?;
        }
        // A short string may share its buffer with other text that isn't ASCII.
        Ok(buffer.ascii >= s.end() || (s.len() <= SMALL_BUFFER && self.bytes(s).is_ascii()))
    }
}
