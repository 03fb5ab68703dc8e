//! One site's way to start programs, a few at a time.

use super::control::{Launch, Role};
use super::environment::user_name;
use super::error::ProgramError;
use super::place::Place;
use super::problem::examine;
use super::process::{self, Running};
use crate::body::Extent;
use crate::budget::{Share, SlotKind};
use rex_config::Exec;
use rex_project::Project;
use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

/// A program to run.
pub struct Command {
    /// As `fs.*` takes it.
    pub path: String,
    pub args: Vec<String>,
    pub env: Vec<(String, OsString)>,
    pub input: Extent,
    pub role: Role,
    /// Counted from its start, so without the wait for a place.
    pub timeout: Option<Duration>,
}

pub struct Programs {
    project: Arc<Project>,
    budget: Share,
}

impl Programs {
    pub fn new(project: Arc<Project>, budget: Share) -> Self {
        Self { project, budget }
    }

    pub fn settings(&self) -> &Exec {
        &self.project.config.exec
    }

    pub(super) fn budget(&self) -> &Share {
        &self.budget
    }

    /// A path under the routes folder, as messages spell it.
    pub(super) fn shown_path(&self, file: &str) -> String {
        self.project.shown_path(file)
    }

    /// Waits for a free place, and starts the program.
    pub async fn start(&self, command: Command) -> Result<Running, ProgramError> {
        let settings = self.settings();
        if !settings.enabled {
            return Err(ProgramError::Off);
        }
        let place = Place::take(&self.budget).await;
        let descriptors = self.budget.slots(SlotKind::Descriptor, process::DESCRIPTORS).await;

        let program = self.find(command.path).await?;
        let user = tokio::task::spawn_blocking(user_name).await.map_err(std::io::Error::from)?;
        let launch = Launch {
            args: command.args,
            env: command.env,
            role: command.role,
            user: user.to_owned(),
            program,
            temp_root: std::path::absolute(std::env::temp_dir())?,
            read: settings.read.clone(),
            write: settings.write.clone(),
            memory_limit: settings.memory_limit,
            input_bytes: command.input.len(),
            old_landlock: rex_system::fault_is_set("REX_FAULT_OLD_LANDLOCK"),
        };
        let input = command.input.chunks(&self.budget);
        Ok(process::start(&launch, input, command.timeout, place, descriptors).await?)
    }

    /// The real path of a file that is fit to run.
    async fn find(&self, path: String) -> Result<PathBuf, ProgramError> {
        let project = self.project.clone();
        let finding = tokio::task::spawn_blocking(move || {
            let program = project.locate(&path).map_err(ProgramError::Lookup)?;
            let program = program.ok_or(ProgramError::NotFound)?;
            examine(&program, &project.config.exec)?;
            Ok(program)
        });
        finding.await.map_err(std::io::Error::from)?
    }
}
