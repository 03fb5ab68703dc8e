//! All the Rex of a site, and the analysis of it that `check` and the language server share.

use crate::schema::{Prepare, Schema};
use http::Method;
use rex_core::syntax::ast::{Expr, walk};
use rex_core::syntax::statements_of;
use rex_project::routes::{Action, UrlPath};
use rex_project::{PendingRelease, SiteSource};
use rex_protocol::{Answer, FileCall, Lookup, Script, ScriptId};
use rex_worker::{Analysis, Sources};
use std::collections::BTreeSet;
use std::rc::Rc;

#[derive(Clone, Default)]
pub struct SiteScripts {
    /// Those under the routes folder.
    pub scripts: Vec<Script>,
    pub chains: Vec<Vec<ScriptId>>,
    pub tests: Vec<Script>,
    /// The `.rexd` files.
    pub declarations: Vec<Script>,
    /// Absent outside a project.
    pub schema: Option<Rc<Schema>>,
}

impl SiteScripts {
    pub fn read(
        source: &SiteSource,
        release: &PendingRelease,
        prepare: Prepare,
    ) -> anyhow::Result<Self> {
        Ok(Self {
            scripts: release.setup.scripts.clone(),
            schema: Some(Rc::new(Schema::new(source, &release.migrations, prepare))),
            chains: release.routes.chains(),
            tests: release.project.test_scripts()?,
            declarations: release.project.declarations()?,
        })
    }

    pub(super) fn all(&self) -> impl Iterator<Item = &Script> {
        self.scripts.iter().chain(&self.tests).chain(&self.declarations)
    }

    pub(super) fn all_mut(&mut self) -> impl Iterator<Item = &mut Script> {
        self.scripts.iter_mut().chain(&mut self.tests).chain(&mut self.declarations)
    }

    /// The paths that scripts give to `exec.run` as plain strings.
    pub fn programs_run(&self) -> BTreeSet<String> {
        self.all().flat_map(programs_run_by).flatten().collect()
    }

    /// The scripts that call `exec.run`.
    pub fn running_programs(&self) -> impl Iterator<Item = &Script> {
        self.scripts.iter().chain(&self.tests).filter(|it| !programs_run_by(it).is_empty())
    }

    /// With a `release`, the files and URLs that scripts name are looked up in it.
    pub fn analyse<T>(
        &self,
        release: Option<&PendingRelease>,
        ask: impl FnOnce(&Analysis<'_>) -> T,
    ) -> T {
        let routes_dir = release.map(|it| it.project.shown_path("")).unwrap_or_default();
        let file_exists = |path: &str| release.is_none_or(|release| has_file(release, path));
        let route_exists = |path: &str| release.is_none_or(|release| has_route(release, path));
        let read_file = |path: &str| text_of(release?, path);
        let describe = |statements| self.schema.as_ref()?.describe(statements);
        ask(&Analysis::new(Sources {
            routes_dir: &routes_dir,
            scripts: &self.scripts,
            chains: &self.chains,
            tests: &self.tests,
            declarations: &self.declarations,
            config_json: release.map(|it| it.setup.config_json.as_str()),
            file_exists: Some(&file_exists),
            read_file: Some(&read_file),
            route_exists: Some(&route_exists),
            describe: Some(&describe),
        }))
    }
}

/// The path in each call of `exec.run`, where it is a plain string.
fn programs_run_by(script: &Script) -> Vec<Option<String>> {
    let mut paths = Vec::new();
    walk(&statements_of(&script.source), &mut |expr| {
        if let Some((_, call)) = expr.first_call().filter(|(function, _)| function == "exec.run") {
            paths.push(call.arguments().first().and_then(Expr::as_string).map(str::to_owned));
        }
    });
    paths
}

fn has_file(release: &PendingRelease, path: &str) -> bool {
    matches!(release.project.answer(&FileCall::Meta(path.to_owned()), 0), Answer::Meta { .. })
}

fn text_of(release: &PendingRelease, path: &str) -> Option<String> {
    match release.project.answer(&FileCall::Read(path.to_owned()), Lookup::MAX_TEXT_BYTES) {
        Answer::Text(text) => Some(text),
        _ => None,
    }
}

/// For any method.
fn has_route(release: &PendingRelease, path: &str) -> bool {
    let Ok(path) = UrlPath::parse(path) else { return false };
    let found = release.routes.find(&path, &Method::GET);
    found.route.is_program() || !matches!(found.action, Action::NotFound)
}
