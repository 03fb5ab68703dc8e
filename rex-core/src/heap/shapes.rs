//! The sequences of keys that the objects of a run's JSON have had so far.
//!
//! Most objects have the same keys, in the same order, as an earlier one in the same place, of this
//! document or another. All the text between two of its values, a *lead* such as `,"name":`, is then
//! recognised by one comparison. The key is known not to repeat one of its own object, and the object
//! shares its run of keys with the earlier one.
//!
//! Keeping them between documents halves the time to parse twenty small ones and write them back.

use super::meter::cost;
use super::pools::{Runs, SMALL_OBJECT};
use super::slots::{ENTRY_SIZE, OBJECT_OVERHEAD};
use super::spelling::Spelling;
use super::storage::Heap;
use crate::error::Fault;
use crate::value::{ObjectId, Str};

const MAX_SHAPES: usize = 1024;
/// More than this many are not kept for the next document, so that it has room for its own.
const KEPT_SHAPES: usize = 64;
/// How many known leads are tried at one position.
const MAX_TRIES: usize = 8;
/// How much of a lead is compared as numbers.
pub(crate) const LEAD_HEAD: usize = 32;
const WORDS: usize = LEAD_HEAD / 8;

/// A sequence of distinct keys, by its index.
pub(crate) type ShapeId = u16;

/// The shape of an object with no keys yet, and the place of a document's outermost value.
pub(crate) const NO_KEYS: ShapeId = 0;

pub(crate) struct Shape {
    /// The first bytes of the last key's lead, and which of them it has.
    head: [u64; WORDS],
    head_mask: [u64; WORDS],
    /// Where [`Shapes::tails`] has the rest of it.
    tail: u32,
    pub(crate) lead_len: u8,
    key: Str,
    /// Where the pool has all of its keys, once an object has ended with them.
    keys: Option<u32>,
    key_count: u8,
    /// The shape without the last key.
    before: ShapeId,
    /// The heads of two lists: of the shapes with one more key, and of the first keys of the objects
    /// that have been under this key. Both lists end in [`NO_KEYS`].
    pub(crate) longer: ShapeId,
    pub(crate) inner: ShapeId,
    next_in_list: ShapeId,
    /// How many keys the latest object under this key had.
    pub(crate) inner_keys: u8,
    /// Whether none of its leads has a space or an escape.
    pub(crate) is_compact: bool,
}

impl Shape {
    const NO_KEYS: Shape = Shape {
        // No text starts with this.
        head: [1; WORDS],
        head_mask: [0; WORDS],
        tail: 0,
        lead_len: 0,
        key: Str::EMPTY,
        keys: Some(0),
        key_count: 0,
        before: NO_KEYS,
        longer: NO_KEYS,
        inner: NO_KEYS,
        next_in_list: NO_KEYS,
        inner_keys: 0,
        is_compact: true,
    };

    /// Whether `text` starts with its lead, or with the head of a long one.
    #[inline(always)]
    pub(crate) fn has_head(&self, text: &[u8; LEAD_HEAD]) -> bool {
        let words = words(text);
        let has = |index: usize| words[index] & self.head_mask[index] == self.head[index];
        has(0) && has(1) && (self.lead_len <= 16 || has(2) && has(3))
    }
}

#[inline(always)]
fn words(bytes: &[u8; LEAD_HEAD]) -> [u64; WORDS] {
    std::array::from_fn(|index| u64::from_ne_bytes(bytes.as_chunks().0[index]))
}

/// It must be emptied at each collection, which frees strings and moves runs.
#[derive(Default)]
pub(crate) struct Shapes {
    pub(crate) all: Vec<Shape>,
    tails: Vec<u8>,
}

/// The first bytes of `text`, and zeros if it has too few. No lead has a zero.
fn head_of(text: &[u8]) -> [u8; LEAD_HEAD] {
    text.first_chunk().copied().unwrap_or_else(|| {
        let mut head = [0; LEAD_HEAD];
        head[..text.len()].copy_from_slice(text);
        head
    })
}

impl Shapes {
    pub(super) fn clear(&mut self) {
        self.all.clear();
        self.all.shrink_to(KEPT_SHAPES);
        self.tails.clear();
        self.tails.shrink_to(KEPT_SHAPES * LEAD_HEAD);
    }

    /// Gives how many shapes there are.
    pub(crate) fn begin_document(&mut self) -> usize {
        if self.all.is_empty() {
            self.all.push(Shape::NO_KEYS);
        }
        self.all.len()
    }

    /// Gives how many there were.
    pub(crate) fn end_document(&mut self) -> usize {
        let count = self.all.len();
        if count > KEPT_SHAPES {
            self.clear();
        }
        count
    }

    /// The shape in the list from `id` whose lead `text` starts with.
    #[inline]
    pub(crate) fn find(&self, mut id: ShapeId, text: &[u8]) -> Option<(ShapeId, &Shape)> {
        let head = head_of(text);
        for _ in 0..MAX_TRIES {
            if id == NO_KEYS {
                break;
            }
            let shape = &self.all[usize::from(id)];
            let tail_len = usize::from(shape.lead_len).saturating_sub(LEAD_HEAD);
            let tail = || &self.tails[shape.tail as usize..][..tail_len];
            if shape.has_head(&head) && (tail_len == 0 || text[LEAD_HEAD..].starts_with(tail())) {
                return Some((id, shape));
            }
            id = shape.next_in_list;
        }
        None
    }

    /// The keys of a shape, from the last to the first.
    fn keys(&self, id: ShapeId) -> impl Iterator<Item = Str> {
        let shape = |id: ShapeId| (id != NO_KEYS).then(|| &self.all[usize::from(id)]);
        std::iter::successors(shape(id), move |own| shape(own.before)).map(|own| own.key)
    }
}

impl Heap {
    /// Adds a key to `before`, in an object that is under `owner`, unless it has that key already or
    /// there is no room.
    pub(crate) fn add_shape(
        &mut self,
        owner: ShapeId,
        before: ShapeId,
        lead: &[u8],
        key: Str,
    ) -> Option<ShapeId> {
        let Shape { key_count, inner, is_compact, .. } = self.shapes.all[usize::from(before)];
        if self.shapes.all.len() == MAX_SHAPES
            || usize::from(key_count) == SMALL_OBJECT
            || self.shapes.keys(before).any(|own| self.is_same_text(own, key))
        {
            return None;
        }
        let lead_len = lead.len().try_into().ok()?;
        let Shapes { all, tails } = &mut self.shapes;
        let id = all.len() as ShapeId;
        let (list, inner, punctuation) = match before {
            NO_KEYS => (&mut all[usize::from(owner)].inner, NO_KEYS, r#""":"#),
            // It starts with its neighbour's inner shapes, since the values of a map are mostly alike.
            _ => (&mut all[usize::from(before)].longer, inner, r#","":"#),
        };
        let next_in_list = std::mem::replace(list, id);
        let (head, tail) = lead.split_at(lead.len().min(LEAD_HEAD));
        all.push(Shape {
            head: words(&head_of(head)),
            head_mask: words(&head_of(&[u8::MAX; LEAD_HEAD][..head.len()])),
            tail: tails.len() as u32,
            lead_len,
            key,
            keys: None,
            key_count: key_count + 1,
            before,
            inner,
            next_in_list,
            is_compact: is_compact && lead.len() == key.len() + punctuation.len(),
            ..Shape::NO_KEYS
        });
        tails.extend_from_slice(tail);
        Some(id)
    }

    /// An object with the keys of a shape, and the values that the pool has from `values` on. `spelling`
    /// is empty if it has none.
    #[inline(always)]
    pub(crate) fn object_of_shape(
        &mut self,
        shape: ShapeId,
        values: usize,
        spelling: Str,
    ) -> Result<ObjectId, Fault> {
        let Shape { keys, key_count, .. } = self.shapes.all[usize::from(shape)];
        let count = usize::from(key_count);
        self.meter.grow(
            OBJECT_OVERHEAD + count * ENTRY_SIZE,
            cost::ALLOCATION + count as u64 * cost::VISITED_ITEM * 2,
        )?;
        let keys = keys.unwrap_or_else(|| self.add_keys(shape));
        let (index, object) = self.objects.allocate();
        object.runs = Runs::with_shared_keys(keys, values, count);
        object.spelling = Spelling::new(spelling, self.edition);
        Ok(ObjectId(index))
    }

    #[inline(never)]
    fn add_keys(&mut self, shape: ShapeId) -> u32 {
        let start = self.pools.keys.len();
        self.pools.keys.extend(self.shapes.keys(shape));
        self.pools.keys[start..].reverse();
        *self.shapes.all[usize::from(shape)].keys.insert(start as u32)
    }
}
