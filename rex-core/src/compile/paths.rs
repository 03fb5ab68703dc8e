//! Code for reading keys and making calls.

use super::compiler::Compiler;
use crate::method::Method;
use crate::names::{GlobalKind, LIBRARY};
use crate::op::{Op, Reg, SkipCause};
use crate::program::{CallNotes, WrittenKey};
use crate::syntax::ast::{DashedKey, Expr, Node, PathStep};
use crate::tag::PreparedTag;
use crate::value::{FunctionId, Value};
use std::rc::Rc;

/// A variable that no script can name. It exists if the latest [`DashedKey`] named a header.
const IS_HEADER: &str = "-";

/// The most keys that a path may have for an error to name it.
const MAX_NAMED_KEYS: usize = 8;

impl<'t> Compiler<'t> {
    pub(super) fn path(&mut self, base: &'t Expr<'t>, steps: &'t [PathStep<'t>], to: Option<Reg>) {
        let work = self.workspace(to);
        let mark = self.code.temporaries;
        let result = |done: usize| if done == steps.len() { to.unwrap_or(work) } else { work };
        let first = self.first_steps(base, steps, &result);
        for index in first..steps.len() {
            self.code.temporaries = mark;
            let subject_end = steps[index - 1].operands().last().map_or(base.end, |last| last.end);
            let is_plain = index <= MAX_NAMED_KEYS && steps[..index].iter().all(PathStep::is_key);
            if is_plain && base.is_plain_path() && !steps[index].is_key() {
                self.subject_span = Some(base.at..subject_end);
            }
            self.step(base.at, work, &steps[index], result(index + 1));
        }
        self.code.temporaries = mark;
    }

    /// Compiles the base and at least one step. Gives how many, and leaves the value in the register
    /// that `result` gives for that number.
    fn first_steps(
        &mut self,
        base: &'t Expr<'t>,
        steps: &'t [PathStep<'t>],
        result: &dyn Fn(usize) -> Reg,
    ) -> usize {
        if let Some(count) = self.library_call(base, steps, result) {
            return count;
        }
        if !self.host_call(base, &steps[0], result(1))
            && !self.global_call(base, &steps[0], result(1))
        {
            let subject =
                self.held_operand(base, steps[0].operands().any(|operand| operand.assigns));
            if base.is_plain_path() && !steps[0].is_key() {
                self.subject_span = Some(base.span());
            }
            self.step(base.at, subject, &steps[0], result(1));
        }
        1
    }

    /// Compiles a call such as `db.get(key)`, and tells whether this is one.
    fn host_call(&mut self, base: &'t Expr<'t>, step: &'t PathStep<'t>, to: Reg) -> bool {
        let (Node::Name(name), PathStep::Method(key, arguments)) = (&*base.kind, step) else {
            return false;
        };
        let Some(global) = self.host_name(name) else { return false };
        let Some(member) = key.as_string().and_then(|key| self.names.global(global).member(key))
        else {
            return false;
        };
        let operands = self.operands(step.operands());
        self.name_arguments(arguments, &operands[1..]);
        let operands = self.code.list(operands);
        self.emit_call(base.at, step, Op::CallHost { global, function: member.id, to, operands });
        true
    }

    /// Compiles a call such as `html(…)`, and tells whether this is one. The name is read after the
    /// arguments, so they must not assign.
    fn global_call(&mut self, base: &'t Expr<'t>, step: &'t PathStep<'t>, to: Reg) -> bool {
        let (Node::Name(name), PathStep::Call(arguments)) = (&*base.kind, step) else {
            return false;
        };
        let Some(global) = self.host_name(name) else { return false };
        let GlobalKind::Function(own) = self.names.global(global).kind else { return false };
        if arguments.iter().any(|argument| argument.assigns) {
            return false;
        }
        let done = self.code.label();
        let operands = match self.prepared_tag(own.id, step) {
            Some(prepared) => {
                let values = self.operands(arguments[1..].iter());
                let tag = self.code.tag(prepared, values.clone());
                self.code.emit(base.at, Op::FillTag { global, tag, to, target: done });
                [vec![self.operand(&arguments[0])], values].concat()
            }
            None => self.operands(arguments.iter()),
        };
        self.name_arguments(arguments, &operands);
        let arguments = self.code.list(operands);
        self.emit_call(base.at, step, Op::CallGlobal { global, function: own.id, to, arguments });
        self.code.place(done);
        true
    }

    fn prepared_tag(&self, function: FunctionId, call: &PathStep) -> Option<Box<dyn PreparedTag>> {
        let (_, prepare) = self.names.tags.iter().find(|(own, _)| *own == function)?;
        let parts = call.literal_parts()?.iter().map(|part| part.value.as_string());
        Some(prepare(&parts.collect::<Option<Vec<_>>>()?))
    }

    /// Compiles a call such as `lib.text.slug(title)`, and gives how many steps that takes.
    fn library_call(
        &mut self,
        base: &'t Expr<'t>,
        steps: &'t [PathStep<'t>],
        result: &dyn Fn(usize) -> Reg,
    ) -> Option<usize> {
        let Node::Name(LIBRARY) = *base.kind else { return None };
        let global = self.host_name(LIBRARY)?;
        let count = steps.iter().position(|step| !step.is_key())? + 1;
        let (keys, call) = (u8::try_from(count).ok()?, &steps[count - 1]);
        let PathStep::Method(_, arguments) = call else { return None };

        let written = steps[..count].iter().flat_map(PathStep::operands);
        let name: Option<Vec<_>> = written.clone().take(count).map(Expr::as_string).collect();
        let function = name.and_then(|name| self.names.library.get(&*name.join(".")).copied());
        let operands = self.operands(written);
        self.name_arguments(arguments, &operands[count..]);
        let (to, operands) = (result(count), self.code.list(operands));
        let op = match function {
            Some(function) => Op::CallLibrary { keys, global, function, to, operands },
            None => Op::CallByPath { keys, global, to, operands },
        };
        self.emit_call(base.at, call, op);
        Some(count)
    }

    fn step(&mut self, path_at: u32, subject: Reg, step: &'t PathStep<'t>, to: Reg) {
        let subject_span = self.subject_span.take();
        let method = match step {
            PathStep::Key(key) => return self.key_step(subject, key, to),
            PathStep::Method(key, _) => key.as_string().and_then(Method::named),
            PathStep::Call(_) => None,
        };
        let operands = self.operands(step.operands().skip(usize::from(method.is_some())));
        if let Some(span) = subject_span {
            self.code.name_operand(subject, span);
        }
        let arguments = step.arguments();
        self.name_arguments(arguments, &operands[operands.len() - arguments.len()..]);
        let op = match (step, method, &operands[..]) {
            (PathStep::Call(_), ..) => {
                Op::Call { to, function: subject, arguments: self.code.list(operands) }
            }
            (_, Some(Method::Push), &[value]) => Op::Push { to, subject, value },
            (_, Some(method), _) => {
                Op::CallMethod { method, to, subject, arguments: self.code.list(operands) }
            }
            (_, None, _) => Op::CallKey { to, subject, operands: self.code.list(operands) },
        };
        let at = if let PathStep::Method(key, _) = step { key.at } else { path_at };
        self.emit_call(at, step, op);
    }

    /// Emits the instruction that makes a call, with the notes that a host function may ask for.
    fn emit_call(&mut self, at: u32, call: &'t PathStep<'t>, op: Op) {
        let mut written_keys = Vec::new();
        for (argument, literal) in call.arguments().iter().enumerate() {
            for (key, value) in literal.written_entries() {
                written_keys.push(WrittenKey { argument, under: None, key: key.into() });
                let outer: Rc<str> = key.into();
                written_keys.extend(value.written_entries().map(|(inner, _)| WrittenKey {
                    argument,
                    under: Some(outer.clone()),
                    key: inner.into(),
                }));
            }
        }
        self.code.calls.push(CallNotes {
            instruction: self.code.len() as u32,
            line: 0,
            column: 0,
            result: self.results.use_of(call),
            is_tag: call.literal_parts().is_some(),
            written_keys: written_keys.into(),
        });
        self.code.emit(at, op);
    }

    fn key_step(&mut self, container: Reg, key: &'t Expr<'t>, to: Reg) {
        let key_register = self.key_operand(container, key, false);
        if let Some(note) = self.status_note.filter(|_| key.as_string() == Some("status")) {
            let cause = SkipCause::FailedFetch;
            self.code.emit(key.at, Op::NoteNone { cause, value: container, note });
        }
        self.code.emit(key.at, Op::Get { to, container, key: key_register });
        if let Node::DashedKey(dashed) = &*key.kind {
            self.continue_from_header(key.at, dashed, to);
        }
    }

    /// A register with the key that is to be used on `container`.
    pub(super) fn key_operand(&mut self, container: Reg, key: &'t Expr<'t>, assigns: bool) -> Reg {
        let Node::DashedKey(dashed) = &*key.kind else { return self.held_operand(key, assigns) };
        let choices = vec![
            self.code.string(dashed.short),
            self.code.string(dashed.whole),
            self.header_flag(),
        ];
        let (to, choices) = (self.code.temporary(), self.code.list(choices));
        self.code.emit(key.at, Op::PickKey { to, container, choices });
        to
    }

    pub(super) fn header_flag(&mut self) -> Reg {
        self.code.variable(IS_HEADER)
    }

    /// If a header was read into `value`, applies what follows its name. A `-` always comes after a
    /// dashed key, so `value` is a temporary.
    fn continue_from_header(&mut self, at: u32, key: &'t DashedKey<'t>, value: Reg) {
        if key.steps.is_empty() && key.operations.is_empty() {
            return;
        }
        let (flag, done) = (self.header_flag(), self.code.label());
        self.code.emit(at, Op::JumpIfNone { value: flag, target: done });
        for step in &key.steps {
            self.step(at, value, step, value);
        }
        for operation in &key.operations {
            self.binary(operation.at, operation.operator, value, value, &operation.right);
        }
        // Another dashed key among the arguments may have cleared the flag.
        let set = self.code.scalar(Value::Bool(true));
        self.give(at, Some(flag), set);
        self.code.place(done);
    }
}
