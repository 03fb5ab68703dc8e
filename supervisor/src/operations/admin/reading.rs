//! One look at a site, from which `/status` and the metrics are both made.

use crate::site::Site;
use futures_util::future::{join_all, try_join3};
use rex_engine::metrics::Tally;
use rex_engine::pool::PoolStatus;
use rex_engine::queue::{self, Counts, Job};
use std::time::Duration;

/// The admin listener is needed most when the database is in trouble, so it doesn't wait for long.
pub(super) const DATABASE_TIMEOUT: Duration = Duration::from_secs(2);
const FAILED_JOBS_LISTED: u64 = 20;

pub(super) struct Reading<'a> {
    pub(super) site: &'a Site,
    pub(super) pool: PoolStatus,
    pub(super) routes: Vec<(String, Tally)>,
    pub(super) subscribers: usize,
    pub(super) sockets: usize,
    /// `None` if the database didn't answer.
    pub(super) queue: Option<QueueReading>,
    /// The newest first.
    pub(super) failed_jobs: Vec<Job>,
}

#[derive(Clone, Copy, Default)]
pub(super) struct QueueReading {
    pub(super) counts: Counts,
    pub(super) oldest_due: Duration,
}

pub(super) async fn read_all(sites: &[Site]) -> Vec<Reading<'_>> {
    join_all(sites.iter().map(read)).await
}

async fn read(site: &Site) -> Reading<'_> {
    let release = site.release();
    let store = &release.services.store;
    let failed_jobs = queue::failed_jobs(store, FAILED_JOBS_LISTED);
    let asked = try_join3(queue::counts(store), queue::oldest_due_age(store), failed_jobs);
    let (queue, failed_jobs) = match tokio::time::timeout(DATABASE_TIMEOUT, asked).await {
        Ok(Ok((counts, oldest_due, failed))) => (Some(QueueReading { counts, oldest_due }), failed),
        Ok(Err(_)) | Err(_) => (None, Vec::new()),
    };
    Reading {
        site,
        pool: site.engine.pool.status(),
        routes: site.engine.metrics.by_pattern(),
        subscribers: release.services.hub.subscribers(),
        sockets: release.services.hub.sockets(),
        queue,
        failed_jobs,
    }
}
