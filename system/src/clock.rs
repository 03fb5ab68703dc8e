//! The one clock of the engine and the store. It is the runtime's, so a test that pauses its runtime
//! owns the time.

use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

pub fn now() -> Instant {
    tokio::time::Instant::now().into_std()
}

pub fn since(start: Instant) -> Duration {
    now().saturating_duration_since(start)
}

/// The time of day. Unlike [`now`], it can step back.
pub fn since_epoch() -> Duration {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default()
}

/// The time of day in Unix milliseconds.
pub fn now_ms() -> u64 {
    since_epoch().as_millis() as u64
}
