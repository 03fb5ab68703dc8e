//! Code for conditions, conditionals, `and`, `or` and `return`.

use super::compiler::{Compiler, Use};
use super::guards::{Checks, Guard, may_test_fetch};
use crate::op::{Label, Op, Reg};
use crate::syntax::ast::{Branch, Expr, Node, Operation, Operator};
use crate::value::Value;

impl<'t> Compiler<'t> {
    pub(super) fn conditional(
        &mut self,
        branches: &'t [Branch<'t>],
        otherwise: &'t [Expr<'t>],
        usage: Use,
    ) {
        let done = self.code.label();
        let has_else_code = !otherwise.is_empty() || matches!(usage, Use::Value(Some(_)));
        for (index, branch) in branches.iter().enumerate() {
            let untaken = self.code.label();
            let is_last = index + 1 == branches.len();
            let guard = self.branch_test(branch, if is_last { otherwise } else { &[] }, untaken);
            self.branch_body(&branch.body, usage);
            if has_else_code || !is_last || guard.is_some() {
                self.code.emit(branch.condition.at, Op::Jump { target: done });
            }
            self.code.place(untaken);
            if let Some(guard) = guard {
                self.check_skip(branch.condition.at, guard);
            }
        }
        self.branch_body(otherwise, usage);
        self.code.place(done);
    }

    fn branch_body(&mut self, body: &'t [Expr<'t>], usage: Use) {
        match usage {
            Use::Value(to) => self.block(body, to),
            Use::Offers(reply) => self.offers(body, reply),
        }
    }

    /// Goes on to a branch's body, or jumps to `untaken`. `otherwise` is what runs then, if no other
    /// branch comes first. Gives the guard whose check belongs at `untaken`.
    fn branch_test(
        &mut self,
        branch: &'t Branch<'t>,
        otherwise: &'t [Expr<'t>],
        untaken: Label,
    ) -> Option<Guard> {
        let Branch { if_exists, condition, body } = branch;
        let tests = match &*condition.kind {
            Node::And(all) => all,
            _ => std::slice::from_ref(condition),
        };
        let mark = self.code.temporaries;
        let Some(guard) = self.guard(tests, if *if_exists { body } else { otherwise }) else {
            self.jump_if(condition, !if_exists, untaken, Checks::CONDITION);
            return None;
        };
        let checks = Checks { note: Some(guard.note), ..Checks::CONDITION };
        let failed = if *if_exists { untaken } else { self.code.label() };
        self.guarded_tests(tests, checks, failed);
        self.code.temporaries = mark;
        if *if_exists {
            return Some(guard);
        }
        self.code.emit(condition.at, Op::Jump { target: untaken });
        self.code.place(failed);
        self.check_skip(condition.at, guard);
        None
    }

    /// Jumps if whether `condition` gives a value equals `exists`, without keeping the value.
    pub(super) fn jump_if(
        &mut self,
        condition: &'t Expr<'t>,
        exists: bool,
        target: Label,
        checks: Checks,
    ) {
        let mark = self.code.temporaries;
        match &*condition.kind {
            Node::And(all) => self.jump_if_settled(all, false, exists, target, checks),
            Node::Or(all) => self.jump_if_settled(all, true, exists, target, checks),
            Node::Sequence(all) if let [others @ .., last] = &all[..] => {
                self.block(others, None);
                self.jump_if(last, exists, target, checks);
            }
            _ => self.jump_if_single(condition, exists, target, checks),
        }
        self.code.temporaries = mark;
    }

    fn jump_if_single(&mut self, test: &'t Expr<'t>, when: bool, target: Label, checks: Checks) {
        let status_note = checks.note.filter(|_| may_test_fetch(test));
        let outer_note = std::mem::replace(&mut self.status_note, status_note);
        if !self.jump_if_compared(test, when, target, checks.note) {
            let value = self.operand(test);
            if checks.rejects_false && test.rejects_false() {
                self.code.name_operand(value, test.span());
                self.code.emit(test.at, Op::Test { when, value, target });
            } else {
                self.test(test.at, value, when, target);
            }
        }
        self.status_note = outer_note;
    }

    fn test(&mut self, at: u32, value: Reg, exists: bool, target: Label) {
        self.code.emit(
            at,
            if exists {
                Op::JumpIfExists { value, target }
            } else {
                Op::JumpIfNone { value, target }
            },
        );
    }

    /// [`Compiler::jump_if`] for a chain that stops at the first operand whose existence is `stop`.
    fn jump_if_settled(
        &mut self,
        all: &'t [Expr<'t>],
        stop: bool,
        exists: bool,
        target: Label,
        checks: Checks,
    ) {
        let Some((last, others)) = all.split_last() else { return };
        let past = self.code.label();
        for operand in others {
            self.jump_if(operand, stop, if stop == exists { target } else { past }, checks);
        }
        self.jump_if(last, exists, target, checks);
        self.code.place(past);
    }

    /// Fuses a chain's last comparison with the jump, and tells whether `expr` ends in one.
    fn jump_if_compared(
        &mut self,
        expr: &'t Expr<'t>,
        when: bool,
        target: Label,
        note: Option<Reg>,
    ) -> bool {
        let Node::Chain(first, operations) = &*expr.kind else { return false };
        let [others @ .., last @ Operation { operator: Operator::Compare(test), at, right, .. }] =
            &operations[..]
        else {
            return false;
        };
        let left = if others.is_empty() {
            self.held_operand(first, right.assigns)
        } else {
            self.chain(first, others, None)
        };
        if let Some(note) = note {
            self.note_left((first, expr.at..*at), left, last, note);
        }
        let op = match right.as_small_integer() {
            Some(right) => Op::BranchInt { test: *test, when, left, right, target },
            None => Op::Branch { test: *test, when, left, right: self.operand(right), target },
        };
        self.code.emit(*at, op);
        true
    }

    /// `and` or `or`: gives the first operand whose existence is `stop`, or else the last.
    pub(super) fn short_circuit(&mut self, all: &'t [Expr<'t>], stop: bool, to: Option<Reg>) {
        let Some((last, others)) = all.split_last() else { return };
        if !stop && let Some(guard) = self.guard(others, std::slice::from_ref(last)) {
            return self.guarded_and(others, guard, last, to);
        }
        let (work, done) = (self.workspace(to), self.code.label());
        for operand in others {
            self.expression(operand, Some(work));
            self.test(operand.at, work, stop, done);
        }
        self.expression(last, Some(work));
        self.code.place(done);
        self.give(last.at, to, work);
    }

    /// Such as `role != "admin" and res.abort(403)`.
    fn guarded_and(
        &mut self,
        tests: &'t [Expr<'t>],
        guard: Guard,
        refusal: &'t Expr<'t>,
        to: Option<Reg>,
    ) {
        let (at, skipped, done) = (tests[0].at, self.code.label(), self.code.label());
        self.guarded_tests(tests, Checks { rejects_false: false, note: Some(guard.note) }, skipped);
        self.expression(refusal, to);
        self.code.emit(at, Op::Jump { target: done });
        self.code.place(skipped);
        self.check_skip(at, guard);
        self.give_none(at, to);
        self.code.place(done);
    }

    pub(super) fn return_value(&mut self, at: u32, value: Option<&'t Expr<'t>>) {
        let value = match value {
            Some(value) => self.operand(value),
            None => self.code.scalar(Value::None),
        };
        self.code.emit(at, Op::Return { value });
    }
}
