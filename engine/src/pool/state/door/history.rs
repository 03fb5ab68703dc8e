//! What one script's runs have lately taken, and what follows for the next.
//!
//! It goes by time, which a tick samples, so it holds for any machine and any kind of work. A script
//! of which nothing is known is taken to need nothing.

use rex_protocol::Call;
use std::time::Duration;

/// How much computing may wait inside the workers. It keeps them busy between two trips to the
/// supervisor, and more would only slow other routes down.
const WORK_AHEAD: Duration = Duration::from_millis(10);
/// Runs that begin together end their waits together, and leave the workers idle during the next.
/// With this many times the runs that would do if they were evenly spread, that costs a ninth at most.
const RUNS_PER_WAIT: f64 = 8.0;
/// A rate is taken over at least this many events, and this much time.
const MIN_EVENTS: f64 = 16.0;
const MIN_SPAN: Duration = Duration::from_millis(100);
/// A run's cost is counted before its end is. So a span of less than several runs would forget the
/// cost of runs that end together, and keep their ends.
const RUNS_PER_SPAN: u32 = 4;
/// Ticks seldom find a light script at work, so its runs alone must make its past fade.
const MAX_EVENTS: f64 = 2000.0;
/// A run is unlike the others once it has taken this many times their time, and at least this long.
const STRAGGLER_FACTOR: u32 = 8;
const MIN_STRAGGLER_TIME: Duration = Duration::from_millis(50);

/// What a run is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::pool::state) enum Activity {
    /// It uses a processor, or waits for one.
    Computing,
    /// It waits for something that the server's runs share, and that more of them may slow down:
    /// the database, memory, or a program.
    Sharing,
    /// It waits for an upstream, and for memory to read the answer into.
    Fetching,
    /// It waits for time to pass, or for its client.
    Idle,
}

impl Activity {
    pub(in crate::pool::state) fn during(call: &Call) -> Self {
        match call {
            Call::PasswordHash { .. } | Call::PasswordVerify { .. } => Self::Computing,
            Call::Fetch(_) | Call::FetchAll(_) | Call::Upstream(_) => Self::Fetching,
            Call::File(_) | Call::Exec(_) => Self::Sharing,
            _ if call.rules().in_transaction.reaches_database() => Self::Sharing,
            _ => Self::Idle,
        }
    }
}

/// What the next run will take of its worker, if it is like the last.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(in crate::pool::state) struct Expected {
    pub(in crate::pool::state) gas: u64,
    pub(in crate::pool::state) waits: Waits,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(in crate::pool::state) enum Waits {
    #[default]
    Unknown,
    Briefly,
    /// It keeps its place and its memory through a long wait, or sends a large frame.
    Long,
}

#[derive(Clone, Copy)]
pub(in crate::pool::state) struct Capacity {
    pub(in crate::pool::state) workers: usize,
    /// How many of them can compute at one time.
    pub(in crate::pool::state) parallel: usize,
}

/// How many of the script's runs one tick has found at each activity.
#[derive(Clone, Copy, Default)]
pub(super) struct Census {
    pub(super) computing: usize,
    pub(super) sharing: usize,
    pub(super) idle: usize,
}

#[derive(Default)]
pub(super) struct History {
    expected: Expected,
    /// `None` until a run has ended.
    time: Option<RunTime>,
    load: Load,
}

/// From passing the door to the outcome. Both are moving averages, as TCP keeps of a round trip.
#[derive(Clone, Copy)]
struct RunTime {
    mean: Duration,
    deviation: Duration,
}

/// Sums that fade together. All but `ended` are seconds.
#[derive(Default)]
struct Load {
    ended: f64,
    /// How long it has had runs under way.
    span: f64,
    /// How long it has kept all the processors busy. Half of them count for half.
    computing: f64,
    /// The same, with runs that are sharing counted as if they computed.
    occupied: f64,
    /// What all its runs together have spent on waits of any kind, and on idle ones.
    waited: f64,
    idle: f64,
}

/// What to keep of sums over `events` and `seconds`, so that they stand for the recent past.
pub(super) fn kept_share(events: f64, seconds: f64, min_span: Duration) -> f64 {
    (MIN_EVENTS / events).max(min_span.as_secs_f64() / seconds).min(1.0)
}

impl Load {
    fn fade(&mut self, kept: f64) {
        let Self { ended, span, computing, occupied, waited, idle } = self;
        for sum in [ended, span, computing, occupied, waited, idle] {
            *sum *= kept;
        }
    }
}

impl History {
    pub(super) fn expected(&self) -> Expected {
        self.expected
    }

    pub(super) fn record_long_wait(&mut self) {
        self.expected.waits = Waits::Long;
    }

    /// A run that was cut off took at least this long, but got nothing done.
    pub(super) fn record_end(&mut self, used: Expected, time: Duration, was_cut_off: bool) {
        self.expected = used;
        self.time = Some(match self.time {
            None => RunTime { mean: time, deviation: Duration::ZERO },
            Some(RunTime { mean, deviation }) => RunTime {
                mean: (mean * 7 + time) / 8,
                deviation: (deviation * 3 + time.abs_diff(mean)) / 4,
            },
        });
        self.load.ended += f64::from(!was_cut_off);
        if self.load.ended > MAX_EVENTS {
            self.load.fade(0.5);
        }
    }

    pub(super) fn take_back_end(&mut self) {
        self.load.ended = (self.load.ended - 1.0).max(0.0);
    }

    pub(super) fn record_tick(&mut self, census: Census, elapsed: Duration, capacity: Capacity) {
        let Census { computing, sharing, idle } = census;
        let seconds = elapsed.as_secs_f64();
        let share_of = |runs: usize| (runs as f64 / capacity.parallel as f64).min(1.0);
        let load = &mut self.load;
        load.span += seconds;
        load.computing += seconds * share_of(computing);
        load.occupied += seconds * share_of(computing + sharing);
        load.waited += seconds * (sharing + idle) as f64;
        load.idle += seconds * idle as f64;
        let span = self.time.map_or(MIN_SPAN, |time| MIN_SPAN.max(time.mean * RUNS_PER_SPAN));
        load.fade(kept_share(load.ended, load.span, span));
    }

    /// The time that a run should have left to be likely to finish, if it joins `inside` others.
    /// Whatever the history, a request may wait for a tenth of its timeout, and keeps a tenth.
    pub(super) fn time_needed(&self, timeout: Duration, inside: usize) -> Duration {
        let likely = |RunTime { mean, deviation }| mean + Duration::max(2 * deviation, mean / 4);
        let behind_others = inside as f64 * self.load.occupied / self.load.ended.max(1.0);
        let behind_others = Duration::try_from_secs_f64(behind_others).unwrap_or(timeout);
        let needed = self.time.map_or(Duration::ZERO, |time| likely(time).max(behind_others));
        needed.clamp(timeout / 10, timeout - timeout / 10)
    }

    pub(super) fn is_straggler(&self, age: Duration) -> bool {
        self.time.is_some_and(|time| age > MIN_STRAGGLER_TIME.max(time.mean * STRAGGLER_FACTOR))
    }

    /// How many runs should be under way at once. By Little's law, that is the time that each should
    /// take, divided by the time that lies between two outcomes while the script is kept busy.
    pub(super) fn limit(&self, timeout: Duration, census: Census, capacity: Capacity) -> usize {
        let Load { ended, computing, occupied, waited, idle, .. } = self.load;
        let (runs, timeout) = (ended.max(1.0), timeout.as_secs_f64());
        // These are infinite for a script that no tick has found busy.
        let to_fill_processors =
            (RUNS_PER_WAIT * waited + runs * WORK_AHEAD.as_secs_f64()) / computing;
        // Runs may spend half of the time that their idle waits leave on waiting for each other.
        let to_end_in_time = (idle + runs * timeout) / 2.0 / occupied;
        // Before any has ended, a wait for the database may just be how long the script takes.
        let is_known = ended > 0.0 || occupied > timeout / 2.0;
        let limit =
            if is_known { to_fill_processors.min(to_end_in_time) } else { to_fill_processors };

        // With two runs, a worker has one to go on with while the other is replaced.
        let two_each = 2 * capacity.workers;
        let has_time_for_two = two_each as f64 * computing / runs <= timeout / 2.0;
        let least = if has_time_for_two { two_each } else { capacity.parallel };
        // Nothing tells how much work those that compute have left, and they fill the processors.
        let is_blind = ended == 0.0 && census.computing >= least;
        if is_blind { least } else { least.max(limit as usize) }
    }
}
