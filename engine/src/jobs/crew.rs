//! What a site's runner, its attempts and the upkeep of its queue share.

use super::code::Codes;
use crate::engine::Engine;
use crate::queue::{self, Taken, Terms, WaitingRow};
use crate::release::Release;
use parking_lot::Mutex;
use rex_store::StoreError;
use rex_system::clock::now_ms;
use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::{Notify, watch};
use tokio_util::sync::CancellationToken;

/// How often to look for what another process has written to SQLite, or a wake-up that was lost.
pub(super) const POLL: Duration = Duration::from_secs(1);

pub(super) struct Crew {
    pub(super) engine: Arc<Engine>,
    pub(super) stopping: CancellationToken,
    pub(super) codes: Codes,
    /// The site has job scripts, or jobs that have outlived theirs. Otherwise it leaves its database
    /// alone.
    pub(super) has_work: watch::Sender<bool>,
    /// A job has left this supervisor, and there may be something to tidy.
    pub(super) job_left: Notify,
    /// The runner has met a stranded job that is not known.
    pub(super) met_stranded: Notify,
    /// The ids of the jobs that run here.
    held: Mutex<HashSet<String>>,
}

impl Crew {
    pub(super) fn new(engine: Arc<Engine>, stopping: CancellationToken) -> Self {
        Self {
            has_work: watch::Sender::new(engine.release().routes.job_names().next().is_some()),
            engine,
            stopping,
            codes: Codes::default(),
            job_left: Notify::new(),
            met_stranded: Notify::new(),
            held: Mutex::default(),
        }
    }

    /// The present release, once the site has work.
    pub(super) async fn release_with_work(&self) -> Arc<Release> {
        self.has_work.subscribe().wait_for(|has_work| *has_work).await.ok();
        self.engine.release()
    }

    pub(super) async fn take(
        &self,
        release: &Release,
        rows: &[WaitingRow],
    ) -> Result<Vec<Taken>, StoreError> {
        let config = &release.config().jobs;
        let terms = Terms {
            lease: config.lease,
            attempts: config.attempts,
            code: &self.codes.of(release),
            has_script: &|name| release.has_job(name),
        };
        queue::take(&release.services.store, rows, &terms).await
    }

    pub(super) fn holds(&self, id: &str) -> bool {
        self.held.lock().contains(id)
    }
}

/// Lists a job as held until it is dropped, also by a panic.
pub(super) struct Holding {
    crew: Arc<Crew>,
    id: String,
}

impl Holding {
    pub(super) fn new(crew: Arc<Crew>, id: String) -> Self {
        crew.held.lock().insert(id.clone());
        Self { crew, id }
    }
}

impl Drop for Holding {
    fn drop(&mut self) {
        self.crew.held.lock().remove(&self.id);
        self.crew.job_left.notify_one();
    }
}

/// How long it is until a time, or until the next poll.
pub(super) fn time_until(time_ms: Option<u64>) -> Duration {
    let wait = time_ms.map(|time| Duration::from_millis(time.saturating_sub(now_ms())));
    wait.map_or(POLL, |wait| wait.min(POLL))
}
