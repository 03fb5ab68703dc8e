//! One site that is being served: where it comes from, and the engine that runs its scripts.

use super::error::LoadError;
use super::loading::{Loader, Roll, Warnings};
use super::static_cache::StaticCache;
use super::storage;
use rex_config::Config;
use rex_engine::budget::{Budget, Share};
use rex_engine::effects::Services;
use rex_engine::pool::{Pool, Spawner};
use rex_engine::{Engine, Release};
use rex_project::{PendingRelease, SiteSource};
use rex_protocol::SandboxLayers;
use std::sync::Arc;

/// What the requests of a site that stands alone may open.
const LONE_SITE_DESCRIPTORS: usize = 512;

pub(crate) struct Site {
    pub(crate) source: SiteSource,
    pub(crate) engine: Arc<Engine>,
    pub(crate) static_files: StaticCache,
    pub(crate) sandbox: SandboxLayers,
    /// What it was started with, which a reload is compared against.
    pub(crate) first_config: Config,
    /// See [`Loader::checker`].
    checker: Spawner,
    warnings: Warnings,
}

impl Site {
    /// A site with a budget of its own, whose warnings are left to `check`, as a test has.
    pub(crate) async fn start(
        source: SiteSource,
        pending: PendingRelease,
        spawner: Spawner,
    ) -> anyhow::Result<Self> {
        let budget = Budget::for_server(&pending.project.config, LONE_SITE_DESCRIPTORS, 1);
        Self::start_with(budget.share(), Warnings::LeftToCheck, source, pending, spawner).await
    }

    /// Returns once one worker has proved the code. The others are then starting.
    pub(crate) async fn start_with(
        budget: Share,
        warnings: Warnings,
        source: SiteSource,
        mut pending: PendingRelease,
        spawner: Spawner,
    ) -> anyhow::Result<Self> {
        let pool = Pool::new(source.name(), spawner.clone(), Some(budget.clone()));
        let store = storage::open(&source).await?;
        let loader = Loader {
            store: &store,
            site: source.name(),
            pool: &pool,
            live: None,
            roll: Roll::Always,
            checker: &spawner,
            warnings,
        };
        loader.vet(&pending)?;
        let proved = loader.prove(&mut pending).await?;
        let release =
            Release::new(pending, proved.generation, |it| Services::new(it, store, budget));
        let first_config = release.config().clone();
        let engine = Arc::new(Engine::new(source.name(), pool, release));
        engine.traces.start(source.name(), engine.release().services.store.clone());
        Ok(Self {
            sandbox: proved.sandbox.unwrap_or_default(),
            first_config,
            engine,
            static_files: StaticCache::default(),
            source,
            checker: spawner,
            warnings,
        })
    }

    pub(crate) fn release(&self) -> Arc<Release> {
        self.engine.release()
    }

    /// Makes `pending` the release, unless it is broken. Calls must not overlap.
    pub(crate) async fn install(
        &self,
        mut pending: PendingRelease,
        roll: Roll,
    ) -> Result<(), LoadError> {
        let old = self.release();
        let loader = Loader {
            site: &self.engine.name,
            pool: &self.engine.pool,
            store: &old.services.store,
            live: Some(&old),
            roll,
            checker: &self.checker,
            warnings: self.warnings,
        };
        loader.vet(&pending)?;
        let generation = loader.prove(&mut pending).await?.generation;
        let number = generation.number;
        let release = Release::new(pending, generation, |project| old.services.renewed(project));
        self.engine.install(release);
        if number == old.generation.number {
            tracing::debug!(
                site = self.engine.name,
                "reloaded the files; the code and workers stay"
            );
        } else {
            tracing::info!(site = self.engine.name, generation = number, "reloaded");
        }
        Ok(())
    }
}
