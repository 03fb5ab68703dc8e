//! A site's files as read at one moment, before any worker has proved them.

use super::{Blueprint, Surroundings};
use crate::pool::Staffing;
use crate::project::{Project, is_script};
use crate::routes::{RouteError, Routes};
use rex_protocol::{Script, Setup};
use std::path::PathBuf;

/// A busy worker is heard from this many times within `stall_ms`.
const HEARTBEATS_PER_STALL: u32 = 4;

pub(crate) struct Draft {
    pub(crate) project: Project,
    pub(crate) surroundings: Surroundings,
    pub(crate) routes: Routes,
    pub(crate) setup: Setup,
    /// The scripts of `setup`, by their paths under the routes folder.
    pub(crate) script_files: Vec<String>,
    /// The folders whose changes would outdate it.
    pub(crate) folders: Vec<PathBuf>,
    /// Names under the routes folder that are left out, which their owner may not expect.
    pub(crate) refused: Vec<String>,
    /// What is wrong with it, short of compile errors. With any, it must not be served.
    pub(crate) flaws: Vec<Flaw>,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum Flaw {
    #[error(transparent)]
    Route(RouteError),
    #[error("{cause:#}")]
    Unreadable { file: String, cause: anyhow::Error },
}

impl Draft {
    /// Blocks on the disk.
    pub(crate) fn read(blueprint: &Blueprint) -> anyhow::Result<Self> {
        let (project, surroundings) = blueprint.open()?;
        let scan = project.scan()?;
        let (routes, conflicts) = Routes::build(&scan.files);
        let mut flaws: Vec<Flaw> = conflicts.into_iter().map(Flaw::Route).collect();
        let read = |file: &String| {
            project.read_script(file).unwrap_or_else(|cause| {
                flaws.push(Flaw::Unreadable { file: file.clone(), cause });
                Script { path: file.clone(), source: String::new() }
            })
        };
        let script_files: Vec<String> =
            scan.files.into_iter().filter(|file| is_script(file)).collect();
        let config = &project.config;
        let setup = Setup {
            scripts: script_files.iter().map(read).collect(),
            config_json: config.config_json.clone(),
            secrets: blueprint.secrets(config),
            memory_limit: config.server.memory_limit,
            heartbeat_ms: (config.workers.stall / HEARTBEATS_PER_STALL).as_millis() as u64,
            testing: false,
        };
        Ok(Self {
            project,
            surroundings,
            routes,
            setup,
            script_files,
            folders: scan.folders,
            refused: scan.refused,
            flaws,
        })
    }

    pub(crate) fn ensure_sound(&self) -> anyhow::Result<()> {
        let flaws: Vec<String> = self.flaws.iter().map(Flaw::to_string).collect();
        anyhow::ensure!(flaws.is_empty(), "{}", flaws.join("\n"));
        Ok(())
    }

    pub(crate) fn staffing(&self) -> Staffing {
        let workers = &self.project.config.workers;
        Staffing {
            workers: workers.count,
            max_in_flight: workers.max_in_flight,
            max_queue: workers.max_queue,
            stall: workers.stall,
            require_seccomp: workers.require_seccomp,
        }
    }
}
