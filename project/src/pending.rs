//! A site's files as read at one moment, before any worker has proved them.

use super::site_source::{RootSettings, SiteSource};
use crate::routes::{RouteError, Routes};
use crate::{CodeFile, Misnaming, Project, ScriptKind, Skipped, is_script};
use rex_protocol::{Facts, Script, Setup};
use std::path::PathBuf;

/// A busy worker is heard from this many times within `stall_ms`.
const HEARTBEATS_PER_STALL: u32 = 4;

pub struct PendingRelease {
    pub project: Project,
    pub root_settings: RootSettings,
    pub routes: Routes,
    pub setup: Setup,
    pub migrations: Vec<rex_sql::Migration>,
    /// Empty until a worker has checked the scripts.
    pub facts: Facts,
    /// The scripts of `setup`, by their paths under the routes folder.
    pub script_files: Vec<String>,
    /// The folders whose changes would outdate it.
    pub folders: Vec<PathBuf>,
    /// The scripts and config files that were read from disk.
    pub code_files: Vec<CodeFile>,
    pub skipped: Vec<Skipped>,
    /// What is wrong with it, short of compile errors. With any, it must not be served.
    pub flaws: Vec<Flaw>,
}

#[derive(Debug, thiserror::Error)]
pub enum Flaw {
    #[error(transparent)]
    Route(RouteError),
    #[error("{cause:#}")]
    Unreadable { file: String, cause: anyhow::Error },
    #[error("{shown} {how}")]
    Misnamed { file: String, shown: String, how: Misnaming },
}

impl Flaw {
    /// Relative to the routes folder.
    pub fn file(&self) -> &str {
        match self {
            Self::Route(error) => error.file(),
            Self::Unreadable { file, .. } | Self::Misnamed { file, .. } => file,
        }
    }
}

/// A warning that is about a file, and has no place in a script.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Notice {
    /// As messages spell it.
    pub file: String,
    /// Names the file too.
    pub message: String,
}

impl PendingRelease {
    /// Blocks on the disk.
    pub fn read(source: &SiteSource) -> anyhow::Result<Self> {
        let (project, root_settings) = source.open()?;
        let mut scan = project.scan()?;
        scan.folders.extend(project.migrations_folder());
        let config = &project.config;
        let (routes, conflicts) = Routes::build(&scan.files, config);
        let setup = Setup {
            config_json: config.config_json.clone(),
            secrets: source.secrets(&project, &root_settings)?,
            memory_limit: config.server.memory_limit,
            route_memory_limit: config.largest_memory_limit(),
            heartbeat_ms: (config.workers.stall / HEARTBEATS_PER_STALL).as_millis() as u64,
            // A recording must have the script's own calls, for other code to make.
            reads_ahead: !config.trace.is_recording(),
            ..Setup::default()
        };
        let config_files = project.config_file.iter().chain(&root_settings.config_file);
        let mut pending = Self {
            code_files: config_files.cloned().collect(),
            migrations: project.migrations()?,
            project,
            root_settings,
            routes,
            setup,
            facts: Facts::default(),
            script_files: scan.files.into_iter().filter(|file| is_script(file)).collect(),
            folders: scan.folders,
            skipped: scan.skipped,
            flaws: conflicts.into_iter().map(Flaw::Route).collect(),
        };
        for (file, how) in scan.misnamed {
            let shown = pending.project.shown_path(&file);
            pending.flaws.push(Flaw::Misnamed { file, shown, how });
        }
        pending.read_scripts();
        pending.list_library();
        pending.check_schedules();
        Ok(pending)
    }

    fn read_scripts(&mut self) {
        for file in &self.script_files {
            match self.project.read_script(file) {
                Ok((script, on_disk)) => {
                    self.setup.scripts.push(script);
                    self.code_files.extend(on_disk);
                }
                // An empty script holds its place, since a script's id is its position.
                Err(cause) => {
                    let path = self.project.shown_path(file);
                    self.setup.scripts.push(Script { path, source: String::new() });
                    self.flaws.push(Flaw::Unreadable { file: file.clone(), cause });
                }
            }
        }
    }

    /// Tells the workers the names in `_lib`.
    fn list_library(&mut self) {
        let library = self.routes.named.of_kind(ScriptKind::Library);
        self.setup.library = library.map(|(name, script)| (name.to_owned(), script)).collect();
    }

    fn check_schedules(&mut self) {
        for schedule in &self.project.config.schedules {
            if self.routes.job(&schedule.job).is_none() {
                let file = format!("{}/{}.rex", ScriptKind::Job.folder(), schedule.job);
                let cause = anyhow::anyhow!(
                    "a [[schedule]] names the job {:?}, but there is no {}",
                    schedule.job,
                    self.project.shown_path(&file)
                );
                self.flaws.push(Flaw::Unreadable { file, cause });
            }
        }
    }

    pub fn notices(&self) -> Vec<Notice> {
        let notice = |it: &Skipped| Notice { file: it.path.clone(), message: it.to_string() };
        self.skipped.iter().map(notice).collect()
    }
}
