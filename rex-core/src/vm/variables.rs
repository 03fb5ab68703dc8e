//! The variables of a chain: the running program's own, what earlier programs left, and the values
//! of the host's names.

use crate::names::GlobalId;
use crate::op::Reg;
use crate::program::Program;
use crate::value::{FunctionId, NameId, Str, Value};
use std::rc::Rc;

/// How many elements a reusable buffer keeps room for from one run to the next.
pub(super) const KEPT_CAPACITY: usize = 1024;

#[derive(Default)]
pub(super) struct Variables {
    pub(super) scope: Scope,
    /// The host's values that have been read. Library functions share them with the chain.
    pub(super) provided: Vec<(Provider, Value)>,
    /// The finished programs, each with where its variables start in `left_over`.
    earlier: Vec<(Rc<Program>, usize)>,
    left_over: Vec<Value>,
}

/// What belongs to a chain's script, or to one call of a library function.
#[derive(Default)]
pub(super) struct Scope {
    pub(super) registers: Vec<Value>,
    /// The host's names that have been assigned. A script has few, so they are searched in order.
    pub(super) shadows: Vec<(GlobalId, Value)>,
}

/// A host name by the host's own numbers, which are the same in all of its tables of names.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Provider {
    Variable(NameId),
    /// A namespace, by its first function.
    Namespace(Option<FunctionId>),
}

impl Scope {
    pub(super) fn clear(&mut self) {
        self.shadows.clear();
        self.registers.clear();
        self.registers.shrink_to(KEPT_CAPACITY);
    }

    /// Makes a fresh scope for `program`, whose string constants are in the heap's `buffer`.
    pub(super) fn lay_out(&mut self, program: &Program, buffer: u32) {
        self.shadows.clear();
        self.lay_out_registers(program, buffer);
    }

    fn lay_out_registers(&mut self, program: &Program, buffer: u32) {
        self.registers.clear();
        self.registers.resize(program.variables.len(), Value::None);
        self.registers.extend(program.constants.iter().map(|&constant| match constant {
            Value::Str(s) => Value::Str(Str::new(buffer, s.start, s.len)),
            scalar => scalar,
        }));
        self.registers.resize(program.register_count, Value::None);
    }

    #[inline]
    pub(super) fn shadow(&self, global: GlobalId) -> Option<Value> {
        self.shadows.iter().find(|(own, _)| *own == global).map(|&(_, value)| value)
    }

    pub(super) fn set_shadow(&mut self, global: GlobalId, value: Value) {
        match self.shadows.iter_mut().find(|(own, _)| *own == global) {
            Some((_, old)) => *old = value,
            None => self.shadows.push((global, value)),
        }
    }

    /// Empties the temporaries that are no longer in use, so that what they held can be freed.
    pub(super) fn wipe_from(&mut self, first_dead: Reg) {
        self.registers[first_dead.0 as usize..].fill(Value::None);
    }

    pub(super) fn values(&self) -> impl Iterator<Item = Value> {
        self.registers.iter().copied().chain(self.shadows.iter().map(|&(_, value)| value))
    }
}

impl Variables {
    pub(super) fn clear(&mut self) {
        self.scope.clear();
        self.provided.clear();
        self.earlier.clear();
        self.left_over.clear();
        self.left_over.shrink_to(KEPT_CAPACITY);
    }

    /// Lays out the next script of the chain, whose string constants are in the heap's `buffer`.
    pub(super) fn enter(&mut self, previous: Option<Rc<Program>>, program: &Program, buffer: u32) {
        if let Some(previous) = previous.filter(|previous| !previous.variables.is_empty()) {
            let start = self.left_over.len();
            self.left_over.extend_from_slice(&self.scope.registers[..previous.variables.len()]);
            self.earlier.push((previous, start));
        }
        self.scope.lay_out_registers(program, buffer);
        for variable in &program.variables {
            // The latest program that mentions a name has its value.
            let mut holders = self.earlier.iter().rev();
            if let Some(at) = holders
                .find_map(|(holder, start)| Some(start + holder.register_of(variable)?.0 as usize))
            {
                self.scope.registers[variable.register.0 as usize] =
                    std::mem::take(&mut self.left_over[at]);
            }
        }
    }

    /// All that the running program and the rest of the chain can still reach.
    pub(super) fn roots(&self) -> impl Iterator<Item = Value> {
        let provided = self.provided.iter().map(|&(_, value)| value);
        self.scope.values().chain(self.left_over.iter().copied()).chain(provided)
    }
}
