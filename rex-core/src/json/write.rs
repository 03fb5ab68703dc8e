//! Values as compact JSON.

use super::parse::MAX_SPELLED_DEPTH;
use super::scan::plain_len;
use crate::encode::{FLOAT_GAS, write_base64, write_float};
use crate::error::Fault;
use crate::heap::{Heap, cost};
use crate::host::Host;
use crate::limits::MAX_DEPTH;
use crate::value::{ObjectId, Str, Value};
use base64::engine::general_purpose::STANDARD;

/// Appends a value as JSON; `none` and functions are `null`. It is charged by size, and `out` can't
/// outgrow the memory limit. A cycle, or nesting past [`MAX_DEPTH`], is a runtime error.
pub fn write(
    heap: &mut Heap,
    host: &mut dyn Host,
    value: Value,
    out: &mut String,
) -> Result<(), Fault> {
    Writer::new(heap, host, out, false).value(value, 0)
}

/// The same, for a value that is to be read back. Infinity and NaN are errors, where [`write`] gives
/// `null`.
pub fn write_finite(
    heap: &mut Heap,
    host: &mut dyn Host,
    value: Value,
    out: &mut String,
) -> Result<(), Fault> {
    Writer::new(heap, host, out, true).value(value, 0)
}

struct Writer<'a> {
    heap: &'a mut Heap,
    host: &'a mut dyn Host,
    out: &'a mut String,
    needs_finite: bool,
    /// Keys without escapes, each in a slot that its handle chooses, and where `out` has its quote.
    written_keys: [(Str, u32); KEY_SLOTS],
}

const KEY_SLOTS: usize = 32;

impl<'a> Writer<'a> {
    fn new(
        heap: &'a mut Heap,
        host: &'a mut dyn Host,
        out: &'a mut String,
        needs_finite: bool,
    ) -> Self {
        Writer { heap, host, out, needs_finite, written_keys: [(Str::EMPTY, 0); KEY_SLOTS] }
    }

    /// Strings, which most values are, are written without a call.
    #[inline(always)]
    fn value(&mut self, value: Value, depth: usize) -> Result<(), Fault> {
        self.heap.meter.spend(cost::VISITED_ITEM * 2)?;
        if let Value::Str(s) = value {
            return self.string(s);
        }
        self.other_value(value, depth)
    }

    #[inline(never)]
    fn other_value(&mut self, value: Value, depth: usize) -> Result<(), Fault> {
        self.heap.reserve(self.out.len())?;
        match value {
            Value::Bool(b) => self.out.push_str(if b { "true" } else { "false" }),
            Value::Int(n) => self.out.push_str(itoa::Buffer::new().format(n)),
            Value::Float(x) if x.is_finite() => {
                self.heap.charge(FLOAT_GAS)?;
                write_float(x, self.out);
            }
            Value::Float(_) if self.needs_finite => {
                return Err(Fault::runtime(
                    "infinity and NaN can't be stored, since JSON has neither; was there a division by 0?",
                ));
            }
            Value::None | Value::Null | Value::Float(_) | Value::Function(_) => {
                self.out.push_str("null")
            }
            Value::Str(s) => self.string(s)?,
            Value::Bytes(bytes) => {
                self.out.push('"');
                write_base64(self.heap, bytes, &STANDARD, self.out)?;
                self.out.push('"');
            }
            _ if depth == MAX_DEPTH => {
                return Err(Fault::runtime(format!(
                    "can't write this value as JSON: it is a cycle, or is nested more than {MAX_DEPTH} levels deep"
                )));
            }
            _ if let Some(text) = self.heap.spelling(value)
                && depth + MAX_SPELLED_DEPTH <= MAX_DEPTH =>
            {
                self.heap.reserve(self.out.len() + text.len())?;
                self.heap.meter.spend_each(text.len(), cost::SEARCHED_BYTE)?;
                self.out.push_str(self.heap.str(text));
            }
            Value::Array(array) => {
                self.out.push('[');
                for index in 0..self.heap.items(array).len() {
                    if index > 0 {
                        self.out.push(',');
                    }
                    self.value(
                        self.heap.items(array).get(index).copied().unwrap_or_default(),
                        depth + 1,
                    )?;
                }
                self.out.push(']');
            }
            Value::Object(object) => self.object(object, depth)?,
            Value::Host(object) => {
                let object = self.host.snapshot(self.heap, object)?;
                self.object(object, depth)?;
            }
        }
        Ok(())
    }

    fn object(&mut self, object: ObjectId, depth: usize) -> Result<(), Fault> {
        self.out.push('{');
        let (mut position, mut first) = (0, true);
        while let Some((key, value)) = self.heap.next_entry(object, &mut position) {
            if !std::mem::take(&mut first) {
                self.out.push(',');
            }
            self.key(key)?;
            self.value(value, depth + 1)?;
        }
        self.out.push('}');
        Ok(())
    }

    /// Writes a key and its colon. Objects mostly share their keys' strings, so it copies an earlier one.
    /// That saves 6 to 8% of the time to parse, reshape and write 200 objects.
    #[inline(always)]
    fn key(&mut self, key: Str) -> Result<(), Fault> {
        let (slot, len) = (key.slot(KEY_SLOTS), key.len() + r#""":"#.len());
        let (written, at) = self.written_keys[slot];
        if written.is(key) && !key.is_empty() {
            self.heap.reserve(self.out.len() + key.len())?;
            self.heap.meter.spend_each(key.len(), cost::PARSED_BYTE / 2)?;
            self.out.extend_from_within(at as usize..at as usize + len);
            return Ok(());
        }
        let start = self.out.len();
        self.string(key)?;
        self.out.push(':');
        if self.out.len() - start == len
            && let Ok(start) = start.try_into()
        {
            self.written_keys[slot] = (key, start);
        }
        Ok(())
    }

    #[inline(always)]
    fn string(&mut self, s: Str) -> Result<(), Fault> {
        self.heap.reserve(self.out.len() + s.len())?;
        self.heap.meter.spend_each(s.len(), cost::PARSED_BYTE / 2)?;
        let text = self.heap.str(s);
        self.out.push('"');
        if plain_len(text.as_bytes()) == text.len() {
            self.out.push_str(text);
        } else {
            self.escaped(s)?;
        }
        self.out.push('"');
        Ok(())
    }

    #[inline(never)]
    fn escaped(&mut self, s: Str) -> Result<(), Fault> {
        let mut rest = self.heap.str(s);
        let mut escapes = 0;
        loop {
            let plain = plain_len(rest.as_bytes());
            self.out.push_str(&rest[..plain]);
            let Some(&special) = rest.as_bytes().get(plain) else { break };
            escape(special, self.out);
            self.heap.reserve(self.out.len())?;
            escapes += 1;
            rest = &rest[plain + 1..];
        }
        self.heap.meter.spend_each(escapes, cost::VISITED_ITEM)
    }
}

fn escape(byte: u8, out: &mut String) {
    out.push('\\');
    match byte {
        b'"' | b'\\' => out.push(byte.into()),
        b'\n' => out.push('n'),
        b'\r' => out.push('r'),
        b'\t' => out.push('t'),
        0x08 => out.push('b'),
        0x0c => out.push('f'),
        _ => {
            out.push_str("u00");
            out.extend(
                [byte >> 4, byte & 15]
                    .map(|digit| char::from(b"0123456789abcdef"[usize::from(digit)])),
            );
        }
    }
}
