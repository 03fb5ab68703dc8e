//! What all the runs of a worker share: one generation of scripts, its settings, and the answers
//! to file calls.

use crate::diagnostic::diagnostic;
use crate::file_answers::FileAnswers;
use crate::host::{Environment, Programs, SharedSetup, plain_names};
use rex_protocol::{Diagnostic, Setup};
use std::rc::Rc;
use std::time::Duration;

pub(crate) struct LoadedCode {
    pub setup: Rc<SharedSetup>,
    pub file_answers: FileAnswers,
    /// Bytes, for each run.
    pub memory_limit: usize,
    pub heartbeat: Duration,
    pub reads_ahead: bool,
}

impl LoadedCode {
    pub(crate) fn new(setup: Setup) -> Self {
        let environment = if setup.testing { Environment::Testing } else { Environment::Site };
        let names = plain_names(environment);
        let shared = SharedSetup {
            programs: Programs::new(setup.scripts, &setup.library, names),
            config_json: setup.config_json,
            secrets: setup.secrets,
        };
        Self {
            setup: Rc::new(shared),
            file_answers: FileAnswers::default(),
            memory_limit: usize::try_from(setup.memory_limit).unwrap_or(usize::MAX),
            heartbeat: Duration::from_millis(setup.heartbeat_ms),
            reads_ahead: setup.reads_ahead,
        }
    }

    pub(crate) fn compile_errors(&self) -> Vec<Diagnostic> {
        let programs = &self.setup.programs;
        let errors = programs.ids().filter_map(|id| programs.get(id).err());
        errors.map(|error| diagnostic(error.place, error.message)).collect()
    }
}
