//! Conditions: what they prove on each way.

use super::checker::Checker;
use super::state::State;
use super::types::{Kinds, NONE, Type, UNKNOWN};
use crate::syntax::ast::{Assignment, Comparison, Expr, Node, Operator, PathStep, Target};

/// Why an expression's existence matters.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Use {
    /// It is what a `when`, `unless` or `while` tests.
    Condition,
    /// It decides in some other way where the script goes.
    Test,
    /// It comes before an `and` that may only be there to do one thing after another.
    Step,
    /// It is only the value of an `and` or `or`.
    Value,
}

impl Checker<'_> {
    pub(super) fn short_circuit(&mut self, expr: &Expr) -> Type {
        let (value, absent) = self.test(expr, Use::Value);
        self.merge(absent);
        value
    }

    /// Goes on as if the expression gave a value. Gives its type, and the state if it gave none.
    pub(super) fn test(&mut self, expr: &Expr, usage: Use) -> (Type, State) {
        if !self.spend(1) {
            return (Type::UNKNOWN, State::default());
        }
        self.nesting += 1;
        let outcome = match &*expr.kind {
            Node::And(all) => self.test_all(all, usage),
            Node::Or(all) => self.test_any(all, usage),
            _ => self.test_value(expr, usage),
        };
        self.nesting -= 1;
        outcome
    }

    fn test_all(&mut self, all: &[Expr], usage: Use) -> (Type, State) {
        let (mut value, mut absent) = (Type::NEVER, State::default());
        for (index, operand) in all.iter().enumerate() {
            let is_step = usage == Use::Value && index + 1 < all.len();
            let (own, failed) = self.test(operand, if is_step { Use::Step } else { usage });
            value = own;
            absent = self.merged(absent, failed);
        }
        (value.or_none(), absent)
    }

    fn test_any(&mut self, all: &[Expr], usage: Use) -> (Type, State) {
        let Some((last, others)) = all.split_last() else { return (Type::NEVER, State::default()) };
        let (mut value, mut present) = (Type::NEVER, State::default());
        for operand in others {
            // In `test and false or other`, the `false` is a result and no test.
            let own_use = match usage {
                Use::Condition | Use::Test => usage,
                _ if matches!(*operand.kind, Node::And(_)) => Use::Value,
                _ => Use::Test,
            };
            let (own, absent) = self.test(operand, own_use);
            value = value.join(&own.only(!NONE));
            let passed = self.switch(absent);
            present = self.merged(present, passed);
        }
        let (own, absent) = self.test(last, usage);
        self.merge(present);
        (value.join(&own), absent)
    }

    fn test_value(&mut self, expr: &Expr, usage: Use) -> (Type, State) {
        let value = self.expression(expr);
        if usage != Use::Value {
            self.check_boolean_test(expr, &value, usage);
        }
        let before = self.fork();
        self.assume(expr, NONE | UNKNOWN);
        // A literal's outcome is certain, as in `while true`.
        let is_test = matches!(usage, Use::Condition | Use::Test);
        if is_test && matches!(*expr.kind, Node::Scalar(literal) if !literal.is_none()) {
            self.known.state.is_reached = false;
        }
        let absent = self.switch(before);
        self.assume(expr, !NONE);
        (value, absent)
    }

    /// Narrows the variables and paths of an expression whose value has one of `kinds`.
    fn assume(&mut self, expr: &Expr, kinds: Kinds) {
        let exists = kinds & NONE == 0;
        match &*expr.kind {
            Node::Name(name) => self.known.state.narrow(name, kinds),
            Node::Assign(Target::Variable(name), Assignment::Plain, value) => {
                self.known.state.narrow(name, kinds);
                // What the value's own variable held is gone, if that is the one assigned.
                if !mentions(value, name) {
                    self.assume(value, kinds);
                }
            }
            Node::Sequence(all) if let Some(last) = all.last() => self.assume(last, kinds),
            Node::Chain(first, operations) if exists && !expr.assigns => {
                self.assume(first, !NONE);
                for operation in operations {
                    if operation.operator != Operator::Compare(Comparison::NotEqual)
                        && !operation.joins_key
                    {
                        self.assume(&operation.right, !NONE);
                    }
                }
            }
            Node::Path(base, steps) if !expr.assigns => self.assume_of_path(base, steps, kinds),
            _ => {}
        }
    }

    fn assume_of_path(&mut self, base: &Expr, steps: &[PathStep], kinds: Kinds) {
        let exists = kinds & NONE == 0;
        let Node::Name(name) = *base.kind else { return self.assume_exists_if(exists, base) };
        let mut path = name.to_owned();
        for (index, step) in steps.iter().enumerate() {
            let key = if let PathStep::Call(_) = step {
                None
            } else {
                step.operands().next().and_then(spelled_key)
            };
            let tested = match step {
                PathStep::Call(arguments) if index == 0 => {
                    self.type_test(name).zip(arguments.first())
                }
                _ => None,
            };
            match (tested, key.and_then(|key| self.type_test(key)).filter(|_| !step.is_key())) {
                (Some((tested, argument)), _) if exists => return self.assume(argument, tested),
                (Some((tested, argument)), _) if steps.len() == 1 => {
                    return self.assume(argument, !tested);
                }
                (_, Some(tested)) if exists => return self.known.state.narrow(&path, tested),
                _ => {}
            }
            if exists {
                self.known.state.narrow(&path, !NONE);
            }
            let Some(key) = key else { return };
            path = format!("{path}.{key}");
            if !step.is_key() {
                let passed =
                    self.around.rules.passes_none(&path).and_then(|at| step.arguments().get(at));
                return passed
                    .into_iter()
                    .for_each(|argument| self.assume_exists_if(exists, argument));
            }
        }
        self.known.state.narrow(&path, kinds);
    }

    fn assume_exists_if(&mut self, exists: bool, expr: &Expr) {
        if exists {
            self.assume(expr, !NONE);
        }
    }

    /// The kinds that a function such as `isString` lets through.
    pub(super) fn type_test(&self, name: &str) -> Option<Kinds> {
        let function = self.around.built_ins.functions.get(name).filter(|_| !name.contains('.'))?;
        (!self.known.state.variables.contains_key(name)).then_some(function.result.kinds & !NONE)
    }
}

fn mentions(expr: &Expr, name: &str) -> bool {
    let mut found = matches!(*expr.kind, Node::Name(own) if own == name);
    expr.kind.each_child(&mut |child| found = found || mentions(child, name));
    found
}

/// A dashed key is taken for a header's name. If it is none, no other path has that spelling.
fn spelled_key<'e>(key: &'e Expr) -> Option<&'e str> {
    if let Node::DashedKey(dashed) = &*key.kind { Some(dashed.whole) } else { key.as_string() }
}
