//! Calls of host functions and of built-in methods.

use super::execute::{Flow, Machine};
use crate::builtins::{self, Method, TypeTest};
use crate::heap::cost;
use crate::op::{List, Reg};
use crate::{Fault, Outcome, Value};

impl Machine<'_> {
    /// Brings the price of the instruction up to that of a call, and gathers its arguments.
    #[inline]
    fn begin_call(&mut self, arguments: &[Reg]) -> Result<(), Fault> {
        self.arguments.clear();
        self.arguments
            .extend(arguments.iter().map(|register| self.variables.registers[register.0 as usize]));
        self.heap
            .meter
            .spend(cost::GAS - cost::SLOW_INSTRUCTION + arguments.len() as u64 * cost::COPIED_ITEM)
    }

    pub(super) fn call(
        &mut self,
        to: Reg,
        function: Value,
        arguments: &[Reg],
    ) -> Result<Flow, Fault> {
        let Value::Function(function) = function else {
            return Err(Fault::runtime(format!("this is {}, not a function", function.describe())));
        };
        self.begin_call(arguments)?;
        if let Some(test) = TypeTest::with_id(function) {
            return self.put(to, test.apply(self.arguments.first().copied().unwrap_or_default()));
        }
        match self.host.call(self.heap, function, self.arguments)? {
            Outcome::Value(value) => self.put(to, value),
            Outcome::Suspend => Ok(Flow::Suspend(to)),
            Outcome::Halt => Ok(Flow::Halt),
        }
    }

    pub(super) fn call_method(
        &mut self,
        to: Reg,
        subject: Value,
        method: Method,
        arguments: &[Reg],
    ) -> Result<Flow, Fault> {
        self.begin_call(arguments)?;
        let result = match subject {
            Value::Array(array) => {
                builtins::on_array(self.heap, self.host, method, array, self.arguments)?
            }
            Value::Str(s) => builtins::on_string(self.heap, method, s, self.arguments)?,
            _ => {
                let key = self.heap.string(method.name())?;
                return self.call_member(to, subject, key, arguments);
            }
        };
        self.put(to, result)
    }

    pub(super) fn call_key(
        &mut self,
        to: Reg,
        subject: Value,
        operands: List,
    ) -> Result<Flow, Fault> {
        let operands = self.program.list(operands);
        let (key, arguments) = (self.get(operands[0]), &operands[1..]);
        match self.heap.as_str(key).and_then(Method::named) {
            Some(method) => self.call_method(to, subject, method, arguments),
            None => self.call_member(to, subject, key, arguments),
        }
    }

    /// Calls the function that `subject` holds under `key`.
    fn call_member(
        &mut self,
        to: Reg,
        subject: Value,
        key: Value,
        arguments: &[Reg],
    ) -> Result<Flow, Fault> {
        if subject.is_none() {
            return self.put(to, Value::None);
        }
        let member = self.member(subject, key)?;
        match (member, self.heap.as_str(key)) {
            (Value::Function(_), _) | (_, None) => self.call(to, member, arguments),
            (Value::None, Some(name)) => match TypeTest::named(name) {
                Some(test) => self.put(to, test.apply(subject)),
                None => Err(builtins::no_such_method(subject, name)),
            },
            (_, Some(name)) => Err(Fault::runtime(format!(
                "`{name:.60}` is {}, not a function",
                member.describe()
            ))),
        }
    }
}
