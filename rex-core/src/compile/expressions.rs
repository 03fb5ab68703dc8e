//! Code for operands and operators.
//!
//! A destination may be a variable that the expression also reads, so it is written only by the
//! last instruction; what needs somewhere to work asks for [`Compiler::workspace`].

use super::compiler::{Compiler, Use};

use crate::op::{Op, Reg};
use crate::syntax::ast::{Expr, Node, Operation, Operator};

impl<'t> Compiler<'t> {
    /// Compiles an expression, leaving its value in `to` if it is wanted.
    pub(super) fn expression(&mut self, expr: &'t Expr<'t>, to: Option<Reg>) {
        let (at, mark) = (expr.at, self.code.temporaries);
        match &*expr.kind {
            Node::Scalar(_) | Node::String(_) | Node::Name(_) => self.leaf(expr, to),
            Node::Template(parts) => self.template(at, parts, to),
            Node::Array(items) | Node::LiteralParts(items) => self.array(at, items, to),
            Node::Object(entries) => self.object(at, entries, to),
            Node::ArrayComprehension(header, body) => {
                self.array_comprehension(at, header, body, to)
            }
            Node::ObjectComprehension(header, body) => {
                self.object_comprehension(at, header, body, to)
            }
            Node::Path(base, steps) => self.path(base, steps, to),
            Node::Negate(operand) => {
                self.prefix(at, operand, to, |to, from| Op::Negate { to, from })
            }
            Node::Not(operand) => self.prefix(at, operand, to, |to, from| Op::Not { to, from }),
            Node::Chain(first, operations) => {
                self.chain(first, operations, to);
            }
            Node::And(all) => self.short_circuit(all, false, to),
            Node::Or(all) => self.short_circuit(all, true, to),
            Node::Assign(target, assignment, value) => {
                self.assign(at, target, *assignment, value, to)
            }
            Node::Delete(target) => self.delete(at, target, to),
            Node::Sequence(all) => self.block(all, to),
            Node::Conditional(branches, otherwise) => {
                self.conditional(branches, otherwise, Use::Value(to))
            }
            Node::Loop(header, body) => self.plain_loop(at, header, body, to),
            Node::Break => self.leave_pass(at, "break", |exits| exits.done),
            Node::Continue => self.leave_pass(at, "continue", |exits| exits.next_pass),
            Node::Return(value) => self.return_value(at, value.as_ref()),
            // A dashed key is compiled with its path, and a script that lacks a part is never run.
            Node::DashedKey(_) | Node::Missing => self.give_none(at, to),
        }
        self.code.temporaries = mark;
    }

    /// The register that holds an expression's value with no code run, if there is one.
    fn direct(&mut self, expr: &'t Expr<'t>) -> Option<Reg> {
        match &*expr.kind {
            Node::Scalar(value) => Some(self.code.scalar(*value)),
            Node::String(text) => Some(self.code.string(text)),
            Node::Name(name) if self.host_name(name).is_none() => Some(self.code.variable(name)),
            _ => None,
        }
    }

    fn leaf(&mut self, expr: &'t Expr<'t>, to: Option<Reg>) {
        if let Some(from) = self.direct(expr) {
            self.give(expr.at, to, from);
        } else if let Node::Name(name) = &*expr.kind
            && let (Some(global), Some(to)) = (self.host_name(name), to)
        {
            self.code.emit(expr.at, Op::LoadGlobal { global, to });
        }
    }

    /// A register with the expression's value.
    pub(super) fn operand(&mut self, expr: &'t Expr<'t>) -> Reg {
        self.held_operand(expr, false)
    }

    /// Like [`Compiler::operand`], but if code that `assigns` will run before the value is used, a
    /// variable is copied first.
    pub(super) fn held_operand(&mut self, expr: &'t Expr<'t>, assigns: bool) -> Reg {
        if let Some(register) =
            self.direct(expr).filter(|register| !(assigns && register.is_variable()))
        {
            return register;
        }
        let to = self.code.temporary();
        self.expression(expr, Some(to));
        to
    }

    /// Lets an error of the next instruction say which of its arguments were `none`. For one such as
    /// `"user:" + id`, it can name the variables too, since they are still in their registers.
    pub(super) fn name_arguments(&mut self, arguments: &'t [Expr<'t>], registers: &[Reg]) {
        for (argument, &register) in arguments.iter().zip(registers) {
            match &*argument.kind {
                Node::Chain(first, operations) if !argument.assigns => {
                    self.code.name_operand(register, argument.span());
                    let others = operations.iter().map(|operation| &operation.right);
                    for operand in std::iter::once(first).chain(others) {
                        if let Node::Name(_) = *operand.kind
                            && let Some(variable) = self.direct(operand)
                        {
                            self.code.name_operand(variable, operand.span());
                        }
                    }
                }
                _ if argument.is_plain_path() => self.code.name_operand(register, argument.span()),
                _ => {}
            }
        }
    }

    /// Registers with the values of expressions, evaluated in order.
    pub(super) fn operands(&mut self, all: impl Iterator<Item = &'t Expr<'t>> + Clone) -> Vec<Reg> {
        let assigns = all.clone().any(|expr| expr.assigns);
        let mut registers = Vec::new();
        for expr in all {
            registers.push(self.held_operand(expr, assigns));
        }
        registers
    }

    pub(super) fn destination(&mut self, to: Option<Reg>) -> Reg {
        to.unwrap_or_else(|| self.code.temporary())
    }

    /// A register for partial results, which no script can see: `to` itself, if it is such a one.
    pub(super) fn workspace(&mut self, to: Option<Reg>) -> Reg {
        self.destination(to.filter(|to| !to.is_variable()))
    }

    fn prefix(&mut self, at: u32, operand: &'t Expr<'t>, to: Option<Reg>, op: fn(Reg, Reg) -> Op) {
        let (to, from) = (self.destination(to), self.operand(operand));
        self.code.emit(at, op(to, from));
    }

    /// Applies `operations` to `first`, and gives the register with the result.
    pub(super) fn chain(
        &mut self,
        first: &'t Expr<'t>,
        operations: &'t [Operation<'t>],
        to: Option<Reg>,
    ) -> Reg {
        let work = self.workspace(to);
        let mark = self.code.temporaries;
        let mut left = self.held_operand(
            first,
            operations.first().is_some_and(|operation| operation.right.assigns),
        );
        for (index, operation) in operations.iter().enumerate() {
            let result = if index + 1 == operations.len() { to.unwrap_or(work) } else { work };
            if operation.joins_key {
                self.dash_or_minus(operation, result, left);
            } else {
                self.binary(operation.at, operation.operator, result, left, &operation.right);
            }
            self.code.temporaries = mark;
            left = result;
        }
        left
    }

    pub(super) fn binary(
        &mut self,
        at: u32,
        operator: Operator,
        to: Reg,
        left: Reg,
        right: &'t Expr<'t>,
    ) {
        let op = match right
            .as_small_integer()
            .and_then(|right| with_immediate(operator, to, left, right))
        {
            Some(op) => op,
            None => with_register(operator, to, left, self.operand(right)),
        };
        self.code.emit(at, op);
    }

    /// A `-` that is part of a header's name leaves its left side as it is.
    fn dash_or_minus(&mut self, operation: &'t Operation<'t>, to: Reg, left: Reg) {
        let (at, flag) = (operation.at, self.header_flag());
        let (is_dash, done) = (self.code.label(), self.code.label());
        self.code.emit(at, Op::JumpIfExists { value: flag, target: is_dash });
        self.binary(at, operation.operator, to, left, &operation.right);
        if to != left {
            self.code.emit(at, Op::Jump { target: done });
        }
        self.code.place(is_dash);
        self.give(at, Some(to), left);
        self.code.place(done);
    }
}

fn with_immediate(operator: Operator, to: Reg, left: Reg, right: i32) -> Option<Op> {
    match operator {
        Operator::Add => Some(Op::AddInt { is_subtraction: false, to, left, right }),
        Operator::Subtract => {
            Some(Op::AddInt { is_subtraction: true, to, left, right: right.checked_neg()? })
        }
        Operator::Multiply => Some(Op::MultiplyInt { to, left, right }),
        Operator::Remainder if right > 0 => {
            Some(Op::RemainderInt { to, left, right: right as u32 })
        }
        _ => None,
    }
}

fn with_register(operator: Operator, to: Reg, left: Reg, right: Reg) -> Op {
    match operator {
        Operator::Add => Op::Add { to, left, right },
        Operator::Subtract => Op::Subtract { to, left, right },
        Operator::Multiply => Op::Multiply { to, left, right },
        Operator::Divide => Op::Divide { to, left, right },
        Operator::Remainder => Op::Remainder { to, left, right },
        _ => Op::Binary { operator, to, left, right },
    }
}
