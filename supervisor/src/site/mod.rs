//! One site: its workers, database and subscribers, which last, and its release, which a reload
//! replaces.

mod blueprint;
mod draft;

pub(crate) use blueprint::{Blueprint, Surroundings};
pub(crate) use draft::{Draft, Flaw};

use crate::effects::{Effects, Fetcher, Files, Hub};
use crate::front::FileCache;
use crate::metrics::Metrics;
use crate::pool::{Generation, Nursery, Pool};
use crate::project::Project;
use crate::routes::Routes;
use parking_lot::Mutex;
use rex_config::Config;
use rex_protocol::{DbCall, SandboxLayers};
use rex_store::{Location, Store};
use std::sync::Arc;

/// Routes, code and settings that belong together. A request keeps the one that it began with.
pub(crate) struct Release {
    pub(crate) project: Arc<Project>,
    pub(crate) routes: Routes,
    pub(crate) generation: Arc<Generation>,
    pub(crate) effects: Effects,
    pub(crate) static_files: FileCache,
}

impl Release {
    fn new(
        project: Project,
        routes: Routes,
        generation: Arc<Generation>,
        store: Store,
        hub: Arc<Hub>,
    ) -> Self {
        let project = Arc::new(project);
        let (fetcher, files) = (Fetcher::new(&project.config.fetch), Files::new(project.clone()));
        let effects = Effects { store, hub, fetcher, files };
        Self { project, routes, generation, effects, static_files: FileCache::default() }
    }

    pub(crate) fn config(&self) -> &Config {
        &self.project.config
    }
}

pub(crate) struct Site {
    /// Empty for a server's only site.
    pub(crate) name: String,
    pub(crate) blueprint: Blueprint,
    pub(crate) pool: Pool,
    pub(crate) metrics: Metrics,
    pub(crate) sandbox: SandboxLayers,
    /// What it was started with, which a reload is compared against.
    pub(crate) first_config: Config,
    release: Mutex<Arc<Release>>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Roll {
    IfCodeChanged,
    Always,
}

impl Site {
    /// Returns once one worker has proved the code. The others are then starting.
    pub(crate) async fn start(
        blueprint: Blueprint,
        draft: Draft,
        nursery: Nursery,
    ) -> anyhow::Result<Self> {
        draft.ensure_sound()?;
        if let Some(first) = draft.refused.first().map(|file| draft.project.shown_path(file)) {
            let (site, count) = (blueprint.name(), draft.refused.len());
            tracing::warn!(site, count, first, "not serving what is no plain file of the project");
        }
        let store = Store::open(&blueprint.database).await?;
        if matches!(blueprint.database, Location::Redis { .. })
            && let Err(cause) = store.call(DbCall::Get { key: String::new() }).await
        {
            tracing::warn!(site = blueprint.name(), "db.* calls get 503 for now: {cause}");
        }
        let pool = Pool::new(blueprint.name(), nursery);
        let generation =
            Arc::new(Generation { number: 1, staffing: draft.staffing(), setup: draft.setup });
        let sandbox = pool.adopt(generation.clone()).await?;
        let release = Release::new(draft.project, draft.routes, generation, store, Arc::default());
        Ok(Self {
            name: blueprint.name().to_owned(),
            blueprint,
            pool,
            metrics: Metrics::default(),
            sandbox,
            first_config: release.config().clone(),
            release: Mutex::new(Arc::new(release)),
        })
    }

    pub(crate) fn release(&self) -> Arc<Release> {
        self.release.lock().clone()
    }

    /// Makes the draft the release, unless it is broken. One caller at a time.
    pub(crate) async fn install(&self, draft: Draft, roll: Roll) -> anyhow::Result<()> {
        draft.ensure_sound()?;
        let (old, staffing) = (self.release(), draft.staffing());
        let mut generation = old.generation.clone();
        if roll == Roll::Always
            || draft.setup != generation.setup
            || staffing != generation.staffing
        {
            generation = Arc::new(Generation {
                number: generation.number + 1,
                staffing,
                setup: draft.setup,
            });
            self.pool.adopt(generation.clone()).await?;
            tracing::info!(site = self.name, generation = generation.number, "reloaded");
        }
        let (store, hub) = (old.effects.store.clone(), old.effects.hub.clone());
        *self.release.lock() =
            Arc::new(Release::new(draft.project, draft.routes, generation, store, hub));
        Ok(())
    }

    pub(crate) async fn close(&self) {
        self.pool.close().await;
        self.release().effects.store.close().await;
    }
}
