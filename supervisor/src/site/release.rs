//! What a site serves at one time.

use super::pending::{Notice, PendingRelease};
use crate::effects::Services;
use crate::pool::Generation;
use crate::project::Project;
use crate::routes::Routes;
use crate::static_cache::StaticCache;
use rex_config::Config;
use std::sync::Arc;

/// Routes, code and settings that belong together. A request keeps the one that it began with.
pub(crate) struct Release {
    pub(crate) project: Arc<Project>,
    pub(crate) routes: Routes,
    pub(crate) generation: Arc<Generation>,
    pub(crate) services: Services,
    pub(crate) static_files: StaticCache,
    /// These have been logged.
    pub(super) notices: Vec<Notice>,
}

impl Release {
    pub(super) fn new(
        pending: PendingRelease,
        generation: Arc<Generation>,
        static_files: StaticCache,
        services: impl FnOnce(&Arc<Project>) -> Services,
    ) -> Self {
        let notices = pending.notices();
        let project = Arc::new(pending.project);
        let mut services = services(&project);
        services.job_names = pending.routes.job_names().map(str::to_owned).collect();
        Self { services, project, routes: pending.routes, generation, static_files, notices }
    }

    pub(crate) fn config(&self) -> &Config {
        &self.project.config
    }
}
