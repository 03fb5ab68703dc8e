//! Bytes: like strings, immutable ranges of append-only buffers.
//!
//! Bytes that were made from a string share that string's buffer, so `bytes.from-text(s)` and the
//! bytes of a text answer cost no memory.

use super::meter::cost;
use super::slots::{BUFFER_OVERHEAD, ByteBuffer, SMALL_BUFFER};
use super::storage::Heap;
use crate::error::Fault;
use crate::value::{ByteString, Str, Value};
use std::ops::Range;
use std::rc::Rc;

fn fit(len: usize) -> Result<u32, Fault> {
    u32::try_from(len).map_err(|_| Fault::OutOfMemory)
}

impl Heap {
    #[inline]
    pub fn byte_slice(&self, bytes: ByteString) -> &[u8] {
        match bytes.as_text() {
            Some(text) => self.bytes(text),
            None => &self.byte_buffers[bytes.buffer()].data()[bytes.range()],
        }
    }

    /// The contents of a value that is bytes.
    pub fn as_bytes(&self, value: Value) -> Option<&[u8]> {
        match value {
            Value::Bytes(bytes) => Some(self.byte_slice(bytes)),
            _ => None,
        }
    }

    /// The contents of bytes, or the UTF-8 of a string.
    pub fn as_data(&self, value: Value) -> Option<&[u8]> {
        match value {
            Value::Str(text) => Some(self.bytes(text)),
            _ => self.as_bytes(value),
        }
    }

    /// A string's UTF-8, with no copy.
    pub fn text_as_bytes(&self, text: Str) -> Value {
        Value::Bytes(ByteString::of_text(text))
    }

    /// Bytes with a copy of `data`.
    pub fn new_bytes(&mut self, data: &[u8]) -> Result<Value, Fault> {
        let (bytes, buffer) = self.new_byte_buffer(data.len())?;
        buffer.owned.extend_from_slice(data);
        Ok(Value::Bytes(bytes))
    }

    /// Bytes that take over `data`, with no copy.
    pub fn owned_bytes(&mut self, mut data: Vec<u8>) -> Result<Value, Fault> {
        let (bytes, buffer) = self.new_byte_buffer(data.len())?;
        data.shrink_to(data.len() * 2);
        buffer.owned = data;
        Ok(Value::Bytes(bytes))
    }

    /// A view of data that the host holds for the whole run anyway, such as a request's body. It is
    /// not counted against the run's memory.
    pub fn borrowed_bytes(
        &mut self,
        data: Rc<dyn AsRef<[u8]>>,
        range: Range<usize>,
    ) -> Result<Value, Fault> {
        if (*data).as_ref().get(range.clone()).is_none() {
            return Err(Fault::runtime("the host lent bytes that it doesn't have"));
        }
        fit(range.end)?;
        let (empty, buffer) = self.new_byte_buffer(0)?;
        buffer.borrowed = Some(data);
        Ok(Value::Bytes(ByteString::new(empty.buffer(), range.start as u32, range.len() as u32)))
    }

    /// An empty buffer, paid for as holding `len` bytes, and the bytes that it will be.
    fn new_byte_buffer(&mut self, len: usize) -> Result<(ByteString, &mut ByteBuffer), Fault> {
        let short_len = fit(len)?;
        self.meter
            .grow(BUFFER_OVERHEAD + len, cost::ALLOCATION + len as u64 * cost::COPIED_BYTE)?;
        let (index, buffer) = self.byte_buffers.allocate();
        Ok((ByteString::new(index, 0, short_len), buffer))
    }

    /// Adds a part of `from` to a buffer.
    fn copy_bytes_into(&mut self, buffer: u32, from: ByteString, part: Range<usize>) {
        if from.as_text().is_none() && from.buffer() == buffer {
            let start = from.range().start;
            self.byte_buffers[buffer]
                .owned
                .extend_from_within(start + part.start..start + part.end);
            return;
        }
        let mut owned = std::mem::take(&mut self.byte_buffers[buffer].owned);
        owned.extend_from_slice(&self.byte_slice(from)[part]);
        self.byte_buffers[buffer].owned = owned;
    }

    /// Bytes that end where their buffer does are extended in place, which makes `+=` linear.
    pub(crate) fn concat_bytes(
        &mut self,
        left: ByteString,
        right: ByteString,
    ) -> Result<ByteString, Fault> {
        let ends_buffer = |buffer: &ByteBuffer| {
            buffer.borrowed.is_none() && buffer.owned.len() == left.range().end
        };
        let joined = if left.as_text().is_none() && ends_buffer(&self.byte_buffers[left.buffer()]) {
            fit(left.range().end + right.len())?;
            self.meter.grow(right.len(), right.len() as u64 * cost::COPIED_BYTE)?;
            ByteString::new(
                left.buffer(),
                left.range().start as u32,
                (left.len() + right.len()) as u32,
            )
        } else {
            let (joined, _) = self.new_byte_buffer(left.len() + right.len())?;
            self.copy_bytes_into(joined.buffer(), left, 0..left.len());
            joined
        };
        self.copy_bytes_into(joined.buffer(), right, 0..right.len());
        Ok(joined)
    }

    /// A small part of a large buffer is copied, so the rest can be freed. So is any part of a
    /// string, which may split a character.
    pub(crate) fn slice_bytes(
        &mut self,
        bytes: ByteString,
        part: Range<usize>,
    ) -> Result<ByteString, Fault> {
        if bytes.as_text().is_none() {
            let held = self.byte_buffers[bytes.buffer()].owned.len();
            if held <= SMALL_BUFFER || part.len() * 2 >= held {
                let start = bytes.range().start + part.start;
                return Ok(ByteString::new(bytes.buffer(), start as u32, part.len() as u32));
            }
        }
        let (copy, _) = self.new_byte_buffer(part.len())?;
        self.copy_bytes_into(copy.buffer(), bytes, part);
        Ok(copy)
    }
}
