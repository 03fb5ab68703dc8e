//! Text that reads as one thing and parses as another: unknown names, `a-b`, `a -b` and `x[0]`.

use super::linter::Linter;
use crate::names::LIBRARY;
use crate::suggest::{foreign_keyword_fix, nearest};
use crate::syntax::ast::{Entry, Expr, Node, PathStep, Target, walk};
use crate::syntax::is_name;
use std::collections::HashSet;

impl<'a> Linter<'a> {
    pub(super) fn check_spelling(&mut self, statements: &'a [Expr<'a>]) {
        let (mut reported, mut called) = (HashSet::new(), HashSet::new());
        let stored = stored_keys(statements);
        self.check_minus_signs(statements);
        walk(statements, &mut |expr| match &*expr.kind {
            Node::Name(name) | Node::Assign(Target::Variable(name), ..)
                if !self.is_known(name) && reported.insert(name) =>
            {
                self.unknown_name(expr.at, name)
            }
            Node::Name(LIBRARY) if !self.is_assigned(LIBRARY) && !called.contains(&expr.at) => {
                self.warn(expr.at, |_| {
                    let message = "a function of `lib` is no value: it can only be called";
                    (message.into(), "write `lib.name(…)`".into())
                });
            }
            Node::Path(base, steps) => {
                if !steps.iter().all(PathStep::is_key) {
                    called.insert(base.at);
                }
                self.check_dashed_keys(base, steps, &stored);
            }
            Node::Array(items) if items.len() == 1 => self.check_brackets(expr.at, &items[0].value),
            Node::Loop(_, body) => self.check_minus_signs(body),
            Node::Conditional(branches, otherwise) => {
                branches.iter().for_each(|branch| self.check_minus_signs(&branch.body));
                self.check_minus_signs(otherwise);
            }
            _ => {}
        });
    }

    fn unknown_name(&mut self, at: u32, name: &str) {
        self.warn(at, |linter| {
            if let Some(spaced) = linter.as_subtraction(name) {
                return (
                    format!("`{name}` is one name, and nothing assigns it"),
                    format!("to subtract, write `{spaced}`"),
                );
            }
            let host = linter.context.names.globals.iter().map(|global| &*global.name);
            let elsewhere = linter.context.assigned_elsewhere.iter().map(String::as_str);
            let meant = nearest(name, linter.assigned.iter().copied().chain(elsewhere).chain(host));
            let is_call = linter.source[at as usize..]
                .strip_prefix(name)
                .is_some_and(|rest| rest.starts_with('('));
            let fix = match (foreign_keyword_fix(name), meant) {
                (Some(fix), _) => fix,
                _ if name == "job" => "only a script in `_jobs` is given `job`".into(),
                _ if name == "event" => "only a script in `_sockets` is given `event`".into(),
                (_, Some(meant)) => format!("did you mean `{meant}`?"),
                _ if is_call => "only the host provides functions; check the name".into(),
                _ => "assign it first, or remove it".into(),
            };
            if is_call {
                return (format!("there is no function `{name}`"), fix);
            }
            (format!("nothing in this script's chain assigns `{name}`, so it is always none"), fix)
        });
    }

    /// `name` with spaces around the dashes that part it into known names.
    fn as_subtraction(&self, name: &str) -> Option<String> {
        if name.split('-').all(|part| self.is_known(part)) {
            return Some(name.replace('-', " - "));
        }
        let mut halves =
            name.match_indices('-').take(16).map(|(at, _)| (&name[..at], &name[at + 1..]));
        halves
            .find(|(left, right)| self.is_known(left) && self.is_known(right))
            .map(|(left, right)| format!("{left} - {right}"))
    }

    /// A dash is usual in a key, so it takes evidence: the key starts with `size` or with one that the
    /// script stored there, or it runs into a second path from the same variable, as in `o.a-o.b`.
    fn check_dashed_keys(
        &mut self,
        base: &Expr,
        steps: &[PathStep],
        stored: &HashSet<(&str, &str)>,
    ) {
        let owner = if let Node::Name(name) = *base.kind { name } else { "" };
        for (index, step) in steps.iter().enumerate() {
            let PathStep::Key(key) = step else { continue };
            let Some(whole) = key.as_string() else { continue };
            let is_stored = |key| index == 0 && stored.contains(&(owner, key));
            if let Some((left, right)) = whole.split_once('-')
                && self.is_assigned(right)
                && !is_stored(whole)
                && (left == "size" || is_stored(left) || right == owner && index + 1 < steps.len())
            {
                self.warn(key.at, |_| {
                    (
                        format!("`{whole}` is one key"),
                        format!("to subtract, write `{left} - {right}`"),
                    )
                });
            }
        }
    }

    /// Whether a statement at this offset starts with `-` on the line where another ends.
    pub(super) fn is_stray_minus(&self, at: u32) -> bool {
        let (before, text) = self.source.split_at(at as usize);
        text.starts_with('-') && !before.trim_end_matches([' ', '\t']).ends_with(['\n', ';', '('])
    }

    fn check_minus_signs(&mut self, block: &[Expr]) {
        for statement in block.iter().skip(1) {
            if self.is_stray_minus(statement.at) {
                let message = "a `-` with a space before it and none after starts a new expression";
                self.warn(statement.at, |_| {
                    (message.into(), "to subtract, put a space on both sides".into())
                });
            }
        }
    }

    fn check_brackets(&mut self, at: u32, item: &Expr) {
        if !self.is_index(at) {
            return;
        }
        let step = match &*item.kind {
            Node::Scalar(crate::value::Value::Int(index @ 0..)) => index.to_string(),
            Node::String(key) if is_name(key) => key.clone(),
            Node::Name(name) => format!("({name})"),
            _ => "(…)".into(),
        };
        let message = "brackets don't index: this is a new array, apart from what comes before it";
        let subject = last_path(&self.source[..at as usize]);
        self.warn(at, |_| (message.into(), format!("write `{subject}.{step}`")));
    }

    /// Whether a `[` at this offset touches a name, a path or a call.
    pub(super) fn is_index(&self, at: u32) -> bool {
        let (before, text) = self.source.split_at(at as usize);
        let subject = last_path(before);
        text.starts_with('[')
            && (before.ends_with(')')
                || subject.contains('.') && is_path(subject)
                || is_name(subject))
    }
}

/// Each variable and key of a `name = {key: …}` or `name.key = …`.
fn stored_keys<'a>(statements: &'a [Expr<'a>]) -> HashSet<(&'a str, &'a str)> {
    let mut stored = HashSet::new();
    walk(statements, &mut |expr| match &*expr.kind {
        Node::Assign(Target::Variable(name), _, value)
            if let Node::Object(entries) = &*value.kind =>
        {
            stored.extend(entries.iter().filter_map(|entry| match entry {
                Entry::Pair(key, _) => Some((*name, key.as_string()?)),
                _ => None,
            }));
        }
        Node::Assign(Target::Key(container, key), ..) if let Node::Name(name) = *container.kind => {
            stored.extend(key.as_string().map(|key| (name, key)));
        }
        _ => {}
    });
    stored
}

/// The run of names and dots that `text` ends with.
fn last_path(text: &str) -> &str {
    &text[text
        .trim_end_matches(|c: char| c.is_alphanumeric() || matches!(c, '_' | '-' | '.'))
        .len()..]
}

/// Whether a run of names and dots is navigation: not a number, a range or a spread.
fn is_path(run: &str) -> bool {
    !run.ends_with('.') && !run.starts_with(|c: char| c.is_ascii_digit())
}
