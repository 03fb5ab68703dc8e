//! How long to wait for a database server, and whether to send a call again.
//!
//! Time in which this process didn't run is not the server's fault, so waits are counted in short steps,
//! and a step counts the same however long it took.

use std::pin::pin;
use std::time::{Duration, Instant};

/// The longest wait for a connection to Redis, or for its reply to a small command.
pub(crate) const TIMEOUT: Duration = Duration::from_secs(2);
/// The pause after a failure before connecting again.
pub(crate) const RETRY_PAUSE: Duration = Duration::from_millis(100);
/// How long start-up waits for the deletion of keys that expired while no server ran.
pub(crate) const START_UP_SWEEP: Duration = Duration::from_secs(10);
const STEP: Duration = Duration::from_millis(250);

/// How often a call is sent again on a server that takes connections and then breaks them.
const MAX_BREAKS: u32 = 25;
const BREAK_PAUSE: Duration = Duration::from_millis(10);

/// The time allowed for moving this much data.
pub(crate) fn timeout_for(bytes: usize) -> Duration {
    TIMEOUT + Duration::from_secs((bytes >> 21) as u64)
}

/// Gives `None` after `limit`, or as soon as `gives_up` says so between steps.
pub(crate) async fn within_unless<T>(
    limit: Duration,
    gives_up: impl Fn() -> bool,
    work: impl Future<Output = T>,
) -> Option<T> {
    let mut work = pin!(work);
    let mut left = limit;
    while !left.is_zero() && !gives_up() {
        // The last step is short, so that a stop during the one before it isn't fatal either.
        let step = if left > STEP { STEP } else { left.min(STEP / 5) };
        if let Ok(result) = tokio::time::timeout(step, &mut work).await {
            return Some(result);
        }
        left -= step;
    }
    None
}

pub(crate) async fn within<T>(limit: Duration, work: impl Future<Output = T>) -> Option<T> {
    within_unless(limit, || false, work).await
}

/// A failure that may pass.
#[derive(Clone, Copy)]
pub(crate) enum Setback {
    /// The connection ended.
    Broken,
    TimedOut,
    /// The server is not the working primary now.
    Refused,
    /// No connection could be made.
    Down,
}

/// What one call has been through.
pub(crate) struct Patience {
    counted_until: Instant,
    waited: Duration,
    breaks: u32,
    timeouts: u32,
    refusals: u32,
}

impl Patience {
    pub(crate) fn new() -> Self {
        let counted_until = Instant::now();
        Self { counted_until, waited: Duration::ZERO, breaks: 0, timeouts: 0, refusals: 0 }
    }

    /// Counts a failure, and gives the pause before the call is sent again, unless it must fail.
    /// Even with no `outage_wait`, it gets a new connection or two: the fault may be in the old one.
    pub(crate) fn pause_after(
        &mut self,
        setback: Setback,
        outage_wait: Duration,
    ) -> Option<Duration> {
        let now = Instant::now();
        self.waited += (now - self.counted_until).min(TIMEOUT + RETRY_PAUSE);
        self.counted_until = now;
        let deserves_another = match setback {
            Setback::Broken => {
                self.breaks += 1;
                match self.breaks {
                    1 => return Some(Duration::ZERO),
                    ..=MAX_BREAKS => return Some(BREAK_PAUSE),
                    _ => false,
                }
            }
            Setback::TimedOut => {
                self.timeouts += 1;
                self.timeouts <= 1
            }
            Setback::Refused => {
                self.refusals += 1;
                self.refusals <= 2
            }
            Setback::Down => false,
        };
        (deserves_another || self.waited < outage_wait).then_some(RETRY_PAUSE)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn time_in_which_the_process_does_not_run_is_not_counted() {
        let limit = 2 * STEP;
        let work = async {
            tokio::task::yield_now().await;
            std::thread::sleep(limit + STEP);
            tokio::time::sleep(Duration::from_millis(1)).await;
        };
        assert_eq!(within(limit, work).await, Some(()));
        assert_eq!(within(STEP / 10, std::future::pending::<()>()).await, None);
    }
}
