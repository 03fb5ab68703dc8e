//! JSON text into values.

use crate::heap::cost;
use crate::syntax::unicode_escape;
use crate::{Fault, Heap, MAX_DEPTH, Str, Value};

/// Parses a string of the heap. Gives `none` if it isn't JSON; nesting past [`MAX_DEPTH`] is a
/// runtime error. A leading byte-order mark is skipped.
pub fn parse(heap: &mut Heap, text: Str) -> Result<Value, Fault> {
    heap.with_text(text, parse_str)
}

/// [`parse`], for text from outside the heap.
pub fn parse_str(heap: &mut Heap, text: &str) -> Result<Value, Fault> {
    // Each value is paid for as well, so a byte costs what it does to write.
    heap.meter.spend_each(text.len(), cost::PARSED_BYTE / 2)?;
    let rest = text.strip_prefix('\u{feff}').unwrap_or(text);
    let mut parser =
        Parser { heap, rest, unescaped: String::new(), keys: [Str::EMPTY; RECENT_KEYS] };
    match parser.value(0) {
        Ok(value) if parser.peek().is_none() => Ok(value),
        Ok(_) | Err(Stop::NotJson) => Ok(Value::None),
        Err(Stop::Fault(fault)) => Err(fault),
    }
}

const RECENT_KEYS: usize = 32;

struct Parser<'a> {
    heap: &'a mut Heap,
    rest: &'a str,
    unescaped: String,
    /// Keys met lately. The objects of an array mostly have the same ones, and can share them.
    keys: [Str; RECENT_KEYS],
}

enum Stop {
    NotJson,
    Fault(Fault),
}

impl From<Fault> for Stop {
    fn from(fault: Fault) -> Stop {
        Stop::Fault(fault)
    }
}

impl<'a> Parser<'a> {
    /// The next byte that is no whitespace.
    fn peek(&mut self) -> Option<u8> {
        let spaces = self
            .rest
            .bytes()
            .take_while(|byte| matches!(byte, b' ' | b'\t' | b'\n' | b'\r'))
            .count();
        self.rest = &self.rest[spaces..];
        self.rest.bytes().next()
    }

    fn eat(&mut self, byte: u8) -> bool {
        let found = self.peek() == Some(byte);
        self.rest = &self.rest[usize::from(found)..];
        found
    }

    fn expect(&mut self, byte: u8) -> Result<(), Stop> {
        if self.eat(byte) { Ok(()) } else { Err(Stop::NotJson) }
    }

    fn word(&mut self, word: &str, value: Value) -> Result<Value, Stop> {
        self.rest = self.rest.strip_prefix(word).ok_or(Stop::NotJson)?;
        Ok(value)
    }

    fn value(&mut self, depth: usize) -> Result<Value, Stop> {
        self.heap.meter.spend(cost::VISITED_ITEM)?;
        match self.peek() {
            Some(b'[' | b'{') if depth == MAX_DEPTH => Err(Fault::runtime(format!(
                "this JSON is nested more than {MAX_DEPTH} levels deep"
            ))
            .into()),
            Some(b'[') => self.array(depth + 1),
            Some(b'{') => self.object(depth + 1),
            Some(b'"') => {
                let plain = self.string()?;
                Ok(self.heap.string(plain.unwrap_or(&self.unescaped))?)
            }
            Some(b't') => self.word("true", Value::Bool(true)),
            Some(b'f') => self.word("false", Value::Bool(false)),
            Some(b'n') => self.word("null", Value::Null),
            _ => self.number().ok_or(Stop::NotJson),
        }
    }

    fn array(&mut self, depth: usize) -> Result<Value, Stop> {
        self.expect(b'[')?;
        let array = self.heap.new_array(&[])?;
        if !self.eat(b']') {
            loop {
                let item = self.value(depth)?;
                self.heap.push(array, item)?;
                if !self.eat(b',') {
                    break self.expect(b']')?;
                }
            }
        }
        Ok(Value::Array(array))
    }

    fn object(&mut self, depth: usize) -> Result<Value, Stop> {
        self.expect(b'{')?;
        let object = self.heap.new_object()?;
        if !self.eat(b'}') {
            loop {
                let key = self.key()?;
                self.expect(b':')?;
                let value = self.value(depth)?;
                self.heap.store(object, key, value)?;
                if !self.eat(b',') {
                    break self.expect(b'}')?;
                }
            }
        }
        Ok(Value::Object(object))
    }

    fn key(&mut self) -> Result<Str, Stop> {
        let text = self.string()?.unwrap_or(&self.unescaped);
        let hash = text
            .bytes()
            .take(16)
            .fold(text.len(), |hash, byte| hash.wrapping_mul(5) + usize::from(byte));
        let recent = &mut self.keys[hash % RECENT_KEYS];
        if self.heap.bytes(*recent) != text.as_bytes() {
            *recent = self.heap.new_str(text)?;
        }
        Ok(*recent)
    }

    /// Reads a string. Gives its text if it has no escapes, and else leaves it in `unescaped`.
    fn string(&mut self) -> Result<Option<&'a str>, Stop> {
        self.expect(b'"')?;
        self.unescaped.clear();
        loop {
            let special = |byte| byte == b'"' || byte == b'\\' || byte < b' ';
            let (plain, rest) =
                self.rest.split_at(self.rest.bytes().position(special).ok_or(Stop::NotJson)?);
            if let Some(rest) = rest.strip_prefix('"') {
                self.rest = rest;
                if self.unescaped.is_empty() {
                    return Ok(Some(plain));
                }
                self.unescaped.push_str(plain);
                return Ok(None);
            }
            let rest = rest.strip_prefix('\\').ok_or(Stop::NotJson)?;
            let (decoded, len) = escape(rest.as_bytes()).ok_or(Stop::NotJson)?;
            self.unescaped.push_str(plain);
            self.unescaped.push(decoded);
            self.rest = &rest[len..];
        }
    }

    fn number(&mut self) -> Option<Value> {
        let bytes = self.rest.as_bytes();
        let after_digits = |from: usize| {
            let count = bytes.get(from..)?.iter().take_while(|byte| byte.is_ascii_digit()).count();
            (count > 0).then_some(from + count)
        };
        let first = usize::from(bytes.first() == Some(&b'-'));
        let whole = if bytes.get(first) == Some(&b'0') { first + 1 } else { after_digits(first)? };
        let mut end = whole;
        if bytes.get(end) == Some(&b'.') {
            end = after_digits(end + 1)?;
        }
        if let Some(b'e' | b'E') = bytes.get(end) {
            end = after_digits(
                end + 1 + usize::from(matches!(bytes.get(end + 1), Some(b'+' | b'-'))),
            )?;
        }
        let (text, rest) = self.rest.split_at(end);
        self.rest = rest;
        let integer = if end == whole { text.parse().ok().map(Value::Int) } else { None };
        integer.or_else(|| text.parse().ok().map(Value::Float))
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
