//! The connections for reading: those that no thread is using now, and each runtime's own.

use super::brief::BriefReads;
use super::file::Connected;
use super::schema::Layout;
use crate::per_runtime::PerRuntime;
use parking_lot::Mutex;
use std::sync::Arc;

/// A connection, and what is known about it.
pub(super) struct Pooled {
    pub(super) db: Connected,
    pub(super) layout: Layout,
}

#[derive(Default)]
pub(super) struct Pool {
    /// At most one for each thread that has read at the same time.
    idle: Mutex<Vec<Pooled>>,
    brief: PerRuntime<BriefReads>,
}

impl Pool {
    /// Gives the one that was used last, whose cache of pages is the warmest.
    pub(super) fn take(&self) -> Option<Pooled> {
        self.idle.lock().pop()
    }

    pub(super) fn put(&self, pooled: Pooled) {
        let mut idle = self.idle.lock();
        if !pooled.db.should_close() {
            idle.push(pooled);
        }
    }

    pub(super) fn brief_reads(&self) -> Arc<BriefReads> {
        self.brief.get(BriefReads::default)
    }

    /// Does `work` on a connection that is open already, if one is free.
    pub(super) fn with_any<T>(&self, work: impl Fn(&Connected) -> T) -> Option<T> {
        let Some(pooled) = self.take() else {
            let on_own = |own: &mut Option<Pooled>| own.as_ref().map(|it| work(&it.db));
            return self.brief.all().iter().find_map(|reads| reads.with_connection(on_own));
        };
        let result = work(&pooled.db);
        self.put(pooled);
        Some(result)
    }

    pub(super) fn clear(&self) {
        let idle = std::mem::take(&mut *self.idle.lock());
        drop(idle);
        for reads in self.brief.all() {
            drop(reads.with_connection(Option::take));
        }
    }
}
