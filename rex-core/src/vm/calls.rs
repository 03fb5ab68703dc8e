//! Calls of host functions, library functions and built-in methods.

use super::execute::{Executor, Flow};
use crate::builtins;
use crate::call_site::CallSite;
use crate::error::Fault;
use crate::heap::cost;
use crate::host::CallResult;
use crate::method::{Method, no_such_method};
use crate::names::GlobalId;
use crate::op::{List, Op, Reg};
use crate::text;
use crate::type_test::TypeTest;
use crate::value::{LibraryId, Value};

impl Executor<'_> {
    /// Brings the price of the instruction up to that of a call, and gathers its arguments.
    #[inline]
    fn begin_call(&mut self, arguments: &[Reg]) -> Result<(), Fault> {
        self.arguments.clear();
        self.arguments.extend(
            arguments.iter().map(|register| self.variables.scope.registers[register.0 as usize]),
        );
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
        let site = CallSite::new(self.program, self.instruction, self.callers);
        match self.host.call(self.heap, function, self.arguments, site)? {
            CallResult::Value(value) => self.put(to, value),
            CallResult::Suspend => Ok(Flow::Suspend(to)),
            CallResult::Halt => Ok(Flow::Halt),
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
            Value::Bytes(bytes) => builtins::on_bytes(self.heap, method, bytes, self.arguments)?,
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
        operands: &[Reg],
    ) -> Result<Flow, Fault> {
        let (key, arguments) = (self.get(operands[0]), &operands[1..]);
        match self.heap.as_str(key).and_then(Method::named) {
            Some(method) => self.call_method(to, subject, method, arguments),
            None => self.call_member(to, subject, key, arguments),
        }
    }

    /// See [`Op::CallLibrary`].
    pub(super) fn call_library(
        &mut self,
        to: Reg,
        library: GlobalId,
        function: Option<LibraryId>,
        keys: u8,
        operands: List,
    ) -> Result<Flow, Fault> {
        let (operands, count) = (self.program.list(operands), usize::from(keys));
        if let Some(mut subject) = self.variables.scope.shadow(library) {
            for &key in &operands[..count - 1] {
                subject = self.member(subject, self.get(key))?;
            }
            return self.call_key(to, subject, &operands[count - 1..]);
        }
        let function = function.map_or_else(|| self.look_up(&operands[..count]), Ok)?;
        self.begin_call(&operands[count..])?;
        Ok(Flow::Enter(function, to))
    }

    /// The library function that these keys spell.
    fn look_up(&mut self, keys: &[Reg]) -> Result<LibraryId, Fault> {
        self.heap.charge(1)?;
        let mut spelled = String::new();
        for &key in keys {
            spelled.push('.');
            let key = self.get(key);
            text::write_plain(self.heap, key, &mut spelled)?;
        }
        let (names, name) = (&self.program.names, &spelled[1..]);
        names.library.get(name).copied().ok_or_else(|| {
            let (message, fix) = names.missing_library_function(name);
            Fault::runtime(format!("{message}; {fix}"))
        })
    }

    /// Names the subject of the call if it is a host name with functions, such as `db`.
    fn missing_member(&self, subject: Value, name: &str) -> Fault {
        let names = &self.program.names;
        let subject_register = match self.program.code[self.instruction] {
            Op::CallKey { subject, .. }
            | Op::CallMethod { subject, .. }
            | Op::Push { subject, .. } => Some(subject),
            _ => None,
        };
        let spelled = self
            .program
            .named_operands(self.instruction)
            .find(|(own, _)| Some(*own) == subject_register);
        let id = spelled.and_then(|(_, spelling)| names.find(spelling));
        let owner =
            id.filter(|&id| self.variables.scope.shadow(id).is_none()).map(|id| names.global(id));
        match owner.filter(|owner| !owner.members.is_empty()) {
            Some(owner) => Fault::runtime(format!(
                "`{}` has no function `{name:.60}`; {}",
                owner.name,
                owner.suggest_member(name)
            )),
            None => no_such_method(subject, name),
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
                None => Err(self.missing_member(subject, name)),
            },
            (_, Some(name)) => Err(Fault::runtime(format!(
                "`{name:.60}` is {}, not a function",
                member.describe()
            ))),
        }
    }
}
