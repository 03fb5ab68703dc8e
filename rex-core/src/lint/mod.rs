//! Warnings about scripts that compile but probably don't do what was meant.

mod calls;
mod dropped;
mod fields;
mod guards;
mod spelling;

use crate::builtins::TypeTest;
use crate::names::Global;
use crate::syntax::ast::{Assignment, Expr, Node};
use crate::{Error, FunctionId, Mode, Names, Place, compile, syntax};
use std::collections::{BTreeSet, HashSet};

/// How many warnings one script gets at most. Each takes a pass over the source and the names.
const MAX_WARNINGS: usize = 100;

/// What the linter needs to know of a script's surroundings.
pub struct Context<'a> {
    pub names: &'a Names,
    /// Dropped replies are looked for only in [`Mode::Reply`].
    pub mode: Mode,
    /// Whether its reply counts only if it also sets the status.
    pub is_middleware: bool,
    /// The [`assigned_names`] of the other scripts of its chain.
    pub assigned_elsewhere: &'a HashSet<String>,
    /// Host variables whose keys a script can count on, such as a route's parameters.
    pub reliable: &'a [&'a str],
    /// Host variables that have a fixed set of fields, and those fields.
    pub fields: &'a [(&'a str, &'a [&'a str])],
    /// Whether a host function is called only for its result.
    pub is_pure: &'a dyn Fn(FunctionId) -> bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Warning {
    pub message: String,
    /// What to write instead.
    pub fix: String,
    pub place: Place,
}

/// The variables that a script assigns. One that doesn't parse assigns none.
pub fn assigned_names(source: &str) -> HashSet<String> {
    assigned_in(&syntax::parse(source).unwrap_or_default()).into_iter().map(str::to_owned).collect()
}

/// A script's warnings in the order of its text, or its compile error.
pub fn check(file: &str, source: &str, context: &Context) -> Result<Vec<Warning>, Error> {
    let statements = syntax::parse(source).map_err(|error| error.locate(file, source))?;
    compile::generate(&statements, context.mode, context.names)
        .map_err(|error| error.locate(file, source))?;
    let mut linter =
        Linter { source, context, assigned: assigned_in(&statements), found: Vec::new() };
    linter.check_calls(&statements);
    linter.check_spelling(&statements);
    linter.check_fields(&statements);
    linter.check_guards(&statements);
    if context.mode == Mode::Reply {
        linter.check_replies(&statements);
    }
    linter.found.sort_by_key(|&(at, ..)| at);
    let locate =
        |(at, message, fix)| Warning { message, fix, place: Place::locate(file, source, at) };
    Ok(linter.found.into_iter().map(locate).collect())
}

struct Linter<'a> {
    source: &'a str,
    context: &'a Context<'a>,
    assigned: BTreeSet<&'a str>,
    /// The offset, message and fix of each warning.
    found: Vec<(u32, String, String)>,
}

impl<'a> Linter<'a> {
    /// Adds the message and fix that `describe` gives, unless the place has a warning already.
    fn warn(&mut self, at: u32, describe: impl FnOnce(&Self) -> (String, String)) {
        if self.found.len() < MAX_WARNINGS && self.found.iter().all(|&(other, ..)| other != at) {
            let (message, fix) = describe(self);
            self.found.push((at, message, fix));
        }
    }

    fn is_pure(&self, function: FunctionId) -> bool {
        TypeTest::with_id(function).is_some() || (self.context.is_pure)(function)
    }

    fn is_assigned(&self, name: &str) -> bool {
        self.assigned.contains(name) || self.context.assigned_elsewhere.contains(name)
    }

    fn is_known(&self, name: &str) -> bool {
        self.is_assigned(name) || self.context.names.find(name).is_some()
    }

    /// The host's meaning of a name that no script of the chain shadows.
    fn host_name(&self, name: &str) -> Option<&'a Global> {
        let names = self.context.names;
        names.find(name).filter(|_| !self.is_assigned(name)).map(|id| names.global(id))
    }
}

/// Visits every expression in the order of the text, each before its parts.
fn walk<'a>(all: &'a [Expr<'a>], visit: &mut dyn FnMut(&'a Expr<'a>)) {
    let mut pending: Vec<_> = all.iter().rev().collect();
    while let Some(expr) = pending.pop() {
        visit(expr);
        let first_child = pending.len();
        expr.kind.each_child(&mut |child| pending.push(child));
        pending[first_child..].reverse();
    }
}

/// Neither `x += 1` nor `delete x` gives `x` a value that it didn't have.
fn assigned_in<'a>(statements: &'a [Expr<'a>]) -> BTreeSet<&'a str> {
    let mut names = BTreeSet::new();
    walk(statements, &mut |expr| match &*expr.kind {
        Node::Assign(_, Assignment::Update(_), _) | Node::Delete(_) => {}
        node => names.extend(node.assigned()),
    });
    names
}

/// The candidate that `word` is most likely a slip for.
fn nearest<'c>(word: &str, candidates: impl Iterator<Item = &'c str>) -> Option<&'c str> {
    let plain = |name: &str| name.to_lowercase().replace(['-', '_'], "");
    let allowed = word.len().div_ceil(4).min(3);
    let word = plain(word);
    let close = candidates.filter(|candidate| candidate.len() <= 64 && word.len() <= 64);
    let scored = close.map(|candidate| (strsim::osa_distance(&word, &plain(candidate)), candidate));
    scored
        .min()
        .filter(|&(distance, _)| distance <= allowed && distance < word.len())
        .map(|(_, best)| best)
}
