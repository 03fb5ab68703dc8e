//! The checker's findings, and an editor's questions, by file.

use super::config_keys::ConfigTable;
use super::facts::facts_of;
use super::review::{Review, Site};
use super::rules::{Rules, advice_for_place};
use super::sources::{ScriptKind, Sources};
use super::statements::Statements;
use super::{cas, field_loops, html_values, middleware, templates};
use crate::diagnostic::diagnostic;
use crate::host::{self, Environment};
use rex_core::analysis::{
    Advice, Completion, Definition, HostApi, Hover, Project, Role, Severity, SignatureHelp, Source,
};
use rex_core::syntax::statements_of;
use rex_core::{LibraryId, NameId, Place};
use rex_protocol::{Diagnostic, Facts, Script};
use std::cell::LazyCell;
use std::collections::HashMap;
use std::ops::Range;
use std::rc::Rc;

/// The host's own declarations, which `init` writes for editors. It may be another server's version.
const HOST_DECLARATIONS: &str = "rex-serve.rexd";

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
    sources: Sources<'a>,
    statements: Rc<Statements>,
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
        let statements = Rc::new(Statements::of(sources));
        let rules = Box::new(Rules::new(sources, statements.clone()));
        Analysis { sources, statements, project: Project::new(all, chains, rules) }
    }

    /// Each script's compile errors or else all advice on it, in the order of the sources.
    pub fn findings(&self) -> Vec<Finding> {
        self.findings_where(|_| true)
    }

    pub fn findings_in(&self, file: &str) -> Vec<Finding> {
        self.findings_where(|own| own == file)
    }

    fn findings_where(&self, is_wanted: impl Fn(&str) -> bool) -> Vec<Finding> {
        let site = Site::new(self.sources, &self.project);
        let config = self.sources.config_json.map(ConfigTable::parse);
        let mut findings = Vec::new();
        for (index, file) in self.project.files().enumerate() {
            if !is_wanted(file) || file.rsplit('/').next() == Some(HOST_DECLARATIONS) {
                continue;
            }
            let kind = self.sources.scripts.get(index).map(|script| self.sources.kind_of(script));
            let is_routed = matches!(kind, Some(ScriptKind::Handler | ScriptKind::Middleware));
            let statements = self.project.statements(index);
            let mut review = Review::new(&site, statements, is_routed.then_some(file));
            check_any_script(&mut review);
            self.statements.check(&mut review);
            config.iter().for_each(|config| config.check(&mut review));
            match kind {
                Some(ScriptKind::Middleware) => middleware::check_returns(&mut review),
                Some(ScriptKind::Handler) => middleware::check_page(&mut review, file),
                _ => {}
            }
            let problems = self.project.problems(index, review.found);
            findings.extend(problems.into_iter().map(|problem| Finding {
                severity: problem.severity,
                diagnostic: diagnostic(problem.place, problem.message),
                span: problem.span,
            }));
        }
        findings
    }

    /// Those of [`Sources::scripts`].
    pub fn facts(&self) -> Facts {
        let site = Site::new(self.sources, &self.project);
        facts_of(&site.trees(), &site.library, self.sources.config_json.unwrap_or("{}"))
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

/// The rules that hold for every kind of script.
fn check_any_script(review: &mut Review) {
    html_values::check(review);
    field_loops::check(review);
    cas::check(review);
    templates::check(review);
}

/// For a script that is run alone, with no project.
pub(crate) fn first_refusal(file: &str, source: &str) -> Option<Diagnostic> {
    let statements = statements_of(source);
    let site = Site::empty();
    let mut review = Review::new(&site, &statements, None);
    check_any_script(&mut review);
    let refusals =
        review.found.into_iter().filter(|(_, advice)| advice.severity == Severity::Error);
    let (span, Advice { message, fix, .. }) = refusals.min_by_key(|(span, _)| span.start)?;
    Some(diagnostic(Place::locate(file, source, span), format!("{message}; {fix}")))
}
