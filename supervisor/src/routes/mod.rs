//! The route table: which file answers a URL, behind which middleware. It touches no disk.

mod build;
mod path;
#[cfg(test)]
mod tests;

pub(crate) use build::RouteError;
pub(crate) use path::UrlPath;

use crate::metrics::RouteMeter;
use hyper::Method;
use rex_protocol::{Param, ScriptId};
use rustc_hash::FxHashMap;
use std::borrow::Cow;
use std::collections::HashSet;
use std::sync::Arc;

/// A file that claims a URL, or a folder that takes the URLs that no file claims.
#[derive(Debug)]
pub(crate) struct Route {
    /// Such as `/users/[id]`.
    pub(crate) pattern: String,
    /// Relative to the routes folder.
    pub(crate) file: String,
    /// Set by a name such as `articles.post.rex`.
    pub(crate) method: Option<Method>,
    pub(crate) handler: Option<ScriptId>,
    /// The middleware from the root down to the file's folder, then the handler.
    pub(crate) chain: Vec<ScriptId>,
    pub(crate) error_page: Option<ScriptId>,
    pub(crate) meter: RouteMeter,
    rank: Rank,
    bindings: Vec<Binding>,
}

/// Of the files that claim one URL, the lowest wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Rank {
    Script,
    File,
    IndexScript,
    IndexHtml,
    /// `report.json`, for `/report`.
    Variant,
    Folder,
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Binding {
    name: String,
    segment: usize,
    takes_rest: bool,
}

impl Route {
    pub(crate) fn middleware(&self) -> &[ScriptId] {
        &self.chain[..self.chain.len() - usize::from(self.handler.is_some())]
    }

    pub(crate) fn params(&self, path: &UrlPath<'_>) -> Vec<(String, Param)> {
        let bind = |binding: &Binding| {
            let mut segments = path.segments.iter().skip(binding.segment).map(Cow::to_string);
            let value = match binding.takes_rest {
                true => Param::Rest(segments.collect()),
                false => Param::Segment(segments.next()?),
            };
            Some((binding.name.clone(), value))
        };
        self.bindings.iter().filter_map(bind).collect()
    }

    /// The methods that it is for; `None` is all.
    pub(crate) fn only_method(&self) -> Option<&Method> {
        if self.handler.is_some() { self.method.as_ref() } else { Some(&Method::GET) }
    }
}

/// What to do with a request once the route's middleware has let it through.
#[derive(Debug)]
pub(crate) enum Action<'a> {
    Run,
    ServeFile,
    /// Serve whichever of these the client prefers.
    Negotiate(&'a [Arc<Route>]),
    /// Answer `OPTIONS` with these methods.
    ListMethods(String),
    WrongMethod(String),
    NotFound,
}

#[derive(Debug)]
pub(crate) struct Found<'a> {
    pub(crate) route: &'a Arc<Route>,
    pub(crate) action: Action<'a>,
}

impl Found<'_> {
    /// Only a folder that `index.html` serves does, so that its relative links work.
    pub(crate) fn ends_in_slash(&self) -> bool {
        self.route.rank == Rank::IndexHtml
    }
}

#[derive(Debug, Default)]
struct Node {
    literals: FxHashMap<String, Node>,
    param: Option<Box<Node>>,
    rest: Option<Box<Node>>,
    /// The best first.
    claims: Vec<Arc<Route>>,
    folder: Option<Arc<Route>>,
}

#[derive(Debug)]
pub(crate) struct Routes {
    root: Node,
    root_folder: Arc<Route>,
}

impl Routes {
    /// `method` is as scripts see it: `GET` for a `HEAD`.
    pub(crate) fn find(&self, path: &UrlPath<'_>, method: &Method) -> Found<'_> {
        let Some(claims) = self.root.claims_on(&path.segments) else {
            let deepest = self.root.deepest_folder(&path.segments);
            let route = deepest.map_or(&self.root_folder, |(_, folder)| folder);
            return Found { route, action: Action::NotFound };
        };
        let takes = |route: &&Arc<Route>| route.only_method().is_none_or(|only| only == method);
        let Some(route) = claims.iter().find(takes) else { return refuse(claims, method) };
        let action = match route.rank {
            Rank::Script | Rank::IndexScript => Action::Run,
            Rank::Variant => Action::Negotiate(claims),
            Rank::File | Rank::IndexHtml | Rank::Folder => Action::ServeFile,
        };
        Found { route, action }
    }

    /// Where requests are counted that were refused before they were routed.
    pub(crate) fn unmatched(&self) -> &Route {
        &self.root_folder
    }

    /// Every file under each URL that it claims, by pattern.
    pub(crate) fn all(&self) -> Vec<&Route> {
        let mut routes: Vec<&Route> =
            self.nodes().flat_map(|node| &node.claims).map(Arc::as_ref).collect();
        routes.sort_by(|a, b| a.pattern.cmp(&b.pattern));
        routes
    }

    /// Every sequence of scripts that can run together.
    pub(crate) fn chains(&self) -> Vec<Vec<ScriptId>> {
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

fn refuse<'a>(claims: &'a [Arc<Route>], method: &Method) -> Found<'a> {
    let has_scripts = claims.iter().any(|route| route.handler.is_some());
    let claimed = |method: &Method| claims.iter().any(|route| route.only_method() == Some(method));
    let mut allowed = Vec::new();
    for method in &build::FILE_METHODS {
        if claimed(method) || (has_scripts && method == Method::OPTIONS) {
            allowed.push(if method == Method::GET { "GET, HEAD" } else { method.as_str() });
        }
    }
    let action = match has_scripts && method == Method::OPTIONS {
        true => Action::ListMethods(allowed.join(", ")),
        false => Action::WrongMethod(allowed.join(", ")),
    };
    Found { route: &claims[0], action }
}

// Both searches recurse no deeper than the folders go, and visit each node at most once.
impl Node {
    fn claims_on(&self, segments: &[Cow<'_, str>]) -> Option<&[Arc<Route>]> {
        let Some((first, others)) = segments.split_first() else {
            return Some(&self.claims[..]).filter(|claims| !claims.is_empty());
        };
        (self.literals.get(&**first).and_then(|child| child.claims_on(others)))
            .or_else(|| self.param.as_ref()?.claims_on(others))
            .or_else(|| self.rest.as_ref()?.claims_on(&[]))
    }

    fn deepest_folder(&self, segments: &[Cow<'_, str>]) -> Option<(usize, &Arc<Route>)> {
        let below = segments.split_first().and_then(|(first, others)| {
            // The last of equals wins, so a literal folder beats a parameter.
            [self.rest.as_deref(), self.param.as_deref(), self.literals.get(&**first)]
                .into_iter()
                .filter_map(|child| child?.deepest_folder(others))
                .max_by_key(|&(depth, _)| depth)
        });
        below.map(|(depth, folder)| (depth + 1, folder)).or(Some(0).zip(self.folder.as_ref()))
    }
}
