//! JSON text into values.

use super::destination::Destination;
use super::number::{Number, is_written_as, read_number};
use super::scalar::{AHEAD, read_scalar};
use super::window::Window;
use crate::error::Fault;
use crate::heap::{Heap, LEAD_HEAD, NO_KEYS, ShapeId, cost};
use crate::limits::MAX_DEPTH;
use crate::value::{ArrayId, Str, Value};
use std::num::NonZeroUsize;

/// No container with more levels than this is given a spelling, so the writer knows where one fits.
pub(super) const MAX_SPELLED_DEPTH: usize = 32;

/// An array's items are paid for this many at a time.
const UNPAID_ITEMS: usize = 64;

/// Parses a string of the heap. Gives `none` if it isn't JSON; nesting past [`MAX_DEPTH`] is a
/// runtime error. A leading byte-order mark is skipped.
pub fn parse(heap: &mut Heap, source: Str) -> Result<Value, Fault> {
    // The heap must keep the text meanwhile, since keys that are ranges of it get compared.
    if let Some(all) = heap.shared_buffer(source) {
        let text = &all[source.start as usize..source.end() as usize];
        return parse_text(heap, text, text.len(), Some(source));
    }
    // The quick ways read ahead, so with these zeros they reach the end of the document.
    let padding = const { str::from_utf8(&[0; LEAD_HEAD + AHEAD]) }.unwrap_or_default();
    let mut copy = String::with_capacity(source.len() + padding.len());
    copy.extend([heap.str(source), padding]);
    parse_text(heap, &copy, source.len(), Some(source))
}

/// [`parse`], for text from outside the heap.
pub fn parse_str(heap: &mut Heap, text: &str) -> Result<Value, Fault> {
    parse_text(heap, text, text.len(), None)
}

/// Parses the first `len` bytes of `text`, whose rest is zeros.
fn parse_text(
    heap: &mut Heap,
    text: &str,
    len: usize,
    source: Option<Str>,
) -> Result<Value, Fault> {
    // Each value is paid for as well, so a byte costs what it does to write.
    heap.meter.spend_each(len, cost::PARSED_BYTE / 2)?;
    let known_shapes = heap.shapes.begin_document();
    let pooled = heap.pools.values.len();
    let shared = source.filter(|&source| heap.may_share_parts(source));
    let mut parser = JsonParser {
        heap,
        text,
        len,
        source: Window::new(source.unwrap_or(Str::EMPTY), 0),
        window: Window::new(shared.unwrap_or(Str::EMPTY), 0),
        unescaped: String::new(),
        spelled_from: 0,
        fault: None,
    };
    let start = if text.starts_with('\u{feff}') { '\u{feff}'.len_utf8() } else { 0 };
    let mut value = Value::None;
    let end = parser.lone_value(start, NO_KEYS, 0, &mut value);
    let is_whole = end.is_some_and(|end| parser.token(end).is_none_or(|(_, at)| at == len));
    let new_shapes = parser.heap.shapes.end_document() - known_shapes;
    if is_whole {
        return Ok(value);
    }
    // Objects that never ended have not paid for their values or their shapes.
    parser.heap.pools.values.truncate(pooled);
    match parser.fault {
        Some(fault) => Err(fault),
        None => parser.heap.meter.spend_each(new_shapes, cost::ALLOCATION).map(|()| Value::None),
    }
}

/// Its methods take the offset at which to read, and give the one after what they have read. They give
/// nothing if the text isn't JSON, or if there is a `fault`.
pub(super) struct JsonParser<'a> {
    pub(super) heap: &'a mut Heap,
    pub(super) text: &'a str,
    pub(super) len: usize,
    /// All of the text, or none if the heap doesn't have it.
    source: Window,
    /// Unless [`Heap::may_share_parts`] of the source, it is a copy of a short stretch. So several strings
    /// share one allocation, and none keeps the whole document alive. Needing no copies saves a seventh of
    /// the time to filter a body of 30 kB.
    pub(super) window: Window,
    pub(super) unescaped: String,
    /// All that has been read from here on is spelled as the writer would spell it.
    spelled_from: usize,
    fault: Option<Fault>,
}

/// The offset after a container, and its id. Such a pair is returned in registers.
pub(super) type Parsed<Id> = Option<(NonZeroUsize, Id)>;

#[inline(always)]
pub(super) fn ending_at<Id>(last: usize, id: Id) -> Parsed<Id> {
    Some((NonZeroUsize::new(last + 1)?, id))
}

impl JsonParser<'_> {
    #[inline(always)]
    pub(super) fn check<T>(&mut self, result: Result<T, Fault>) -> Option<T> {
        result.map_err(|fault| self.fail(fault)).ok()
    }

    #[cold]
    fn fail(&mut self, fault: Fault) {
        self.fault = Some(fault);
    }

    /// Notes that the writer would not spell what is at this offset so.
    #[inline(always)]
    pub(super) fn differs_at(&mut self, at: usize) {
        self.spelled_from = at + 1;
    }

    /// The next byte that is no whitespace, and its offset.
    #[inline(always)]
    pub(super) fn token(&mut self, mut at: usize) -> Option<(u8, usize)> {
        let bytes = self.text.as_bytes();
        let mut byte = *bytes.get(at)?;
        if byte <= b' ' {
            self.differs_at(at);
            while let b' ' | b'\t' | b'\n' | b'\r' = byte {
                at += 1;
                byte = *bytes.get(at)?;
            }
        }
        Some((byte, at))
    }

    /// Reads a value into its destination. `owner` is the shape of the enclosing object, up to the
    /// key that this is under.
    #[inline(always)]
    pub(super) fn value(
        &mut self,
        at: usize,
        owner: ShapeId,
        depth: usize,
        to: impl Destination,
    ) -> Option<usize> {
        match self.token(at)? {
            (b'{', at) => {
                let (end, object) = self.object(at, owner, depth + 1)?;
                to.put(self.heap, Value::Object(object));
                Some(end.get())
            }
            (b'[', at) => {
                let (end, array) = self.array(at, owner, depth + 1)?;
                to.put(self.heap, Value::Array(array));
                Some(end.get())
            }
            (_, at) => self.scalar(at, to),
        }
    }

    /// Reads any value but a container, where [`read_scalar`] takes only the usual ones.
    #[inline(never)]
    fn scalar(&mut self, at: usize, to: impl Destination) -> Option<usize> {
        let rest = &self.text.as_bytes()[at..];
        let (word, len) = match rest {
            [b'"', ..] => return self.string(at, |heap, string| to.put(heap, Value::Str(string))),
            [b't', b'r', b'u', b'e', ..] => (Value::Bool(true), 4),
            [b'f', b'a', b'l', b's', b'e', ..] => (Value::Bool(false), 5),
            [b'n', b'u', b'l', b'l', ..] => (Value::Null, 4),
            _ => {
                let (number, end) = read_number(self.text, at)?;
                if !is_written_as(number, &rest[..end - at]) {
                    self.differs_at(at);
                }
                match number {
                    Number::Int(integer) => to.put(self.heap, Value::Int(integer)),
                    Number::Float(float) => to.put(self.heap, Value::Float(float)),
                }
                return Some(end);
            }
        };
        to.put(self.heap, word);
        Some(at + len)
    }

    #[inline(never)]
    pub(super) fn lone_value(
        &mut self,
        at: usize,
        owner: ShapeId,
        depth: usize,
        to: &mut Value,
    ) -> Option<usize> {
        self.value(at, owner, depth, to)
    }

    #[inline(always)]
    pub(super) fn open(&mut self, start: usize, depth: usize) -> Option<usize> {
        if depth > MAX_SPELLED_DEPTH {
            self.open_deep(start, depth)?;
        }
        Some(start + 1)
    }

    #[cold]
    fn open_deep(&mut self, start: usize, depth: usize) -> Option<()> {
        self.differs_at(start);
        if depth > MAX_DEPTH {
            self.fail(Fault::runtime(format!(
                "this JSON is nested more than {MAX_DEPTH} levels deep"
            )));
            return None;
        }
        Some(())
    }

    /// The spelling of the container whose brackets are at `start` and `last`, or else an empty string.
    #[inline(always)]
    pub(super) fn spelling(&self, start: usize, last: usize) -> Str {
        let is_spelled = self.spelled_from <= start && last < self.source.end;
        if is_spelled { self.source.range(start, last + 1) } else { Str::EMPTY }
    }

    #[inline(never)]
    fn array(&mut self, start: usize, owner: ShapeId, depth: usize) -> Parsed<ArrayId> {
        let bytes = self.text.as_bytes();
        let at = self.open(start, depth)?;
        let (mut byte, mut at) = self.token(at)?;
        let begun = self.heap.begin_array();
        let (array, mut items) = self.check(begun)?;
        while byte != b']' {
            let item = items.push_mut(Value::None);
            let ahead = bytes[at..].first_chunk();
            let end =
                match ahead.and_then(|ahead| read_scalar(bytes, at, ahead, &self.window, item)) {
                    Some(end) => end,
                    None => self.value(at, owner, depth, item)?,
                };
            if items.len() % UNPAID_ITEMS == 0 {
                let paid = self.heap.pay_for_parsed_items(UNPAID_ITEMS);
                self.check(paid)?;
            }
            (byte, at) = self.token(end)?;
            match byte {
                b',' => at = self.token(at + 1)?.1,
                b']' => {}
                _ => return None,
            }
        }
        let paid = self.heap.pay_for_parsed_items(items.len() % UNPAID_ITEMS);
        self.check(paid)?;
        self.heap.fill_array(array, items, self.spelling(start, at));
        ending_at(at, array)
    }
}
