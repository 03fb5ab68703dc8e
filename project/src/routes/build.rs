//! Turns the names of a routes folder's files into a route table.

use super::named::NamedScripts;
use super::node::Node;
use super::pattern::{Binding, Claim, Rank, RouteError, Step, bindings, folder_steps, split_path};
use super::route::{Handling, Route};
use super::table::Routes;
use crate::{ERROR_PAGE, MIDDLEWARE, is_script};
use http::Method;
use rex_config::Config;
use rex_protocol::ScriptId;
use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

/// The pattern of requests that no file claims.
const UNMATCHED: &str = "(unmatched)";
/// Each pattern has counters and metrics of its own. So only this many static files get one, and
/// the others share the next.
const MAX_STATIC_PATTERNS: usize = 1000;
const OTHER_STATIC_FILES: &str = "(static)";

struct Builder<'a> {
    /// By folder and name.
    scripts: HashMap<(&'a str, &'a str), ScriptId>,
    root: Node,
    /// Each with its id.
    handlings: HashMap<Arc<Handling>, u32>,
    /// The claims that could conflict, by their patterns less the parameters' names.
    rivals: HashMap<String, Vec<Rival<'a>>>,
    static_files: usize,
}

struct Rival<'a> {
    file: &'a str,
    rank: Rank,
    method: Option<&'static Method>,
    bindings: Vec<Binding>,
}

impl Routes {
    /// `files` are sorted paths under the routes folder, and a script's id is its position among
    /// the scripts in them. With errors, the table holds the files that have none.
    pub fn build(files: &[String], config: &Config) -> (Self, Vec<RouteError>) {
        let scripts = files.iter().filter(|file| is_script(file)).map(|file| split_path(file));
        let mut builder = Builder {
            scripts: scripts.zip((0..).map(ScriptId)).collect(),
            root: Node::default(),
            handlings: HashMap::new(),
            rivals: HashMap::new(),
            static_files: 0,
        };
        let mut named = NamedScripts::default();
        let mut folders = BTreeSet::new();
        let mut errors = Vec::new();
        for file in files {
            if let Some((kind, name)) = NamedScripts::name_of(file) {
                named.insert(kind, name, builder.scripts[&split_path(file)]);
            } else {
                errors.extend(builder.add_file(file, config.exec.enabled).err());
                folders.extend(folders_above(file));
            }
        }
        let guarded_folders = folders.iter().filter(|folder| !folder.is_empty());
        let guarded_folders = guarded_folders
            .filter_map(|&it| Some((builder.script(it, MIDDLEWARE)?, it.to_owned())))
            .collect();
        for folder in folders {
            builder.add_folder(folder);
        }
        builder.root.sort_files();
        let root_folder = builder.folder_route("", Vec::new());
        let routes = Self {
            root: builder.root,
            root_folder,
            guarded_folders,
            named,
            id_count: builder.handlings.len(),
            trailing_slash: config.routes.trailing_slash,
        };
        (routes, errors)
    }
}

/// From the root down, each with its final slash: `""`, `a/`, `a/b/`.
fn folders_above(file: &str) -> impl Iterator<Item = &str> {
    std::iter::once("").chain(file.match_indices('/').map(|(slash, _)| &file[..=slash]))
}

impl<'a> Builder<'a> {
    fn add_file(&mut self, file: &'a str, with_programs: bool) -> Result<(), RouteError> {
        let claims = Claim::all_of(file, with_programs);
        let Some(own) = claims.first() else { return Ok(()) };
        let bindings = bindings(file, &own.steps)?;
        let is_static = own.rank == Rank::File;
        // Static files in plain folders have different names, so they can't conflict.
        if !is_static || !bindings.is_empty() {
            claims.iter().try_for_each(|claim| self.stake(file, claim, &bindings))?;
        }
        self.static_files += usize::from(is_static);
        let pattern = match claims.iter().find(|claim| claim.rank == Rank::IndexHtml) {
            _ if is_static && self.static_files > MAX_STATIC_PATTERNS => OTHER_STATIC_FILES.into(),
            index => index.unwrap_or(own).pattern(),
        };
        let route = Route::new(file, own.rank, own.method, self.handling(file, pattern, bindings));
        match own.steps.split_last().filter(|_| is_static) {
            Some((_, folder)) => self.root.descend(folder).add_file(route),
            None => self.root.descend(&own.steps).add_code(route),
        }
        Ok(())
    }

    /// Notes the claim, unless an earlier file has an equal one.
    fn stake(
        &mut self,
        file: &'a str,
        claim: &Claim<'_>,
        bindings: &[Binding],
    ) -> Result<(), RouteError> {
        let shape = claim.steps.iter().flat_map(|step| match *step {
            Step::Literal(name) => ["/", name],
            Step::Param(_) => ["/", "\0"],
            Step::Rest(_) => ["/", "\0\0"],
        });
        let rivals = self.rivals.entry(shape.collect()).or_default();
        let new = Rival { file, rank: claim.rank, method: claim.method, bindings: bindings.into() };
        if let Some(other) = rivals.iter().find(|other| other.conflicts_with(&new)) {
            return Err(RouteError::Conflict { file: file.into(), other: other.file.into() });
        }
        rivals.push(new);
        Ok(())
    }

    fn add_folder(&mut self, folder: &str) {
        let steps = folder_steps(folder);
        let Ok(bindings) = bindings(folder, &steps) else { return };
        let route = self.folder_route(folder, bindings);
        let middleware = self.script(folder, MIDDLEWARE);
        self.root.descend(&steps).add_folder(route, middleware);
    }

    fn folder_route(&mut self, folder: &str, bindings: Vec<Binding>) -> Route {
        Route::new(folder, Rank::Folder, None, self.handling(folder, UNMATCHED.into(), bindings))
    }

    fn script(&self, folder: &str, name: &str) -> Option<ScriptId> {
        self.scripts.get(&(folder, name)).copied()
    }

    /// An equal one is shared, and so is its id.
    fn handling(
        &mut self,
        file: &str,
        pattern: String,
        bindings: Vec<Binding>,
    ) -> (Arc<Handling>, u32) {
        let builder = &*self;
        let above = |name| folders_above(file).filter_map(move |it| builder.script(it, name));
        let (folder, name) = split_path(file);
        let scripts = above(MIDDLEWARE).chain(self.script(folder, name)).collect();
        let error_page = above(ERROR_PAGE).last();
        let handling = Handling { pattern, scripts, error_page, bindings };
        let next_id = self.handlings.len() as u32;
        let entry = self.handlings.entry(Arc::new(handling));
        (entry.key().clone(), *entry.or_insert(next_id))
    }
}

impl Rival<'_> {
    /// `x.rex` beside `x/index.rex` has a winner. `[a].rex` beside `[b].rex` or `[b]/index.rex` has
    /// not.
    fn conflicts_with(&self, other: &Self) -> bool {
        let same_spelling = self.bindings == other.bindings;
        match (self.rank, other.rank) {
            (Rank::Variant, Rank::Variant) => !same_spelling,
            (Rank::Variant, _) | (_, Rank::Variant) => false,
            _ => self.method == other.method && (self.rank == other.rank || !same_spelling),
        }
    }
}
