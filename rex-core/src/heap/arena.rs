//! A vector of reusable slots with mark bits.

use std::cell::Cell;
use std::ops::{Index, IndexMut};
use std::thread::LocalKey;

/// How many slots an arena keeps from one run to the next.
const KEPT_SLOTS: usize = 128;

/// How many more a thread keeps, for whichever of its arenas outgrows that next. A worker has many
/// idle VMs, so each can keep little, yet most requests that parse JSON need more.
const SPARE_SLOTS: usize = 1024;

pub(super) trait Slot: Default + 'static {
    /// The thread's spare slots, which are empty: none, or more than [`KEPT_SLOTS`].
    fn spare() -> &'static LocalKey<Cell<Vec<Self>>>;

    /// Empties the slot. It may keep a small allocation, which spares its next user a `malloc`.
    fn clear(&mut self);

    /// Frees the spare capacity of a slot that survived a collection. Gives the bytes it counts as.
    fn survive(&mut self) -> usize;
}

#[derive(Default)]
pub(super) struct Arena<T> {
    slots: Vec<T>,
    /// The vector that `slots` was before it outgrew [`KEPT_SLOTS`], and will be again. Keeping
    /// it saves 2% of the time to parse 200 objects and sum a field.
    outgrown: Vec<T>,
    /// Slots from here on are empty and not in `free`.
    used: usize,
    free: Vec<u32>,
    marks: Vec<bool>,
}

impl<T: Slot> Arena<T> {
    /// An empty slot.
    #[inline]
    pub(super) fn allocate(&mut self) -> (u32, &mut T) {
        let index = self.free.pop().unwrap_or_else(|| {
            if self.used == self.slots.len() {
                self.add_slots();
            }
            self.used += 1;
            self.used as u32 - 1
        });
        (index, &mut self.slots[index as usize])
    }

    #[cold]
    fn add_slots(&mut self) {
        if self.slots.len() == KEPT_SLOTS
            && let Ok(mut spare) = T::spare().try_with(Cell::take)
            && !spare.is_empty()
        {
            // The few move into the vector of the many, and not the other way round.
            spare[..KEPT_SLOTS].swap_with_slice(&mut self.slots);
            self.outgrown = std::mem::replace(&mut self.slots, spare);
            return;
        }
        self.slots.push(T::default());
    }

    /// Both slots, unless they are the same one.
    #[inline]
    pub(super) fn pair(&mut self, a: u32, b: u32) -> Option<[&mut T; 2]> {
        self.slots.get_disjoint_mut([a as usize, b as usize]).ok()
    }

    pub(super) fn used(&self) -> usize {
        self.used
    }

    /// Frees all but the first `permanent` slots.
    pub(super) fn reset(&mut self, permanent: usize) {
        self.slots.truncate(KEPT_SLOTS + SPARE_SLOTS);
        let used = self.used.min(self.slots.len());
        self.slots[permanent..used].iter_mut().for_each(T::clear);
        if self.slots.len() > KEPT_SLOTS {
            let mut kept = std::mem::take(&mut self.outgrown);
            kept.resize_with(KEPT_SLOTS, T::default);
            kept.swap_with_slice(&mut self.slots[..KEPT_SLOTS]);
            let mut spare = std::mem::replace(&mut self.slots, kept);
            spare.shrink_to(KEPT_SLOTS + SPARE_SLOTS);
            // This fails only while the thread ends, and the slots are then freed.
            let _ = T::spare().try_with(|kept| kept.set(spare));
            self.free = Vec::new();
            self.marks = Vec::new();
        }
        self.used = permanent;
        self.free.clear();
    }

    pub(super) fn unmark_all(&mut self) {
        self.marks.clear();
        self.marks.resize(self.used, false);
    }

    /// Marks a slot, and tells whether it was unmarked.
    #[inline]
    pub(super) fn mark(&mut self, index: u32) -> bool {
        !std::mem::replace(&mut self.marks[index as usize], true)
    }

    pub(super) fn marked(&mut self) -> impl Iterator<Item = &mut T> {
        self.slots.iter_mut().zip(&self.marks).filter_map(|(slot, marked)| marked.then_some(slot))
    }

    /// Frees the unmarked slots and gives the bytes that the others hold.
    pub(super) fn sweep(&mut self) -> usize {
        self.free.clear();
        let mut live = 0;
        for (index, (slot, &marked)) in self.slots.iter_mut().zip(&self.marks).enumerate().rev() {
            if marked {
                live += slot.survive();
            } else {
                slot.clear();
                self.free.push(index as u32);
            }
        }
        live
    }
}

impl<T> Index<u32> for Arena<T> {
    type Output = T;

    #[inline]
    fn index(&self, index: u32) -> &T {
        &self.slots[index as usize]
    }
}

impl<T> IndexMut<u32> for Arena<T> {
    #[inline]
    fn index_mut(&mut self, index: u32) -> &mut T {
        &mut self.slots[index as usize]
    }
}
