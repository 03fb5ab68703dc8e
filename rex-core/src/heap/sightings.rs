//! Where keys were last found in small objects, each in a slot that its handle chooses.
//!
//! The objects of one JSON document, the rows of one statement and the objects of one literal share
//! their keys' strings. So a loop over them compares the text of a field's name once, and after that
//! only handles. So does a store under a key that has just been read.
//!
//! Among shared keys the VM's inner loop finds a field by itself. That saves a sixth of the time to parse
//! 200 objects and sum a field.

use super::meter::cost;
use super::objects::is_same;
use super::pools::Runs;
use super::slots::SMALL_BUFFER;
use super::storage::Heap;
use crate::error::Fault;
use crate::value::{ObjectId, Str, Value};

const SLOTS: usize = 32;

/// It must be emptied at each collection, which frees strings and moves runs.
pub(super) struct Sightings([Sighting; SLOTS]);

#[derive(Clone, Copy)]
struct Sighting {
    wanted: Str,
    /// The entry's own key, which has the same text.
    own: Str,
    /// Where the object's run of keys starts.
    keys: u32,
    position: u8,
    /// What the search cost, in ticks. It is charged each time.
    price: u16,
}

impl Sightings {
    pub(super) const NONE: Self = Self(
        [Sighting { wanted: Str::EMPTY, own: Str::EMPTY, keys: 0, position: u8::MAX, price: 0 };
            SLOTS],
    );
}

impl Heap {
    /// Where in the pool a key's value is, if the key was last seen among these very keys.
    #[inline(always)]
    fn sighted(&mut self, runs: Runs, key: &Str) -> Option<usize> {
        let seen = &self.sightings.0[key.slot(SLOTS)];
        let position = usize::from(seen.position);
        if seen.keys as usize == runs.keys().start && position < runs.len() && seen.wanted.is(*key)
        {
            // As for a pass of a loop, it is left to the VM to notice that the gas has run out.
            self.meter.ticks += u64::from(seen.price);
            return Some(runs.values().start + position);
        }
        None
    }

    /// The value that [`Heap::load`] would give, if it can be had with no search.
    #[inline(always)]
    pub(crate) fn sighted_value(&mut self, object: ObjectId, key: &Str) -> Option<&Value> {
        let index = self.sighted(self.objects[object.0].runs, key)?;
        Some(&self.pools.values[index])
    }

    /// The same for the value that [`Heap::store`] would replace, if that is all that it would do.
    #[inline(always)]
    pub(crate) fn sighted_place(&mut self, object: ObjectId, key: &Str) -> Option<&mut Value> {
        let object = &self.objects[object.0];
        if object.frozen || object.hidden.is_some() || object.spelling.exists() {
            return None;
        }
        let index = self.sighted(object.runs, key)?;
        Some(&mut self.pools.values[index])
    }

    /// A complete key's position in a small object. A key that a script spells out is often the very
    /// constant that the entry was made with, which needs no look at the text, and is free if
    /// it is short. A long one may have been compared with others of its length first.
    #[inline(always)]
    pub(super) fn find_in(&mut self, runs: Runs, key: Str) -> Result<Option<usize>, Fault> {
        let (keys, seen) = (&self.pools.keys[runs.keys()], &self.sightings.0[key.slot(SLOTS)]);
        let position = usize::from(seen.position);
        if seen.wanted.is(key) && keys.get(position).is_some_and(|own| own.is(seen.own)) {
            self.meter.spend(seen.price.into())?;
            self.sightings.0[key.slot(SLOTS)].keys = runs.keys().start as u32;
            return Ok(Some(position));
        }
        let price = cost::VISITED_ITEM + key.len() as u64 * cost::SEARCHED_BYTE;
        for (position, &own) in keys.iter().enumerate() {
            if own.len() != key.len() || !(own.is(key) || is_same(self.bytes(own), self.bytes(key)))
            {
                continue;
            }
            let price = if own.is(key) && key.len() <= SMALL_BUFFER { 0 } else { price };
            if let Ok(price) = price.try_into() {
                let (keys, position) = (runs.keys().start as u32, position as u8);
                self.sightings.0[key.slot(SLOTS)] =
                    Sighting { wanted: key, own, keys, position, price };
            }
            return self.meter.spend(price).map(|()| Some(position));
        }
        self.meter.spend(price).map(|()| None)
    }
}
