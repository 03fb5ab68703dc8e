//! One entry of the route table.

use super::path::UrlPath;
use http::Method;
use rex_protocol::{Param, ScriptId};
use std::borrow::Cow;

/// The methods that a file can be named for.
pub(super) const FILE_METHODS: [Method; 6] =
    [Method::GET, Method::POST, Method::PUT, Method::PATCH, Method::DELETE, Method::OPTIONS];

/// A file that claims a URL, or a folder that takes the URLs that no file claims.
#[derive(Debug)]
pub struct Route {
    /// Such as `/users/[id]`.
    pub pattern: String,
    /// Relative to the routes folder.
    pub file: String,
    /// Set by a name such as `articles.post.rex`.
    pub method: Option<Method>,
    pub handler: Option<ScriptId>,
    /// The middleware from the root down to the file's folder, then the handler.
    pub chain: Vec<ScriptId>,
    pub error_page: Option<ScriptId>,
    /// Below [`super::Routes::id_count`], and no other route of the table has it.
    pub id: usize,
    pub(super) rank: Rank,
    pub(super) bindings: Vec<Binding>,
    /// For each segment of the pattern, its text if it is no parameter.
    pub(super) literals: Vec<Option<String>>,
}

/// Of the files that claim one URL, the lowest wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Rank {
    Script,
    Program,
    File,
    IndexScript,
    IndexProgram,
    IndexHtml,
    /// `report.json`, for `/report`.
    Variant,
    Folder,
}

/// A `[name]` or `[...name]` in a route's path.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Binding {
    pub(super) name: String,
    /// Its position among the segments.
    pub(super) segment: usize,
    pub(super) takes_rest: bool,
}

impl Route {
    pub fn middleware(&self) -> &[ScriptId] {
        &self.chain[..self.chain.len() - usize::from(self.handler.is_some())]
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
        self.bindings.iter().filter_map(bind).collect()
    }

    /// The methods that it is for; `None` is all.
    pub fn only_method(&self) -> Option<&Method> {
        if self.runs_code() { self.method.as_ref() } else { Some(&Method::GET) }
    }

    /// It is a CGI program, which also serves every URL below its pattern.
    pub fn is_program(&self) -> bool {
        matches!(self.rank, Rank::Program | Rank::IndexProgram)
    }

    /// For a program: the decoded path as far as its pattern goes, and the rest. These are CGI's
    /// `SCRIPT_NAME` and `PATH_INFO`.
    pub fn split_for_program(&self, path: &UrlPath<'_>) -> (String, String) {
        let mut name = self.script_path(path).into_owned();
        let takes_all = self.bindings.last().is_some_and(|binding| binding.takes_rest);
        let slash = name.match_indices('/').nth(self.literals.len()).filter(|_| !takes_all);
        let rest = name.split_off(slash.map_or(name.len(), |(position, _)| position));
        (name, rest)
    }

    pub(super) fn runs_code(&self) -> bool {
        self.handler.is_some() || self.is_program()
    }

    /// The path as scripts see it. Where Unicode has two spellings of a name, this has the file's,
    /// so that a guard on `path` can't be passed by asking with the other.
    pub fn script_path<'a>(&self, path: &UrlPath<'a>) -> Cow<'a, str> {
        path.decoded_with(&self.literals)
    }
}
