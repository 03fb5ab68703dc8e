//! What a site serves at one time.

use crate::effects::Services;
use crate::metrics::RouteMeter;
use crate::pool::Generation;
use crate::queue::JobKind;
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
        let with_kind = |name: &str| {
            let can_wait = pending.facts.of(pending.routes.job(name)?).can_wait;
            Some((name.to_owned(), if can_wait { JobKind::Workflow } else { JobKind::Task }))
        };
        services.job_kinds = pending.routes.job_names().filter_map(with_kind).collect();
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

    pub(crate) fn has_job(&self, name: &str) -> bool {
        self.routes.job(name).is_some()
    }

    pub fn config(&self) -> &Config {
        &self.project.config
    }
}
