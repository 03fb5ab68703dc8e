//! How far a subscriber has come among its channel's kept events.

use rex_store::Numbers;
use rex_system::fault_is_set;

#[derive(Clone, Copy, Debug)]
pub(super) struct Cursor {
    /// The client has had every event up to this number, or has been told that it is lost. 0 stands
    /// before the first event of a channel that has had none.
    position: u64,
    /// Those up to this number won't come live, and must be read from the store.
    target: u64,
    /// The client's id is none that the channel knows, and it has yet to be told.
    is_lost: bool,
}

/// What becomes of a kept event that has come live.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Turn {
    Due,
    /// The client has had it.
    Past,
    /// Others must be read from the store first.
    Early,
}

impl Cursor {
    /// For a client that has had all up to `id`, on a channel that has given out `numbers`.
    pub(super) fn resuming(id: Option<u64>, numbers: Option<Numbers>) -> Self {
        let (start, target) = numbers.map_or((0, 0), |it| (it.first - 1, it.last));
        let known = id.filter(|id| *id == 0 || (start..=target).contains(id));
        Self { position: start.max(known.unwrap_or(0)), target, is_lost: known.is_none() }
    }

    pub(super) fn position(&self) -> u64 {
        self.position
    }

    /// How many it must read from the store.
    pub(super) fn missed(&self) -> u64 {
        self.target.saturating_sub(self.position)
    }

    pub(super) fn is_behind(&self) -> bool {
        self.is_lost || self.missed() > 0
    }

    /// The event's own number is the last of `numbers`.
    pub(super) fn meet(&mut self, numbers: Numbers) -> Turn {
        self.position = numbers.resume_after(self.position);
        if fault_is_set("REX_FAULT_NO_EVENT_CURSOR") {
            return Turn::Due;
        }
        if numbers.last <= self.position {
            return Turn::Past;
        }
        if numbers.last > self.position + 1 {
            self.target = numbers.last - 1;
            return Turn::Early;
        }
        self.position = numbers.last;
        Turn::Due
    }

    /// Moves on to the next event that the store has, or with `None` to the target, since it has no
    /// more. Gives whether the client must be told that some were lost on the way.
    pub(super) fn skip_to(&mut self, next: Option<u64>) -> bool {
        let before = next.map_or(self.target, |number| number.saturating_sub(1));
        let is_lost = std::mem::take(&mut self.is_lost) || before > self.position;
        self.position = next.unwrap_or(self.target).max(self.position);
        is_lost
    }

    pub(super) fn wants(&self, number: u64) -> bool {
        number <= self.target
    }
}
