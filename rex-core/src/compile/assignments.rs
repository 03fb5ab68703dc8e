//! Code for assignment and `delete`.

use super::Compiler;
use crate::Value;
use crate::op::{Op, Reg};
use crate::syntax::ast::{Assignment, Expr, Target};

/// A target whose container and key have been evaluated.
#[derive(Clone, Copy)]
pub(super) enum Slot {
    Variable(Reg),
    Global(crate::names::GlobalId),
    Key { container: Reg, key: Reg },
}

impl<'t> Compiler<'t> {
    pub(super) fn named_slot(&mut self, name: &'t str) -> Slot {
        self.names.find(name).map_or_else(|| Slot::Variable(self.code.variable(name)), Slot::Global)
    }

    fn slot(&mut self, target: &'t Target<'t>, value_assigns: bool) -> Slot {
        match target {
            Target::Variable(name) => self.named_slot(name),
            Target::Key(container, key) => Slot::Key {
                container: self.held_operand(container, key.assigns || value_assigns),
                key: self.held_operand(key, value_assigns),
            },
        }
    }

    /// Copies a slot's value into a new temporary.
    fn load(&mut self, at: u32, slot: Slot) -> Reg {
        let to = self.code.temporary();
        let op = match slot {
            Slot::Variable(from) => Op::Move { to, from },
            Slot::Global(global) => Op::LoadGlobal { global, to },
            Slot::Key { container, key } => Op::Get { to, container, key },
        };
        self.code.emit(at, op);
        to
    }

    pub(super) fn store(&mut self, at: u32, slot: Slot, from: Reg) {
        match slot {
            Slot::Variable(to) => self.give(at, Some(to), from),
            Slot::Global(global) => self.code.emit(at, Op::StoreGlobal { global, from }),
            Slot::Key { container, key } => {
                self.code.emit(at, Op::Set { container, key, value: from })
            }
        }
    }

    pub(super) fn assign(
        &mut self,
        at: u32,
        target: &'t Target<'t>,
        assignment: Assignment,
        value: &'t Expr<'t>,
        to: Option<Reg>,
    ) {
        let slot = self.slot(target, value.assigns);
        let new = match (assignment, slot) {
            (Assignment::Plain, Slot::Variable(variable)) => {
                self.expression(value, Some(variable));
                variable
            }
            (Assignment::Update(operator), Slot::Variable(variable)) if !value.assigns => {
                self.binary(at, operator, variable, variable, value);
                variable
            }
            (Assignment::Update(operator), _) => {
                let current = self.load(at, slot);
                self.binary(at, operator, current, current, value);
                current
            }
            (Assignment::Plain | Assignment::Swap, _) => self.operand(value),
        };
        let result = if let Assignment::Swap = assignment { self.load(at, slot) } else { new };
        self.store(at, slot, new);
        self.give(at, to, result);
    }

    pub(super) fn delete(&mut self, at: u32, target: &'t Target<'t>, to: Option<Reg>) {
        match self.slot(target, false) {
            Slot::Key { container, key } => self.code.emit(at, Op::Delete { container, key }),
            slot => {
                let none = self.code.scalar(Value::None);
                self.store(at, slot, none);
            }
        }
        self.give_none(at, to);
    }
}
