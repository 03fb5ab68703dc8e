//! Parts of the memory that are counted a second time, since each has a limit of its own.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

#[derive(Clone, Copy)]
pub enum Portion {
    /// Answers that clients have yet to take. Only a client can free them.
    Unread,
    /// Requests that their connection's allowance doesn't cover.
    ExtraRequests,
}

#[derive(Default)]
pub(super) struct Portions([Arc<AtomicUsize>; 2]);

impl Portions {
    pub(super) fn bytes(&self, portion: Portion) -> usize {
        self.0[portion as usize].load(Relaxed)
    }

    pub(super) fn add(&self, portion: Portion, bytes: usize) -> InPortion {
        let total = self.0[portion as usize].clone();
        total.fetch_add(bytes, Relaxed);
        InPortion { total, bytes }
    }
}

/// Counts some bytes in a portion, until it is dropped.
pub struct InPortion {
    total: Arc<AtomicUsize>,
    bytes: usize,
}

impl Drop for InPortion {
    fn drop(&mut self) {
        self.total.fetch_sub(self.bytes, Relaxed);
    }
}
