//! Which worker takes a run.

use super::door::Waits;
use super::fleet::Fleet;
use super::worker::{Demand, Role, Worker, WorkerId};
use std::time::Duration;

/// A worker is given about this much gas (some 200 µs) before another is woken, since a wake-up
/// costs as much as several light requests.
pub(super) const BATCH_GAS: u64 = 16_000;
/// More busy workers than cores only take turns, and each turn starts with cold caches. So a worker
/// beyond that number counts as having this much more backlog (some 3 ms).
const BEYOND_CORES_GAS: u64 = 15 * BATCH_GAS;
/// Each frame to or from another thread's worker wakes that thread. So such a worker counts as having
/// this much more backlog (some 0.8 ms), and an eighth more runs.
const OTHER_THREAD_GAS: u64 = 4 * BATCH_GAS;
/// A busy worker that has been silent this long is passed over while others have room.
const SLOW: Duration = Duration::from_millis(15);
/// A large frame holds up all that follows it on its worker's socket. So a pool of this size keeps
/// its first worker for brief runs, until the others are full.
const MIN_WORKERS_TO_KEEP_ONE_FREE: usize = 4;
/// Runs that may each use the whole per-request memory limit. Half of a worker's budget.
pub(super) const MAX_RESERVED: usize = 2;

/// What speaks against giving a run to a worker, most important first. The default is nothing.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Penalty {
    /// The run will wait long or send much, and the worker is the one that is kept for brief runs.
    is_kept_free: bool,
    is_slow: bool,
    /// The worker's backlog, if the run doesn't fit in its batch.
    backlog: u64,
    /// The runs that it holds. Counts only for a run that may wait long, and so gain nothing from a
    /// batch.
    runs: usize,
    is_on_another_thread: bool,
}

impl Penalty {
    fn of(worker: &Worker, demand: &Demand<'_>, is_first: bool, has_core: bool) -> Self {
        let (load, waits) = (worker.load(), demand.expected.waits);
        let is_slow = worker.silence() >= SLOW;
        let fits_batch = !is_slow && load.backlog + demand.cost() <= BATCH_GAS;
        // A run that waits now may compute later. If those were left out, heavy runs that wait first
        // would all go to the same worker.
        let ahead = if demand.cost() > BATCH_GAS { load.cost } else { load.backlog };
        let (mut backlog, mut runs) = (if fits_batch { 0 } else { ahead }, 0);
        let is_on_another_thread = worker.thread() != demand.thread;
        if waits == Waits::Briefly {
            backlog += if has_core { 0 } else { BEYOND_CORES_GAS };
            backlog += if is_on_another_thread { OTHER_THREAD_GAS } else { 0 };
        } else {
            runs = load.runs + if is_on_another_thread { load.runs / 8 } else { 0 };
        }
        let keeps_one_free = worker.generation().limits.workers >= MIN_WORKERS_TO_KEEP_ONE_FREE;
        Self {
            is_kept_free: is_first && keeps_one_free && waits == Waits::Long,
            is_slow,
            backlog,
            runs,
            is_on_another_thread,
        }
    }
}

/// The first worker with the least penalty, among those that suit the run and have fewer than
/// `places` taken.
pub(super) fn choose_worker(
    fleet: &Fleet,
    demand: &Demand<'_>,
    places: usize,
    cores: usize,
) -> Option<WorkerId> {
    let accepts_draining = fleet.needs_extra_worker(demand);
    let mut best: Option<(Penalty, WorkerId)> = None;
    let mut candidates = 0;
    for (index, worker) in fleet.workers().iter().enumerate() {
        let is_open = worker.is_ready() || (accepts_draining && worker.is_draining());
        if !is_open
            || worker.is_pinged()
            || !worker.suits(demand)
            || !has_room(worker, demand, places)
        {
            continue;
        }
        let penalty = Penalty::of(worker, demand, index == 0, candidates < cores);
        candidates += 1;
        if penalty == Penalty::default() {
            return Some(worker.id());
        }
        if best.is_none_or(|(least, _)| penalty < least) {
            best = Some((penalty, worker.id()));
        }
    }
    best.map(|(_, id)| id)
}

fn has_room(worker: &Worker, demand: &Demand<'_>, places: usize) -> bool {
    let load = worker.load();
    let has_place = match worker.role() {
        Role::Isolated => load.runs == 0,
        _ => demand.is_background || load.places < places,
    };
    has_place && (!demand.is_reserved || load.reserved < MAX_RESERVED)
}
