//! What every kind of warning needs: the script's surroundings, a walk of its tree, and suggestions.

use super::advice::Advice;
use crate::compile::Mode;
use crate::names::{Global, Names};
use crate::syntax::ast::{Assignment, Expr, Node, walk};
use crate::type_test::TypeTest;
use crate::value::FunctionId;
use std::collections::{BTreeSet, HashSet};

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

pub(super) struct Linter<'a> {
    pub(super) source: &'a str,
    pub(super) context: &'a Context<'a>,
    pub(super) assigned: BTreeSet<&'a str>,
    /// Each with its offset.
    pub(super) found: Vec<(u32, Advice)>,
}

impl<'a> Linter<'a> {
    /// Adds the message and fix that `describe` gives, unless the place has a warning already.
    pub(super) fn warn(&mut self, at: u32, describe: impl FnOnce(&Self) -> (String, String)) {
        if self.is_open(at, &Advice::warning("", "")) {
            let (message, fix) = describe(self);
            self.found.push((at, Advice::warning(message, fix)));
        }
    }

    pub(super) fn hint(&mut self, at: u32, message: String, fix: String) {
        let hint = Advice::hint(message, fix);
        if self.is_open(at, &hint) {
            self.found.push((at, hint));
        }
    }

    fn is_open(&self, at: u32, advice: &Advice) -> bool {
        advice.has_room(self.found.iter().map(|(_, other)| other))
            && self
                .found
                .iter()
                .all(|(place, other)| *place != at || other.severity < advice.severity)
    }

    pub(super) fn is_pure(&self, function: FunctionId) -> bool {
        TypeTest::with_id(function).is_some() || (self.context.is_pure)(function)
    }

    pub(super) fn is_assigned(&self, name: &str) -> bool {
        self.assigned.contains(name) || self.context.assigned_elsewhere.contains(name)
    }

    pub(super) fn is_known(&self, name: &str) -> bool {
        self.is_assigned(name) || self.context.names.find(name).is_some()
    }

    /// The host's meaning of a name that no script of the chain shadows.
    pub(super) fn host_name(&self, name: &str) -> Option<&'a Global> {
        let names = self.context.names;
        names.find(name).filter(|_| !self.is_assigned(name)).map(|id| names.global(id))
    }
}

/// Neither `x += 1` nor `delete x` gives `x` a value that it didn't have.
pub(crate) fn assigned_in<'a>(statements: &'a [Expr<'a>]) -> BTreeSet<&'a str> {
    let mut names = BTreeSet::new();
    walk(statements, &mut |expr| match &*expr.kind {
        Node::Assign(_, Assignment::Update(_), _) | Node::Delete(_) => {}
        node => names.extend(node.assigned()),
    });
    names
}
