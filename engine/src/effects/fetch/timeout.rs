//! Time limits on an upstream, which don't count the time for which this process was stopped.
//!
//! After a SIGSTOP, a paused container or a suspended machine, every timer is overdue, although the
//! answer may have been waiting in the socket all along. So the time is counted in short steps, and
//! a step that took far too long is not counted.

use super::error::Cause;
use rex_system::clock;
use std::pin::pin;
use std::time::Duration;

const MIN_STEP: Duration = Duration::from_millis(250);
const MAX_STEPS: u32 = 32;
/// A timer that fires this late was held up by more than a busy thread.
const LATE: Duration = Duration::from_millis(250);

/// One limit that may be spent over several waits.
pub(super) struct Timeout {
    limit: Duration,
    left: Duration,
}

impl Timeout {
    pub(super) fn new(limit: Duration) -> Self {
        Self { limit, left: limit }
    }

    pub(super) async fn run<T>(
        &mut self,
        work: impl Future<Output = Result<T, Cause>>,
    ) -> Result<T, Cause> {
        let mut work = pin!(work);
        while !self.left.is_zero() {
            let step = self.left.min(MIN_STEP.max(self.limit / MAX_STEPS));
            let began = clock::now();
            let finished = tokio::time::timeout(step, &mut work).await;
            let spent = clock::since(began);
            if spent < step + LATE {
                self.left = self.left.saturating_sub(spent);
            }
            if let Ok(result) = finished {
                return result;
            }
        }
        Err(Cause::TimedOut(self.limit))
    }
}
