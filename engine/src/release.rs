//! What a site serves at one time.

use crate::effects::Services;
use crate::metrics::RouteMeter;
use crate::pool::Generation;
use rex_config::Config;
use rex_project::Project;
use rex_project::routes::{Route, Routes};
use rex_project::{Notice, PendingRelease};
use rex_protocol::Facts;
use std::sync::Arc;

/// Routes, code and settings that belong together. A request keeps the one that it began with.
pub struct Release {
    pub project: Arc<Project>,
    pub routes: Routes,
    pub generation: Arc<Generation>,
    pub services: Services,
    pub facts: Facts,
    /// These have been logged.
    pub notices: Vec<Notice>,
    /// By the route's id.
    meters: Box<[RouteMeter]>,
}

impl Release {
    pub fn new(
        pending: PendingRelease,
        generation: Arc<Generation>,
        services: impl FnOnce(&Arc<Project>) -> Services,
    ) -> Self {
        let notices = pending.notices();
        let project = Arc::new(pending.project);
        let mut services = services(&project);
        services.job_names = pending.routes.job_names().map(str::to_owned).collect();
        let meters = (0..pending.routes.id_count()).map(|_| RouteMeter::default()).collect();
        Self {
            services,
            project,
            routes: pending.routes,
            facts: pending.facts,
            generation,
            notices,
            meters,
        }
    }

    /// `route` is one of this release's.
    pub fn meter(&self, route: &Route) -> &RouteMeter {
        &self.meters[route.id()]
    }

    pub fn config(&self) -> &Config {
        &self.project.config
    }
}
