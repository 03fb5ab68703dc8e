//! Code for loops. The instruction that ends a pass charges for the whole body.

use super::assignments::Location;
use super::compiler::{Compiler, Exits};
use super::guards::Checks;
use crate::heap::cost;
use crate::op::{Label, Op, Reg};
use crate::syntax::SyntaxError;
use crate::syntax::ast::{Expr, LoopHeader, Node, Operation, Operator};
use crate::value::Value;

/// A loop whose body is being compiled.
pub(super) struct OpenLoop {
    at: u32,
    walk: Walk,
    exits: Exits,
    top: Label,
    /// The index of the instruction at `top`.
    start: usize,
}

#[derive(Clone, Copy)]
enum Walk {
    While,
    Range { state: Reg, value: Reg },
    Items { state: Reg, value: Reg },
}

impl<'t> Compiler<'t> {
    pub(super) fn plain_loop(
        &mut self,
        at: u32,
        header: &'t LoopHeader<'t>,
        body: &'t [Expr<'t>],
        to: Option<Reg>,
    ) {
        let result = to.map(|_| self.workspace(to));
        self.give_none(at, result);
        let open = self.open_loop(at, header);
        // A pass that is cut short must leave the result as it was.
        let pass = to.map(|_| self.code.temporary());
        self.block(body, pass);
        if let Some(pass) = pass {
            self.give(at, result, pass);
        }
        self.close_loop(open);
        if let Some(result) = result {
            self.give(at, to, result);
        }
    }

    /// Compiles all that comes before the body.
    pub(super) fn open_loop(&mut self, at: u32, header: &'t LoopHeader<'t>) -> OpenLoop {
        let exits = Exits { next_pass: self.code.label(), done: self.code.label() };
        let mut open = OpenLoop { at, walk: Walk::While, exits, top: self.code.label(), start: 0 };
        match header {
            LoopHeader::While(condition) => {
                self.start_pass(&mut open);
                self.jump_if(condition, false, exits.done, Checks::CONDITION);
            }
            LoopHeader::For { key, value, source } => match &*source.kind {
                Node::Chain(first, operations)
                    if operations
                        .last()
                        .is_some_and(|operation| operation.operator == Operator::Range) =>
                {
                    self.open_range(&mut open, *key, *value, first, operations);
                }
                _ => self.open_walk(&mut open, *key, *value, source),
            },
        }
        self.loops.push(exits);
        open
    }

    fn start_pass(&mut self, open: &mut OpenLoop) {
        self.code.place(open.top);
        open.start = self.code.len();
    }

    /// The register that receives a loop variable, and the location that it is then stored in.
    fn loop_variable(&mut self, name: Option<&'t str>) -> (Reg, Location) {
        match name.map(|name| self.named_location(name)) {
            Some(location @ Location::Variable(register)) => (register, location),
            other => {
                let register = self.code.temporary();
                (register, other.unwrap_or(Location::Variable(register)))
            }
        }
    }

    fn open_range(
        &mut self,
        open: &mut OpenLoop,
        key: Option<&'t str>,
        value: Option<&'t str>,
        first: &'t Expr<'t>,
        operations: &'t [Operation<'t>],
    ) {
        let [others @ .., range] = operations else { return };
        let (at, state, last) = (open.at, self.code.temporary(), self.code.temporary());
        if others.is_empty() {
            self.expression(first, Some(state));
        } else {
            self.chain(first, others, Some(state));
        }
        self.expression(&range.right, Some(last));
        let counter = key.map(|key| (self.code.temporary(), self.named_location(key)));
        if let Some((counter, _)) = counter {
            let before_first = self.code.scalar(Value::Int(-1));
            self.give(at, Some(counter), before_first);
        }
        let (value, location) = self.loop_variable(value);
        self.code.emit(at, Op::StartRange { state, value, target: open.exits.done });
        self.start_pass(open);
        if let Some((counter, key)) = counter {
            let step = Op::AddInt { is_subtraction: false, to: counter, left: counter, right: 1 };
            self.code.emit(at, step);
            self.store(at, key, counter);
        }
        self.store(at, location, value);
        open.walk = Walk::Range { state, value };
    }

    fn open_walk(
        &mut self,
        open: &mut OpenLoop,
        key: Option<&'t str>,
        value: Option<&'t str>,
        source: &'t Expr<'t>,
    ) {
        let at = open.at;
        // The loop's state takes three registers in a row.
        let state = self.code.temporary();
        self.code.temporary();
        self.code.temporary();
        let mark = self.code.temporaries;
        let source = self.operand(source);
        self.code.temporaries = mark;
        self.code.emit(at, Op::StartWalk { keyed: key.is_some(), state, source });
        self.code.emit(at, Op::Jump { target: open.exits.next_pass });
        self.start_pass(open);
        let (value, location) = self.loop_variable(value);
        if key.is_some() {
            let (to, key) = self.loop_variable(key);
            self.code.emit(at, Op::WalkKey { to, state });
            self.store(at, key, to);
        }
        self.store(at, location, value);
        open.walk = Walk::Items { state, value };
    }

    /// Compiles all that comes after the body.
    pub(super) fn close_loop(&mut self, open: OpenLoop) {
        self.loops.pop();
        self.code.place(open.exits.next_pass);
        let (at, target) = (open.at, open.top);
        let full_weight =
            ((self.code.len() - open.start) as u32).max((cost::GAS / cost::INSTRUCTION) as u32);
        let weight = u16::try_from(full_weight).unwrap_or(0);
        if weight == 0 && !matches!(open.walk, Walk::While) {
            // The weight doesn't fit in the instruction below, so a `Repeat` that goes on to the
            // next instruction charges it.
            let next = self.code.label();
            self.code.emit(at, Op::Repeat { weight: full_weight, target: next });
            self.code.place(next);
        }
        let op = match open.walk {
            Walk::While => Op::Repeat { weight: full_weight, target },
            Walk::Range { state, value } => Op::NextInRange { weight, state, value, target },
            Walk::Items { state, value } => Op::NextItem { weight, state, value, target },
        };
        self.code.emit(at, op);
        self.code.place(open.exits.done);
    }

    /// `break` or `continue`.
    pub(super) fn leave_pass(&mut self, at: u32, keyword: &str, exit: fn(Exits) -> Label) {
        match self.loops.last() {
            Some(&exits) => self.code.emit(at, Op::Jump { target: exit(exits) }),
            None if self.error.is_none() => {
                let span = at..at + keyword.len() as u32;
                self.error = Some(SyntaxError::new(span, format!("`{keyword}` is outside a loop")));
            }
            None => {}
        }
    }
}
