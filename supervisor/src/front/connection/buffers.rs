//! Accounts for the memory that a connection takes while hyper serves it.

use crate::allocator::return_free_pages;
use crate::budget::{Budget, SetAside};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// hyper's buffers, the state of one request, and the small bodies and answers that need no permit.
const CONNECTION_BYTES: usize = 64 << 10;
/// Once this many fewer are open than at the last peak, their memory is given back to the kernel.
/// Otherwise it would stay in the allocator's heaps, while the budget counted it as free.
const RETURNED_AT_ONCE: usize = 256;

static OPEN: AtomicUsize = AtomicUsize::new(0);
static PEAK: AtomicUsize = AtomicUsize::new(0);

/// Keep it for as long as the buffers.
pub(super) struct Buffers {
    _set_aside: SetAside,
}

impl Buffers {
    pub(super) fn count_against(budget: &Budget) -> Self {
        PEAK.fetch_max(OPEN.fetch_add(1, Relaxed) + 1, Relaxed);
        Self { _set_aside: budget.set_aside(CONNECTION_BYTES) }
    }
}

impl Drop for Buffers {
    fn drop(&mut self) {
        let open = OPEN.fetch_sub(1, Relaxed) - 1;
        if PEAK.load(Relaxed) >= open + RETURNED_AT_ONCE {
            PEAK.store(open, Relaxed);
            return_free_pages();
        }
    }
}
