//! A queue of blocking jobs, and the threads that it starts for them as they are needed.

use super::thread_failed;
use crate::StoreError;
use parking_lot::{Condvar, Mutex};
use std::collections::VecDeque;
use std::sync::Arc;
use std::thread;
use std::time::Duration;
use tokio::sync::oneshot;

/// What one thread of a lane owns.
pub(super) trait Worker: 'static {
    type Job: Send;
    /// The most jobs that it takes at once.
    const BATCH: usize;

    /// May ask to be called again after a while, even if no job has come.
    fn work(&mut self, jobs: Vec<Self::Job>) -> Option<Duration>;
}

pub(super) struct Lane<W: Worker>(Arc<Shared<W>>);

struct Shared<W: Worker> {
    name: &'static str,
    max_threads: usize,
    new_worker: Box<dyn Fn() -> W + Send + Sync>,
    state: Mutex<State<W::Job>>,
    changed: Condvar,
}

struct State<Job> {
    jobs: VecDeque<Job>,
    threads: usize,
    /// Threads exit as soon as the queue is empty.
    draining: bool,
    /// Each closes when its thread has dropped its worker.
    exits: Vec<oneshot::Receiver<()>>,
}

impl<W: Worker> Lane<W> {
    pub(super) fn new(
        name: &'static str,
        max_threads: usize,
        new_worker: impl Fn() -> W + Send + Sync + 'static,
    ) -> Self {
        let state = State { jobs: VecDeque::new(), threads: 0, draining: false, exits: Vec::new() };
        Self(Arc::new(Shared {
            name,
            max_threads,
            new_worker: Box::new(new_worker),
            state: Mutex::new(state),
            changed: Condvar::new(),
        }))
    }

    pub(super) fn submit(&self, job: W::Job) -> Result<(), StoreError> {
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
                Err(error) if state.threads == 0 => return Err(thread_failed(error)),
                Err(_) => {}
            }
        }
        state.jobs.push_back(job);
        Ok(())
    }

    pub(super) fn has_backlog(&self) -> bool {
        !self.0.state.lock().jobs.is_empty()
    }

    /// Returns when the queued jobs are done and the workers are dropped.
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

impl<W: Worker> Drop for Lane<W> {
    fn drop(&mut self) {
        self.start_draining();
    }
}

impl<W: Worker> Shared<W> {
    fn serve(&self) {
        let mut worker = (self.new_worker)();
        let mut alarm = None;
        while let Some(jobs) = self.next_batch(alarm) {
            alarm = worker.work(jobs);
        }
    }

    /// Gives no jobs when the alarm rings, and `None` when the thread is to exit.
    fn next_batch(&self, alarm: Option<Duration>) -> Option<Vec<W::Job>> {
        let mut state = self.state.lock();
        while state.jobs.is_empty() {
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
        let count = state.jobs.len().min(W::BATCH);
        Some(state.jobs.drain(..count).collect())
    }
}
