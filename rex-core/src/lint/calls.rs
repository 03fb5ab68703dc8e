//! Calls of functions that don't exist, or with the wrong number of arguments.

use super::linter::Linter;
use crate::method::Method;
use crate::names::{Global, GlobalKind, LIBRARY};
use crate::suggest::{count_arguments, foreign_method_fix, nearest};
use crate::syntax::ast::{Expr, Node, PathStep, walk};
use crate::type_test::TypeTest;
use std::ops::RangeInclusive;

impl<'a> Linter<'a> {
    pub(super) fn check_calls(&mut self, statements: &'a [Expr<'a>]) {
        walk(statements, &mut |expr| {
            let Node::Path(base, steps) = &*expr.kind else { return };
            let owner = if let Node::Name(name) = *base.kind { self.host_name(name) } else { None };
            let checked = match owner {
                // The type checker knows the library's functions.
                _ if matches!(*base.kind, Node::Name(LIBRARY)) && !self.is_assigned(LIBRARY) => {
                    steps.iter().take_while(|step| step.is_key()).count() + 1
                }
                Some(owner) => usize::from(self.check_host_step(base.at, owner, &steps[0])),
                None => 0,
            };
            for step in steps.iter().skip(checked) {
                if let PathStep::Method(key, arguments) = step
                    && let Some(name) = key.as_string()
                {
                    self.check_method(key.at, name, arguments.len());
                }
            }
        });
    }

    /// Checks the first step from a host name, and tells whether that settles it.
    fn check_host_step(&mut self, at: u32, owner: &Global, step: &PathStep) -> bool {
        let is_variable = matches!(owner.kind, GlobalKind::Value(_) | GlobalKind::Live(_));
        let (key, count) = match (step, owner.kind) {
            (PathStep::Call(arguments), GlobalKind::Function(signature)) => {
                self.check_count(at, &owner.name, signature.arguments(), arguments.len());
                return true;
            }
            (PathStep::Call(_), _) => {
                self.warn(at, |_| {
                    (format!("`{}` is not a function", owner.name), owner.suggest_member(""))
                });
                return true;
            }
            (PathStep::Key(key), _) if !is_variable => (key, None),
            (PathStep::Method(key, arguments), _) if !is_variable || !owner.members.is_empty() => {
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
                (format!("there is no function `{path}`"), owner.suggest_member(name))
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
                let fix = match (
                    foreign_method_fix(name),
                    nearest(name, Method::NAMES.iter().copied()),
                ) {
                    (Some(fix), _) => fix.into(),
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
            usize::MAX => format!("at least {}", count_arguments(fewest)),
            _ if most == fewest => count_arguments(most),
            _ => format!("{fewest} to {most} arguments"),
        };
        let fix = if count < fewest {
            format!("add {}", count_arguments(fewest - count))
        } else {
            format!("remove {}", count_arguments(count - most))
        };
        self.warn(at, |_| (format!("`{name}` takes {wanted}, but is given {count}"), fix));
    }
}
