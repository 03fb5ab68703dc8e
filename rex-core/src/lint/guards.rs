//! `when a != b` as a guard: if `a` is absent the comparison gives `none`, and the guard is skipped.
//!
//! This reads the script from top to bottom, noting which variables hold data from outside and which
//! paths the script has tested for existence.

use super::linter::Linter;
use crate::names::GlobalKind;
use crate::syntax::ast::{
    Assignment, Branch, Comparison, Expr, Node, Operation, Operator, PathStep, Target, walk,
};
use crate::syntax::refusal::Refusal;
use crate::value::FunctionId;
use std::collections::HashMap;

/// The end of a test that holds for the rest of the script.
const TO_THE_END: u32 = u32::MAX;

/// What is known of a value.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Origin {
    Unknown,
    /// It came from outside, so any key of it may be missing.
    Outside,
    MayBeAbsent,
    /// The result of a call that may give `none`.
    MayHaveFailed,
}

#[derive(Default)]
struct Facts<'a> {
    origins: HashMap<&'a str, Origin>,
    /// Each path that has been tested, and the offset up to which that shows it to exist.
    tested: HashMap<String, u32>,
}

impl<'a> Linter<'a> {
    pub(super) fn check_guards(&mut self, statements: &'a [Expr<'a>]) {
        let mut facts = Facts::default();
        walk(statements, &mut |expr| match &*expr.kind {
            Node::Assign(Target::Variable(name), Assignment::Plain, value) => {
                facts.origins.insert(name, self.origin(value, &facts));
                if let Node::Object(_) = *value.kind {
                    facts.note((*name).into(), TO_THE_END);
                }
            }
            Node::Loop(..) => {
                expr.kind.assigned().for_each(|name| facts.note(name.into(), TO_THE_END))
            }
            Node::Conditional(branches, otherwise) => {
                // With no branch for an absent value, the script goes on with or without it.
                let handles_absence = branches.len() > 1 || !otherwise.is_empty();
                for branch in branches {
                    let is_local = branch.if_exists && !handles_absence;
                    facts.note_tested(
                        &branch.condition,
                        if is_local { last_offset(expr) } else { TO_THE_END },
                    );
                    if branch.if_exists {
                        self.check_condition(&branch.condition, branch, &facts);
                    }
                }
            }
            Node::And(all) | Node::Or(all)
                if all.last().is_some_and(|last| self.refuses_itself(last)) =>
            {
                all.iter().for_each(|operand| facts.note_tested(operand, TO_THE_END));
                if let (Node::And(_), [condition, _]) = (&*expr.kind, &all[..]) {
                    self.check_comparison(condition, &all[1..], &facts);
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
            _ => self.check_comparison(condition, &branch.body, facts),
        }
    }

    /// `body` is what the comparison skips if it gives `none`.
    fn check_comparison(&mut self, condition: &'a Expr<'a>, body: &[Expr], facts: &Facts) {
        let Node::Chain(left, operations) = &*condition.kind else { return };
        let is_refusal = || Refusal::of(body).ending.is_some();
        if let [Operation { operator: Operator::Compare(test), at, right, .. }] = &operations[..]
            && *test != Comparison::NotEqual
            && right.as_integer().is_some_and(|status| (100..600).contains(&status))
            && let Some(path) = spell(left).filter(|path| path.ends_with(".status"))
            && self.origin(left, facts) == Origin::MayHaveFailed
            && is_refusal()
        {
            let message = format!(
                "`{path}` is none if a fetch failed, and skipping this refusal is then an error"
            );
            return self.hint(*at, message, format!("write `unless {path} < 400 do`"));
        }
        // The dashes of a header's name come first.
        let dashes = operations.iter().take_while(|operation| operation.joins_key).count();
        let [Operation { operator: Operator::Compare(Comparison::NotEqual), at, right, .. }] =
            &operations[dashes..]
        else {
            return;
        };
        // These ask whether there is anything there, and "no" is the right answer for an absent value.
        let asks_if_empty = right.is_nothing();
        let path = spell(left);
        if asks_if_empty || path.as_ref().is_some_and(|path| facts.is_tested(path, *at)) {
            return;
        }
        let origin = self.origin(left, facts);
        let is_doubtful =
            origin == Origin::MayHaveFailed || self.is_untested_field(left, right, facts);
        if origin == Origin::MayBeAbsent
            || is_doubtful && body.iter().any(|line| self.refuses_itself(line))
        {
            let name = path.unwrap_or_else(|| "…".into());
            let outcome = if is_refusal() {
                "and skipping this refusal is then an error"
            } else {
                "so a missing value gets past this guard"
            };
            let message = format!("`!=` gives none when `{name}` is absent, {outcome}");
            self.warn(*at, |_| (message, format!("write `unless {name} == … do`")));
        }
    }

    /// Whether this is like `user.role != "admin"`, with nothing to show that there is a `user`.
    fn is_untested_field(&self, left: &Expr, right: &Expr, facts: &Facts) -> bool {
        let Node::Path(base, steps) = &*left.kind else { return false };
        matches!(*base.kind, Node::Name(name) if self.is_assigned(name) && !facts.is_tested(name, left.at))
            && matches!(&steps[..], [.., PathStep::Key(key)] if key.as_string() != Some("size"))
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
                let origin = facts.origins.get(name).copied();
                facts.narrowed(origin.unwrap_or_else(|| self.host_origin(name)), name, expr.at)
            }
            Node::Chain(header, dashes) if dashes.iter().all(|dash| dash.joins_key) => {
                self.origin(header, facts)
            }
            Node::Or(all) => all.last().map_or(Origin::Unknown, |last| self.origin(last, facts)),
            Node::Path(base, steps) => self.path_origin(base, steps, facts),
            _ => Origin::Unknown,
        }
    }

    fn path_origin(&self, base: &Expr, steps: &[PathStep], facts: &Facts) -> Origin {
        let (mut origin, taken) = match (&steps[0], self.called(base, &steps[0])) {
            (PathStep::Method(_, arguments) | PathStep::Call(arguments), Some(function)) => {
                (self.result_origin(function, arguments, facts), 1)
            }
            (PathStep::Key(key), _) if let Some(origin) = self.alias_origin(base, key) => {
                (origin, 1)
            }
            _ => (self.origin(base, facts), 0),
        };
        for (index, step) in steps.iter().enumerate().skip(taken) {
            origin = match (origin, step) {
                (Origin::Outside, PathStep::Key(key)) if key.as_string() != Some("size") => {
                    let path = spell_path(base, &steps[..=index]).unwrap_or_default();
                    facts.narrowed(Origin::MayBeAbsent, &path, base.at)
                }
                (Origin::Outside, _) => Origin::Unknown,
                _ => origin,
            };
        }
        origin
    }

    fn result_origin(&self, function: FunctionId, arguments: &[Expr], facts: &Facts) -> Origin {
        let inputs = if self.is_pure(function) { arguments } else { &[] };
        let origins: Vec<_> = inputs.iter().map(|input| self.origin(input, facts)).collect();
        let passes_none_on = origins
            .iter()
            .any(|origin| matches!(origin, Origin::MayBeAbsent | Origin::MayHaveFailed));
        match origins.first() {
            // Parsing outside data gives outside data.
            Some(Origin::Outside) => Origin::Outside,
            _ if passes_none_on || self.context.names.may_give_none.contains(&function) => {
                Origin::MayHaveFailed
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
    fn note_tested(&mut self, condition: &Expr, until: u32) {
        match &*condition.kind {
            Node::And(all) | Node::Or(all) | Node::Sequence(all) => {
                all.iter().for_each(|part| self.note_tested(part, until))
            }
            Node::Chain(header, dashes) if dashes.iter().all(|dash| dash.joins_key) => {
                self.note_tested(header, until)
            }
            Node::Assign(Target::Variable(name), ..) => self.note((*name).into(), until),
            Node::Path(_, steps) if let [PathStep::Call(arguments)] = &steps[..] => {
                arguments.iter().filter_map(spell).for_each(|path| self.note(path, until));
            }
            _ => spell(condition).into_iter().for_each(|path| self.note(path, until)),
        }
    }

    fn note(&mut self, path: String, until: u32) {
        let end = self.tested.entry(path).or_default();
        *end = until.max(*end);
    }

    fn is_tested(&self, path: &str, at: u32) -> bool {
        self.tested.get(path).is_some_and(|&until| at <= until)
    }

    /// What is left of an origin's doubt once the tests of its path are counted.
    fn narrowed(&self, origin: Origin, path: &str, at: u32) -> Origin {
        match origin {
            Origin::MayBeAbsent if self.is_tested(path, at) => Origin::Outside,
            Origin::MayHaveFailed if self.is_tested(path, at) => Origin::Unknown,
            _ => origin,
        }
    }
}

/// Where the last part of an expression starts.
fn last_offset(expr: &Expr) -> u32 {
    let mut last = expr.at;
    walk(std::slice::from_ref(expr), &mut |part| last = last.max(part.at));
    last
}

/// The text of a name, or of a path of plain keys.
fn spell(expr: &Expr) -> Option<String> {
    match &*expr.kind {
        Node::Name(name) => Some((*name).into()),
        Node::Path(base, steps) => spell_path(base, steps),
        _ => None,
    }
}

fn spell_path(base: &Expr, steps: &[PathStep]) -> Option<String> {
    steps.iter().try_fold(spell(base)?, |path, step| match step {
        PathStep::Key(key) if let Node::DashedKey(dashed) = &*key.kind => {
            Some(path + "." + dashed.whole)
        }
        PathStep::Key(key) => Some(path + "." + key.as_string()?),
        _ => None,
    })
}
