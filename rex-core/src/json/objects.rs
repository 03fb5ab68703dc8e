//! The parser's reading of objects, by the shapes of those that came before.

use super::destination::Pooled;
use super::parse::{JsonParser, Parsed, ending_at};
use super::scalar::{AHEAD, read_scalar};
use crate::heap::{Heap, LEAD_HEAD, NO_KEYS, ShapeId, cost};
use crate::value::{ObjectId, Str, Value};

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

/// The bytes at an offset, and those after a lead there, unless it is long or the text ends soon.
#[inline(always)]
fn field_at(bytes: &[u8], at: usize, lead_len: usize) -> Option<(&[u8; LEAD_HEAD], &[u8; AHEAD])> {
    let both: &[u8; LEAD_HEAD + AHEAD] = bytes.get(at..)?.first_chunk()?;
    Some((both.first_chunk()?, both.get(lead_len..)?.first_chunk()?))
}

impl JsonParser<'_> {
    #[inline(never)]
    pub(super) fn object(
        &mut self,
        start: usize,
        owner: ShapeId,
        depth: usize,
    ) -> Parsed<ObjectId> {
        let bytes = self.text.as_bytes();
        let mut at = self.open(start, depth)?;
        let place = &self.heap.shapes.all[usize::from(owner)];
        let (mut expected, mut room) = (place.inner, usize::from(place.inner_keys));
        let mut values = self.heap.pools.add_values(room);
        let (mut shape, mut count) = (NO_KEYS, 0);
        loop {
            // Most fields have the expected lead and a usual value. This loop takes them with no call,
            // which saves over two fifths of the time to parse 200 objects and sum a field.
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
                        self.heap.shapes.all[usize::from(owner)].inner_keys = count as u8;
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
}
