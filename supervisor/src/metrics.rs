//! Counts of a site's requests, by route pattern.

use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

/// The upper bounds of the latency histogram's buckets.
pub(crate) const LATENCY_BOUNDS_MICROS: [u64; 15] = [
    250, 500, 1_000, 2_500, 5_000, 10_000, 25_000, 50_000, 100_000, 250_000, 500_000, 1_000_000,
    2_500_000, 5_000_000, 10_000_000,
];

#[derive(Clone, Debug, Default)]
pub(crate) struct Tally {
    pub(crate) by_status: BTreeMap<u16, u64>,
    /// Not cumulative. The last is for requests slower than every bound.
    pub(crate) by_latency: [u64; LATENCY_BOUNDS_MICROS.len() + 1],
    pub(crate) time: Duration,
    pub(crate) gas: u64,
}

/// What a request takes of a worker.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Usage {
    pub(crate) gas: u64,
    /// It keeps its place, and its memory, through a long wait.
    pub(crate) lingers: bool,
}

/// A route's shortcut to its tally, which outlives reloads, and what its last run cost.
#[derive(Debug, Default)]
pub(crate) struct RouteMeter {
    tally: OnceLock<Arc<Mutex<Tally>>>,
    last_gas: AtomicU64,
    /// False until it is known, so that a route's first requests are spread.
    is_brief: AtomicBool,
}

impl RouteMeter {
    pub(crate) fn expected(&self) -> Usage {
        let lingers = !self.is_brief.load(Ordering::Relaxed);
        Usage { gas: self.last_gas.load(Ordering::Relaxed), lingers }
    }
}

#[derive(Default)]
pub(crate) struct Metrics(Mutex<BTreeMap<String, Arc<Mutex<Tally>>>>);

pub(crate) struct Sample {
    pub(crate) status: u16,
    pub(crate) time: Duration,
    pub(crate) usage: Usage,
}

impl Metrics {
    pub(crate) fn record(&self, pattern: &str, meter: &RouteMeter, sample: &Sample) {
        meter.last_gas.store(sample.usage.gas, Ordering::Relaxed);
        meter.is_brief.store(!sample.usage.lingers, Ordering::Relaxed);
        let shared = || self.0.lock().entry(pattern.to_owned()).or_default().clone();
        let mut tally = meter.tally.get_or_init(shared).lock();
        let micros = sample.time.as_micros() as u64;
        *tally.by_status.entry(sample.status).or_default() += 1;
        tally.by_latency[LATENCY_BOUNDS_MICROS.partition_point(|&bound| bound < micros)] += 1;
        tally.time += sample.time;
        tally.gas = tally.gas.saturating_add(sample.usage.gas);
    }

    pub(crate) fn by_pattern(&self) -> Vec<(String, Tally)> {
        self.0
            .lock()
            .iter()
            .map(|(pattern, tally)| (pattern.clone(), tally.lock().clone()))
            .collect()
    }
}
