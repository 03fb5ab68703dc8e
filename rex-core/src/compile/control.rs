//! Code for conditions, conditionals, `and`, `or` and `return`.

use super::compiler::{Compiler, Use};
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
            self.jump_if(&branch.condition, !branch.if_exists, untaken);
            self.branch_body(&branch.body, usage);
            if has_else_code || index + 1 < branches.len() {
                self.code.emit(branch.condition.at, Op::Jump { target: done });
            }
            self.code.place(untaken);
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

    /// Jumps if whether `condition` gives a value equals `exists`, without keeping the value.
    pub(super) fn jump_if(&mut self, condition: &'t Expr<'t>, exists: bool, target: Label) {
        let mark = self.code.temporaries;
        match &*condition.kind {
            Node::And(all) => self.jump_if_settled(all, false, exists, target),
            Node::Or(all) => self.jump_if_settled(all, true, exists, target),
            Node::Chain(first, operations)
                if self.jump_if_compared(first, operations, exists, target) => {}
            _ => {
                let value = self.operand(condition);
                self.test(condition.at, value, exists, target);
            }
        }
        self.code.temporaries = mark;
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
    fn jump_if_settled(&mut self, all: &'t [Expr<'t>], stop: bool, exists: bool, target: Label) {
        let Some((last, others)) = all.split_last() else { return };
        let past = self.code.label();
        for operand in others {
            self.jump_if(operand, stop, if stop == exists { target } else { past });
        }
        self.jump_if(last, exists, target);
        self.code.place(past);
    }

    /// Fuses a chain's last comparison with the jump, and tells whether it ends in one.
    fn jump_if_compared(
        &mut self,
        first: &'t Expr<'t>,
        operations: &'t [Operation<'t>],
        when: bool,
        target: Label,
    ) -> bool {
        let [others @ .., Operation { operator: Operator::Compare(test), at, right, .. }] =
            operations
        else {
            return false;
        };
        let left = if others.is_empty() {
            self.held_operand(first, right.assigns)
        } else {
            self.chain(first, others, None)
        };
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
        let (work, done) = (self.workspace(to), self.code.label());
        for operand in others {
            self.expression(operand, Some(work));
            self.test(operand.at, work, stop, done);
        }
        self.expression(last, Some(work));
        self.code.place(done);
        self.give(last.at, to, work);
    }

    pub(super) fn return_value(&mut self, at: u32, value: Option<&'t Expr<'t>>) {
        let value = match value {
            Some(value) => self.operand(value),
            None => self.code.scalar(Value::None),
        };
        self.code.emit(at, Op::Return { value });
    }
}
