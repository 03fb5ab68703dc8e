//! One immutable version of a site's code, with the limits that its workers run under.

use rex_protocol::{ScriptId, Setup};
use std::time::Duration;

/// A worker's runs may hold this many times one run's limit, together. One of them may have a route's
/// larger limit.
const RUNS_PER_BUDGET: u64 = 4;
const MIN_MEMORY_BUDGET: u64 = 64 << 20;
/// Room in a frame for what surrounds its largest value.
const FRAME_SLACK: u64 = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PoolLimits {
    pub workers: usize,
    pub max_in_flight: usize,
    pub max_queue: usize,
    pub stall: Duration,
    pub require_seccomp: bool,
}

impl PoolLimits {
    /// How many requests all the workers may hold.
    pub(super) fn places(self) -> usize {
        self.workers.saturating_mul(self.max_in_flight)
    }

    /// How many more a worker takes of routes that hold few. A limit of 1 is there to keep requests
    /// apart, and so has none.
    pub(super) fn spare_places_each(self) -> usize {
        if self.max_in_flight > 1 { self.max_in_flight.div_ceil(8) } else { 0 }
    }
}

#[derive(Debug)]
pub struct Generation {
    pub number: u64,
    pub limits: PoolLimits,
    /// Kept in memory so that a replacement worker never depends on the disk.
    pub setup: Setup,
}

impl Generation {
    pub fn script_path(&self, script: ScriptId) -> &str {
        self.setup.scripts.get(script.0 as usize).map_or("?", |script| &script.path)
    }

    pub(crate) fn memory_budget(&self) -> u64 {
        let others = self.setup.memory_limit.saturating_mul(RUNS_PER_BUDGET - 1);
        others.saturating_add(self.setup.largest_memory_limit()).max(MIN_MEMORY_BUDGET)
    }

    /// A call may name one value twice, as `db.cas(key, old, new)` can, or three times.
    pub(super) fn max_frame_bytes(&self) -> usize {
        let bytes = self.setup.largest_memory_limit().saturating_mul(3).saturating_add(FRAME_SLACK);
        usize::try_from(bytes).unwrap_or(usize::MAX)
    }
}

impl From<&rex_config::Workers> for PoolLimits {
    fn from(workers: &rex_config::Workers) -> Self {
        Self {
            workers: workers.count,
            max_in_flight: workers.max_in_flight,
            max_queue: workers.max_queue,
            stall: workers.stall,
            require_seccomp: workers.require_seccomp,
        }
    }
}
