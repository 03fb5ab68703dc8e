//! Claims a site's due jobs, up to its concurrency, and takes over from supervisors that have died.
//!
//! The store wakes the runner when a job is added. It also looks once a second, for what another
//! process has written to SQLite, and for a wake-up that was lost.

use super::attempt::{Attempt, OUTAGE_PAUSE};
use super::schedules;
use crate::engine::Engine;
use crate::metrics::Usage;
use crate::queue::{self, Claimed};
use crate::release::Release;
use parking_lot::Mutex;
use rex_store::StoreError;
use rex_system::clock;
use rex_system::clock::now_ms;
use rex_system::fault_is_set;
use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;
use tokio::task::JoinSet;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

const POLL: Duration = Duration::from_secs(1);
/// Bounds the data that is read at once, at 1 MiB each.
const MAX_CLAIMS_AT_ONCE: usize = 32;
/// How long a shutdown waits for claims that are under way, so as to hand those jobs back.
const CLAIM_GRACE: Duration = Duration::from_secs(2);
/// How often to look for long journals whose deletion was cut short.
const SWEEP_INTERVAL: Duration = Duration::from_secs(600);

/// The ids of the jobs that this runner holds.
type Held = Arc<Mutex<HashSet<String>>>;

/// Runs the site's jobs and schedules. Returns once `stopping` has fired and every job has been
/// finished or handed back.
pub async fn run(engine: Arc<Engine>, stopping: CancellationToken) {
    let held = Held::default();
    let runner = Runner {
        engine: engine.clone(),
        stopping: stopping.clone(),
        held: held.clone(),
        attempts: JoinSet::new(),
        last_usage: HashMap::new(),
        is_in_outage: false,
    };
    let upkeep = async { tokio::join!(take_over(&engine, &held), schedules::run(&engine)) };
    tokio::join!(runner.run(), stopping.run_until_cancelled(upkeep));
}

/// For tests: runs every job to its end, one at a time and in the order that they are due, without
/// waiting for any. Gives how many succeeded.
pub async fn run_all(engine: &Engine) -> Result<u64, StoreError> {
    let stopping = CancellationToken::new();
    let mut succeeded = 0;
    loop {
        let release = engine.release();
        let store = &release.services.store;
        let has_script = |name: &str| release.routes.job(name).is_some();
        let due = queue::find_due(store, u64::MAX, 1, has_script).await?;
        if due.rows.is_empty() {
            return Ok(succeeded);
        }
        for claimed in queue::claim(store, &due.rows, release.config().jobs.lease).await? {
            let Some(script) = release.routes.job(&claimed.lease.job().name) else { continue };
            let expected = Usage::default();
            let attempt =
                Attempt { engine, release: &release, script, expected, stopping: &stopping };
            succeeded += u64::from(Box::pin(attempt.run(claimed)).await.has_succeeded);
        }
    }
}

struct Runner {
    engine: Arc<Engine>,
    stopping: CancellationToken,
    held: Held,
    /// Each gives its job's name and what it used.
    attempts: JoinSet<(String, Usage)>,
    last_usage: HashMap<String, Usage>,
    is_in_outage: bool,
}

impl Runner {
    async fn run(mut self) {
        let (engine, stopping) = (&self.engine.clone(), self.stopping.clone());
        // Only a site that has jobs needs Redis's subscription.
        let mut wakes = None;
        // A reload may bring the first job script, or the one that some jobs wait for.
        let mut installs = engine.installs();
        let polls = !fault_is_set("REX_FAULT_NO_JOB_POLL");
        while !stopping.is_cancelled() {
            let release = engine.release();
            let free = capacity(&release).saturating_sub(self.attempts.len());
            let mut pause = POLL;
            if free > 0 {
                wakes.get_or_insert_with(|| release.services.store.wakes()).mark_unchanged();
                let give_up = async {
                    stopping.cancelled().await;
                    sleep(CLAIM_GRACE).await;
                };
                tokio::select! {
                    claimed = self.claim(&release, free) => pause = self.pause_after(engine, claimed),
                    () = give_up => break,
                }
            }
            drop(release);

            if !pause.is_zero() {
                let woken = async { wakes.as_mut()?.changed().await.ok() };
                tokio::select! {
                    Some(ended) = self.attempts.join_next() => self.last_usage.extend(ended),
                    Some(()) = woken, if free > 0 => {}
                    Ok(()) = installs.changed() => {}
                    () = sleep(pause), if polls => {}
                    () = stopping.cancelled() => {}
                }
            }
            while let Some(ended) = self.attempts.try_join_next() {
                self.last_usage.extend(ended);
            }
        }
        while self.attempts.join_next().await.is_some() {}
    }

    /// Starts up to `free` jobs. Gives how long it is until there may be another.
    async fn claim(&mut self, release: &Arc<Release>, free: usize) -> Result<Duration, StoreError> {
        let mut limit = free.min(MAX_CLAIMS_AT_ONCE);
        // While memory is short, requests go first, and jobs go on one at a time.
        if release.services.budget.is_exhausted() {
            if !self.attempts.is_empty() {
                return Ok(OUTAGE_PAUSE);
            }
            limit = 1;
        }
        let store = &release.services.store;
        let has_script = |name: &str| release.routes.job(name).is_some();
        let due = queue::find_due(store, now_ms(), limit, has_script).await?;
        if !due.rows.is_empty() {
            for claimed in queue::claim(store, &due.rows, release.config().jobs.lease).await? {
                self.start(release.clone(), claimed);
            }
        }
        if due.rows.len() == limit {
            // A store that answers without waiting must not keep the thread from its requests.
            tokio::task::yield_now().await;
            return Ok(Duration::ZERO);
        }
        Ok(time_until(due.next_ms, POLL))
    }

    /// An outage is logged once.
    fn pause_after(&mut self, engine: &Engine, claimed: Result<Duration, StoreError>) -> Duration {
        let was_in_outage = self.is_in_outage;
        self.is_in_outage = claimed.is_err();
        match claimed {
            Ok(pause) => pause,
            Err(cause) => {
                if !was_in_outage {
                    tracing::warn!(site = engine.name, "jobs wait for the database: {cause}");
                }
                POLL
            }
        }
    }

    fn start(&mut self, release: Arc<Release>, claimed: Claimed) {
        let job = claimed.lease.job();
        let name = job.name.clone();
        let Some(script) = release.routes.job(&name) else { return };
        // Until it is known, a job is taken to wait long, and so is spread over the workers.
        let unknown = Usage { gas: 0, waits_long: true };
        let expected = self.last_usage.get(&name).copied().unwrap_or(unknown);
        let holding = Holding::new(&self.held, job.id.clone());
        let (engine, stopping) = (self.engine.clone(), self.stopping.clone());
        self.attempts.spawn(async move {
            let (engine, stopping) = (&*engine, &stopping);
            let attempt = Attempt { engine, release: &release, script, expected, stopping };
            let report = attempt.run(claimed).await;
            drop(holding);
            (name, report.usage)
        });
    }
}

/// How many jobs the site may run here.
fn capacity(release: &Release) -> usize {
    if release.services.job_names.is_empty() { 0 } else { release.config().jobs.concurrency }
}

fn time_until(time_ms: Option<u64>, at_most: Duration) -> Duration {
    let wait = time_ms.map(|time| Duration::from_millis(time.saturating_sub(now_ms())));
    wait.map_or(at_most, |wait| wait.min(at_most))
}

/// Lists a job as held until it is dropped, also by a panic.
struct Holding {
    held: Held,
    id: String,
}

impl Holding {
    fn new(held: &Held, id: String) -> Self {
        held.lock().insert(id.clone());
        Self { held: held.clone(), id }
    }
}

impl Drop for Holding {
    fn drop(&mut self) {
        self.held.lock().remove(&self.id);
    }
}

/// Puts jobs whose lease has run out back in the queue, for ever.
///
/// The runner's own are left alone: each hands itself back, with the entries that it has yet to
/// store. After an outage, other supervisors are given time to do the same.
async fn take_over(engine: &Engine, held: &Held) {
    let mut next_sweep = clock::now();
    let mut is_after_outage = false;
    loop {
        let release = engine.release();
        let store = release.services.store.clone();
        let runs_jobs = capacity(&release) > 0;
        drop(release);
        let mut next_ms = None;
        if runs_jobs {
            let asked = clock::now();
            let is_spared = |id: &str| {
                is_after_outage || clock::since(asked) > POLL || held.lock().contains(id)
            };
            let result = queue::requeue_expired(&store, is_spared).await;
            is_after_outage = result.is_err();
            next_ms = result.unwrap_or_default();
            if asked >= next_sweep && queue::sweep_discarded_journals(&store).await.is_ok() {
                next_sweep = asked + SWEEP_INTERVAL;
            }
        }
        sleep(time_until(next_ms, POLL)).await;
    }
}
