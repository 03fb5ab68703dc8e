//! The one clock of the engine, the store and the workers. It is the runtime's, so a test that
//! pauses its runtime owns the time.

use std::cell::Cell;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

/// How far the time of day is ahead of the machine's.
static AHEAD_MICROS: AtomicU64 = AtomicU64::new(0);
/// The least that [`unique_micros`] may give next.
static NEXT_UNIQUE: AtomicU64 = AtomicU64::new(0);

thread_local! {
    static SIMULATED: Cell<Option<Simulated>> = const { Cell::new(None) };
}

/// A simulation's own time of day, which owes nothing to the machine or to other threads.
#[derive(Clone, Copy)]
struct Simulated {
    began: Instant,
    began_since_epoch: Duration,
    next_unique: u64,
}

pub fn now() -> Instant {
    tokio::time::Instant::now().into_std()
}

pub fn since(start: Instant) -> Duration {
    now().saturating_duration_since(start)
}

/// The time of day. Unlike [`now`], it can step back.
pub fn since_epoch() -> Duration {
    if let Some(simulated) = simulated() {
        return simulated.began_since_epoch + since(simulated.began);
    }
    let machine = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
    machine + advanced()
}

/// The time of day in Unix milliseconds.
pub fn now_ms() -> u64 {
    since_epoch().as_millis() as u64
}

/// The time of day in Unix microseconds, but later than any that this process was given before.
pub fn unique_micros() -> u64 {
    let micros = since_epoch().as_micros() as u64;
    if let Some(simulated) = simulated() {
        let unique = micros.max(simulated.next_unique);
        SIMULATED.set(Some(Simulated { next_unique: unique + 1, ..simulated }));
        return unique;
    }
    NEXT_UNIQUE.fetch_max(micros, Relaxed);
    NEXT_UNIQUE.fetch_add(1, Relaxed)
}

/// Moves the whole process's time of day ahead, for a project's tests. Timers are not affected.
pub fn advance(by: Duration) {
    let micros = u64::try_from(by.as_micros()).unwrap_or(u64::MAX);
    // Far enough for any test, and sums of times stay far from overflowing.
    let add = |ahead: u64| Some(ahead.saturating_add(micros).min(u64::MAX / 4));
    AHEAD_MICROS.fetch_update(Relaxed, Relaxed, add).ok();
}

/// The sum of every [`advance`].
pub fn advanced() -> Duration {
    Duration::from_micros(AHEAD_MICROS.load(Relaxed))
}

/// Undoes every [`advance`].
pub fn reset() {
    AHEAD_MICROS.store(0, Relaxed);
    NEXT_UNIQUE.store(0, Relaxed);
}

/// Gives this thread to a simulation, for good: its time of day starts at `since_epoch` and follows
/// its runtime, and its random values all come from `seed`. Does nothing to the time, or to any
/// secret value, in a release build.
pub fn simulate(since_epoch: Duration, seed: u64) {
    fastrand::seed(seed);
    SIMULATED.set(Some(Simulated { began: now(), began_since_epoch: since_epoch, next_unique: 0 }));
}

/// Whether [`simulate`] has this thread. Always false in a release build.
pub fn is_simulated() -> bool {
    simulated().is_some()
}

fn simulated() -> Option<Simulated> {
    if cfg!(feature = "faults") { SIMULATED.get() } else { None }
}
