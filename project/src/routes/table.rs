//! Finds the route for a URL, and the scripts that run for it.

use super::chain::Chain;
use super::named::{NamedScripts, SocketScripts};
use super::node::{Claimants, Node};
use super::path::UrlPath;
use super::pattern::{FILE_METHODS, Rank};
use super::route::Route;
use crate::ScriptKind;
use http::Method;
use rex_config::TrailingSlash;
use rex_protocol::ScriptId;
use rustc_hash::FxHashMap;
use std::borrow::Cow;

/// What to do with a request once the route's middleware has let it through.
#[derive(Debug)]
pub enum Action<'a> {
    Run,
    RunProgram,
    ServeFile,
    /// Serve whichever of these the client prefers.
    Negotiate(Vec<&'a Route>),
    /// Answer `OPTIONS` with these methods.
    ListMethods(String),
    WrongMethod(String),
    NotFound,
}

#[derive(Debug)]
pub struct Found<'a> {
    pub route: &'a Route,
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

#[derive(Debug)]
pub struct Routes {
    pub(super) root: Node,
    pub(super) root_folder: Route,
    /// The folder of each middleware but the root's, with its final slash.
    pub(super) guarded_folders: FxHashMap<ScriptId, String>,
    pub named: NamedScripts,
    pub(super) trailing_slash: TrailingSlash,
    pub(super) id_count: usize,
}

impl Routes {
    /// `method` is as scripts see it: `GET` for a `HEAD`.
    pub fn find(&self, path: &UrlPath<'_>, method: &Method) -> Found<'_> {
        let keeps_slash = self.trailing_slash == TrailingSlash::Keep;
        let claimants = self.root.claimants(&path.segments).unwrap_or_default();
        let takes = |(_, route): &(_, &Route)| route.only_method().is_none_or(|it| it == method);
        let taker = claimants.iter().find(takes);
        let Some((rank, route)) = taker.or_else(|| claimants.iter().next()) else {
            let deepest = self.root.deepest_folder(&path.segments);
            return Found {
                route: deepest.map_or(&self.root_folder, |(_, folder)| folder),
                action: Action::NotFound,
                ends_in_slash: keeps_slash && path.ends_in_slash(),
            };
        };
        let action = match rank {
            _ if taker.is_none() => answer_unclaimed_method(&claimants, method),
            Rank::Program | Rank::IndexProgram => Action::RunProgram,
            Rank::Script | Rank::IndexScript => Action::Run,
            Rank::Variant => Action::Negotiate(claimants.variants),
            Rank::File | Rank::IndexHtml | Rank::Folder => Action::ServeFile,
        };
        let ends_in_slash = if keeps_slash || route.is_program() {
            path.ends_in_slash()
        } else {
            rank == Rank::IndexHtml
        };
        Found { route, action, ends_in_slash }
    }

    /// What runs when `route` answers `path`: the middleware above its file, and that of every
    /// folder that the URL names. So a guard holds whichever file answers its URLs.
    pub fn chain<'a>(&self, route: &'a Route, path: &UrlPath<'_>) -> Chain<'a> {
        self.chain_for(route, &path.segments)
    }

    pub(super) fn chain_for<'a>(&self, route: &'a Route, segments: &[Cow<'_, str>]) -> Chain<'a> {
        let mut chain = Chain::of(route);
        if !self.guarded_folders.is_empty() {
            let depth_of = |script| {
                self.guarded_folders.get(&script).map_or(0, |folder| folder.matches('/').count())
            };
            let mut add = |script| chain.add(script, depth_of);
            self.root.visit_named_middleware(route, segments, 0, &mut add);
        }
        chain
    }

    /// Whether a URL's path leads to a script, a program or a file, for any method.
    pub fn has_route(&self, path: &str) -> bool {
        UrlPath::parse(path).is_ok_and(|path| self.root.claimants(&path.segments).is_some())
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

    /// The route of every file, in no set order.
    pub fn all(&self) -> Vec<&Route> {
        self.root.routes().filter(|route| route.rank() != Rank::Folder).collect()
    }
}

fn answer_unclaimed_method(claimants: &Claimants<'_>, method: &Method) -> Action<'static> {
    let routes = || claimants.iter().map(|(_, route)| route);
    let has_scripts = routes().any(Route::runs_code);
    let claimed = |method: &Method| routes().any(|route| route.only_method() == Some(method));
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
