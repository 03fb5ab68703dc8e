//! The connections for reading that no thread is using now.

use super::file::Connected;
use super::schema::Layout;
use parking_lot::Mutex;
use std::time::Duration;

/// A connection, and what is known about it.
pub(super) struct Pooled {
    pub(super) db: Connected,
    pub(super) layout: Layout,
    /// How long it is set to wait for a lock.
    pub(super) lock_wait: Duration,
}

/// It holds at most one for each thread that has read at the same time.
#[derive(Default)]
pub(super) struct Pool(Mutex<Vec<Pooled>>);

impl Pool {
    /// Gives the one that was used last, whose cache of pages is the warmest.
    pub(super) fn take(&self) -> Option<Pooled> {
        self.0.lock().pop()
    }

    pub(super) fn put(&self, pooled: Pooled) {
        let mut idle = self.0.lock();
        if !pooled.db.should_close() {
            idle.push(pooled);
        }
    }

    pub(super) fn clear(&self) {
        let idle = std::mem::take(&mut *self.0.lock());
        drop(idle);
    }
}
