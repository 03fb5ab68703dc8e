//! The variables of a chain: the running program's registers, what earlier programs left, and the
//! host's names.

use super::KEPT_CAPACITY;
use crate::op::Reg;
use crate::{Program, Str, Value};
use std::rc::Rc;

#[derive(Default)]
pub(super) struct Variables {
    pub(super) registers: Vec<Value>,
    /// One for each host name.
    pub(super) globals: Vec<Binding>,
    /// The finished programs, each with where its variables start in `left_over`.
    earlier: Vec<(Rc<Program>, usize)>,
    left_over: Vec<Value>,
}

/// What a host name holds in this run.
#[derive(Clone, Copy)]
pub(super) enum Binding {
    Unread,
    Provided(Value),
    Shadowed(Value),
}

impl Variables {
    pub(super) fn clear(&mut self) {
        self.globals.clear();
        self.earlier.clear();
        for values in [&mut self.registers, &mut self.left_over] {
            values.clear();
            values.shrink_to(KEPT_CAPACITY);
        }
    }

    /// Lays out the registers of `program`, whose string constants are in the heap's `buffer`.
    pub(super) fn enter(&mut self, previous: Option<Rc<Program>>, program: &Program, buffer: u32) {
        if let Some(previous) = previous.filter(|previous| !previous.variables.is_empty()) {
            let start = self.left_over.len();
            self.left_over.extend_from_slice(&self.registers[..previous.variables.len()]);
            self.earlier.push((previous, start));
        }
        self.registers.clear();
        self.registers.resize(program.variables.len(), Value::None);
        for variable in &program.variables {
            // The latest program that mentions a name has its value.
            let mut holders = self.earlier.iter().rev();
            if let Some(at) = holders
                .find_map(|(holder, start)| Some(start + holder.register_of(variable)?.0 as usize))
            {
                self.registers[variable.register.0 as usize] =
                    std::mem::take(&mut self.left_over[at]);
            }
        }
        self.registers.extend(program.constants.iter().map(|&constant| match constant {
            Value::Str(s) => Value::Str(Str::new(buffer, s.start, s.len)),
            scalar => scalar,
        }));
        self.registers.resize(program.register_count, Value::None);
        self.globals.resize(program.names.globals.len(), Binding::Unread);
    }

    /// All that the chain can still reach. Dead temporaries are wiped, as what they hold may be freed.
    pub(super) fn roots(&mut self, first_dead: Reg) -> impl Iterator<Item = Value> {
        self.registers[first_dead.0 as usize..].fill(Value::None);
        let globals = self.globals.iter().filter_map(|binding| match *binding {
            Binding::Unread => None,
            Binding::Provided(value) | Binding::Shadowed(value) => Some(value),
        });
        self.registers.iter().chain(&self.left_over).copied().chain(globals)
    }
}
