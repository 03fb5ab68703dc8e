//! Finds the route for a URL, in a tree that has a node for each path segment.

use super::named::{NamedScripts, SocketScripts};
use super::path::UrlPath;
use super::route::{FILE_METHODS, Rank, Route};
use crate::ScriptKind;
use http::Method;
use rex_config::TrailingSlash;
use rex_protocol::ScriptId;
use rustc_hash::FxHashMap;
use std::borrow::Cow;
use std::collections::HashSet;
use std::sync::Arc;
use unicode_normalization::UnicodeNormalization;

/// No spelling of a file's name is longer, so a longer segment is not worth normalising.
const MAX_SPELLING_BYTES: usize = 1024;

/// What to do with a request once the route's middleware has let it through.
#[derive(Debug)]
pub enum Action<'a> {
    Run,
    RunProgram,
    ServeFile,
    /// Serve whichever of these the client prefers.
    Negotiate(&'a [Arc<Route>]),
    /// Answer `OPTIONS` with these methods.
    ListMethods(String),
    WrongMethod(String),
    NotFound,
}

#[derive(Debug)]
pub struct Found<'a> {
    pub route: &'a Arc<Route>,
    pub action: Action<'a>,
    ends_in_slash: bool,
}

impl Found<'_> {
    /// Whether the clean URL ends in a slash. That of a folder with an `index.html` does, so that
    /// its relative links work. For a program, and with `trailing_slash = "keep"`, it ends as
    /// it was sent.
    pub fn ends_in_slash(&self) -> bool {
        self.ends_in_slash
    }
}

#[derive(Debug, Default)]
pub(super) struct Node {
    pub(super) literals: FxHashMap<String, Node>,
    /// From the composed form of a name to its key in `literals`, where the two differ.
    pub(super) spellings: FxHashMap<String, String>,
    pub(super) param: Option<Box<Node>>,
    pub(super) rest: Option<Box<Node>>,
    /// The files that claim this URL, the best first.
    pub(super) claims: Vec<Arc<Route>>,
    /// Those of `claims` that also take the URLs below, which are the programs.
    pub(super) claims_below: Vec<Arc<Route>>,
    /// Takes the URLs below this node that no file claims.
    pub(super) folder: Option<Arc<Route>>,
}

#[derive(Debug)]
pub struct Routes {
    pub(super) root: Node,
    pub(super) root_folder: Arc<Route>,
    pub named: NamedScripts,
    pub(super) trailing_slash: TrailingSlash,
    pub(super) id_count: usize,
}

impl Routes {
    /// `method` is as scripts see it: `GET` for a `HEAD`.
    pub fn find(&self, path: &UrlPath<'_>, method: &Method) -> Found<'_> {
        let keeps_slash = self.trailing_slash == TrailingSlash::Keep;
        let Some(claims) = self.root.claims_on(&path.segments) else {
            let deepest = self.root.deepest_folder(&path.segments);
            let route = deepest.map_or(&self.root_folder, |(_, folder)| folder);
            return Found {
                route,
                action: Action::NotFound,
                ends_in_slash: keeps_slash && path.ends_in_slash(),
            };
        };
        let takes = |route: &&Arc<Route>| route.only_method().is_none_or(|only| only == method);
        let taker = claims.iter().find(takes);
        let route = taker.unwrap_or(&claims[0]);
        let action = match route.rank {
            _ if taker.is_none() => answer_unclaimed_method(claims, method),
            Rank::Program | Rank::IndexProgram => Action::RunProgram,
            Rank::Script | Rank::IndexScript => Action::Run,
            Rank::Variant => Action::Negotiate(claims),
            Rank::File | Rank::IndexHtml | Rank::Folder => Action::ServeFile,
        };
        let ends_in_slash = if keeps_slash || route.is_program() {
            path.ends_in_slash()
        } else {
            route.rank == Rank::IndexHtml
        };
        Found { route, action, ends_in_slash }
    }

    /// Whether a URL's path leads to a script, a program or a file, for any method.
    pub fn has_route(&self, path: &str) -> bool {
        UrlPath::parse(path).is_ok_and(|path| self.root.claims_on(&path.segments).is_some())
    }

    pub fn job(&self, name: &str) -> Option<ScriptId> {
        self.named.get(ScriptKind::Job, name)
    }

    /// One more than the highest [`Route::id`].
    pub fn id_count(&self) -> usize {
        self.id_count
    }

    /// Sorted.
    pub fn job_names(&self) -> impl Iterator<Item = &str> {
        self.named.of_kind(ScriptKind::Job).map(|(name, _)| name)
    }

    pub fn socket(&self, name: &str) -> Option<SocketScripts> {
        self.named.socket(name)
    }

    /// The script behind `/__ws/NAME`.
    pub fn relay(&self, name: &str) -> Option<ScriptId> {
        self.named.get(ScriptKind::Relay, name)
    }

    /// Where requests are counted that were refused before they were routed.
    pub fn unmatched(&self) -> &Route {
        &self.root_folder
    }

    /// Every file under each URL that it claims, by pattern.
    pub fn all(&self) -> Vec<&Route> {
        let mut routes: Vec<&Route> =
            self.nodes().flat_map(|node| &node.claims).map(Arc::as_ref).collect();
        routes.sort_by(|a, b| a.pattern.cmp(&b.pattern));
        routes
    }

    /// Every sequence of scripts that can run together.
    pub fn chains(&self) -> Vec<Vec<ScriptId>> {
        let routes = self.nodes().flat_map(|node| node.claims.iter().chain(&node.folder));
        let chains =
            routes.flat_map(|route| [route.chain.clone(), Vec::from_iter(route.error_page)]);
        chains.filter(|chain| !chain.is_empty()).collect::<HashSet<_>>().into_iter().collect()
    }

    fn nodes(&self) -> impl Iterator<Item = &Node> {
        let mut unvisited = vec![&self.root];
        std::iter::from_fn(move || {
            let node = unvisited.pop()?;
            unvisited.extend(node.literals.values());
            unvisited.extend([&node.param, &node.rest].into_iter().filter_map(Option::as_deref));
            Some(node)
        })
    }
}

fn answer_unclaimed_method(claims: &[Arc<Route>], method: &Method) -> Action<'static> {
    let has_scripts = claims.iter().any(|route| route.runs_code());
    let claimed = |method: &Method| claims.iter().any(|route| route.only_method() == Some(method));
    let mut allowed = Vec::new();
    for method in &FILE_METHODS {
        if claimed(method) || (has_scripts && method == Method::OPTIONS) {
            allowed.push(if method == Method::GET { "GET, HEAD" } else { method.as_str() });
        }
    }
    match has_scripts && method == Method::OPTIONS {
        true => Action::ListMethods(allowed.join(", ")),
        false => Action::WrongMethod(allowed.join(", ")),
    }
}

// Both searches recurse no deeper than the folders go, and visit each node at most once.
impl Node {
    /// The child of this name, as it is spelled or else in any other Unicode form.
    fn literal(&self, name: &str) -> Option<&Self> {
        let as_spelled = self.literals.get(name);
        if as_spelled.is_some() || name.is_ascii() || name.len() > MAX_SPELLING_BYTES {
            return as_spelled;
        }
        let composed: String = name.nfc().collect();
        self.literals.get(&composed).or_else(|| self.literals.get(self.spellings.get(&composed)?))
    }

    fn claims_on(&self, segments: &[Cow<'_, str>]) -> Option<&[Arc<Route>]> {
        let Some((first, others)) = segments.split_first() else {
            return Some(&self.claims[..]).filter(|claims| !claims.is_empty());
        };
        (self.literal(first).and_then(|child| child.claims_on(others)))
            .or_else(|| self.param.as_ref()?.claims_on(others))
            .or_else(|| self.rest.as_ref()?.claims_on(&[]))
            .or_else(|| Some(&self.claims_below[..]).filter(|claims| !claims.is_empty()))
    }

    fn deepest_folder(&self, segments: &[Cow<'_, str>]) -> Option<(usize, &Arc<Route>)> {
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
}
