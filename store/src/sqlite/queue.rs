//! A queue of blocking tasks, and the threads that it starts for them as they are needed.

use crate::error::StoreError;
use parking_lot::{Condvar, Mutex};
use std::collections::VecDeque;
use std::sync::Arc;
use std::thread;
use std::time::Duration;
use tokio::sync::oneshot;

/// What one thread of a queue owns.
pub(super) trait Handler: 'static {
    type Task: Send;
    /// The most tasks that it takes at once.
    const AT_ONCE: usize;

    /// May ask to be called again after a while, even if no task has come.
    fn handle(&mut self, tasks: Vec<Self::Task>) -> Option<Duration>;
}

pub(super) struct Queue<H: Handler>(Arc<Shared<H>>);

struct Shared<H: Handler> {
    name: &'static str,
    max_threads: usize,
    new_handler: Box<dyn Fn() -> H + Send + Sync>,
    state: Mutex<State<H::Task>>,
    changed: Condvar,
}

struct State<Task> {
    tasks: VecDeque<Task>,
    threads: usize,
    /// Threads exit as soon as the queue is empty.
    draining: bool,
    /// Each closes when its thread has dropped its handler.
    exits: Vec<oneshot::Receiver<()>>,
}

impl<H: Handler> Queue<H> {
    pub(super) fn new(
        name: &'static str,
        max_threads: usize,
        new_handler: impl Fn() -> H + Send + Sync + 'static,
    ) -> Self {
        let state =
            State { tasks: VecDeque::new(), threads: 0, draining: false, exits: Vec::new() };
        Self(Arc::new(Shared {
            name,
            max_threads,
            new_handler: Box::new(new_handler),
            state: Mutex::new(state),
            changed: Condvar::new(),
        }))
    }

    pub(super) fn submit(&self, task: H::Task) -> Result<(), StoreError> {
        let mut state = self.0.state.lock();
        if !self.0.changed.notify_one() && state.threads < self.0.max_threads {
            let (exit, exited) = oneshot::channel();
            let shared = self.0.clone();
            let started = thread::Builder::new().name(self.0.name.into()).spawn(move || {
                shared.serve();
                let _ = exit.send(());
            });
            match started {
                Ok(_) => {
                    state.threads += 1;
                    state.exits.push(exited);
                }
                Err(error) if state.threads == 0 => return Err(StoreError::thread_failed(error)),
                Err(_) => {}
            }
        }
        state.tasks.push_back(task);
        Ok(())
    }

    pub(super) fn has_backlog(&self) -> bool {
        !self.0.state.lock().tasks.is_empty()
    }

    /// Returns when the queued tasks are done and the handlers are dropped.
    pub(super) async fn drain(&self) {
        for exited in self.start_draining() {
            let _ = exited.await;
        }
    }

    fn start_draining(&self) -> Vec<oneshot::Receiver<()>> {
        let mut state = self.0.state.lock();
        state.draining = true;
        self.0.changed.notify_all();
        std::mem::take(&mut state.exits)
    }
}

impl<H: Handler> Drop for Queue<H> {
    fn drop(&mut self) {
        self.start_draining();
    }
}

impl<H: Handler> Shared<H> {
    fn serve(&self) {
        let mut handler = (self.new_handler)();
        let mut alarm = None;
        while let Some(tasks) = self.next_tasks(alarm) {
            alarm = handler.handle(tasks);
        }
    }

    /// Gives no tasks when the alarm rings, and `None` when the thread is to exit.
    fn next_tasks(&self, alarm: Option<Duration>) -> Option<Vec<H::Task>> {
        let mut state = self.state.lock();
        while state.tasks.is_empty() {
            if state.draining {
                state.threads -= 1;
                return None;
            }
            match alarm {
                Some(delay) if self.changed.wait_for(&mut state, delay).timed_out() => break,
                Some(_) => {}
                None => self.changed.wait(&mut state),
            }
        }
        let count = state.tasks.len().min(H::AT_ONCE);
        Some(state.tasks.drain(..count).collect())
    }
}
