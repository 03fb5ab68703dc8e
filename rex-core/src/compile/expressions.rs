//! Code for operands, operators, navigation and calls.
//!
//! A destination may be a variable that the expression also reads, so it is written only by the
//! last instruction; what needs somewhere to work asks for [`Compiler::workspace`].

use super::Compiler;
use super::control::Use;
use crate::Value;
use crate::builtins::Method;
use crate::op::{Op, Reg};
use crate::syntax::ast::{Expr, Link, Node, Operator, Step};

impl<'t> Compiler<'t> {
    /// Compiles an expression, leaving its value in `to` if it is wanted.
    pub(super) fn expression(&mut self, expr: &'t Expr<'t>, to: Option<Reg>) {
        let (at, mark) = (expr.at, self.code.temporaries);
        match &*expr.kind {
            Node::Scalar(_) | Node::String(_) | Node::Name(_) => self.leaf(expr, to),
            Node::Template(parts) => self.template(at, parts, to),
            Node::Array(items) => self.array(at, items, to),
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
            Node::Chain(first, links) => _ = self.chain(first, links, to),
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
        }
        self.code.temporaries = mark;
    }

    /// The register that holds an expression's value with no code run, if there is one.
    fn direct(&mut self, expr: &'t Expr<'t>) -> Option<Reg> {
        match &*expr.kind {
            Node::Scalar(value) => Some(self.code.scalar(*value)),
            Node::String(text) => Some(self.code.string(text)),
            Node::Name(name) if self.names.find(name).is_none() => Some(self.code.variable(name)),
            _ => None,
        }
    }

    fn leaf(&mut self, expr: &'t Expr<'t>, to: Option<Reg>) {
        if let Some(from) = self.direct(expr) {
            self.give(expr.at, to, from);
        } else if let Node::Name(name) = &*expr.kind
            && let (Some(global), Some(to)) = (self.names.find(name), to)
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

    /// Applies `links` to `first`, and gives the register with the result.
    pub(super) fn chain(
        &mut self,
        first: &'t Expr<'t>,
        links: &'t [Link<'t>],
        to: Option<Reg>,
    ) -> Reg {
        let work = self.workspace(to);
        let mark = self.code.temporaries;
        let mut left =
            self.held_operand(first, links.first().is_some_and(|link| link.right.assigns));
        for (index, link) in links.iter().enumerate() {
            let result = if index + 1 == links.len() { to.unwrap_or(work) } else { work };
            self.binary(link.at, link.operator, result, left, &link.right);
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
        let op = match small_integer(right)
            .and_then(|right| with_immediate(operator, to, left, right))
        {
            Some(op) => op,
            None => with_register(operator, to, left, self.operand(right)),
        };
        self.code.emit(at, op);
    }

    fn path(&mut self, base: &'t Expr<'t>, steps: &'t [Step<'t>], to: Option<Reg>) {
        let work = self.workspace(to);
        let mark = self.code.temporaries;
        for (index, step) in steps.iter().enumerate() {
            let result = if index + 1 == steps.len() { to.unwrap_or(work) } else { work };
            if index > 0 {
                self.step(base.at, work, step, result);
            } else if !self.host_call(base, step, result) {
                let subject =
                    self.held_operand(base, step.operands().any(|operand| operand.assigns));
                self.step(base.at, subject, step, result);
            }
            self.code.temporaries = mark;
        }
    }

    /// Compiles a call such as `db.get(key)`, and tells whether this is one.
    fn host_call(&mut self, base: &'t Expr<'t>, step: &'t Step<'t>, to: Reg) -> bool {
        let (Node::Name(name), Step::Method(key, _)) = (&*base.kind, step) else { return false };
        let Some(global) = self.names.find(name) else { return false };
        let Some(member) = key.as_string().and_then(|key| self.names.global(global).member(key))
        else {
            return false;
        };
        let operands = self.operands(step.operands());
        let operands = self.code.list(operands);
        self.code.emit(base.at, Op::CallHost { global, function: member.id, to, operands });
        true
    }

    fn step(&mut self, path_at: u32, subject: Reg, step: &'t Step<'t>, to: Reg) {
        let method = match step {
            Step::Method(key, _) => key.as_string().and_then(Method::named),
            _ => None,
        };
        let operands = self.operands(step.operands().skip(usize::from(method.is_some())));
        let (at, op) = match (step, method, &operands[..]) {
            (Step::Key(key), ..) => (key.at, Op::Get { to, container: subject, key: operands[0] }),
            (Step::Call(_), ..) => {
                (path_at, Op::Call { to, function: subject, arguments: self.code.list(operands) })
            }
            (Step::Method(key, _), Some(Method::Push), &[value]) => {
                (key.at, Op::Push { to, subject, value })
            }
            (Step::Method(key, _), Some(method), _) => (
                key.at,
                Op::CallMethod { method, to, subject, arguments: self.code.list(operands) },
            ),
            (Step::Method(key, _), None, _) => {
                (key.at, Op::CallKey { to, subject, operands: self.code.list(operands) })
            }
        };
        self.code.emit(at, op);
    }
}

/// The value of an integer literal that fits in an instruction.
pub(super) fn small_integer(expr: &Expr) -> Option<i32> {
    match *expr.kind {
        Node::Scalar(Value::Int(n)) => n.try_into().ok(),
        _ => None,
    }
}

fn with_immediate(operator: Operator, to: Reg, left: Reg, right: i32) -> Option<Op> {
    match operator {
        Operator::Add => Some(Op::AddInt { to, left, right }),
        Operator::Subtract => Some(Op::AddInt { to, left, right: right.checked_neg()? }),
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
