//! Wakes the clients of a large channel a few at a time.
//!
//! Woken all at once, they would hold up every request on their thread until the last had been
//! written to. This way the thread looks at its other work in between. And the events that come
//! meanwhile share one write to each client that is still waiting.

use parking_lot::Mutex;
use std::collections::VecDeque;
use std::sync::Arc;
use std::task::Waker;
use tokio::runtime::Handle;

/// Writing to this many takes a few hundred microseconds.
pub(super) const WOKEN_AT_ONCE: usize = 48;

pub(super) struct WakeQueue {
    /// Events also come from the database's threads, which have no runtime.
    runtime: Option<Handle>,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    waiting: VecDeque<Waker>,
    has_task: bool,
}

impl Default for WakeQueue {
    fn default() -> Self {
        Self { runtime: Handle::try_current().ok(), state: Arc::default() }
    }
}

impl WakeQueue {
    pub(super) fn push(&self, tasks: Vec<Waker>) {
        let Some(runtime) = &self.runtime else {
            tasks.into_iter().for_each(Waker::wake);
            return;
        };
        let had_task = {
            let mut state = self.state.lock();
            state.waiting.extend(tasks);
            std::mem::replace(&mut state.has_task, true)
        };
        if !had_task {
            runtime.spawn(wake_in_turn(self.state.clone()));
        }
    }
}

async fn wake_in_turn(state: Arc<Mutex<State>>) {
    loop {
        let next: Vec<Waker> = {
            let mut state = state.lock();
            if state.waiting.is_empty() {
                *state = State::default();
                return;
            }
            let count = state.waiting.len().min(WOKEN_AT_ONCE);
            state.waiting.drain(..count).collect()
        };
        next.into_iter().for_each(Waker::wake);
        tokio::task::yield_now().await;
    }
}
