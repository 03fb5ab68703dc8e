//! What runs one site's scripts: its workers and counters, which last, and its present release.

use crate::metrics::Metrics;
use crate::pool::Pool;
use crate::queue::Stranded;
use crate::release::Release;
use crate::traces::Keeper;
use parking_lot::Mutex;
use std::sync::Arc;
use tokio::sync::watch;

pub struct Engine {
    /// The site's. Empty for a server's only site.
    pub name: String,
    pub pool: Pool,
    pub metrics: Metrics,
    pub traces: Keeper,
    release: Mutex<Arc<Release>>,
    installs: watch::Sender<()>,
    stranded_jobs: Mutex<Vec<Stranded>>,
}

impl Engine {
    /// `pool` has adopted the release's generation.
    pub fn new(name: &str, pool: Pool, release: Release) -> Self {
        Self {
            name: name.to_owned(),
            pool,
            metrics: Metrics::default(),
            traces: Keeper::default(),
            release: Mutex::new(Arc::new(release)),
            installs: watch::Sender::default(),
            stranded_jobs: Mutex::default(),
        }
    }

    pub fn release(&self) -> Arc<Release> {
        self.release.lock().clone()
    }

    /// Whatever begins from now on gets this release.
    pub fn install(&self, release: Release) {
        *self.release.lock() = Arc::new(release);
        self.installs.send_replace(());
    }

    /// Changes whenever a new release goes live.
    pub fn installs(&self) -> watch::Receiver<()> {
        self.installs.subscribe()
    }

    /// As they were last counted.
    pub fn stranded_jobs(&self) -> Vec<Stranded> {
        self.stranded_jobs.lock().clone()
    }

    pub(crate) fn set_stranded_jobs(&self, jobs: Vec<Stranded>) {
        *self.stranded_jobs.lock() = jobs;
    }

    pub async fn close(&self) {
        tokio::join!(self.pool.close(), self.traces.flush());
        self.release().services.blobs.close();
        self.release().services.store.close().await;
    }
}
