//! Runs one instruction that the inner loop left unhandled.

use super::frames::CallStack;
use super::operators;
use super::variables::{KEPT_CAPACITY, Provider, Variables};
use crate::error::Fault;
use crate::heap::Heap;
use crate::host::Host;
use crate::method::Method;
use crate::names::{Global, GlobalId, GlobalKind};
use crate::op::{Label, List, Op, Reg};
use crate::program::Program;
use crate::syntax::ast::{Comparison, Operator};
use crate::value::{LibraryId, Str, Value};
use crate::{compare, navigate, text};

/// What happens after an instruction.
pub(super) enum Flow {
    Next,
    Jump(Label),
    Return(Value),
    /// The answer is to go in this register.
    Suspend(Reg),
    Halt,
    /// A library function is to run on the gathered arguments, with its result for this register.
    Enter(LibraryId, Reg),
}

/// The parts of a VM that an instruction may touch.
pub(super) struct Executor<'a> {
    pub(super) program: &'a Program,
    /// The index of the instruction.
    pub(super) instruction: usize,
    /// The calls of library functions that led here.
    pub(super) callers: &'a CallStack,
    pub(super) heap: &'a mut Heap,
    pub(super) host: &'a mut dyn Host,
    pub(super) variables: &'a mut Variables,
    pub(super) arguments: &'a mut Vec<Value>,
    pub(super) text: &'a mut String,
}

impl Executor<'_> {
    #[inline]
    pub(super) fn get(&self, register: Reg) -> Value {
        self.variables.scope.registers[register.0 as usize]
    }

    #[inline]
    pub(super) fn put(&mut self, register: Reg, value: Value) -> Result<Flow, Fault> {
        self.variables.scope.registers[register.0 as usize] = value;
        Ok(Flow::Next)
    }

    #[inline]
    pub(super) fn execute(&mut self, op: Op) -> Result<Flow, Fault> {
        let done = |()| Flow::Next;
        match op {
            Op::LoadGlobal { global, to } => {
                self.load_global(global).and_then(|value| self.put(to, value))
            }
            Op::StoreGlobal { global, from } => self.store_global(global, self.get(from)).map(done),

            Op::Add { to, left, right } => self.binary(Operator::Add, to, left, self.get(right)),
            Op::Subtract { to, left, right } => {
                self.binary(Operator::Subtract, to, left, self.get(right))
            }
            Op::Multiply { to, left, right } => {
                self.binary(Operator::Multiply, to, left, self.get(right))
            }
            Op::Divide { to, left, right } => {
                self.binary(Operator::Divide, to, left, self.get(right))
            }
            Op::Remainder { to, left, right } => {
                self.binary(Operator::Remainder, to, left, self.get(right))
            }
            Op::AddInt { is_subtraction: true, to, left, right } => {
                self.binary(Operator::Subtract, to, left, Value::Int(-i64::from(right)))
            }
            Op::AddInt { is_subtraction: false, to, left, right } => {
                self.binary(Operator::Add, to, left, Value::Int(right.into()))
            }
            Op::MultiplyInt { to, left, right } => {
                self.binary(Operator::Multiply, to, left, Value::Int(right.into()))
            }
            Op::RemainderInt { to, left, right } => {
                self.binary(Operator::Remainder, to, left, Value::Int(right.into()))
            }
            Op::Binary { operator, to, left, right } => {
                self.binary(operator, to, left, self.get(right))
            }
            Op::Negate { to, from } => self.put(to, operators::negate(self.get(from))?),
            Op::Not { to, from } => self.put(to, operators::not(self.get(from))),

            Op::Get { to, container, key } => self
                .member(self.get(container), self.get(key))
                .and_then(|value| self.put(to, value)),
            Op::Set { container, key, value }
            | Op::AddPair { object: container, key, value, .. } => {
                let (container, key, value) = (self.get(container), self.get(key), self.get(value));
                match op {
                    Op::AddPair { keep_none, .. }
                        if key.is_none() || (value.is_none() && !keep_none) =>
                    {
                        Ok(Flow::Next)
                    }
                    _ => navigate::set(self.heap, self.host, container, key, value).map(done),
                }
            }
            Op::Delete { container, key } => {
                let (container, key) = (self.get(container), self.get(key));
                navigate::delete(self.heap, self.host, container, key).map(done)
            }
            Op::Spread { into, from } => {
                let (into, from) = (self.get(into), self.get(from));
                navigate::spread(self.heap, self.host, into, from).map(done)
            }
            Op::Template { to, parts } => {
                self.template(parts).and_then(|text| self.put(to, Value::Str(text)))
            }

            Op::Call { to, function, arguments } => {
                self.call(to, self.get(function), self.program.list(arguments))
            }
            Op::CallKey { to, subject, operands } => {
                self.call_key(to, self.get(subject), self.program.list(operands))
            }
            Op::CallMethod { method, to, subject, arguments } => {
                self.call_method(to, self.get(subject), method, self.program.list(arguments))
            }
            Op::Push { to, subject, value } => {
                self.call_method(to, self.get(subject), Method::Push, &[value])
            }
            Op::CallHost { global, function, to, operands } => {
                let operands = self.program.list(operands);
                match self.variables.scope.shadow(global) {
                    Some(subject) => self.call_key(to, subject, operands),
                    None => self.call(to, Value::Function(function), &operands[1..]),
                }
            }
            Op::CallGlobal { global, function, to, arguments } => {
                let callee =
                    self.variables.scope.shadow(global).unwrap_or(Value::Function(function));
                self.call(to, callee, self.program.list(arguments))
            }
            Op::CallLibrary { keys, global, function, to, operands } => {
                self.call_library(to, global, Some(function), keys, operands)
            }
            Op::CallByPath { keys, global, to, operands } => {
                self.call_library(to, global, None, keys, operands)
            }

            Op::Test { .. } => Err(self.tested_false()),
            Op::NoteNone { cause, note, .. } => self.note_none(cause, note),
            Op::CheckSkip { refuses, note, functions } => {
                self.check_skip(refuses, note, functions).map(done)
            }
            Op::Branch { test, when, left, right, target } => {
                self.branch(test, when, left, self.get(right), target)
            }
            Op::BranchInt { test, when, left, right, target } => {
                self.branch(test, when, left, Value::Int(right.into()), target)
            }
            Op::Return { value } => Ok(Flow::Return(self.get(value))),

            Op::StartRange { state, value, target } => self.start_range(state, value, target),
            Op::StartWalk { keyed, state, source } => {
                self.start_walk(keyed, state, self.get(source))
            }
            Op::NextItem { weight, state, value, target } => {
                self.next_character(weight, state, value, target)
            }
            Op::WalkKey { to, state } => self.put(to, self.walk_key(state)),

            Op::Move { .. }
            | Op::PickKey { .. }
            | Op::NewArray { .. }
            | Op::NewObject { .. }
            | Op::AddItem { .. }
            | Op::FillTag { .. }
            | Op::Jump { .. }
            | Op::JumpIfNone { .. }
            | Op::JumpIfExists { .. }
            | Op::Repeat { .. }
            | Op::NextInRange { .. } => unreachable!("the inner loop runs every case of {op:?}"),
        }
    }

    fn binary(
        &mut self,
        operator: Operator,
        to: Reg,
        left: Reg,
        right: Value,
    ) -> Result<Flow, Fault> {
        let left = self.get(left);
        let result = operators::binary(self.heap, self.host, operator, left, right)?;
        self.put(to, result)
    }

    fn branch(
        &mut self,
        test: Comparison,
        when: bool,
        left: Reg,
        right: Value,
        target: Label,
    ) -> Result<Flow, Fault> {
        let left = self.get(left);
        let gives_value = compare::holds(self.heap, self.host, test, left, right)?;
        Ok(if gives_value == when { Flow::Jump(target) } else { Flow::Next })
    }

    pub(super) fn member(&mut self, container: Value, key: Value) -> Result<Value, Fault> {
        let Value::Function(owner) = container else {
            return navigate::field(self.heap, self.host, container, key);
        };
        let member = self
            .heap
            .as_str(key)
            .and_then(|name| self.program.names.member_of_function(owner, name));
        Ok(member.map_or(Value::None, |member| Value::Function(member.id)))
    }

    fn load_global(&mut self, id: GlobalId) -> Result<Value, Fault> {
        if let Some(value) = self.variables.scope.shadow(id) {
            return Ok(value);
        }
        let global = self.program.names.global(id);
        let provider = match global.kind {
            GlobalKind::Live(name) => return self.host.read(self.heap, name),
            GlobalKind::Function(signature) => return Ok(Value::Function(signature.id)),
            GlobalKind::Library => {
                let message =
                    "`lib` and its functions are not values; call one, as in `lib.name(…)`";
                return Err(Fault::runtime(message));
            }
            GlobalKind::Value(name) => Provider::Variable(name),
            GlobalKind::Namespace => {
                Provider::Namespace(global.members.first().map(|(_, first)| first.id))
            }
        };
        if let Some(&(_, value)) = self.variables.provided.iter().find(|(own, _)| *own == provider)
        {
            return Ok(value);
        }
        let value = match provider {
            Provider::Variable(name) => self.host.read(self.heap, name)?,
            Provider::Namespace(_) => self.namespace_object(global)?,
        };
        self.variables.provided.push((provider, value));
        Ok(value)
    }

    fn namespace_object(&mut self, namespace: &Global) -> Result<Value, Fault> {
        let object = self.heap.new_object()?;
        for (name, signature) in &namespace.members {
            self.heap.set(object, name, Value::Function(signature.id))?;
        }
        self.heap.freeze(Value::Object(object));
        Ok(Value::Object(object))
    }

    fn store_global(&mut self, id: GlobalId, value: Value) -> Result<(), Fault> {
        if let GlobalKind::Live(name) = self.program.names.global(id).kind {
            return self.host.assign(self.heap, name, value);
        }
        self.variables.scope.set_shadow(id, value);
        Ok(())
    }

    fn template(&mut self, parts: List) -> Result<Str, Fault> {
        let parts = self.program.list(parts);
        let is_gap =
            |part: Value| matches!(part, Value::None | Value::Null) || part.is_incomplete();
        let is_incomplete = parts.iter().any(|&part| is_gap(self.get(part)));
        // A long first part is extended, not copied, so that growing a string by templates is linear.
        let (head, parts) = match parts.first().map(|&first| self.get(first)) {
            Some(Value::Str(head)) if head.len() > 64 => (Some(head), &parts[1..]),
            _ => (None, parts),
        };
        let written = parts.iter().try_for_each(|part| {
            text::write(
                self.heap,
                self.host,
                self.variables.scope.registers[part.0 as usize],
                self.text,
            )
        });
        let result = written.and_then(|()| match head {
            Some(head) => self.heap.append(head, self.text),
            None => self.heap.new_str(self.text),
        });
        self.text.clear();
        self.text.shrink_to(KEPT_CAPACITY);
        Ok(result?.incomplete_if(is_incomplete))
    }
}
