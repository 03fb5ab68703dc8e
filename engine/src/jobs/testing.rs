//! Runs jobs for a project's test: one at a time, in the order that they are due, with no runner.

use super::attempt::Attempt;
use super::crew::Crew;
use super::upkeep::tidy_all;
use crate::engine::Engine;
use crate::queue::{self, Job, Pause};
use futures_util::future::BoxFuture;
use rex_store::StoreError;
use rex_system::clock;
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;
use tokio_util::sync::CancellationToken;

/// Past this many wakes of one job, or this many jobs far down a chain, there seems to be no end.
const MAX_ROUNDS: u32 = 1_000;
/// A job is far down a chain if this many jobs led to it, each enqueued by the one before.
const FAR_DEPTH: u32 = 10;

#[derive(Clone, Copy, PartialEq)]
pub enum Reach {
    /// Only what is due by the test's clock.
    Due,
    /// All that time alone would bring.
    Ahead,
}

#[derive(Debug, thiserror::Error)]
pub enum RunError {
    #[error(
        "the job {name:?} {habit} without end ({MAX_ROUNDS} times so far); step through it with \
         time.advance(ms) and run-jobs({{due: true}})"
    )]
    Endless { name: String, habit: &'static str },
    #[error(transparent)]
    Store(#[from] StoreError),
}

/// Gives how many jobs succeeded.
pub fn run_all(engine: &Arc<Engine>, reach: Reach) -> BoxFuture<'_, Result<u64, RunError>> {
    Box::pin(async move {
        let crew = Crew::new(engine.clone(), CancellationToken::new());
        let release = engine.release();
        let store = &release.services.store;
        let has_script = |name: &str| release.has_job(name);
        let mut rounds = Rounds::default();
        let mut succeeded = 0;
        loop {
            tidy_all(engine).await?;
            while queue::promote(store).await?.is_some_and(|next_ms| next_ms <= clock::now_ms()) {}
            let row = match queue::first_due(store, has_script).await? {
                None if reach == Reach::Ahead => queue::first_later(store, has_script).await?,
                row => row,
            };
            let Some(row) = row else { return Ok(succeeded) };
            for taken in crew.take(&release, &[row]).await? {
                // A script sees the time of a sleep or a timeout pass. A delay or a pause is only skipped.
                let wakes = matches!(taken.pause, Some(Pause::Sleep | Pause::Signal(_)));
                if wakes && let Some(due_ms) = taken.lease.job().due_ms() {
                    clock::advance(Duration::from_millis(due_ms.saturating_sub(clock::now_ms())));
                }
                rounds.count(taken.lease.job(), wakes)?;
                let attempt = Attempt { crew: &crew, release: &release };
                succeeded += u64::from(Box::pin(attempt.run(taken)).await);
            }
        }
    })
}

#[derive(Default)]
struct Rounds {
    /// How many jobs led to each that has run, under an id that was made as it started. Ids sort by
    /// age, so the entry before a job's own id is that of the job which enqueued it.
    depths: BTreeMap<String, u32>,
    far_jobs: u32,
    wakes: HashMap<String, u32>,
}

impl Rounds {
    fn count(&mut self, job: &Job, wakes: bool) -> Result<(), RunError> {
        let parent = self.depths.range(..job.id.clone()).next_back();
        let depth = parent.map_or(0, |(_, depth)| depth + 1);
        self.depths.insert(queue::new_id(), depth);
        let (count, habit) = if wakes {
            (self.wakes.entry(job.id.clone()).or_default(), "sleeps or waits")
        } else if depth >= FAR_DEPTH && job.attempt == 1 {
            (&mut self.far_jobs, "enqueues itself, or is enqueued by other jobs,")
        } else {
            return Ok(());
        };
        *count += 1;
        if *count > MAX_ROUNDS {
            return Err(RunError::Endless { name: job.name.clone(), habit });
        }
        Ok(())
    }
}
