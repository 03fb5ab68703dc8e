//! The pause before another try at starting workers, after one has failed to start.

use std::time::{Duration, Instant};

const FIRST_PAUSE: Duration = Duration::from_millis(10);
const MAX_PAUSE: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(super) struct Backoff {
    failures: u32,
    until: Option<Instant>,
}

impl Backoff {
    pub(super) fn is_over(&self, now: Instant) -> bool {
        self.until.is_none_or(|until| until <= now)
    }

    /// Doubles the pause. Workers that fail during one pause count once. `jitter`, from 0 to 1,
    /// picks a point in the pause's second half.
    pub(super) fn record_failure(&mut self, now: Instant, jitter: f64) {
        if self.is_over(now) {
            let pause = (FIRST_PAUSE * 2u32.pow(self.failures.min(16))).min(MAX_PAUSE);
            self.until = Some(now + pause.mul_f64(0.5 + jitter / 2.0));
            self.failures += 1;
        }
    }
}
