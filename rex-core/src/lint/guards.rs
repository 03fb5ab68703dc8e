//! `when a != b` as a guard: if `a` is absent the comparison gives `none`, and the guard is skipped.
//!
//! This reads the script from top to bottom, noting which variables hold data from outside and which
//! paths the script has tested for existence.

use super::{Linter, walk};
use crate::Value;
use crate::names::GlobalKind;
use crate::syntax::ast::{
    Assignment, Branch, Comparison, Expr, Link, Node, Operator, Step, Target,
};
use std::collections::{HashMap, HashSet};

/// What is known of a value.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Origin {
    Unknown,
    /// It came from outside, so any key of it may be missing.
    Outside,
    MayBeAbsent,
}

#[derive(Default)]
struct Facts<'a> {
    origins: HashMap<&'a str, Origin>,
    tested: HashSet<String>,
}

impl<'a> Linter<'a> {
    pub(super) fn check_guards(&mut self, statements: &'a [Expr<'a>]) {
        let mut facts = Facts::default();
        walk(statements, &mut |expr| match &*expr.kind {
            Node::Assign(Target::Variable(name), Assignment::Plain, value) => {
                facts.origins.insert(name, self.origin(value, &facts));
            }
            Node::Conditional(branches, _) => {
                for branch in branches {
                    facts.note_tested(&branch.condition);
                    if branch.if_exists {
                        self.check_condition(&branch.condition, branch, &facts);
                    }
                }
            }
            Node::And(all) | Node::Or(all)
                if all.last().is_some_and(|last| self.refuses_itself(last)) =>
            {
                all.iter().for_each(|operand| facts.note_tested(operand));
                if let (Node::And(_), [condition, _]) = (&*expr.kind, &all[..]) {
                    self.check_comparison(condition, |_| true, &facts);
                }
            }
            _ => {}
        });
    }

    fn check_condition(&mut self, condition: &'a Expr<'a>, branch: &'a Branch<'a>, facts: &Facts) {
        match &*condition.kind {
            Node::And(all) | Node::Or(all) => {
                all.iter().for_each(|operand| self.check_condition(operand, branch, facts))
            }
            _ => self.check_comparison(
                condition,
                |linter| branch.body.iter().any(|line| linter.refuses_itself(line)),
                facts,
            ),
        }
    }

    fn check_comparison(
        &mut self,
        condition: &'a Expr<'a>,
        refuses: impl Fn(&Self) -> bool,
        facts: &Facts,
    ) {
        let Node::Chain(left, links) = &*condition.kind else { return };
        let [Link { operator: Operator::Compare(Comparison::NotEqual), at, right }] = &links[..]
        else {
            return;
        };
        // These ask whether there is anything there, and "no" is the right answer for an absent value.
        let asks_if_empty = matches!(*right.kind, Node::Scalar(Value::None | Value::Null))
            || right.as_string() == Some("");
        let path = spell(left);
        if asks_if_empty || path.as_ref().is_some_and(|path| facts.tested.contains(path)) {
            return;
        }
        if self.origin(left, facts) == Origin::MayBeAbsent
            || self.is_untested_field(left, right, facts) && refuses(self)
        {
            let name = path.unwrap_or_else(|| "…".into());
            let message = format!(
                "`!=` gives none when `{name}` is absent, so a missing value gets past this guard"
            );
            self.warn(*at, |_| (message, format!("write `unless {name} == … do`")));
        }
    }

    /// Whether this is like `user.role != "admin"`, with nothing to show that there is a `user`.
    fn is_untested_field(&self, left: &Expr, right: &Expr, facts: &Facts) -> bool {
        let Node::Path(base, steps) = &*left.kind else { return false };
        matches!(*base.kind, Node::Name(name) if self.is_assigned(name) && !facts.tested.contains(name))
            && matches!(&steps[..], [.., Step::Key(key)] if key.as_string() != Some("size"))
            && right.as_string().is_some()
    }

    /// Whether a statement ends the script or changes the host's state, as a refusal does.
    fn refuses_itself(&self, statement: &Expr) -> bool {
        let kind_of =
            |name: &str| self.context.names.find(name).map(|id| self.context.names.global(id).kind);
        let is_host_value = |expr: &Expr| matches!(*expr.kind, Node::Name(name) if matches!(kind_of(name), Some(GlobalKind::Value(_))));
        match &*statement.kind {
            Node::Return(_) => true,
            Node::Assign(Target::Variable(name), ..) => {
                matches!(kind_of(name), Some(GlobalKind::Live(_)))
            }
            Node::Assign(Target::Key(container, _), ..) => is_host_value(container),
            Node::Path(base, steps) => {
                is_host_value(base) && self.called(base, &steps[0]).is_some()
            }
            _ => false,
        }
    }

    fn origin(&self, expr: &Expr, facts: &Facts) -> Origin {
        match &*expr.kind {
            Node::Name(name) => {
                facts.origins.get(name).copied().unwrap_or_else(|| self.host_origin(name))
            }
            Node::Or(all) => all.last().map_or(Origin::Unknown, |last| self.origin(last, facts)),
            Node::Path(base, steps) => {
                let is_outside = |argument| self.origin(argument, facts) != Origin::Unknown;
                let (first, rest) = match (&steps[0], self.called(base, &steps[0])) {
                    (Step::Method(_, arguments) | Step::Call(arguments), Some(function)) => {
                        // Parsing outside data gives outside data.
                        let parses =
                            self.is_pure(function) && arguments.first().is_some_and(is_outside);
                        (if parses { Origin::Outside } else { Origin::Unknown }, &steps[1..])
                    }
                    (Step::Key(key), _) if let Some(origin) = self.alias_origin(base, key) => {
                        (origin, &steps[1..])
                    }
                    _ => (self.origin(base, facts), &steps[..]),
                };
                rest.iter().fold(first, |origin, step| match (origin, step) {
                    (Origin::Outside, Step::Key(key)) if key.as_string() != Some("size") => {
                        Origin::MayBeAbsent
                    }
                    (Origin::Outside, _) => Origin::Unknown,
                    _ => origin,
                })
            }
            _ => Origin::Unknown,
        }
    }

    fn host_origin(&self, name: &str) -> Origin {
        match self.host_name(name).map(|global| global.kind) {
            Some(GlobalKind::Value(_)) if !self.context.reliable.contains(&name) => Origin::Outside,
            _ => Origin::Unknown,
        }
    }

    /// For a key such as `req.method`: one of a host object with functions, which has fixed keys.
    fn alias_origin(&self, base: &Expr, key: &Expr) -> Option<Origin> {
        let Node::Name(name) = *base.kind else { return None };
        self.host_name(name).filter(|owner| !owner.members.is_empty())?;
        Some(if self.context.reliable.contains(&key.as_string()?) {
            Origin::Unknown
        } else {
            Origin::Outside
        })
    }
}

impl Facts<'_> {
    /// Notes each path whose existence decides a condition.
    fn note_tested(&mut self, condition: &Expr) {
        match &*condition.kind {
            Node::And(all) | Node::Or(all) | Node::Sequence(all) => {
                all.iter().for_each(|part| self.note_tested(part))
            }
            Node::Assign(Target::Variable(name), ..) => _ = self.tested.insert((*name).into()),
            Node::Path(_, steps) if let [Step::Call(arguments)] = &steps[..] => {
                self.tested.extend(arguments.iter().filter_map(spell));
            }
            _ => self.tested.extend(spell(condition)),
        }
    }
}

/// The text of a name, or of a path of plain keys.
fn spell(expr: &Expr) -> Option<String> {
    match &*expr.kind {
        Node::Name(name) => Some((*name).into()),
        Node::Path(base, steps) => steps.iter().try_fold(spell(base)?, |path, step| match step {
            Step::Key(key) => Some(path + "." + key.as_string()?),
            _ => None,
        }),
        _ => None,
    }
}
