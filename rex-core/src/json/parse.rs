//! JSON text into values.

use super::destination::{Destination, Pooled};
use super::number::{Number, is_written_as, read_number};
use super::scalar::{AHEAD, Window, read_scalar};
use super::scan::plain_len;
use crate::error::Fault;
use crate::heap::{Heap, LEAD_HEAD, NO_KEYS, SMALL_BUFFER, ShapeId, cost};
use crate::limits::MAX_DEPTH;
use crate::syntax::unicode_escape;
use crate::value::{ArrayId, ObjectId, Str, Value};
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
    heap.shapes.begin_document();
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
    parser.heap.shapes.end_document();
    if is_whole {
        return Ok(value);
    }
    // Objects that never ended have not been counted as holding their values.
    parser.heap.pools.values.truncate(pooled);
    parser.fault.map_or(Ok(Value::None), Err)
}

/// Its methods take the offset at which to read, and give the one after what they have read. They give
/// nothing if the text isn't JSON, or if there is a `fault`.
struct JsonParser<'a> {
    heap: &'a mut Heap,
    text: &'a str,
    len: usize,
    /// All of the text, or none if the heap doesn't have it.
    source: Window,
    /// Unless [`Heap::may_share_parts`] of the source, it is a copy of a short stretch. So several strings
    /// share one allocation, and none keeps the whole document alive.
    window: Window,
    unescaped: String,
    /// All that has been read from here on is spelled as the writer would spell it.
    spelled_from: usize,
    fault: Option<Fault>,
}

/// What follows an object's bracket, or one of its values.
enum Lead {
    /// The closing bracket is here.
    End(usize),
    /// A key, and the offset of its value.
    Key(Str, usize),
}

enum ShapedLead {
    /// The object's shape with this key, and the offset after the lead.
    Longer(ShapeId, usize),
    /// The end, or a key that can have no shape.
    Other(Lead),
}

/// The offset after a container, and its id. Such a pair is returned in registers.
type Parsed<Id> = Option<(NonZeroUsize, Id)>;

#[inline(always)]
fn ending_at<Id>(last: usize, id: Id) -> Parsed<Id> {
    Some((NonZeroUsize::new(last + 1)?, id))
}

/// The bytes at an offset, and those after a lead there, unless it is long or the text ends soon.
#[inline(always)]
fn field_at(bytes: &[u8], at: usize, lead_len: usize) -> Option<(&[u8; LEAD_HEAD], &[u8; AHEAD])> {
    let both: &[u8; LEAD_HEAD + AHEAD] = bytes.get(at..)?.first_chunk()?;
    Some((both.first_chunk()?, both.get(lead_len..)?.first_chunk()?))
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

    /// Notes that the writer would not spell what is at this offset so.
    #[inline(always)]
    fn differs_at(&mut self, at: usize) {
        self.spelled_from = at + 1;
    }

    /// The next byte that is no whitespace, and its offset.
    #[inline(always)]
    fn token(&mut self, mut at: usize) -> Option<(u8, usize)> {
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
    fn value(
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
    fn lone_value(
        &mut self,
        at: usize,
        owner: ShapeId,
        depth: usize,
        to: &mut Value,
    ) -> Option<usize> {
        self.value(at, owner, depth, to)
    }

    #[inline(always)]
    fn open(&mut self, start: usize, depth: usize) -> Option<usize> {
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
    fn spelling(&self, start: usize, last: usize) -> Str {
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

    #[inline(never)]
    fn object(&mut self, start: usize, owner: ShapeId, depth: usize) -> Parsed<ObjectId> {
        let bytes = self.text.as_bytes();
        let mut at = self.open(start, depth)?;
        let place = &self.heap.shapes.all[usize::from(owner)];
        let (mut expected, mut room) = (place.inner, usize::from(place.inner_keys));
        let mut values = self.heap.pools.add_values(room);
        let (mut shape, mut count) = (NO_KEYS, 0);
        loop {
            // Most fields have the expected lead and a usual value. This loop takes them with no call.
            let mut has_key = false;
            let Heap { shapes, pools, .. } = &mut *self.heap;
            for to in &mut pools.values[values + count..values + room] {
                let known = &shapes.all[usize::from(expected)];
                let lead_len = usize::from(known.lead_len);
                let Some((head, ahead)) = field_at(bytes, at, lead_len) else { break };
                if !known.has_head(head) {
                    break;
                }
                (shape, expected, at) = (expected, known.longer, at + lead_len);
                let Some(end) = read_scalar(bytes, at, ahead, &self.window, to) else {
                    has_key = true;
                    break;
                };
                (at, count) = (end, count + 1);
            }
            if !has_key {
                if *bytes.get(at)? == b'}' {
                    break;
                }
                match self.shaped_lead(at, owner, shape, expected)? {
                    ShapedLead::Longer(id, end) => (shape, at) = (id, end),
                    ShapedLead::Other(Lead::End(last)) => {
                        at = last;
                        break;
                    }
                    ShapedLead::Other(Lead::Key(key, end)) => {
                        let object = self.heap.object_of_shape(shape, values, Str::EMPTY);
                        let object = self.check(object)?;
                        let owner = if shape == NO_KEYS { owner } else { shape };
                        return self.rest_of_object(end, object, key, owner, depth);
                    }
                }
                expected = self.heap.shapes.all[usize::from(shape)].longer;
                if count == room {
                    (values, room) = self.heap.pools.move_values(values, count);
                }
            }
            at = self.value(at, shape, depth, Pooled(values + count))?;
            count += 1;
        }
        self.heap.shapes.all[usize::from(owner)].inner_keys = count as u8;
        if !self.heap.shapes.all[usize::from(shape)].is_compact {
            self.differs_at(at);
        }
        let object = self.heap.object_of_shape(shape, values, self.spelling(start, at));
        ending_at(at, self.check(object)?)
    }

    /// Reads a lead after `shape`, which is likely to be in the list from `known`.
    #[inline(never)]
    fn shaped_lead(
        &mut self,
        at: usize,
        owner: ShapeId,
        shape: ShapeId,
        known: ShapeId,
    ) -> Option<ShapedLead> {
        let rest = &self.text.as_bytes()[at..];
        if let Some((id, known)) = self.heap.shapes.find(known, rest) {
            return Some(ShapedLead::Longer(id, at + usize::from(known.lead_len)));
        }
        let lead = self.lead(at, shape == NO_KEYS)?;
        if let Lead::Key(key, end) = lead
            && let Some(id) = self.heap.add_shape(owner, shape, &rest[..end - at], key)
        {
            return Some(ShapedLead::Longer(id, end));
        }
        Some(ShapedLead::Other(lead))
    }

    /// Reads a lead that no shape has. The spaces before the value are part of it.
    #[inline(never)]
    fn lead(&mut self, at: usize, is_first: bool) -> Option<Lead> {
        let (byte, at) = match self.token(at)? {
            (b'}', at) => return Some(Lead::End(at)),
            first if is_first => first,
            (b',', at) => self.token(at + 1)?,
            _ => return None,
        };
        let mut key = Str::EMPTY;
        let end = if byte == b'"' { self.string(at, |_, text| key = text)? } else { return None };
        let (b':', colon) = self.token(end)? else { return None };
        Some(Lead::Key(key, self.token(colon + 1)?.1))
    }

    /// Goes on after `key` in an object whose keys have no shape, so that each must be looked up.
    #[inline(never)]
    fn rest_of_object(
        &mut self,
        mut at: usize,
        object: ObjectId,
        mut key: Str,
        owner: ShapeId,
        depth: usize,
    ) -> Parsed<ObjectId> {
        loop {
            let mut value = Value::None;
            let end = self.lone_value(at, owner, depth, &mut value)?;
            let stored = self
                .heap
                .meter
                .spend(cost::VISITED_ITEM)
                .and_then(|()| self.heap.store(object, key, value));
            self.check(stored)?;
            match self.lead(end, false)? {
                Lead::Key(next, end) => (key, at) = (next, end),
                Lead::End(last) => {
                    // A key may have been repeated.
                    self.differs_at(last);
                    return ending_at(last, object);
                }
            }
        }
    }

    /// Reads the string whose opening quote is at `at`.
    #[inline(always)]
    fn string(&mut self, at: usize, put: impl FnOnce(&mut Heap, Str)) -> Option<usize> {
        let start = at + 1;
        let mut end = start + plain_len(&self.text.as_bytes()[start..]);
        let string = if *self.text.as_bytes().get(end)? != b'"' {
            end = self.unescape(start, end)?;
            self.heap.new_str(&self.unescaped)
        } else if let Some(string) = self.window.string(start, end) {
            Ok(string)
        } else if (2..=SMALL_BUFFER / 2).contains(&(end - start)) {
            self.move_window(start).map(|()| self.window.range(start, end))
        } else {
            self.heap.new_str(&self.text[start..end])
        };
        let string = self.check(string)?;
        put(self.heap, string);
        Some(end + 1)
    }

    #[inline]
    fn move_window(&mut self, start: usize) -> Result<(), Fault> {
        let end = self.text.floor_char_boundary(self.len.min(start + SMALL_BUFFER));
        self.window = Window::new(self.heap.new_str(&self.text[start..end])?, start);
        Ok(())
    }

    /// Decodes a string that is plain from `start` up to `end`, and gives where its closing quote is.
    #[inline(never)]
    fn unescape(&mut self, mut start: usize, mut end: usize) -> Option<usize> {
        let bytes = self.text.as_bytes();
        self.unescaped.clear();
        loop {
            self.unescaped.push_str(&self.text[start..end]);
            match *bytes.get(end)? {
                b'"' => return Some(end),
                b'\\' => {
                    let (decoded, len) = escape(&bytes[end + 1..])?;
                    if matches!(bytes[end + 1], b'/' | b'u') {
                        self.differs_at(end);
                    }
                    self.unescaped.push(decoded);
                    start = end + 1 + len;
                }
                _ => return None,
            }
            end = start + plain_len(&bytes[start..]);
        }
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
