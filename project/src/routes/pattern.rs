//! What the name of a file says about the URLs that it claims.

use crate::{ERROR_PAGE, MIDDLEWARE, is_program, is_program_source};
use http::Method;

/// The methods that a file can be named for.
pub(super) static FILE_METHODS: [Method; 6] =
    [Method::GET, Method::POST, Method::PUT, Method::PATCH, Method::DELETE, Method::OPTIONS];

pub(super) const INDEX_HTML: &str = "index.html";

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum RouteError {
    #[error("{other} and {file} claim the same URLs; rename or remove one")]
    Conflict { file: String, other: String },
    #[error("{file}: a parameter needs a name, as in [id] or [...rest]")]
    Unnamed { file: String },
    #[error("{file}: the parameter \"{name}\" appears twice; rename one")]
    Repeated { file: String, name: String },
    #[error("{file}: [...{name}] takes the rest of the path, so nothing can follow it")]
    AfterRest { file: String, name: String },
}

impl RouteError {
    pub fn file(&self) -> &str {
        let (Self::Conflict { file, .. }
        | Self::Unnamed { file }
        | Self::Repeated { file, .. }
        | Self::AfterRest { file, .. }) = self;
        file
    }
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

/// One segment of a pattern.
#[derive(Clone, Copy)]
pub(super) enum Step<'a> {
    Literal(&'a str),
    Param(&'a str),
    Rest(&'a str),
}

impl<'a> Step<'a> {
    fn parse(name: &'a str) -> Self {
        match name.strip_prefix('[').and_then(|name| name.strip_suffix(']')) {
            Some(inner) => inner.strip_prefix("...").map_or(Self::Param(inner), Self::Rest),
            None => Self::Literal(name),
        }
    }

    pub(super) fn literal(self) -> Option<&'a str> {
        match self {
            Self::Literal(name) => Some(name),
            Self::Param(_) | Self::Rest(_) => None,
        }
    }
}

/// `folder` ends in a slash, unless it is the root.
pub(super) fn folder_steps(folder: &str) -> Vec<Step<'_>> {
    folder.split_terminator('/').map(Step::parse).collect()
}

/// The folder, with its final slash, and the name.
pub(super) fn split_path(file: &str) -> (&str, &str) {
    file.split_at(file.rfind('/').map_or(0, |slash| slash + 1))
}

/// A `[name]` or `[...name]` in a pattern.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Binding {
    pub(super) name: String,
    /// Its position among the segments.
    pub(super) segment: usize,
    pub(super) takes_rest: bool,
}

/// `file` is for the error.
pub(super) fn bindings(file: &str, steps: &[Step<'_>]) -> Result<Vec<Binding>, RouteError> {
    let mut bindings: Vec<Binding> = Vec::new();
    for (segment, step) in steps.iter().enumerate() {
        let (Step::Param(name) | Step::Rest(name)) = *step else { continue };
        let takes_rest = matches!(step, Step::Rest(_));
        let (file, name) = (file.to_owned(), name.to_owned());
        if name.is_empty() {
            return Err(RouteError::Unnamed { file });
        } else if bindings.iter().any(|binding| binding.name == name) {
            return Err(RouteError::Repeated { file, name });
        } else if takes_rest && segment + 1 < steps.len() {
            return Err(RouteError::AfterRest { file, name });
        }
        bindings.push(Binding { name, segment, takes_rest });
    }
    Ok(bindings)
}

/// One file's claim on the URLs of one pattern.
pub(super) struct Claim<'a> {
    pub(super) steps: Vec<Step<'a>>,
    pub(super) rank: Rank,
    pub(super) method: Option<&'static Method>,
}

impl<'a> Claim<'a> {
    /// A static file's first claim is on its own name. `.cgi` files are static unless
    /// `with_programs`.
    pub(super) fn all_of(file: &'a str, with_programs: bool) -> Vec<Self> {
        let (folder, name) = split_path(file);
        let claim = |last: Option<Step<'a>>, rank, method| Self {
            steps: folder_steps(folder).into_iter().chain(last).collect(),
            rank,
            method,
        };
        let of_code = |stem: &'a str, rank, index_rank| match split_method(stem) {
            ("index", method) => vec![claim(None, index_rank, method)],
            (stem, method) => vec![claim(Some(Step::parse(stem)), rank, method)],
        };
        if name == MIDDLEWARE || name == ERROR_PAGE {
            Vec::new()
        } else if let Some(stem) = name.strip_suffix(".rex") {
            of_code(stem, Rank::Script, Rank::IndexScript)
        } else if with_programs && is_program_source(name) {
            // `[routes] public` opens static files only, and an editor's copy is no program.
            if !is_program(name) || file.split('/').any(|step| step.starts_with('_')) {
                return Vec::new();
            }
            of_code(&name[..name.len() - ".cgi".len()], Rank::Program, Rank::IndexProgram)
        } else {
            let second = match variant_stem(name) {
                Some(stem) => Some(claim(Some(Step::Literal(stem)), Rank::Variant, None)),
                None => (name == INDEX_HTML).then(|| claim(None, Rank::IndexHtml, None)),
            };
            [claim(Some(Step::Literal(name)), Rank::File, None)].into_iter().chain(second).collect()
        }
    }

    /// Such as `/users/[id]`.
    pub(super) fn pattern(&self) -> String {
        let mut pattern = spell(&self.steps);
        if pattern.is_empty() || self.rank == Rank::IndexHtml {
            pattern.push('/');
        }
        pattern
    }
}

/// Empty for no steps.
pub(super) fn spell(steps: &[Step<'_>]) -> String {
    let mut pattern = String::new();
    for step in steps {
        pattern.extend(match step {
            Step::Literal(name) => ["/", name, ""],
            Step::Param(name) => ["/[", name, "]"],
            Step::Rest(name) => ["/[...", name, "]"],
        });
    }
    pattern
}

/// `report` for `report.json`, if the `Accept` header can choose the file.
pub(super) fn variant_stem(name: &str) -> Option<&str> {
    let (stem, extension) = name.rsplit_once('.').filter(|_| name != INDEX_HTML)?;
    (!mime_guess::from_ext(extension).is_empty()).then_some(stem)
}

fn split_method(stem: &str) -> (&str, Option<&'static Method>) {
    let named = stem.rsplit_once('.').and_then(|(name, suffix)| {
        let method = FILE_METHODS.iter().find(|it| it.as_str().eq_ignore_ascii_case(suffix))?;
        Some((name, Some(method)))
    });
    named.unwrap_or((stem, None))
}
