//! One entry of the route table.

use super::path::{UrlPath, composed};
use super::pattern::{Binding, Rank};
use http::Method;
use rex_protocol::{Param, ScriptId};
use std::borrow::Cow;
use std::sync::Arc;

/// A file that claims a URL, or a folder that takes the URLs that no file claims.
///
/// A site may have a great many static files, so this is small, and the rest is shared.
#[derive(Clone, Debug)]
pub struct Route {
    /// Relative to the routes folder.
    pub file: String,
    rank: Rank,
    /// Set by a name such as `articles.post.rex`.
    method: Option<&'static Method>,
    id: u32,
    handling: Arc<Handling>,
}

/// What is the same for all requests to a route, and often for many routes.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct Handling {
    pub(super) pattern: String,
    /// The middleware from the root down to the file's folder, then the handler.
    pub(super) scripts: Vec<ScriptId>,
    pub(super) error_page: Option<ScriptId>,
    pub(super) bindings: Vec<Binding>,
}

impl Route {
    pub(super) fn new(
        file: &str,
        rank: Rank,
        method: Option<&'static Method>,
        (handling, id): (Arc<Handling>, u32),
    ) -> Self {
        Self { file: file.into(), rank, method, id, handling }
    }

    /// What its requests are counted under, such as `/users/[id]`.
    pub fn pattern(&self) -> &str {
        &self.handling.pattern
    }

    /// Below [`super::Routes::id_count`]. Routes that share it have the same pattern and scripts.
    pub fn id(&self) -> usize {
        self.id as usize
    }

    pub fn error_page(&self) -> Option<ScriptId> {
        self.handling.error_page
    }

    pub(super) fn rank(&self) -> Rank {
        self.rank
    }

    pub(super) fn scripts(&self) -> &[ScriptId] {
        &self.handling.scripts
    }

    pub(super) fn bindings(&self) -> &[Binding] {
        &self.handling.bindings
    }

    pub fn params(&self, path: &UrlPath<'_>) -> Vec<(String, Param)> {
        let bind = |binding: &Binding| {
            let mut segments = path.segments.iter().skip(binding.segment).map(Cow::to_string);
            let value = match binding.takes_rest {
                true => Param::Rest(segments.collect()),
                false => Param::Segment(segments.next()?),
            };
            Some((binding.name.clone(), value))
        };
        self.bindings().iter().filter_map(bind).collect()
    }

    /// The methods that it is for; `None` is all.
    pub fn only_method(&self) -> Option<&Method> {
        if self.runs_code() { self.method } else { Some(&Method::GET) }
    }

    pub fn is_script(&self) -> bool {
        matches!(self.rank, Rank::Script | Rank::IndexScript)
    }

    /// It is a CGI program, which also serves every URL below its pattern.
    pub fn is_program(&self) -> bool {
        matches!(self.rank, Rank::Program | Rank::IndexProgram)
    }

    pub fn runs_code(&self) -> bool {
        self.is_script() || self.is_program()
    }

    /// For a program: the decoded path as far as its pattern goes, and the rest. These are CGI's
    /// `SCRIPT_NAME` and `PATH_INFO`.
    pub fn split_for_program(&self, path: &UrlPath<'_>) -> (String, String) {
        let mut name = self.script_path(path).into_owned();
        let takes_all = self.bindings().last().is_some_and(|binding| binding.takes_rest);
        let depth = self.pattern().trim_end_matches('/').matches('/').count();
        let slash = name.match_indices('/').nth(depth).filter(|_| !takes_all);
        let rest = name.split_off(slash.map_or(name.len(), |(position, _)| position));
        (name, rest)
    }

    /// The path as scripts see it. Where Unicode has two spellings of a name, this has the file's,
    /// so that a guard on `path` can't be passed by asking with the other.
    pub fn script_path<'a>(&self, path: &UrlPath<'a>) -> Cow<'a, str> {
        path.decoded_with(|position, segment| {
            // A URL may leave out a file's extensions.
            let name = self.file.split('/').nth(position);
            let mut stems = std::iter::successors(name, |name| Some(name.rsplit_once('.')?.0));
            stems.find(|stem| composed(stem) == composed(segment))
        })
    }
}
