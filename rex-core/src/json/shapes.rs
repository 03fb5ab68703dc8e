//! The sequences of keys that a document's objects have had so far.
//!
//! Most objects have the same keys, in the same order, as an earlier one in the same place. Such a
//! key is recognised by one comparison, shares its string with the earlier one, and is known not to
//! repeat a key of its own object.

use crate::heap::UNINDEXED_ENTRIES;
use crate::value::Str;

const MAX_SHAPES: usize = 1024;
/// How many known keys are tried at one position.
const MAX_TRIES: usize = 8;

/// A sequence of distinct keys, by its index.
pub(super) type ShapeId = u16;

/// The shape of an object with no keys yet, and the place of the document's outermost value.
pub(super) const EMPTY: ShapeId = 0;

pub(super) struct Shape<'t> {
    /// The last key as the document spells it, with its quotes.
    pub(super) spelling: &'t [u8],
    /// The first eight bytes of the spelling, and which of them it has.
    head: u64,
    head_mask: u64,
    /// Where the heap has the key.
    key_buffer: u32,
    key_start: u32,
    /// The shape without that key.
    before: ShapeId,
    keys: u16,
    /// The heads of two lists: of the shapes with one more key, and of the first keys of the objects
    /// that have been under this key. Both lists end in [`EMPTY`].
    longer: ShapeId,
    inner: ShapeId,
    next_in_list: ShapeId,
    /// How many keys the latest object under this key had.
    pub(super) inner_keys: u16,
}

impl Shape<'_> {
    #[inline(always)]
    pub(super) fn key(&self) -> Str {
        Str::new(self.key_buffer, self.key_start, self.spelling.len() as u32 - 2)
    }
}

pub(super) struct Shapes<'t>(pub(super) Vec<Shape<'t>>);

impl<'t> Shapes<'t> {
    pub(super) fn new() -> Shapes<'t> {
        let mut all = Vec::with_capacity(16);
        all.push(Shape {
            spelling: &[],
            head: 0,
            head_mask: 0,
            key_buffer: 0,
            key_start: 0,
            before: EMPTY,
            keys: 0,
            longer: EMPTY,
            inner: EMPTY,
            next_in_list: EMPTY,
            inner_keys: 0,
        });
        Shapes(all)
    }

    /// The known shape that `text` continues `shape` to, in an object that is under `owner`.
    /// None is found in the last eight bytes of the document.
    #[inline(always)]
    pub(super) fn find(
        &self,
        owner: ShapeId,
        shape: ShapeId,
        text: &[u8],
    ) -> Option<(ShapeId, &Shape<'t>)> {
        let mut id = match shape {
            EMPTY => self.0[usize::from(owner)].inner,
            _ => self.0[usize::from(shape)].longer,
        };
        let head = u64::from_le_bytes(*text.first_chunk()?);
        for _ in 0..MAX_TRIES {
            if id == EMPTY {
                break;
            }
            let candidate = &self.0[usize::from(id)];
            let is_short = candidate.spelling.len() <= 8;
            if head & candidate.head_mask == candidate.head
                && (is_short || text.starts_with(candidate.spelling))
            {
                return Some((id, candidate));
            }
            id = candidate.next_in_list;
        }
        None
    }

    /// Adds a key that has no escapes to `shape`, unless it is there already or there is no room.
    #[inline(always)]
    pub(super) fn add(
        &mut self,
        owner: ShapeId,
        shape: ShapeId,
        spelling: &'t [u8],
        key: Str,
    ) -> Option<ShapeId> {
        let before = &self.0[usize::from(shape)];
        if self.0.len() == MAX_SHAPES || usize::from(before.keys) == UNINDEXED_ENTRIES {
            return None;
        }
        let mut earlier = before;
        while earlier.keys > 0 {
            if earlier.spelling == spelling {
                return None;
            }
            earlier = &self.0[usize::from(earlier.before)];
        }
        // It starts with its neighbour's inner shapes, since the values of a map are mostly alike.
        let inner = if shape == EMPTY { EMPTY } else { before.inner };
        let keys = before.keys + 1;
        let id = self.0.len() as ShapeId;
        let list = match shape {
            EMPTY => &mut self.0[usize::from(owner)].inner,
            _ => &mut self.0[usize::from(shape)].longer,
        };
        let next_in_list = std::mem::replace(list, id);
        let head_len = spelling.len().min(8);
        let head = spelling[..head_len].iter().rfold(0, |head, &byte| head << 8 | u64::from(byte));
        let head_mask = u64::MAX >> (64 - 8 * head_len);
        self.0.push(Shape {
            spelling,
            head,
            head_mask,
            key_buffer: key.buffer(),
            key_start: key.start,
            before: shape,
            keys,
            longer: EMPTY,
            inner,
            next_in_list,
            inner_keys: 0,
        });
        Some(id)
    }
}
