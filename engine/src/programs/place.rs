//! Places, which bound how many programs are alive at once.
//!
//! A program starts with one of the few places for those that run. If it has to wait for a slow
//! client, it changes that for one of the many for those that wait, and keeps this to its end.
//! Changing back for each piece of its answer would put a download behind every other program.

use crate::budget::{Share, Slot, SlotKind};
use parking_lot::Mutex;
use std::sync::Arc;

/// One program's place. Clones stand for the same one.
#[derive(Clone)]
pub struct Place {
    budget: Share,
    held: Arc<Mutex<Held>>,
}

enum Held {
    Running { _slot: Slot },
    Waiting { _slot: Slot },
    Nothing,
}

impl Place {
    /// Waits for a place to run.
    pub(super) async fn take(budget: &Share) -> Self {
        let held = Held::Running { _slot: budget.slots(SlotKind::RunningProgram, 1).await };
        Self { budget: budget.clone(), held: Arc::new(Mutex::new(held)) }
    }

    /// Lets another program run. False if too many wait already.
    pub(super) fn step_aside(&self) -> bool {
        let mut held = self.held.lock();
        if let Held::Running { .. } = *held {
            let Some(slot) = self.budget.try_slots(SlotKind::WaitingProgram, 1) else {
                return false;
            };
            *held = Held::Waiting { _slot: slot };
        }
        true
    }

    /// For when the program and all that it started are gone.
    pub(super) fn leave(&self) {
        *self.held.lock() = Held::Nothing;
    }
}
