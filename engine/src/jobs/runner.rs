//! Takes a site's due jobs, up to its concurrency, and starts their attempts.
//!
//! The store wakes the runner when a job is due. It also looks once a second, for what another
//! process has written to SQLite, and for a wake-up that was lost.

use super::attempt::{Attempt, OUTAGE_PAUSE};
use super::crew::{Crew, Holding, POLL};
use super::{schedules, upkeep};
use crate::engine::Engine;
use crate::queue::{Taken, Turns};
use crate::release::Release;
use futures_util::future::BoxFuture;
use rex_store::StoreError;
use rex_system::fault_is_set;
use std::sync::Arc;
use std::time::Duration;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

/// Bounds the data that is read at once, at 1 MiB each.
const MAX_TAKEN_AT_ONCE: usize = 32;
/// How long a shutdown waits for the database: for jobs that are being taken, so as to hand them
/// back, and for the last tidying.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(2);

/// Runs the site's jobs and schedules. Returns once `stopping` has fired and every job has been
/// finished or handed back.
pub fn run(engine: Arc<Engine>, stopping: CancellationToken) -> BoxFuture<'static, ()> {
    Box::pin(async move {
        let crew = Arc::new(Crew::new(engine, stopping));
        let runner = Runner {
            crew: crew.clone(),
            turns: Turns::default(),
            attempts: JoinSet::new(),
            has_run_jobs: false,
            is_in_outage: false,
        };
        let beside = async { tokio::join!(upkeep::run(&crew), schedules::run(&crew.engine)) };
        let (has_run_jobs, _) =
            tokio::join!(runner.run(), crew.stopping.run_until_cancelled(beside));
        if has_run_jobs {
            timeout(SHUTDOWN_GRACE, upkeep::tidy_all(&crew.engine)).await.ok();
        }
    })
}

struct Runner {
    crew: Arc<Crew>,
    turns: Turns,
    attempts: JoinSet<()>,
    has_run_jobs: bool,
    is_in_outage: bool,
}

impl Runner {
    /// Gives whether it has run any job.
    async fn run(mut self) -> bool {
        let crew = self.crew.clone();
        // Only a site that has jobs needs Redis's subscription.
        let mut wakes = None;
        // A reload may bring the script that some jobs wait for.
        let mut installs = crew.engine.installs();
        let mut has_work = crew.has_work.subscribe();
        let polls = !fault_is_set("REX_FAULT_NO_JOB_POLL");
        while !crew.stopping.is_cancelled() {
            let release = crew.engine.release();
            let places = release.config().jobs.concurrency;
            let places = if *has_work.borrow_and_update() { places } else { 0 };
            let free = places.saturating_sub(self.attempts.len());
            let mut pause = POLL;
            if free > 0 {
                wakes.get_or_insert_with(|| release.services.store.wakes()).mark_unchanged();
                let give_up = async {
                    crew.stopping.cancelled().await;
                    sleep(SHUTDOWN_GRACE).await;
                };
                tokio::select! {
                    biased;
                    taken = self.take(&release, free) => pause = self.pause_after(taken),
                    () = give_up => break,
                }
            }
            drop(release);

            if !pause.is_zero() {
                let woken = async { wakes.as_mut()?.changed().await.ok() };
                tokio::select! {
                    biased;
                    Some(_) = self.attempts.join_next() => {}
                    Some(()) = woken, if free > 0 => {}
                    Ok(()) = installs.changed() => {}
                    Ok(()) = has_work.changed() => {}
                    () = sleep(pause), if polls => {}
                    () = crew.stopping.cancelled() => {}
                }
            }
            while self.attempts.try_join_next().is_some() {}
        }
        while self.attempts.join_next().await.is_some() {}
        self.has_run_jobs
    }

    /// Starts up to `free` jobs. Gives how long to wait before looking for more.
    async fn take(&mut self, release: &Arc<Release>, free: usize) -> Result<Duration, StoreError> {
        let mut limit = free.min(MAX_TAKEN_AT_ONCE);
        // While memory is short, requests go first, and jobs go on one at a time.
        if release.services.budget.is_exhausted() {
            if !self.attempts.is_empty() {
                return Ok(OUTAGE_PAUSE);
            }
            limit = 1;
        }
        let store = &release.services.store;
        let due = self.turns.next(store, limit, |name| release.has_job(name)).await?;
        if !due.stranded.is_empty() && self.crew.engine.stranded_jobs().is_empty() {
            self.crew.met_stranded.notify_one();
        }
        if due.rows.is_empty() {
            return Ok(POLL);
        }
        let taken = self.crew.take(release, &due.rows).await?;
        let may_be_more = due.rows.len() == limit || taken.len() < due.rows.len();
        for taken in taken {
            self.start(release.clone(), taken);
        }
        // A store that answers without waiting must not keep the thread from its requests.
        tokio::task::yield_now().await;
        Ok(if may_be_more { Duration::ZERO } else { POLL })
    }

    /// An outage is logged once.
    fn pause_after(&mut self, taken: Result<Duration, StoreError>) -> Duration {
        let was_in_outage = std::mem::replace(&mut self.is_in_outage, taken.is_err());
        taken.unwrap_or_else(|cause| {
            if !was_in_outage {
                tracing::warn!(site = self.crew.engine.name, "jobs wait for the database: {cause}");
            }
            POLL
        })
    }

    fn start(&mut self, release: Arc<Release>, taken: Taken) {
        let job = taken.lease.job();
        let crew = self.crew.clone();
        let holding = Holding::new(crew.clone(), job.id.clone());
        self.has_run_jobs = true;
        self.attempts.spawn(async move {
            Attempt { crew: &crew, release: &release }.run(taken).await;
            drop(holding);
        });
    }
}
