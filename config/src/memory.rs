//! The defaults that decide how much memory the server may take. They shrink to fit its cgroup.

use std::sync::OnceLock;

const MIB: u64 = 1 << 20;
/// What the supervisor takes beside its budgets.
const OWN_BYTES: u64 = 96 * MIB;

/// Sizes are in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct MemoryDefaults {
    pub(crate) buffers: u64,
    pub(crate) kv: u64,
    /// For one request. A worker may hold four times this.
    pub(crate) script: u64,
    pub(crate) program: u64,
    pub(crate) workers: usize,
}

impl MemoryDefaults {
    pub(crate) fn of_this_process() -> Self {
        // Counting the cores reads several files, and each site's settings ask more than once.
        static DEFAULTS: OnceLock<MemoryDefaults> = OnceLock::new();
        let limit = rex_system::cgroup::memory_limit().unwrap_or(u64::MAX);
        *DEFAULTS.get_or_init(|| Self::within(limit, rex_system::cores()))
    }

    /// Of what the supervisor leaves, buffers get a third, `kv` a twelfth and two workers a quarter
    /// each. More workers are started only as far as each can have its full size.
    fn within(limit: u64, cores: usize) -> Self {
        let spare = limit.saturating_sub(OWN_BYTES);
        let part = |one_in: u64, least, most| (spare / one_in / MIB).clamp(least, most) * MIB;
        let (buffers, kv, script) = (part(3, 16, 256), part(12, 4, 64), part(16, 16, 64));
        let workers = spare.saturating_sub(buffers + kv) / (4 * script);
        let workers = workers.clamp(1, cores as u64) as usize;
        Self { buffers, kv, script, program: part(2, 64, 512), workers }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_defaults_fit_any_limit_that_one_worker_fits_in() {
        for limit in (208..20_000).step_by(7).map(|mebibytes| mebibytes * MIB) {
            let it = MemoryDefaults::within(limit, 64);
            let most = OWN_BYTES + it.buffers + it.kv + it.workers as u64 * 4 * it.script;
            assert!(most <= limit, "{limit}: {it:?}");
        }
    }

    #[test]
    fn without_a_limit_nothing_shrinks() {
        let [buffers, kv, script, program] = [256, 64, 64, 512].map(|size| size * MIB);
        let full = MemoryDefaults { buffers, kv, script, program, workers: 4 };
        assert_eq!(MemoryDefaults::within(u64::MAX, 4), full);
        assert_eq!(MemoryDefaults::within(1440 * MIB, 4), full);
    }
}
