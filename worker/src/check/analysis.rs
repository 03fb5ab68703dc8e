//! The checker's findings, and an editor's questions, by file.

use super::rules::{Rules, advice_for_place};
use super::sources::{ScriptKind, Sources};
use crate::diagnostic::diagnostic;
use crate::host::{self, Environment};
use rex_core::analysis::{
    Completion, Definition, HostApi, Hover, Project, Role, SignatureHelp, Source,
};
use rex_core::{LibraryId, NameId};
use rex_protocol::{CheckInput, Diagnostic, Script};
use std::cell::LazyCell;
use std::collections::HashMap;
use std::ops::Range;
use std::rc::Rc;

/// The host's own declarations, which `init` writes for editors. It may be another server's version.
const HOST_DECLARATIONS: &str = "rex-serve.rexd";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    Error,
    Warning,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Finding {
    pub severity: Severity,
    pub diagnostic: Diagnostic,
    /// In bytes.
    pub span: Range<usize>,
}

/// A project at one moment. It does its work when asked, so it is cheap to make one for each edit.
/// Offsets and spans are in bytes, and any script may be half typed.
pub struct Analysis<'a> {
    project: Project<'a>,
}

impl<'a> Analysis<'a> {
    pub fn new(sources: Sources<'a>) -> Analysis<'a> {
        let library_name = |script| match sources.kind_of(script) {
            ScriptKind::Library(path) => Some(path.replace('/', ".")),
            _ => None,
        };
        let library: Vec<_> = sources.scripts.iter().filter_map(library_name).collect();
        let library = &library;
        let [serving, job, socket, testing, any] = [
            Environment::Serving,
            Environment::Job,
            Environment::Socket,
            Environment::Testing,
            Environment::Site,
        ]
        .map(|environment| LazyCell::new(move || host_api(environment, library, None)));
        let source = |script: &'a Script, role, host: &Rc<HostApi>| Source {
            file: &script.path,
            text: &script.source,
            role,
            host: host.clone(),
        };
        let mut by_params = HashMap::new();
        let scripts = sources.scripts.iter().map(|script| match sources.kind_of(script) {
            ScriptKind::Handler => match sources.params_type(script) {
                Some(params) => {
                    let host = by_params.entry(params).or_insert_with_key(|params| {
                        host_api(Environment::Serving, library, Some(params))
                    });
                    source(script, Role::Handler, host)
                }
                None => source(script, Role::Handler, &serving),
            },
            ScriptKind::Middleware => source(script, Role::Middleware, &serving),
            ScriptKind::Library(path) => {
                source(script, Role::Function(path.replace('/', ".")), &any)
            }
            ScriptKind::Job(_) => source(script, Role::Task, &job),
            ScriptKind::Socket(_) => source(script, Role::Task, &socket),
            ScriptKind::Relay => source(script, Role::Handler, &socket),
        });
        let tests = sources.tests.iter().map(|script| source(script, Role::Task, &testing));
        let declarations =
            sources.declarations.iter().map(|script| source(script, Role::Declarations, &any));
        let all = scripts.chain(tests).chain(declarations).collect();
        let chains =
            sources.chains.iter().map(|chain| chain.iter().map(|id| id.0 as usize).collect());
        Analysis { project: Project::new(all, chains, Box::new(Rules::new(sources))) }
    }

    /// Each script's compile errors or else its warnings, in the order of the sources.
    pub fn findings(&self) -> Vec<Finding> {
        self.project
            .files()
            .enumerate()
            .flat_map(|(index, file)| self.findings_of(index, file))
            .collect()
    }

    pub fn findings_in(&self, file: &str) -> Vec<Finding> {
        self.index_of(file).map(|index| self.findings_of(index, file)).unwrap_or_default()
    }

    fn findings_of(&self, index: usize, file: &str) -> Vec<Finding> {
        if file.rsplit('/').next() == Some(HOST_DECLARATIONS) {
            return Vec::new();
        }
        let findings = self.project.problems(index).into_iter().map(|problem| Finding {
            severity: if problem.is_error { Severity::Error } else { Severity::Warning },
            diagnostic: diagnostic(problem.place, problem.message),
            span: problem.span,
        });
        findings.collect()
    }

    fn index_of(&self, file: &str) -> Option<usize> {
        self.project.files().position(|own| own == file)
    }

    pub fn hover(&self, file: &str, offset: usize) -> Option<Hover> {
        self.project.hover(self.index_of(file)?, offset)
    }

    pub fn completions(&self, file: &str, offset: usize) -> Vec<Completion> {
        self.index_of(file).map(|index| self.project.completions(index, offset)).unwrap_or_default()
    }

    pub fn definitions(&self, file: &str, offset: usize) -> Vec<Definition> {
        self.index_of(file).map(|index| self.project.definitions(index, offset)).unwrap_or_default()
    }

    pub fn signature(&self, file: &str, offset: usize) -> Option<SignatureHelp> {
        self.project.signature_help(self.index_of(file)?, offset)
    }
}

/// Nothing is run, so the ids that are added here don't matter. `params` is that variable's
/// type, if the route tells it.
fn host_api(environment: Environment, library: &[String], params: Option<&str>) -> Rc<HostApi> {
    // Any kind of script may call a library function, a test included, so that sees every name.
    let (mut names, declarations) = if environment == Environment::Site {
        let mut names = host::plain_names(Environment::Testing);
        names.value("job", NameId(0));
        names.value("event", NameId(0));
        (names, host::declarations())
    } else {
        (host::plain_names(environment), host::declarations_for(environment, params))
    };
    for name in library {
        names.library_function(name, LibraryId(0));
    }
    Rc::new(
        HostApi::new(names, &declarations)
            .with_misplaced(|name| advice_for_place(name, environment)),
    )
}

/// The findings of a project that the supervisor has sent to a worker.
pub fn check_input(input: &CheckInput) -> Vec<Finding> {
    let file_exists = |path: &str| !input.missing_files.contains(path);
    let route_exists = |path: &str| !input.missing_routes.contains(path);
    let sources = Sources {
        routes_dir: &input.routes_dir,
        route_exists: Some(&route_exists),
        scripts: &input.scripts,
        chains: &input.chains,
        declarations: &input.declarations,
        file_exists: Some(&file_exists),
        ..Sources::default()
    };
    Analysis::new(sources).findings()
}
