//! What a queue needs beside its runner. Each task runs for ever, and any number of supervisors may
//! run it at once.

use super::crew::{Crew, POLL, time_until};
use crate::engine::Engine;
use crate::queue;
use rex_store::{Store, StoreError};
use rex_system::clock;
use std::collections::BTreeSet;
use std::time::Duration;
use tokio::time::{sleep, timeout};

/// Lets the jobs that end within this time be tidied after together.
const TIDY_DELAY: Duration = Duration::from_millis(10);
/// How often to look at all stored code, in case a supervisor died before it could remove some.
const SWEEP_INTERVAL: Duration = Duration::from_secs(600);
/// A search for stranded jobs reads a row of each waiting job, so it is followed by a rest of this
/// many times its length.
const SURVEY_REST: u32 = 20;

pub(super) async fn run(crew: &Crew) {
    tokio::join!(take_over(crew), promote(crew), keep_tidy(crew), survey(crew));
}

/// Puts jobs whose lease has run out back in the queue.
///
/// The runner's own are left alone: each hands itself back, with the entries that it has yet to
/// store. After an outage, other supervisors are given time to do the same.
async fn take_over(crew: &Crew) {
    let mut is_after_outage = false;
    loop {
        let mut next_ms = None;
        if let Some(store) = store_if_jobs_run_here(crew).await {
            let asked = clock::now();
            let is_spared =
                |id: &str| is_after_outage || clock::since(asked) > POLL || crew.holds(id);
            let result = queue::requeue_expired(&store, is_spared).await;
            is_after_outage = result.is_err();
            next_ms = result.unwrap_or_default();
        }
        sleep(time_until(next_ms)).await;
    }
}

async fn store_if_jobs_run_here(crew: &Crew) -> Option<Store> {
    let release = crew.release_with_work().await;
    (release.config().jobs.concurrency > 0).then(|| release.services.store.clone())
}

/// Puts jobs in their name's line as they fall due.
async fn promote(crew: &Crew) {
    loop {
        let Some(store) = store_if_jobs_run_here(crew).await else {
            sleep(POLL).await;
            continue;
        };
        let mut wakes = store.wakes();
        let pause = time_until(queue::promote(&store).await.unwrap_or_default());
        // Every job that is added wakes it, and one look does for many of those.
        let rest = pause.min(TIDY_DELAY);
        sleep(rest).await;
        timeout(pause - rest, wakes.changed()).await.ok();
    }
}

async fn keep_tidy(crew: &Crew) {
    let mut freed_code = BTreeSet::new();
    let (mut next_sweep, mut next_poll, mut next_removal) =
        (clock::now(), clock::now(), clock::now());
    loop {
        let store = crew.release_with_work().await.services.store.clone();
        let now = clock::now();
        let chores = async {
            if now >= next_poll {
                next_poll = now + POLL;
                queue::migrate(&store).await?;
            }
            if now >= next_sweep {
                freed_code.extend(queue::stored_code_hashes(&store).await?);
                next_sweep = now + SWEEP_INTERVAL;
            }
            tidy(&crew.engine, &store, &mut freed_code).await?;
            // Not too often, or a trickle of jobs would each store the code anew.
            if now >= next_removal && !freed_code.is_empty() {
                next_removal = now + POLL;
                remove_code(&store, &mut freed_code).await?;
            }
            Ok::<(), StoreError>(())
        };
        if let Err(cause) = chores.await {
            tracing::debug!(site = crew.engine.name, "cannot tidy the job queue yet: {cause}");
        }
        timeout(POLL, crew.job_left.notified()).await.ok();
        sleep(TIDY_DELAY).await;
    }
}

async fn tidy(
    engine: &Engine,
    store: &Store,
    freed_code: &mut BTreeSet<String>,
) -> Result<(), StoreError> {
    let log = |job: &str, job_id: &str, signal: &str| {
        tracing::warn!(site = engine.name, job, job_id, signal, "a job's signal was never taken");
    };
    queue::tidy(store, freed_code, log).await
}

async fn remove_code(store: &Store, hashes: &mut BTreeSet<String>) -> Result<(), StoreError> {
    while let Some(hash) = hashes.first() {
        queue::remove_unused_code(store, hash).await?;
        hashes.pop_first();
    }
    Ok(())
}

/// Leaves nothing of the jobs that have ended.
pub(super) async fn tidy_all(engine: &Engine) -> Result<(), StoreError> {
    let store = engine.release().services.store.clone();
    let mut code = queue::stored_code_hashes(&store).await?.into_iter().collect();
    tidy(engine, &store, &mut code).await?;
    remove_code(&store, &mut code).await
}

/// Finds out whether the site has work, and which of its jobs are stranded. It looks again when the
/// job scripts change, and for as long as something is amiss.
async fn survey(crew: &Crew) {
    let mut installs = crew.engine.installs();
    let job_names =
        || -> Vec<String> { crew.engine.release().routes.job_names().map(str::to_owned).collect() };
    loop {
        let (names, began) = (job_names(), clock::now());
        let is_settled = survey_once(crew, &names).await.unwrap_or(false);
        let rest = POLL.max(clock::since(began) * SURVEY_REST).min(SWEEP_INTERVAL);
        let look_again = async {
            sleep(rest).await;
            if is_settled {
                crew.met_stranded.notified().await;
            }
        };
        let names_change =
            async { while installs.changed().await.is_ok() && job_names() == names {} };
        tokio::select! {
            biased;
            () = names_change => {}
            () = look_again => {}
        }
    }
}

/// `names` are sorted. Gives false if what it found may change by itself.
async fn survey_once(crew: &Crew, names: &[String]) -> Result<bool, StoreError> {
    let store = crew.engine.release().services.store.clone();
    let has_work = !names.is_empty() || !queue::is_empty(&store).await?;
    crew.has_work.send_if_modified(|known| std::mem::replace(known, has_work) != has_work);
    let has_script = |name: &str| names.binary_search_by(|it| it.as_str().cmp(name)).is_ok();
    let stranded =
        if has_work { queue::find_stranded(&store, has_script).await? } else { Vec::new() };
    let known = crew.engine.stranded_jobs();
    for jobs in stranded.iter().filter(|jobs| !known.iter().any(|it| it.name == jobs.name)) {
        tracing::warn!(site = crew.engine.name, job = jobs.name, "{jobs}");
    }
    let is_settled = stranded.is_empty() && (!names.is_empty() || !has_work);
    crew.engine.set_stranded_jobs(stranded);
    Ok(is_settled)
}
