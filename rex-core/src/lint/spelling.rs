//! Text that reads as one thing and parses as another: unknown names, `a-b`, `a -b` and `x[0]`.

use super::{Linter, nearest, walk};
use crate::syntax::ast::{Expr, Node, Step};
use crate::syntax::is_name;
use std::collections::HashSet;

impl<'a> Linter<'a> {
    pub(super) fn check_spelling(&mut self, statements: &'a [Expr<'a>]) {
        let mut reported = HashSet::new();
        self.check_minus_signs(statements);
        walk(statements, &mut |expr| match &*expr.kind {
            Node::Name(name) if !self.is_known(name) && reported.insert(name) => {
                self.unknown_name(expr.at, name)
            }
            Node::Path(_, steps) => steps.iter().for_each(|step| self.check_size_key(step)),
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
            let fix = match (name, meant) {
                ("if", _) => "write `when condition do … end`".into(),
                ("not", _) => "write `unless condition do … end`".into(),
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

    fn check_size_key(&mut self, step: &Step) {
        if let Step::Key(key) = step
            && let Some(name) = key.as_string().and_then(|key| key.strip_prefix("size-"))
            && self.is_assigned(name)
        {
            self.warn(key.at, |_| {
                (format!("`size-{name}` is one key"), format!("to subtract, write `size - {name}`"))
            });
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
            Node::Scalar(crate::Value::Int(index @ 0..)) => index.to_string(),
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
