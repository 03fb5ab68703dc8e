//! Keeps a future that is seldom ready from being polled at each wake-up of a busy task.

use futures_util::task::AtomicWaker;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Wake, Waker};

struct Bell {
    rung: AtomicBool,
    task: AtomicWaker,
}

impl Wake for Bell {
    fn wake(self: Arc<Self>) {
        self.rung.store(true, Ordering::Release);
        self.task.wake();
    }
}

/// Polls `future` only when it has asked for that. It must stay in one task.
pub(super) async fn rarely<F: Future>(future: F) -> F::Output {
    let bell = Arc::new(Bell { rung: AtomicBool::new(true), task: AtomicWaker::new() });
    let (mut future, waker) = (pin!(future), Waker::from(bell.clone()));
    poll_fn(|context| {
        if !(bell.rung.load(Ordering::Relaxed) && bell.rung.swap(false, Ordering::Acquire)) {
            return Poll::Pending;
        }
        bell.task.register(context.waker());
        future.as_mut().poll(&mut Context::from_waker(&waker))
    })
    .await
}
