//! Calls of functions that don't exist, or with the wrong number of arguments.

use super::{Linter, nearest, walk};
use crate::builtins::{Method, TypeTest};
use crate::names::{Global, GlobalKind};
use crate::syntax::ast::{Expr, Node, Step};
use std::ops::RangeInclusive;

impl<'a> Linter<'a> {
    pub(super) fn check_calls(&mut self, statements: &'a [Expr<'a>]) {
        walk(statements, &mut |expr| {
            let Node::Path(base, steps) = &*expr.kind else { return };
            let owner = if let Node::Name(name) = *base.kind { self.host_name(name) } else { None };
            let checked =
                owner.is_some_and(|owner| self.check_host_step(base.at, owner, &steps[0]));
            for step in &steps[usize::from(checked)..] {
                if let Step::Method(key, arguments) = step
                    && let Some(name) = key.as_string()
                {
                    self.check_method(key.at, name, arguments.len());
                }
            }
        });
    }

    /// Checks the first step from a host name, and tells whether that settles it.
    fn check_host_step(&mut self, at: u32, owner: &Global, step: &Step) -> bool {
        let is_variable = matches!(owner.kind, GlobalKind::Value(_) | GlobalKind::Live(_));
        let (key, count) = match (step, owner.kind) {
            (Step::Call(arguments), GlobalKind::Function(signature)) => {
                self.check_count(at, &owner.name, signature.arguments(), arguments.len());
                return true;
            }
            (Step::Call(_), _) => {
                self.warn(at, |_| (format!("`{}` is not a function", owner.name), choices(owner)));
                return true;
            }
            (Step::Key(key), _) if !is_variable => (key, None),
            (Step::Method(key, arguments), _) if !is_variable || !owner.members.is_empty() => {
                (key, Some(arguments.len()))
            }
            _ => return false,
        };
        let Some(name) = key.as_string() else { return true };
        let path = format!("{}.{name}", owner.name);
        match (owner.member(name), count) {
            (Some(signature), Some(count)) => {
                self.check_count(at, &path, signature.arguments(), count)
            }
            (Some(_), None) => {}
            (None, _) => self.warn(at, |_| {
                let meant = nearest(name, owner.members.iter().map(|(member, _)| &**member));
                let fix = meant.map_or_else(
                    || choices(owner),
                    |meant| format!("did you mean `{}.{meant}`?", owner.name),
                );
                (format!("there is no function `{path}`"), fix)
            }),
        }
        true
    }

    /// Scripts can't define functions, so a method is built in or is a host function under an alias.
    fn check_method(&mut self, at: u32, name: &str, count: usize) {
        let is_host_function =
            self.context.names.globals.iter().any(|global| global.member(name).is_some());
        match Method::named(name) {
            _ if is_host_function || TypeTest::named(name).is_some() => {}
            Some(method) => self.check_count(at, name, method.arguments(), count),
            None => self.warn(at, |_| {
                let fix = match (name, nearest(name, Method::NAMES.iter().copied())) {
                    ("size" | "length" | "len", _) => "write `.size`, with no parentheses".into(),
                    (_, Some(meant)) => format!("did you mean `{meant}`?"),
                    (_, None) => format!("the methods are {}", Method::NAMES.join(", ")),
                };
                (format!("there is no method `{name}`"), fix)
            }),
        }
    }

    fn check_count(&mut self, at: u32, name: &str, allowed: RangeInclusive<usize>, count: usize) {
        if allowed.contains(&count) {
            return;
        }
        let (fewest, most) = allowed.into_inner();
        let wanted = match most {
            usize::MAX => format!("at least {}", arguments(fewest)),
            _ if most == fewest => arguments(most),
            _ => format!("{fewest} to {most} arguments"),
        };
        let fix = if count < fewest {
            format!("add {}", arguments(fewest - count))
        } else {
            format!("remove {}", arguments(count - most))
        };
        self.warn(at, |_| (format!("`{name}` takes {wanted}, but is given {count}"), fix));
    }
}

fn arguments(count: usize) -> String {
    format!("{count} argument{}", if count == 1 { "" } else { "s" })
}

fn choices(owner: &Global) -> String {
    let paths: Vec<_> =
        owner.members.iter().map(|(member, _)| format!("{}.{member}", owner.name)).collect();
    if paths.is_empty() {
        format!("use `{}` by itself", owner.name)
    } else {
        format!("use one of {}", paths.join(", "))
    }
}
