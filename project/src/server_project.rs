//! The project that the server was started on, which all its sites consult at each reload.

use super::folder::resolve;
use super::opened::Project;
use super::private_paths::PrivatePaths;
use super::source::ProjectSource;
use parking_lot::Mutex;
use rex_config::{Config, Overrides};
use std::sync::Arc;

pub(super) struct ServerProject {
    source: ProjectSource,
    overrides: Overrides,
    /// Its file at start-up, before any flag.
    written_at_start: Config,
    latest: Mutex<Arc<Reading>>,
}

/// The project as it was read once.
pub(super) struct Reading {
    pub(super) project: Project,
    /// What its sites must not reach.
    pub(super) kept_apart: PrivatePaths,
    /// The keys that have changed since start-up, and that a reload can't apply.
    pub(super) needs_restart: Vec<&'static str>,
}

impl ServerProject {
    pub(super) fn open(source: ProjectSource, overrides: Overrides) -> anyhow::Result<Self> {
        let (project, written_at_start) = open_with(&source, &overrides)?;
        let latest = Mutex::new(Reading::of(project, Vec::new()));
        Ok(Self { source, overrides, written_at_start, latest })
    }

    /// As it was last read.
    pub(super) fn latest(&self) -> Arc<Reading> {
        self.latest.lock().clone()
    }

    /// As it is now. A list of sites is read once for all of them, and again when it changes.
    pub(super) fn read(&self) -> anyhow::Result<Arc<Reading>> {
        let mut latest = self.latest.lock();
        if latest.project.config.sites.is_empty() || has_changed(&latest.project) {
            let (project, written) = open_with(&self.source, &self.overrides)?;
            *latest = Reading::of(project, self.written_at_start.needs_restart(&written));
        }
        Ok(latest.clone())
    }
}

impl Reading {
    fn of(project: Project, needs_restart: Vec<&'static str>) -> Arc<Self> {
        Arc::new(Self { kept_apart: project.paths_kept_apart(), project, needs_restart })
    }
}

/// Whether its folder or its config file is another now. A bundle never changes.
fn has_changed(project: &Project) -> bool {
    let Some((folder, _)) = project.folders() else { return false };
    let path = project.folder().join(rex_config::FILE_NAME);
    let is_same_file = project
        .config_file
        .as_ref()
        .is_some_and(|file| file.real == resolve(&path) && file.is_complete(|_, _| true));
    !is_same_file
        || resolve(project.folder()) != folder
        || !std::fs::read(&path).is_ok_and(|bytes| bytes == project.config_bytes)
}

/// Also gives the settings as the file has them.
fn open_with(source: &ProjectSource, overrides: &Overrides) -> anyhow::Result<(Project, Config)> {
    let mut written = Config::default();
    let project = Project::open(source, |mut config| {
        written = config.clone();
        config.apply(overrides);
        config
    })?;
    Ok((project, written))
}
