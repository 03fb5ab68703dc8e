//! Saves polling a future that is seldom ready each time that its busy task wakes.
//!
//! A connection's task wakes for every request, and `select!` polls all of its branches each time.
//! Polling a timer or a cancellation token takes a lock, while this costs one atomic load.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Wake, Waker};

/// Records that the inner future asked to be polled, and passes the wake-up on to the task.
struct WakeFlag {
    woken: AtomicBool,
    /// Never used up, so no wake-up is lost however it races with a poll.
    task: Waker,
}

impl Wake for WakeFlag {
    fn wake(self: Arc<Self>) {
        self.woken.store(true, Ordering::Release);
        self.task.wake_by_ref();
    }
}

/// Polls `future` only after it has woken its own waker. It must stay in one task.
pub(super) async fn poll_on_wake<F: Future>(future: F) -> F::Output {
    let task = poll_fn(|context| Poll::Ready(context.waker().clone())).await;
    let flag = Arc::new(WakeFlag { woken: AtomicBool::new(true), task });
    let waker = Waker::from(flag.clone());
    let mut future = pin!(future);
    poll_fn(|_| {
        // The load spares the common case the more costly swap.
        if !flag.woken.load(Ordering::Relaxed) || !flag.woken.swap(false, Ordering::Acquire) {
            return Poll::Pending;
        }
        future.as_mut().poll(&mut Context::from_waker(&waker))
    })
    .await
}

#[cfg(test)]
mod tests {
    use super::*;
    use parking_lot::Mutex;
    use std::sync::atomic::AtomicUsize;

    struct Count(AtomicUsize);

    impl Wake for Count {
        fn wake(self: Arc<Self>) {
            self.0.fetch_add(1, Ordering::Relaxed);
        }
    }

    #[test]
    fn only_a_wake_up_leads_to_a_poll_and_every_one_reaches_the_task() {
        let wakers = Mutex::new(Vec::new());
        let mut future = pin!(poll_on_wake(poll_fn(|context| {
            wakers.lock().push(context.waker().clone());
            Poll::<()>::Pending
        })));
        let count = Arc::new(Count(AtomicUsize::new(0)));
        let task = Waker::from(count.clone());
        let mut polls_so_far = || {
            assert!(future.as_mut().poll(&mut Context::from_waker(&task)).is_pending());
            wakers.lock().len()
        };
        assert_eq!([polls_so_far(), polls_so_far()], [1, 1]);
        wakers.lock()[0].wake_by_ref();
        wakers.lock()[0].wake_by_ref();
        assert_eq!(count.0.load(Ordering::Relaxed), 2);
        assert_eq!([polls_so_far(), polls_so_far()], [2, 2]);
    }
}
