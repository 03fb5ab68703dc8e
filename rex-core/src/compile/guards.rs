//! Code for tests that stand before a refusal, where a `none` must not let a request through.
//!
//! Such a test notes each `none` that may have made it fail. If it does fail, the note becomes an
//! error. A script in which nothing is `none` runs three more of the simplest instructions.

use super::compiler::{Compiler, reads_status};
use crate::op::{Label, Op, Reg, SkipCause};
use crate::place::Span;
use crate::syntax::ast::{Comparison, Expr, Node, Operation, Operator};
use crate::syntax::refusal::Refusal;
use crate::value::Value;

/// What a test looks out for, beyond whether its value exists.
#[derive(Clone, Copy)]
pub(super) struct Checks {
    /// Whether reading `false` is an error.
    pub(super) rejects_false: bool,
    /// Where a guard keeps its note.
    pub(super) note: Option<Reg>,
}

impl Checks {
    /// Those of any `when`, `unless` or `while`.
    pub(super) const CONDITION: Checks = Checks { rejects_false: true, note: None };
}

/// A guard whose test is being compiled.
pub(super) struct Guard {
    pub(super) note: Reg,
    check: Op,
}

impl<'t> Compiler<'t> {
    /// Begins a guard, if `tests` can fail for a `none`, and `block`, which they then skip, may refuse.
    pub(super) fn guard(&mut self, tests: &'t [Expr<'t>], block: &'t [Expr<'t>]) -> Option<Guard> {
        if !tests.iter().any(|test| self.can_miss(test)) {
            return None;
        }
        let Refusal { ending, functions } = Refusal::of(block);
        let ids = functions.iter().filter_map(|path| self.names.library_id(path));
        let ids: Vec<_> = ids.map(|id| self.code.scalar(Value::Int(id.0.into()))).collect();
        if ending.is_none() && ids.is_empty() {
            return None;
        }
        let (note, functions) = (self.code.temporary(), self.code.list(ids));
        Some(Guard { note, check: Op::CheckSkip { refuses: ending.is_some(), note, functions } })
    }

    /// Goes on if all of `tests` give values, and else jumps to a [`Compiler::check_skip`].
    pub(super) fn guarded_tests(&mut self, tests: &'t [Expr<'t>], checks: Checks, skipped: Label) {
        for test in tests {
            // What an earlier test noted is forgotten, since that one passed.
            self.give_none(test.at, checks.note);
            self.jump_if(test, false, skipped, checks);
        }
    }

    pub(super) fn check_skip(&mut self, at: u32, guard: Guard) {
        self.code.emit(at, guard.check);
    }

    fn can_miss(&self, test: &Expr) -> bool {
        match &*test.kind {
            Node::And(all) | Node::Or(all) => all.iter().any(|operand| self.can_miss(operand)),
            Node::Sequence(all) => all.last().is_some_and(|last| self.can_miss(last)),
            Node::Chain(first, operations) => {
                operations.last().is_some_and(asks_if_different)
                    || self.holds_status(first)
                    || test.contains(reads_status)
            }
            _ => test.contains(reads_status),
        }
    }

    fn holds_status(&self, expr: &Expr) -> bool {
        matches!(*expr.kind, Node::Name(name) if self.status_variables.contains(name))
    }

    /// Notes whether `left`, which is in `value`, will make `comparison` give `none`.
    pub(super) fn note_left(
        &mut self,
        (left, span): (&Expr, Span),
        value: Reg,
        comparison: &Operation,
        note: Reg,
    ) {
        let cause = if asks_if_different(comparison) {
            SkipCause::LeftOfNotEqual
        } else if self.holds_status(left) && self.status_note.is_some() {
            SkipCause::FailedFetch
        } else {
            return;
        };
        self.code.name_operand(value, span);
        self.code.emit(comparison.at, Op::NoteNone { cause, value, note });
    }
}

/// `x != none`, `x != null` and `x != ""` ask whether there is anything, and "no" is right for `none`.
fn asks_if_different(operation: &Operation) -> bool {
    operation.operator == Operator::Compare(Comparison::NotEqual) && !operation.right.is_nothing()
}

/// Whether a `status` in this test may be a fetch's, which is a number.
pub(super) fn may_test_fetch(test: &Expr) -> bool {
    let is_no_number = |operation: &Operation| {
        matches!(*operation.right.kind, Node::String(_) | Node::Template(_))
            || operation.right.is_nothing()
    };
    // `sent.status or 200` says what a failure stands for.
    let has_default =
        |part: &Expr| matches!(&*part.kind, Node::Or(all) if all.iter().any(reads_status));
    !matches!(&*test.kind, Node::Chain(_, operations) if operations.iter().any(is_no_number))
        && !test.contains(has_default)
}
