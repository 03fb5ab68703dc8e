//! Turns the names of a routes folder's files into a route table.

use super::named::NamedScripts;
use super::route::{Binding, FILE_METHODS, Rank, Route};
use super::table::{Node, Routes};
use crate::{ERROR_PAGE, MIDDLEWARE, is_program, is_program_source, is_script};
use http::Method;
use rex_config::Config;
use rex_protocol::ScriptId;
use std::cell::Cell;
use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use unicode_normalization::{UnicodeNormalization, is_nfc};

/// The pattern of requests that no file claims.
const UNMATCHED: &str = "(unmatched)";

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

/// One segment of a route's pattern.
#[derive(Clone, Copy)]
enum Step<'a> {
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

    fn literal(self) -> Option<String> {
        match self {
            Self::Literal(name) => Some(name.to_owned()),
            Self::Param(_) | Self::Rest(_) => None,
        }
    }

    fn spelled(self) -> String {
        match self {
            Self::Literal(name) => format!("/{name}"),
            Self::Param(name) => format!("/[{name}]"),
            Self::Rest(name) => format!("/[...{name}]"),
        }
    }
}

struct Builder<'a> {
    scripts: HashMap<&'a str, ScriptId>,
    /// `.cgi` files are programs, where otherwise they are static.
    with_programs: bool,
    root: Node,
    errors: Vec<RouteError>,
    next_id: Cell<usize>,
}

impl Routes {
    /// `files` are sorted paths under the routes folder, and a script's id is its position among
    /// the scripts in them. With errors, the table holds the files that have none.
    pub fn build(files: &[String], config: &Config) -> (Self, Vec<RouteError>) {
        let scripts = files.iter().map(String::as_str).filter(|file| is_script(file));
        let scripts = scripts.zip((0..).map(ScriptId)).collect();
        let with_programs = config.exec.enabled;
        let mut builder = Builder {
            scripts,
            with_programs,
            root: Node::default(),
            errors: Vec::new(),
            next_id: Cell::new(0),
        };
        let mut named = NamedScripts::default();
        let mut folders = BTreeSet::new();
        for file in files {
            if let Some((kind, name)) = NamedScripts::name_of(file) {
                named.insert(kind, name, builder.scripts[file.as_str()]);
            } else {
                builder.add_file(file);
                folders.extend(folders_above(file));
            }
        }
        for folder in folders {
            builder.add_folder(folder);
        }
        let root_folder = Arc::new(builder.route("", Rank::Folder, UNMATCHED.to_owned()));
        (
            Self {
                root: builder.root,
                root_folder,
                named,
                id_count: builder.next_id.get(),
                trailing_slash: config.routes.trailing_slash,
            },
            builder.errors,
        )
    }
}

/// From the root down, each with its final slash: `""`, `a/`, `a/b/`.
fn folders_above(file: &str) -> impl Iterator<Item = &str> {
    std::iter::once("").chain(file.match_indices('/').map(|(slash, _)| &file[..=slash]))
}

fn folder_steps(folder: &str) -> Vec<Step<'_>> {
    folder.split_terminator('/').map(Step::parse).collect()
}

impl Builder<'_> {
    fn add_file(&mut self, file: &str) {
        let (folder, name) = file.split_at(file.rfind('/').map_or(0, |slash| slash + 1));
        // `[routes] public` opens static files only.
        let is_routed_program = self.with_programs
            && is_program(name)
            && !file.split('/').any(|step| step.starts_with('_'));
        // Such as an editor's copy of a program.
        let is_withheld = self.with_programs && is_program_source(name);
        let mut claim = |last: Option<Step<'_>>, rank, method| {
            let steps: Vec<Step<'_>> = folder_steps(folder).into_iter().chain(last).collect();
            if let Err(error) = self.claim(file, &steps, rank, method)
                && self.errors.last().is_none_or(|last| last.file() != file)
            {
                self.errors.push(error);
            }
        };
        match name.strip_suffix(".rex").map(split_method) {
            _ if name == MIDDLEWARE || name == ERROR_PAGE => {}
            None if is_routed_program => match split_method(&name[..name.len() - ".cgi".len()]) {
                ("index", method) => claim(None, Rank::IndexProgram, method),
                (stem, method) => claim(Some(Step::parse(stem)), Rank::Program, method),
            },
            None if is_withheld => {}
            Some(("index", method)) => claim(None, Rank::IndexScript, method),
            Some((stem, method)) => claim(Some(Step::parse(stem)), Rank::Script, method),
            None => {
                claim(Some(Step::Literal(name)), Rank::File, None);
                match name.rsplit_once('.') {
                    Some(("index", "html")) => claim(None, Rank::IndexHtml, None),
                    Some((stem, extension)) if !mime_guess::from_ext(extension).is_empty() => {
                        claim(Some(Step::Literal(stem)), Rank::Variant, None);
                    }
                    _ => {}
                }
            }
        }
    }

    fn claim(
        &mut self,
        file: &str,
        steps: &[Step<'_>],
        rank: Rank,
        method: Option<Method>,
    ) -> Result<(), RouteError> {
        let mut pattern: String = steps.iter().map(|step| step.spelled()).collect();
        if pattern.is_empty() || rank == Rank::IndexHtml {
            pattern.push('/');
        }
        let route = Route {
            method,
            bindings: bindings(file, steps)?,
            literals: literals(steps),
            ..self.route(file, rank, pattern)
        };
        let Node { claims, claims_below, .. } = self.root.descend(steps);
        if let Some(other) = claims.iter().find(|other| conflict(other, &route)) {
            return Err(RouteError::Conflict { file: route.file, other: other.file.clone() });
        }
        claims.push(Arc::new(route));
        if claims.iter().any(|route| route.rank != Rank::Variant) {
            claims.retain(|route| route.rank != Rank::Variant);
        }
        claims.sort_by_key(|it| (it.rank, it.method.is_none(), !it.file.ends_with(".html")));
        *claims_below = claims.iter().filter(|route| route.is_program()).cloned().collect();
        Ok(())
    }

    fn add_folder(&mut self, folder: &str) {
        let steps = folder_steps(folder);
        let Ok(bindings) = bindings(folder, &steps) else { return };
        let route = Route {
            bindings,
            literals: literals(&steps),
            ..self.route(folder, Rank::Folder, UNMATCHED.to_owned())
        };
        // Of `[a]/` and `[b]/`, the better guarded one takes the URLs that neither claims.
        let slot = &mut self.root.descend(&steps).folder;
        if slot.as_ref().is_none_or(|other| other.chain.len() < route.chain.len()) {
            *slot = Some(Arc::new(route));
        }
    }

    fn route(&self, file: &str, rank: Rank, pattern: String) -> Route {
        let above = |name: &'static str| {
            folders_above(file)
                .filter_map(move |folder| self.scripts.get(&*format!("{folder}{name}")).copied())
        };
        let handler = self.scripts.get(file).copied();
        Route {
            pattern,
            file: file.to_owned(),
            method: None,
            handler,
            chain: above(MIDDLEWARE).chain(handler).collect(),
            error_page: above(ERROR_PAGE).last(),
            id: self.next_id.replace(self.next_id.get() + 1),
            rank,
            bindings: Vec::new(),
            literals: Vec::new(),
        }
    }
}

fn split_method(stem: &str) -> (&str, Option<Method>) {
    let named = stem.rsplit_once('.').and_then(|(name, suffix)| {
        let method =
            FILE_METHODS.into_iter().find(|it| it.as_str().eq_ignore_ascii_case(suffix))?;
        Some((name, Some(method)))
    });
    named.unwrap_or((stem, None))
}

/// `x.rex` beside `x/index.rex` has a winner. `[a].rex` beside `[b].rex` or `[b]/index.rex` has not.
fn conflict(a: &Route, b: &Route) -> bool {
    let same_spelling = a.bindings == b.bindings;
    match (a.rank, b.rank) {
        (Rank::Variant, Rank::Variant) => !same_spelling,
        (Rank::Variant, _) | (_, Rank::Variant) => false,
        _ => a.method == b.method && (a.rank == b.rank || !same_spelling),
    }
}

fn literals(steps: &[Step<'_>]) -> Vec<Option<String>> {
    steps.iter().map(|step| step.literal()).collect()
}

fn bindings(file: &str, steps: &[Step<'_>]) -> Result<Vec<Binding>, RouteError> {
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

impl Node {
    fn descend(&mut self, steps: &[Step<'_>]) -> &mut Self {
        steps.iter().fold(self, |node, step| match step {
            Step::Literal(name) => {
                if !is_nfc(name) {
                    node.spellings.insert(name.nfc().collect(), (*name).to_owned());
                }
                node.literals.entry((*name).to_owned()).or_default()
            }
            Step::Param(_) => node.param.get_or_insert_default(),
            Step::Rest(_) => node.rest.get_or_insert_default(),
        })
    }
}
