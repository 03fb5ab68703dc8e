//! Room in the budget for something that a client is sending.

use super::counts::REFUSED_BODIES;
use rex_engine::budget::{Need, Permit, Share};
use rex_engine::failure::{ErrorCode, Failure};
use std::time::{Duration, Instant};

/// This little needs no permit, so small requests are served however short the budget is.
pub(super) const FREE_BYTES: usize = 4 << 10;
/// The wait for more room, once some of the body has been read and is not counted meanwhile.
const GROWTH_WAIT: Duration = Duration::from_secs(1);

/// Each body that waits keeps its connection's buffers. So one may wait for this much of the budget,
/// and any more are refused at once.
const BUDGET_BYTES_FOR_EACH_WAITER: usize = 256 << 10;
const MIN_WAITERS: usize = 256;
/// Once the first body has waited for this part of its time, the queue is standing. Those behind it
/// would hardly be served, so any more are refused at once.
const STANDING_AFTER_ONE_IN: u32 = 5;

pub(super) struct Reservation<'a> {
    budget: &'a Share,
    /// How long the first permit may be waited for. The client's bytes stay in the kernel.
    wait: Duration,
    began: Instant,
    bytes: usize,
    permit: Option<Permit>,
}

impl<'a> Reservation<'a> {
    pub(super) fn new(budget: &'a Share, wait: Duration) -> Self {
        Self { budget, wait, began: Instant::now(), bytes: FREE_BYTES, permit: None }
    }

    /// Makes room for `bytes` in all, and for the copy that goes to a worker.
    pub(super) async fn grow_to(&mut self, bytes: usize) -> Result<(), Failure> {
        if bytes <= self.bytes {
            return Ok(());
        }
        // It asks for the whole and holds no part, so that two bodies never wait for each other.
        let wait = match self.permit.take() {
            Some(_) => self.wait.min(GROWTH_WAIT),
            None if self.queue_is_full() || self.queue_is_standing() => Duration::ZERO,
            None => self.wait,
        };
        let reserve = self.budget.reserve(bytes.saturating_mul(2), Need::New, self.began);
        let Ok(permit) = Box::pin(tokio::time::timeout(wait, reserve)).await else {
            REFUSED_BODIES.increment();
            let cause = format!("no room for a body of {bytes} bytes (buffer_limit_mb)");
            return Err(ErrorCode::Overloaded.because(cause));
        };
        self.permit = Some(permit);
        self.bytes = bytes;
        Ok(())
    }

    fn queue_is_full(&self) -> bool {
        let status = self.budget.budget().status();
        status.buffer_waiters >= MIN_WAITERS.max(status.buffer_limit / BUDGET_BYTES_FOR_EACH_WAITER)
    }

    fn queue_is_standing(&self) -> bool {
        self.budget.budget().longest_wait_of_new_work() > self.wait / STANDING_AFTER_ONE_IN
    }

    /// A permit for just the `bytes` that came. The invocation counts its own copy.
    pub(super) fn settle(self, bytes: usize) -> Option<Permit> {
        (bytes > FREE_BYTES).then(|| self.budget.charge(bytes))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use futures_util::FutureExt;
    use rex_engine::budget::Budget;

    #[tokio::test(start_paused = true)]
    async fn only_so_many_bodies_wait_for_room() {
        let share = Budget::new(1 << 20, 1, 1).share();
        let _all = share.charge(1 << 20);
        let wait = Duration::from_secs(60);
        let reserve = async || Reservation::new(&share, wait).grow_to(100_000).await.is_ok();
        let mut waiting: Vec<_> = (0..MIN_WAITERS).map(|_| Box::pin(reserve())).collect();
        assert!(waiting.iter_mut().all(|body| body.now_or_never().is_none()));
        let began = tokio::time::Instant::now();
        assert!(!reserve().await);
        assert!(began.elapsed() < wait);
    }

    #[tokio::test(start_paused = true)]
    async fn a_burst_of_bodies_waits_and_a_standing_queue_refuses_at_once() {
        let share = Budget::new(1 << 20, 1, 1).share();
        let all = share.charge(1 << 20);
        let reserve = async || {
            Reservation::new(&share, Duration::from_secs(15)).grow_to(100_000).await.is_ok()
        };
        let (mut first, mut second) = (Box::pin(reserve()), Box::pin(reserve()));
        assert_eq!((&mut first).now_or_never(), None);
        tokio::time::sleep(Duration::from_secs(2)).await;
        assert_eq!((&mut second).now_or_never(), None);

        tokio::time::sleep(Duration::from_secs(2)).await;
        let began = tokio::time::Instant::now();
        assert!(!reserve().await);
        assert!(began.elapsed() < Duration::from_secs(1));
        drop(all);
        assert!(first.await && second.await && reserve().await);
    }
}
