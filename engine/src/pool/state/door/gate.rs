//! One script's way through the door: how many of its runs are under way, and how many may be.

use super::history::{Activity, Capacity, Census, Expected, History};
use super::line::Line;
use rex_system::fault_is_set;
use std::time::{Duration, Instant};

/// Past this many for each worker, stragglers are no exception: the script has become slow.
const MAX_STRAGGLERS_PER_WORKER: usize = 8;

pub(in crate::pool::state) struct Gate {
    pub(super) line: Line,
    history: History,
    /// How many invocations have passed it, and have yet to end.
    inside: usize,
    /// How many of those have no run, and wait to try a transaction again.
    retrying: usize,
    /// New ones pass only while fewer than this are inside. Each tick sets it.
    limit: usize,
    /// That of its last request.
    timeout: Duration,
    /// What the present tick has found.
    census: Census,
    /// The runs of this tick that have computed for far longer than is usual, such as a hot loop or
    /// those on a frozen worker. They say nothing of the next request, and don't hold it up.
    stragglers: usize,
}

impl Default for Gate {
    fn default() -> Self {
        Self {
            line: Line::default(),
            history: History::default(),
            inside: 0,
            retrying: 0,
            limit: usize::MAX,
            timeout: Duration::ZERO,
            census: Census::default(),
            stragglers: 0,
        }
    }
}

impl Gate {
    pub(in crate::pool::state) fn inside(&self) -> usize {
        self.inside
    }

    pub(in crate::pool::state) fn expected(&self) -> Expected {
        self.history.expected()
    }

    pub(super) fn is_open(&self) -> bool {
        self.inside < self.limit
    }

    /// Notes a new request. Gives whether it may go straight to a worker that has a place.
    pub(in crate::pool::state) fn lets_newcomer_pass(&mut self, timeout: Duration) -> bool {
        self.timeout = timeout;
        self.is_open() && self.line.is_empty()
    }

    pub(in crate::pool::state) fn refuses_newcomer(&mut self, now: Instant) -> bool {
        self.line.refuses_newcomer(self.timeout, now) && goes_by_time()
    }

    /// Whether a request that has waited until now is unlikely to finish.
    pub(in crate::pool::state) fn is_too_late(&self, deadline: Instant, now: Instant) -> bool {
        now + self.history.time_needed(self.timeout, self.inside) >= deadline && goes_by_time()
    }

    pub(super) fn enter(&mut self) {
        self.inside += 1;
    }

    pub(super) fn exit(&mut self) {
        self.inside -= 1;
    }

    /// With `had_outcome`, a run that was counted as ended has turned out to be in vain.
    pub(in crate::pool::state) fn begin_retry_wait(&mut self, had_outcome: bool) {
        self.retrying += 1;
        if had_outcome {
            self.history.take_back_end();
        }
    }

    pub(in crate::pool::state) fn end_retry_wait(&mut self) {
        self.retrying -= 1;
    }

    pub(in crate::pool::state) fn record_long_wait(&mut self) {
        self.history.record_long_wait();
    }

    pub(in crate::pool::state) fn record_end(
        &mut self,
        used: Expected,
        time: Duration,
        was_cut_off: bool,
    ) {
        self.history.record_end(used, time, was_cut_off);
    }

    /// Counts a run in the present tick. `age` is the time since it passed.
    pub(in crate::pool::state) fn observe(
        &mut self,
        activity: Activity,
        age: Duration,
        memory_is_short: bool,
    ) {
        *match activity {
            Activity::Computing if self.history.is_straggler(age) => &mut self.stragglers,
            Activity::Computing => &mut self.census.computing,
            Activity::Sharing => &mut self.census.sharing,
            Activity::Fetching if memory_is_short => &mut self.census.sharing,
            Activity::Fetching | Activity::Idle => &mut self.census.idle,
        } += 1;
    }

    pub(super) fn tick(&mut self, elapsed: Duration, capacity: Capacity) {
        self.line.tick(elapsed, self.timeout);
        let mut census = std::mem::take(&mut self.census);
        let stragglers = std::mem::take(&mut self.stragglers);
        let excused = stragglers.min(MAX_STRAGGLERS_PER_WORKER * capacity.workers);
        census.computing += stragglers - excused;
        census.sharing += self.retrying;
        if self.inside > 0 {
            self.history.record_tick(census, elapsed, capacity);
        }
        if !self.timeout.is_zero() && !fault_is_set("REX_FAULT_NO_ROUTE_LIMIT") {
            self.limit = self.history.limit(self.timeout, census, capacity).saturating_add(excused);
        }
    }
}

fn goes_by_time() -> bool {
    !fault_is_set("REX_FAULT_NO_REFUSAL_BY_TIME")
}
