//! One immutable version of a site's code, with the limits that its workers run under.

use rex_protocol::{ScriptId, Setup};
use std::time::Duration;

/// A worker's runs may hold this many times one run's limit, together.
const RUNS_PER_BUDGET: u64 = 4;
const MIN_MEMORY_BUDGET: u64 = 64 << 20;
/// Room in a frame for what surrounds its largest value.
const FRAME_SLACK: u64 = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct PoolLimits {
    pub(crate) workers: usize,
    pub(crate) max_in_flight: usize,
    pub(crate) max_queue: usize,
    pub(crate) stall: Duration,
    pub(crate) require_seccomp: bool,
}

#[derive(Debug)]
pub(crate) struct Generation {
    pub(crate) number: u64,
    pub(crate) limits: PoolLimits,
    /// Kept in memory so that a replacement worker never depends on the disk.
    pub(crate) setup: Setup,
}

impl Generation {
    pub(crate) fn script_path(&self, script: ScriptId) -> &str {
        self.setup.scripts.get(script.0 as usize).map_or("?", |script| &script.path)
    }

    pub(super) fn memory_budget(&self) -> u64 {
        self.setup.memory_limit.saturating_mul(RUNS_PER_BUDGET).max(MIN_MEMORY_BUDGET)
    }

    /// A call may name one value twice, as `db.cas(key, old, new)` can, or three times.
    pub(super) fn max_frame_bytes(&self) -> usize {
        let bytes = self.setup.memory_limit.saturating_mul(3).saturating_add(FRAME_SLACK);
        usize::try_from(bytes).unwrap_or(usize::MAX)
    }
}
