//! JSON text into values.

use super::destination::{Destination, Entry, Item};
use super::number::{Number, read_number};
use super::scan::plain_len;
use super::shapes::{EMPTY, ShapeId, Shapes};
use crate::error::Fault;
use crate::heap::{Heap, SMALL_BUFFER, cost};
use crate::limits::MAX_DEPTH;
use crate::syntax::unicode_escape;
use crate::value::{ArrayId, ObjectId, Str, Value};
use std::ops::Range;

/// Parses a string of the heap. Gives `none` if it isn't JSON; nesting past [`MAX_DEPTH`] is a
/// runtime error. A leading byte-order mark is skipped.
pub fn parse(heap: &mut Heap, text: Str) -> Result<Value, Fault> {
    heap.with_text(text, parse_str)
}

/// [`parse`], for text from outside the heap.
pub fn parse_str(heap: &mut Heap, text: &str) -> Result<Value, Fault> {
    // Each value is paid for as well, so a byte costs what it does to write.
    heap.meter.spend_each(text.len(), cost::PARSED_BYTE / 2)?;
    let text = text.strip_prefix('\u{feff}').unwrap_or(text);
    let mut parser = JsonParser {
        heap,
        text,
        at: 0,
        window: Str::EMPTY,
        window_start: 0,
        copied: Str::EMPTY,
        unescaped: String::new(),
        shapes: Shapes::new(),
        fault: None,
    };
    let value = parser.lone_value(EMPTY, 0).filter(|_| parser.peek().is_none());
    parser.fault.map_or(Ok(value.unwrap_or_default()), Err)
}

/// Its methods give nothing if the text isn't JSON, or if there is a `fault`.
struct JsonParser<'a> {
    heap: &'a mut Heap,
    text: &'a str,
    at: usize,
    /// A copy of a short stretch of the text, and where that starts. The strings within it are ranges
    /// of it, so that several share one allocation and none keeps the whole document alive.
    window: Str,
    window_start: usize,
    /// The last string that was not taken from the window. If it were returned, every string would
    /// pass through memory, and stall as `destination.rs` explains.
    copied: Str,
    unescaped: String,
    shapes: Shapes<'a>,
    fault: Option<Fault>,
}

impl JsonParser<'_> {
    #[inline(always)]
    fn check<T>(&mut self, result: Result<T, Fault>) -> Option<T> {
        result.map_err(|fault| self.fail(fault)).ok()
    }

    #[cold]
    fn fail(&mut self, fault: Fault) {
        self.fault = Some(fault);
    }

    /// The next byte that is no whitespace.
    #[inline(always)]
    fn peek(&mut self) -> Option<u8> {
        let bytes = self.text.as_bytes();
        let mut byte = *bytes.get(self.at)?;
        if byte <= b' ' {
            let mut at = self.at;
            while let b' ' | b'\t' | b'\n' | b'\r' = byte {
                at += 1;
                byte = *bytes.get(at)?;
            }
            self.at = at;
        }
        Some(byte)
    }

    #[inline(always)]
    fn next(&mut self) -> Option<u8> {
        let byte = self.peek()?;
        self.at += 1;
        Some(byte)
    }

    #[inline(always)]
    fn word(&mut self, word: &str) -> Option<()> {
        let is_there = self.text.as_bytes()[self.at..].starts_with(word.as_bytes());
        self.at += word.len();
        is_there.then_some(())
    }

    /// Reads a value into its destination. `owner` is the shape of the enclosing object, up to the
    /// key that this is under.
    #[inline(always)]
    fn value(&mut self, owner: ShapeId, depth: usize, to: impl Destination) -> Option<()> {
        match self.peek()? {
            b'"' => {
                let string = self.string()?;
                self.put(to, Value::Str(string))
            }
            b'[' => {
                let array = self.array(owner, depth + 1)?;
                self.put(to, Value::Array(array))
            }
            b'{' => {
                let object = self.object(owner, depth + 1)?;
                self.put(to, Value::Object(object))
            }
            first @ (b't' | b'f') => {
                if first == b't' { self.word("true") } else { self.word("false") }?;
                self.put(to, Value::Bool(first == b't'))
            }
            b'n' => {
                self.word("null")?;
                self.put(to, Value::Null)
            }
            _ => {
                let (number, end) = read_number(self.text, self.at)?;
                self.at = end;
                match number {
                    Number::Int(integer) => self.put(to, Value::Int(integer)),
                    Number::Float(float) => self.put(to, Value::Float(float)),
                }
            }
        }
    }

    #[inline(always)]
    fn put(&mut self, to: impl Destination, value: Value) -> Option<()> {
        let result = to.put(self.heap, value);
        self.check(result)
    }

    #[inline(never)]
    fn lone_value(&mut self, owner: ShapeId, depth: usize) -> Option<Value> {
        let mut value = Value::None;
        self.value(owner, depth, &mut value)?;
        Some(value)
    }

    /// Moves past a bracket, and tells whether `closer` follows it at once.
    #[inline(always)]
    fn open(&mut self, depth: usize, closer: u8) -> Option<bool> {
        if depth > MAX_DEPTH {
            self.fail(Fault::runtime(format!(
                "this JSON is nested more than {MAX_DEPTH} levels deep"
            )));
            return None;
        }
        self.at += 1;
        let is_empty = self.peek()? == closer;
        self.at += usize::from(is_empty);
        Some(is_empty)
    }

    #[inline(never)]
    fn array(&mut self, owner: ShapeId, depth: usize) -> Option<ArrayId> {
        let mut is_closed = self.open(depth, b']')?;
        let array = self.heap.new_empty_array();
        let array = self.check(array)?;
        while !is_closed {
            self.value(owner, depth, Item(array))?;
            is_closed = self.after_item(b']')?;
        }
        Some(array)
    }

    /// Moves past a comma or `closer`, and tells whether it was the closer.
    #[inline(always)]
    fn after_item(&mut self, closer: u8) -> Option<bool> {
        match self.next()? {
            b',' => Some(false),
            byte => (byte == closer).then_some(true),
        }
    }

    #[inline(never)]
    fn object(&mut self, owner: ShapeId, depth: usize) -> Option<ObjectId> {
        let mut is_closed = self.open(depth, b'}')?;
        let object = self.heap.new_object_for(self.shapes.0[usize::from(owner)].inner_keys.into());
        let object = self.check(object)?;
        let (mut shape, mut keys) = (EMPTY, 0);
        while !is_closed {
            self.peek().filter(|&byte| byte == b'"')?;
            let start = self.at;
            let key;
            if let Some((longer, known)) =
                self.shapes.find(owner, shape, &self.text.as_bytes()[start..])
            {
                self.at += known.spelling.len();
                key = known.key();
                shape = longer;
            } else {
                key = self.string()?;
                let spelling = &self.text.as_bytes()[start..self.at];
                let has_escapes = spelling.len() != key.len() + 2;
                let added =
                    if has_escapes { None } else { self.shapes.add(owner, shape, spelling, key) };
                let Some(longer) = added else {
                    return self.rest_of_object(
                        object,
                        key.without_safe_mark(),
                        if shape == EMPTY { owner } else { shape },
                        depth,
                    );
                };
                shape = longer;
            }
            self.next().filter(|&byte| byte == b':')?;
            self.value(shape, depth, Entry(object, key))?;
            keys += 1;
            is_closed = self.after_item(b'}')?;
        }
        self.shapes.0[usize::from(owner)].inner_keys = keys;
        Some(object)
    }

    /// Goes on after `key` in an object whose keys have no shape, so that each must be looked up.
    #[inline(never)]
    fn rest_of_object(
        &mut self,
        object: ObjectId,
        mut key: Str,
        owner: ShapeId,
        depth: usize,
    ) -> Option<ObjectId> {
        loop {
            self.next().filter(|&byte| byte == b':')?;
            let value = self.lone_value(owner, depth)?;
            let stored = self
                .heap
                .meter
                .spend(cost::VISITED_ITEM)
                .and_then(|()| self.heap.store(object, key, value));
            self.check(stored)?;
            if self.after_item(b'}')? {
                return Some(object);
            }
            self.peek().filter(|&byte| byte == b'"')?;
            key = self.string()?;
        }
    }

    /// Reads the string whose opening quote is next.
    #[inline(always)]
    fn string(&mut self) -> Option<Str> {
        let start = self.at + 1;
        let end = start + plain_len(&self.text.as_bytes()[start..]);
        if *self.text.as_bytes().get(end)? != b'"' {
            self.escaped_string(start, end)?;
            return Some(self.copied.without_safe_mark());
        }
        self.at = end + 1;
        if end > self.window_start + self.window.len() {
            if !(2..=SMALL_BUFFER / 2).contains(&(end - start)) {
                self.string_alone(start..end)?;
                return Some(self.copied.without_safe_mark());
            }
            self.move_window(start)?;
        }
        Some(Str::new(
            self.window.buffer(),
            (start - self.window_start) as u32,
            (end - start) as u32,
        ))
    }

    #[inline(never)]
    fn string_alone(&mut self, span: Range<usize>) -> Option<()> {
        let alone = self.heap.new_str(&self.text[span]);
        self.copied = self.check(alone)?;
        Some(())
    }

    #[inline(never)]
    fn move_window(&mut self, start: usize) -> Option<()> {
        let end = self.text.floor_char_boundary(start + SMALL_BUFFER);
        let window = self.heap.new_str(&self.text[start..end]);
        self.window = self.check(window)?;
        self.window_start = start;
        Some(())
    }

    /// Reads a string that is plain from `start` up to `end`, where there is no quote.
    #[inline(never)]
    fn escaped_string(&mut self, mut start: usize, mut end: usize) -> Option<()> {
        let bytes = self.text.as_bytes();
        self.unescaped.clear();
        loop {
            self.unescaped.push_str(&self.text[start..end]);
            match *bytes.get(end)? {
                b'"' => break,
                b'\\' => {
                    let (decoded, len) = escape(&bytes[end + 1..])?;
                    self.unescaped.push(decoded);
                    start = end + 1 + len;
                }
                _ => return None,
            }
            end = start + plain_len(&bytes[start..]);
        }
        self.at = end + 1;
        let string = self.heap.new_str(&self.unescaped);
        self.copied = self.check(string)?;
        Some(())
    }
}

/// The character and the length of the escape that follows a backslash.
fn escape(after: &[u8]) -> Option<(char, usize)> {
    let decoded = match *after.first()? {
        byte @ (b'"' | b'\\' | b'/') => byte.into(),
        b'b' => '\u{8}',
        b'f' => '\u{c}',
        b'n' => '\n',
        b'r' => '\r',
        b't' => '\t',
        b'u' => return unicode_escape(after),
        _ => return None,
    };
    Some((decoded, 1))
}
