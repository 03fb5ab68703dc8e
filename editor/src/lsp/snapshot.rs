//! One document in its project, with the editor's text in place of what is on disk.

use super::documents::{Document, Documents, uri_of};
use super::projects::{Projects, SiteFiles};
use crate::scripts::SiteScripts;
use rex_project::MIDDLEWARE;
use rex_protocol::{Script, ScriptId};
use rex_worker::Analysis;
use std::path::Path;
use std::rc::Rc;

pub(super) struct Snapshot<'a> {
    document: &'a Document,
    documents: &'a Documents,
    /// `None` for a document outside any project, which is then analysed alone.
    site: Option<Rc<SiteFiles>>,
    /// The document's path in `code`.
    file: String,
    code: SiteScripts,
}

impl<'a> Snapshot<'a> {
    pub(super) fn new(
        document: &'a Document,
        documents: &'a Documents,
        projects: &mut Projects,
    ) -> Self {
        let site = document.path.as_deref().and_then(|path| projects.site_of(path));
        let file = name_in(site.as_deref(), document.path.as_deref());
        let code = site.as_ref().map(|site| as_edited(site, documents)).unwrap_or_default();
        let mut snapshot = Self { document, documents, site, file, code };
        if snapshot.script(&snapshot.file).is_none() {
            snapshot.add_document();
        }
        snapshot
    }

    pub(super) fn text(&self) -> &str {
        &self.document.text
    }

    /// `ask` is given the analysis, and the document's path in it.
    pub(super) fn analyse<T>(&self, ask: impl FnOnce(&Analysis<'_>, &str) -> T) -> T {
        let release = self.site.as_ref().map(|site| &site.release);
        self.code.analyse(release, |analysis| ask(analysis, &self.file))
    }

    /// What is wrong with the document's name or place, such as a clash with another route.
    pub(super) fn route_errors(&self) -> Vec<String> {
        let Some(site) = &self.site else { return Vec::new() };
        let flaws = site.release.flaws.iter();
        let own = flaws.filter(|flaw| site.release.project.shown_path(flaw.file()) == self.file);
        own.map(ToString::to_string).collect()
    }

    /// The URI and the text of a script that the analysis names.
    pub(super) fn locate(&self, file: &str) -> Option<(String, &str)> {
        let uri = if file == self.file {
            let mut open = self.documents.iter();
            open.find(|(_, document)| std::ptr::eq(*document, self.document))?.0.clone()
        } else {
            uri_of(self.site.as_ref()?.real_paths.get(file)?, self.documents)
        };
        Some((uri, &self.script(file)?.source))
    }

    fn script(&self, file: &str) -> Option<&Script> {
        self.code.all().find(|script| script.path == file)
    }

    /// Adds a document that the project doesn't have, as when it has never been saved.
    fn add_document(&mut self) {
        let script = Script { path: self.file.clone(), source: self.document.text.clone() };
        if self.file.ends_with(".rexd") {
            self.code.declarations.push(script);
        } else if self.file.starts_with("tests/") {
            self.code.tests.push(script);
        } else {
            let mut chain = self.middleware_above();
            chain.push(ScriptId(self.code.scripts.len() as u32));
            self.code.chains.push(chain);
            self.code.scripts.push(script);
        }
    }

    /// The middleware that will run before the document once it is saved, outermost first.
    fn middleware_above(&self) -> Vec<ScriptId> {
        let folders = Path::new(&self.file).ancestors().skip(1);
        let position = |folder: &Path| {
            let middleware = folder.join(MIDDLEWARE);
            self.code.scripts.iter().position(|script| Path::new(&script.path) == middleware)
        };
        let mut chain: Vec<_> =
            folders.filter_map(position).map(|index| ScriptId(index as u32)).collect();
        chain.reverse();
        chain
    }
}

fn as_edited(site: &SiteFiles, documents: &Documents) -> SiteScripts {
    let mut code = site.scripts.clone();
    for script in code.all_mut() {
        let real_path = site.real_paths.get(&script.path);
        if let Some(open) = documents.values().find(|open| open.path.as_ref() == real_path) {
            script.source.clone_from(&open.text);
        }
    }
    code
}

/// The path that messages and the analysis use for the file at this real path.
fn name_in(site: Option<&SiteFiles>, path: Option<&Path>) -> String {
    let Some(path) = path else { return "untitled.rex".into() };
    let Some(site) = site else {
        return path.file_name().unwrap_or_default().to_string_lossy().into();
    };
    // Links can give one file several names. The least is taken, so that it is always the same.
    let names = site.real_paths.iter().filter(|(_, real)| *real == path);
    if let Some(name) = names.map(|(name, _)| name).min() {
        return name.clone();
    }
    match path.strip_prefix(&site.routes) {
        Ok(route) => site.release.project.shown_path(&route.to_string_lossy()),
        Err(_) => path.strip_prefix(&site.root).unwrap_or(path).to_string_lossy().into(),
    }
}
