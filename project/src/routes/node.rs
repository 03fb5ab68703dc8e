//! The tree of routes, which has a node for each folder and for each script's or program's URL.
//!
//! Its searches recurse no deeper than the folders go, and visit each node at most once.

use super::files::StaticFiles;
use super::path::composed;
use super::pattern::{INDEX_HTML, Rank, Step};
use super::route::Route;
use rex_protocol::ScriptId;
use rustc_hash::FxHashMap;
use std::borrow::Cow;

#[derive(Debug, Default)]
pub(super) struct Node {
    literals: FxHashMap<Box<str>, Box<Node>>,
    /// From the composed form of a name to its key in `literals`, where the two differ.
    spellings: FxHashMap<Box<str>, Box<str>>,
    param: Option<Box<Node>>,
    rest: Option<Box<Node>>,
    /// The scripts and programs that claim this URL, the best first.
    code: Vec<Route>,
    /// Those of `code` that also take the URLs below.
    programs: Vec<Route>,
    files: StaticFiles,
    /// Takes the URLs below this node that no file claims.
    folder: Option<Route>,
    /// Of the folders that are this node: `[a]/` and `[b]/` are one.
    middleware: Vec<ScriptId>,
}

/// The files that claim one URL.
#[derive(Default)]
pub(super) struct Claimants<'a> {
    code: &'a [Route],
    file: Option<&'a Route>,
    index: Option<&'a Route>,
    /// Empty if there is any other.
    pub(super) variants: Vec<&'a Route>,
}

impl<'a> Claimants<'a> {
    /// The best first.
    pub(super) fn iter(&self) -> impl Iterator<Item = (Rank, &'a Route)> {
        let ranked = |route: &'a Route| (route.rank(), route);
        let (before, after) =
            self.code.split_at(self.code.partition_point(|route| route.rank() < Rank::File));
        (before.iter().chain(self.file).chain(after).map(ranked))
            .chain(self.index.map(|route| (Rank::IndexHtml, route)))
            .chain(self.variants.iter().map(|&route| (Rank::Variant, route)))
    }

    pub(super) fn contains(&self, route: &Route) -> bool {
        self.iter().any(|(_, claimant)| claimant.file == route.file)
    }

    fn if_any(self) -> Option<Self> {
        let has_any = self.iter().next().is_some();
        has_any.then_some(self)
    }
}

impl Node {
    pub(super) fn descend(&mut self, steps: &[Step<'_>]) -> &mut Self {
        steps.iter().fold(self, |node, step| match *step {
            Step::Literal(name) => {
                if composed(name) != name {
                    node.spellings.insert(composed(name).into(), name.into());
                }
                node.literals.entry(name.into()).or_default()
            }
            Step::Param(_) => node.param.get_or_insert_default(),
            Step::Rest(_) => node.rest.get_or_insert_default(),
        })
    }

    pub(super) fn add_code(&mut self, route: Route) {
        self.code.push(route);
        self.code.sort_by_key(|route| (route.rank(), route.only_method().is_none()));
        self.programs = self.code.iter().filter(|route| route.is_program()).cloned().collect();
    }

    /// Call [`sort_files`](Self::sort_files) on the root after the last.
    pub(super) fn add_file(&mut self, route: Route) {
        self.files.push(route);
    }

    pub(super) fn add_folder(&mut self, route: Route, middleware: Option<ScriptId>) {
        self.middleware.extend(middleware);
        // Of `[a]/` and `[b]/`, the better guarded one takes the URLs that neither claims.
        if self.folder.as_ref().is_none_or(|other| other.scripts().len() < route.scripts().len()) {
            self.folder = Some(route);
        }
    }

    pub(super) fn sort_files(&mut self) {
        self.files.sort();
        let children = self.literals.values_mut().chain(&mut self.param).chain(&mut self.rest);
        children.for_each(|child| child.sort_files());
    }

    /// The routes of every file and folder from here down, in no set order.
    pub(super) fn routes(&self) -> impl Iterator<Item = &Route> {
        let mut unvisited = vec![self];
        let nodes = std::iter::from_fn(move || {
            let node = unvisited.pop()?;
            let children = node.literals.values().chain(&node.param).chain(&node.rest);
            unvisited.extend(children.map(Box::as_ref));
            Some(node)
        });
        nodes.flat_map(|node| node.code.iter().chain(node.files.all()).chain(&node.folder))
    }

    /// The child of this name, as it is spelled or else in any other Unicode form.
    fn literal(&self, name: &str) -> Option<&Self> {
        let in_another_form = || {
            let name = (!name.is_ascii()).then(|| composed(name))?;
            self.literals.get(&*name).or_else(|| self.literals.get(self.spellings.get(&*name)?))
        };
        self.literals.get(name).or_else(in_another_form).map(Box::as_ref)
    }

    pub(super) fn claimants(&self, segments: &[Cow<'_, str>]) -> Option<Claimants<'_>> {
        let Some((first, others)) = segments.split_first() else {
            return self.own_claimants().if_any();
        };
        let by_name = match others {
            [] => self.claimants_of_name(first).if_any(),
            _ => self.literal(first).and_then(|child| child.claimants(others)),
        };
        by_name
            .or_else(|| self.param.as_ref()?.claimants(others))
            .or_else(|| self.rest.as_ref()?.claimants(&[]))
            .or_else(|| Claimants { code: &self.programs, ..Claimants::default() }.if_any())
    }

    fn own_claimants(&self) -> Claimants<'_> {
        Claimants { code: &self.code, index: self.files.named(INDEX_HTML), ..Claimants::default() }
    }

    fn claimants_of_name(&self, name: &str) -> Claimants<'_> {
        let mut claimants = self.literal(name).map(Self::own_claimants).unwrap_or_default();
        claimants.file = self.files.named(name);
        if claimants.iter().next().is_none() {
            claimants.variants = self.files.variants(name);
        }
        claimants
    }

    pub(super) fn deepest_folder(&self, segments: &[Cow<'_, str>]) -> Option<(usize, &Route)> {
        let below = segments.split_first().and_then(|(first, others)| {
            // The last of equals wins, so a literal folder beats a parameter.
            [self.rest.as_deref(), self.param.as_deref(), self.literal(first)]
                .into_iter()
                .filter_map(|child| child?.deepest_folder(others))
                .max_by_key(|&(depth, _)| depth)
        });
        match below {
            Some((depth, folder)) => Some((depth + 1, folder)),
            None => Some((0, self.folder.as_ref()?)),
        }
    }

    /// Visits the middleware of each folder that `segments` names literally, from `depth` on. The
    /// way there leads through a `[param]` folder only where `route` has a parameter too.
    pub(super) fn visit_named_middleware(
        &self,
        route: &Route,
        segments: &[Cow<'_, str>],
        depth: usize,
        visit: &mut impl FnMut(ScriptId),
    ) {
        let Some(segment) = segments.get(depth) else { return };
        if let Some(child) = self.literal(segment) {
            child.middleware.iter().copied().for_each(&mut *visit);
            child.visit_named_middleware(route, segments, depth + 1, visit);
        }
        if let Some(child) = &self.param
            && route.bindings().iter().any(|it| it.segment == depth && !it.takes_rest)
        {
            child.visit_named_middleware(route, segments, depth + 1, visit);
        }
    }
}
