//! One site's way to start programs, a few at a time.

use super::control::Launch;
use super::error::ProgramError;
use super::problem::examine;
use super::process::{self, Running, TimeLimit};
use crate::budget::Share;
use bytes::Bytes;
use rex_config::Exec;
use rex_project::Project;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use tokio::sync::Semaphore;

/// `[exec] concurrency` is for the whole server, and is the same in each site's settings.
static SERVER_SLOTS: OnceLock<Semaphore> = OnceLock::new();

/// A program to run.
pub struct Command {
    /// As `fs.*` takes it.
    pub path: String,
    pub args: Vec<String>,
    pub env: Vec<(String, OsString)>,
    pub input: Bytes,
    pub folder: WorkingFolder,
    pub limit: TimeLimit,
}

#[derive(Clone, Copy)]
pub enum WorkingFolder {
    Temporary,
    /// The one that holds the program's file.
    Own,
}

pub struct Programs {
    project: Arc<Project>,
    budget: Share,
    /// Keeps one of several sites from taking all of the server's slots.
    site_slots: Arc<Semaphore>,
    server_slots: &'static Semaphore,
}

impl Programs {
    pub fn new(project: Arc<Project>, budget: Share) -> Self {
        let slots = project.config.exec.concurrency;
        let site_slots = if budget.is_whole() { slots } else { slots.div_ceil(2) };
        Self {
            project,
            budget,
            site_slots: Arc::new(Semaphore::new(site_slots)),
            server_slots: SERVER_SLOTS.get_or_init(|| Semaphore::new(slots)),
        }
    }

    /// For the next release, whose programs share the slots with those that still run.
    pub fn renewed(&self, project: Arc<Project>) -> Self {
        Self {
            project,
            budget: self.budget.clone(),
            site_slots: self.site_slots.clone(),
            server_slots: self.server_slots,
        }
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

    /// Waits for a free slot, and starts the program.
    pub async fn start(&self, command: Command) -> Result<Running, ProgramError> {
        let settings = self.settings();
        if !settings.enabled {
            return Err(ProgramError::Off);
        }
        let site_slot = self.site_slots.clone().acquire_owned().await;
        let server_slot = self.server_slots.acquire().await;
        let descriptors = self.budget.descriptors(process::DESCRIPTORS).await;

        let program = self.find(command.path).await?;
        let launch = Launch {
            args: command.args,
            env: command.env,
            folder: match command.folder {
                WorkingFolder::Temporary => None,
                WorkingFolder::Own => program.parent().map(Path::to_owned),
            },
            program,
            temp_root: std::path::absolute(std::env::temp_dir())?,
            read: settings.read.clone(),
            write: settings.write.clone(),
            memory_limit: settings.memory_limit,
            input_bytes: command.input.len(),
            old_landlock: rex_system::fault_is_set("REX_FAULT_OLD_LANDLOCK"),
        };
        let slots = (site_slot, server_slot);
        Ok(process::start(&launch, command.input, command.limit, slots, descriptors).await?)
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
