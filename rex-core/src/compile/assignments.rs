//! Code for assignment and `delete`.

use super::compiler::Compiler;
use crate::op::{Op, Reg};
use crate::syntax::ast::{Assignment, Expr, Node, Target};
use crate::value::Value;

/// A target whose container and key have been evaluated.
#[derive(Clone, Copy)]
pub(super) enum Location {
    Variable(Reg),
    Global(crate::names::GlobalId),
    Key { container: Reg, key: Reg },
}

impl<'t> Compiler<'t> {
    pub(super) fn named_location(&mut self, name: &'t str) -> Location {
        self.host_name(name)
            .map_or_else(|| Location::Variable(self.code.variable(name)), Location::Global)
    }

    fn location(&mut self, target: &'t Target<'t>, value_assigns: bool) -> Location {
        match target {
            Target::Variable(name) => self.named_location(name),
            Target::Key(container, key) => {
                let container = self.held_operand(container, key.assigns || value_assigns);
                Location::Key { container, key: self.key_operand(container, key, value_assigns) }
            }
        }
    }

    /// Stores into a target that has been evaluated to `location`.
    fn store_target(&mut self, at: u32, target: &'t Target<'t>, location: Location, from: Reg) {
        if let (Target::Key(container, key), Location::Key { container: held, key: held_key }) =
            (target, location)
        {
            for (expr, register) in [(container, held), (key, held_key)] {
                self.name_arguments(std::slice::from_ref(expr), &[register]);
            }
        }
        self.store(at, location, from);
    }

    /// Copies a location's value into a new temporary.
    fn load(&mut self, at: u32, location: Location) -> Reg {
        let to = self.code.temporary();
        let op = match location {
            Location::Variable(from) => Op::Move { to, from },
            Location::Global(global) => Op::LoadGlobal { global, to },
            Location::Key { container, key } => Op::Get { to, container, key },
        };
        self.code.emit(at, op);
        to
    }

    pub(super) fn store(&mut self, at: u32, location: Location, from: Reg) {
        match location {
            Location::Variable(to) => self.give(at, Some(to), from),
            Location::Global(global) => self.code.emit(at, Op::StoreGlobal { global, from }),
            Location::Key { container, key } => {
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
        let location = self.location(target, value.assigns);
        let new = match (assignment, location) {
            (Assignment::Plain, Location::Variable(variable)) => {
                self.expression(value, Some(variable));
                variable
            }
            (Assignment::Update(operator), Location::Variable(variable)) if !value.assigns => {
                self.binary(at, operator, variable, variable, value);
                variable
            }
            (Assignment::Update(operator), _) => {
                let current = self.load(at, location);
                self.binary(at, operator, current, current, value);
                current
            }
            (Assignment::Plain | Assignment::Swap, _) => self.operand(value),
        };
        let result = if let Assignment::Swap = assignment { self.load(at, location) } else { new };
        // Only the host refuses a `none`, as for `res.status`.
        let is_hosts = match target {
            Target::Variable(_) => matches!(location, Location::Global(_)),
            Target::Key(container, _) => {
                matches!(*container.kind, Node::Name(name) if self.host_name(name).is_some())
            }
        };
        if is_hosts {
            self.name_arguments(std::slice::from_ref(value), &[new]);
        }
        self.store_target(at, target, location, new);
        self.give(at, to, result);
    }

    pub(super) fn delete(&mut self, at: u32, target: &'t Target<'t>, to: Option<Reg>) {
        match self.location(target, false) {
            Location::Key { container, key } => self.code.emit(at, Op::Delete { container, key }),
            location => {
                let none = self.code.scalar(Value::None);
                self.store_target(at, target, location, none);
            }
        }
        self.give_none(at, to);
    }
}
