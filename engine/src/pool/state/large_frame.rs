//! A worker's frame that counts against the budget.

use crate::budget::{Permit, Share};
use rex_protocol::FREE_FRAME_BYTES;

/// The frame and what is decoded from it are in memory together.
pub(super) const fn memory_for_frame(bytes: usize) -> usize {
    2 * bytes
}

pub(in crate::pool) struct LargeFrame {
    bytes: usize,
    permit: Permit,
}

impl LargeFrame {
    /// `None` for a frame that is free.
    pub(in crate::pool) fn of(bytes: usize, budget: &Share) -> Option<Self> {
        (bytes > FREE_FRAME_BYTES)
            .then(|| Self { bytes, permit: budget.charge(memory_for_frame(bytes)) })
    }

    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(super) fn into_permit(self) -> Permit {
        self.permit
    }
}
