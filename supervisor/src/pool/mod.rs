//! A site's worker processes: the queue, deadlines, restarts and rolling reloads.
//!
//! [`roster`] makes every decision. The rest is the shell that gives it sockets, processes and
//! time. Nothing here knows of HTTP.

mod generation;
mod link;
mod process;
mod roster;
mod socket;
mod status;

pub(crate) use generation::{Generation, Staffing};
pub(crate) use process::Nursery;
pub(crate) use roster::{Event, QueueFull, Rejection, Work};
pub(crate) use status::PoolStatus;

use crate::threads::Threads;
use parking_lot::Mutex;
use rex_protocol::SandboxLayers;
use roster::{JobId, Roster};
use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};
use tokio::sync::Notify;

/// One timer serves every deadline, so this is how late one can be.
const TICK: Duration = Duration::from_millis(10);

pub(crate) struct Pool(Arc<Shared>);

struct Shared {
    site: String,
    roster: Mutex<Roster>,
    nursery: Nursery,
    staff_changed: Notify,
    /// Changed only under the roster's lock.
    clock_stopped: AtomicBool,
}

impl Shared {
    /// Works on the roster, then starts the workers that it asks for, and its clock.
    fn act<T>(self: &Arc<Self>, work: impl FnOnce(&mut Roster) -> T) -> T {
        let mut roster = self.roster.lock();
        let result = work(&mut roster);
        for hire in roster.take_hires() {
            self.nursery.threads.get(hire.thread).spawn(link::employ(self.clone(), hire));
        }
        if self.clock_stopped.load(Ordering::Relaxed) {
            self.clock_stopped.store(false, Ordering::Relaxed);
            tokio::spawn(self.clone().keep_time());
        }
        result
    }

    fn change(self: &Arc<Self>, work: impl FnOnce(&mut Roster)) {
        self.act(work);
        self.staff_changed.notify_waiters();
    }

    /// Ticks until the pool is at rest, so that an idle server sleeps.
    async fn keep_time(self: Arc<Self>) {
        let mut last = Instant::now();
        loop {
            tokio::time::sleep(TICK).await;
            let now = Instant::now();
            // If this process was itself held up, its workers are not to blame for the silence.
            let elapsed = (now - std::mem::replace(&mut last, now)).min(2 * TICK);
            self.act(|roster| roster.tick(now, elapsed));
            let roster = self.roster.lock();
            if roster.is_at_rest() {
                return self.clock_stopped.store(true, Ordering::Relaxed);
            }
        }
    }

    async fn until(&self, holds: impl Fn(&Roster) -> bool) {
        loop {
            let changed = self.staff_changed.notified();
            if holds(&self.roster.lock()) {
                return;
            }
            changed.await;
        }
    }
}

impl Pool {
    pub(crate) fn new(site: &str, nursery: Nursery) -> Self {
        Self(Arc::new(Shared {
            roster: Mutex::new(Roster::new(site.to_owned(), nursery.threads.count())),
            site: site.to_owned(),
            nursery,
            staff_changed: Notify::new(),
            clock_stopped: AtomicBool::new(true),
        }))
    }

    /// Returns once one worker has proved the generation. The others then roll over to it.
    pub(crate) async fn adopt(&self, next: Arc<Generation>) -> Result<SandboxLayers, Rejection> {
        let verdict = self.0.act(|roster| roster.propose(next, Instant::now()));
        verdict.await.unwrap_or_else(|_| Err(Rejection::NoStart("the pool is closing".to_owned())))
    }

    /// Returns once every worker is up to date, and those that have finished draining are gone.
    pub(crate) async fn fully_staffed(&self) {
        self.0.until(|roster| roster.is_fully_staffed() && !roster.has_leavers()).await;
    }

    /// Ends every worker, and returns when all are reaped.
    pub(crate) async fn close(&self) {
        self.0.act(Roster::close);
        self.0.until(|roster| roster.workers.is_empty()).await;
    }

    pub(crate) fn submit(&self, work: Work) -> Result<Ticket<'_>, QueueFull> {
        let job = self.0.act(|roster| roster.submit(work, Threads::current()))?;
        Ok(Ticket { shared: &self.0, job })
    }

    pub(crate) fn site(&self) -> &str {
        &self.0.site
    }

    pub(crate) fn status(&self) -> PoolStatus {
        PoolStatus::of(&self.0.roster.lock())
    }
}

/// The hold on a job. Dropping it cancels the run.
pub(crate) struct Ticket<'a> {
    shared: &'a Shared,
    job: JobId,
}

impl Ticket<'_> {
    pub(crate) async fn next(&self) -> Event {
        self.event(|_| true).await
    }

    /// Waits for the deadline alone, leaving any other event for [`next`](Self::next).
    pub(crate) async fn expired(&self) {
        self.event(|event| *event == Event::Expired).await;
    }

    pub(crate) fn resume(&self, now_ms: Option<u64>, answer: &[u8]) {
        self.shared.roster.lock().resume(self.job, now_ms, answer);
    }

    /// Runs the job again from its start, after [`Event::Lost`].
    pub(crate) fn retry(&self) {
        self.shared.roster.lock().retry(self.job);
    }

    fn event(&self, wanted: fn(&mut Event) -> bool) -> impl Future<Output = Event> {
        poll_fn(move |task| self.shared.roster.lock().poll_event(self.job, wanted, task.waker()))
    }
}

impl Drop for Ticket<'_> {
    fn drop(&mut self) {
        self.shared.roster.lock().release(self.job);
    }
}
