//! What all the runs of a worker share: the code, its settings and the files it has read.

use crate::diagnostic;
use crate::file_cache::FileCache;
use crate::host::{self, Project, Setting};
use rex_core::{Error, Mode, Names, Program, compile};
use rex_protocol::{Diagnostic, Script, ScriptId, Setup};
use std::rc::Rc;
use std::time::Duration;

pub(crate) struct Generation {
    pub project: Rc<Project>,
    pub files: FileCache,
    /// Bytes, for each run.
    pub memory_limit: usize,
    pub heartbeat: Duration,
    names: Rc<Names>,
    scripts: Vec<Script>,
    programs: Vec<Option<Rc<Program>>>,
}

impl Generation {
    pub(crate) fn new(setup: Setup) -> Self {
        Self {
            project: Rc::new(Project { config_json: setup.config_json, secrets: setup.secrets }),
            files: FileCache::default(),
            memory_limit: usize::try_from(setup.memory_limit).unwrap_or(usize::MAX),
            heartbeat: Duration::from_millis(setup.heartbeat_ms),
            names: host::names(Setting::of_project(setup.testing)),
            programs: vec![None; setup.scripts.len()],
            scripts: setup.scripts,
        }
    }

    /// Compiles the script at its first use.
    pub(crate) fn program(&mut self, id: ScriptId) -> Result<&Rc<Program>, Error> {
        let script = &self.scripts[id.0 as usize];
        match &mut self.programs[id.0 as usize] {
            Some(program) => Ok(program),
            slot => {
                Ok(slot.insert(compile(&script.path, &script.source, Mode::Reply, &self.names)?))
            }
        }
    }

    pub(crate) fn compile_errors(&mut self) -> Vec<Diagnostic> {
        let ids = (0..).map(ScriptId).take(self.scripts.len());
        let errors = ids.filter_map(|id| self.program(id).err());
        errors.map(|error| diagnostic(error.place, error.message)).collect()
    }
}
