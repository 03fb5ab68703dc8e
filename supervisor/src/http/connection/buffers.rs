//! Bounds the memory that connections take while hyper serves them.
//!
//! Each makes the budget smaller, and the budget decides how many there may be. Subscribers and
//! WebSockets leave hyper, and then no longer count.

use rex_engine::budget::{Budget, SetAside};
use rex_system::allocator::return_free_pages;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// hyper's buffers, the state of one request, and the small bodies and answers that need no permit.
/// Most connections take a quarter of this, and few more than half.
const CONNECTION_BYTES: usize = 64 << 10;
/// This many connections fit in what the server may take beside the budget.
const CONNECTIONS_BESIDE_BUDGET: usize = 2000;
const CONNECTIONS_PER_MIB: usize = 32;
/// Once this many fewer are open than at the last peak, their memory is given back to the kernel.
/// Otherwise it would stay in the allocator's heaps, while the budget counted it as free.
const RETURNED_AT_ONCE: usize = 256;

static OPEN: AtomicUsize = AtomicUsize::new(0);
static PEAK: AtomicUsize = AtomicUsize::new(0);

/// Admits as many connections as there is memory for.
pub(in crate::http) struct BufferSlots {
    slots: Arc<Semaphore>,
    budget: Budget,
}

impl BufferSlots {
    /// An operator who raises `max_connections` past its default gets that many more, on top of the
    /// budget.
    pub(in crate::http) fn new(budget: Budget, max_connections: usize) -> Self {
        let in_budget = (budget.status().buffer_limit >> 20) * CONNECTIONS_PER_MIB;
        let raised_by =
            max_connections.saturating_sub(rex_config::Server::default().max_connections);
        let count = (CONNECTIONS_BESIDE_BUDGET + in_budget).saturating_add(raised_by);
        Self { slots: Arc::new(Semaphore::new(count.min(Semaphore::MAX_PERMITS))), budget }
    }

    /// Waits until there is memory for one more connection.
    pub(in crate::http) async fn take(&self) -> Buffers {
        let slot = self.slots.clone().acquire_owned().await.expect("the semaphore is never closed");
        PEAK.fetch_max(OPEN.fetch_add(1, Relaxed) + 1, Relaxed);
        Buffers { slot, _set_aside: self.budget.set_aside(CONNECTION_BYTES) }
    }
}

/// Keep it for as long as the buffers.
pub(in crate::http) struct Buffers {
    slot: OwnedSemaphorePermit,
    _set_aside: SetAside,
}

impl Buffers {
    /// Whether new clients may be waiting for a connection to close.
    pub(super) fn are_all_taken(&self) -> bool {
        self.slot.semaphore().available_permits() == 0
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

#[cfg(test)]
mod tests {
    use super::*;

    fn slots(budget_mib: u64, max_connections: usize) -> usize {
        let budget = Budget::new(budget_mib << 20, 0, 1);
        BufferSlots::new(budget, max_connections).slots.available_permits()
    }

    #[test]
    fn default_budget_has_room_for_whatever_max_connections_is() {
        let default_mib = rex_config::Server::default().buffer_limit >> 20;
        for max_connections in [10, 10_000, 50_000] {
            assert!(slots(default_mib, max_connections) >= max_connections);
        }
        assert_eq!(slots(32, 10_000), 3024);
    }
}
