//! One site: its workers, database and subscribers, which last, and its release, which a reload
//! replaces.

mod checker;
mod env_file;
mod error;
mod loading;
mod pending;
mod release;
mod source;
mod storage;
mod unused;

pub(crate) use error::LoadError;
pub(crate) use loading::Roll;
pub(crate) use pending::PendingRelease;
pub(crate) use release::Release;
pub(crate) use source::SiteSource;

use crate::budget::{Budget, Share};
use crate::effects::Services;
use crate::metrics::Metrics;
use crate::pool::{Pool, Spawner};
use crate::static_cache::StaticCache;
use loading::Loader;
use parking_lot::Mutex;
use rex_config::Config;
use rex_protocol::SandboxLayers;
use std::sync::Arc;
use tokio::sync::watch;

/// What the requests of a site that stands alone may open.
const LONE_SITE_DESCRIPTORS: usize = 512;

pub(crate) struct Site {
    /// Empty for a server's only site.
    pub(crate) name: String,
    pub(crate) source: SiteSource,
    pub(crate) pool: Pool,
    pub(crate) metrics: Metrics,
    pub(crate) sandbox: SandboxLayers,
    /// What it was started with, which a reload is compared against.
    pub(crate) first_config: Config,
    /// See [`Loader::checker`].
    checker: Option<Spawner>,
    release: Mutex<Arc<Release>>,
    installs: watch::Sender<()>,
}

impl Site {
    /// A site with a budget of its own, whose warnings are left to `check`, as a test has.
    pub(crate) async fn start(
        source: SiteSource,
        pending: PendingRelease,
        spawner: Spawner,
    ) -> anyhow::Result<Self> {
        let memory = pending.project.config.server.buffer_limit;
        let budget = Budget::new(memory, LONE_SITE_DESCRIPTORS, 1);
        Self::start_with(budget.share(), None, source, pending, spawner).await
    }

    /// Returns once one worker has proved the code. The others are then starting.
    pub(crate) async fn start_with(
        budget: Share,
        checker: Option<Spawner>,
        source: SiteSource,
        mut pending: PendingRelease,
        spawner: Spawner,
    ) -> anyhow::Result<Self> {
        let pool = Pool::new(source.name(), spawner, Some(budget.clone()));
        let loader = Loader {
            site: source.name(),
            pool: &pool,
            live: None,
            roll: Roll::Always,
            checker: checker.as_ref(),
        };
        loader.vet(&mut pending)?;
        let store = storage::open(source.name(), &source.database, &pending.project.config).await?;
        let proved = loader.prove(&mut pending).await?;
        loader.warn_later(&pending).await;
        let release = Release::new(pending, proved.generation, StaticCache::default(), |it| {
            Services::new(it, store, budget)
        });
        Ok(Self {
            name: source.name().to_owned(),
            source,
            checker,
            pool,
            metrics: Metrics::default(),
            sandbox: proved.sandbox.unwrap_or_default(),
            first_config: release.config().clone(),
            release: Mutex::new(Arc::new(release)),
            installs: watch::Sender::default(),
        })
    }

    pub(crate) fn release(&self) -> Arc<Release> {
        self.release.lock().clone()
    }

    /// Changes whenever a new release goes live.
    pub(crate) fn installs(&self) -> watch::Receiver<()> {
        self.installs.subscribe()
    }

    /// Makes `pending` the release, unless it is broken. Calls must not overlap.
    pub(crate) async fn install(
        &self,
        mut pending: PendingRelease,
        roll: Roll,
    ) -> Result<(), LoadError> {
        let old = self.release();
        // Deleting the whole folder must not turn its guards into calls that give `none`.
        pending.setup.has_library |= old.generation.setup.has_library;
        let loader = Loader {
            site: &self.name,
            pool: &self.pool,
            live: Some(&old),
            roll,
            checker: self.checker.as_ref(),
        };
        loader.vet(&mut pending)?;
        let generation = loader.prove(&mut pending).await?.generation;
        let warnings = loader.warn_later(&pending);
        let number = generation.number;
        let release = Release::new(pending, generation, old.static_files.clone(), |project| {
            old.services.renewed(project)
        });
        *self.release.lock() = Arc::new(release);
        self.installs.send_replace(());
        if number == old.generation.number {
            tracing::debug!(site = self.name, "reloaded the files; the code and workers stay");
        } else {
            tracing::info!(site = self.name, generation = number, "reloaded");
        }
        warnings.await;
        Ok(())
    }

    pub(crate) async fn close(&self) {
        self.pool.close().await;
        self.release().services.store.close().await;
    }
}
