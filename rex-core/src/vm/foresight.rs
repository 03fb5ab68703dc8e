//! Foresees the look-ups that a waiting script will make next, so that a host can fetch them together.
//!
//! It walks the instructions on a copy of the registers, in which each result of a call is unknown.
//! It changes nothing, and ignores what the script would store in arrays and objects. So the keys are
//! only a guess, which the host must compare with those that the script really asks for.

use super::variables::{Provider, Variables};
use crate::heap::Heap;
use crate::names::{GlobalId, GlobalKind};
use crate::op::{Label, Op, Reg};
use crate::program::Program;
use crate::syntax::ast::Comparison;
use crate::value::{FunctionId, Value};

/// The walk ends after this many instructions without a look-up.
const MAX_STEPS: usize = 96;
/// It follows no longer text.
const MAX_TEXT_BYTES: usize = 512;

/// What a host function means for the walk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outlook {
    /// Its first argument is a key to gather.
    LooksUp,
    /// It can't change what a later look-up gives.
    Harmless,
    /// The walk ends here.
    Barrier,
}

#[derive(Clone, Copy)]
enum Guess {
    Unknown,
    Value(Value),
    /// A string that the walk has made, by its index in `texts`.
    Text(usize),
}

pub(super) struct Foresight<'a> {
    program: &'a Program,
    heap: &'a Heap,
    variables: &'a Variables,
    outlook: fn(FunctionId) -> Outlook,
    registers: Vec<Guess>,
    texts: Vec<String>,
    next: usize,
    keys: Vec<String>,
}

impl<'a> Foresight<'a> {
    /// Starts at the instruction `next`, with the answer that is `awaited` unknown.
    pub(super) fn new(
        program: &'a Program,
        heap: &'a Heap,
        variables: &'a Variables,
        outlook: fn(FunctionId) -> Outlook,
        next: usize,
        awaited: Reg,
    ) -> Self {
        let mut registers: Vec<_> =
            variables.scope.registers.iter().copied().map(Guess::Value).collect();
        registers[awaited.0 as usize] = Guess::Unknown;
        let (texts, keys) = (Vec::new(), Vec::new());
        Self { program, heap, variables, outlook, registers, texts, next, keys }
    }

    pub(super) fn keys(mut self, most: usize) -> Vec<String> {
        let mut steps = 0;
        while self.keys.len() < most && steps < MAX_STEPS {
            let found = self.keys.len();
            if self.step().is_none() {
                break;
            }
            steps = if self.keys.len() > found { 0 } else { steps + 1 };
        }
        self.keys
    }

    /// Gives nothing where it can't tell what follows.
    fn step(&mut self) -> Option<()> {
        let op = *self.program.code.get(self.next)?;
        self.next += 1;
        let (to, guess) = match op {
            Op::Move { to, from } => (to, Some(self.get(from))),
            Op::LoadGlobal { global, to } => (to, self.global(global).map(Guess::Value)),
            Op::Get { to, container, key } => (to, self.member(container, key).map(Guess::Value)),
            Op::Template { to, parts } => (to, self.join(self.program.list(parts))),
            Op::Add { to, left, right } => match (self.integer(left), self.integer(right)) {
                (Some(left), Some(right)) => (to, sum(left, right)),
                (None, None) => (to, self.join(&[left, right])),
                _ => (to, None),
            },
            Op::AddInt { to, left, right, .. } => {
                (to, self.integer(left).and_then(|left| sum(left, right.into())))
            }
            Op::PickKey { to, choices, .. } => {
                // Few containers hold headers.
                let &[short, _, flag] = self.program.list(choices) else { return None };
                self.put(flag, Value::None);
                (to, Some(self.get(short)))
            }
            Op::CallHost { global, function, to, operands } => {
                self.call(global, function, &self.program.list(operands)[1..])?;
                (to, None)
            }
            Op::CallGlobal { global, function, to, arguments } => {
                self.call(global, function, self.program.list(arguments))?;
                (to, None)
            }
            Op::Subtract { to, .. }
            | Op::Multiply { to, .. }
            | Op::Divide { to, .. }
            | Op::Remainder { to, .. }
            | Op::MultiplyInt { to, .. }
            | Op::RemainderInt { to, .. }
            | Op::Binary { to, .. }
            | Op::Negate { to, .. }
            | Op::Not { to, .. }
            | Op::NewArray { to, .. }
            | Op::NewObject { to, .. }
            | Op::CallMethod { to, .. }
            | Op::Push { to, .. }
            | Op::WalkKey { to, .. } => (to, None),
            Op::Set { .. }
            | Op::Delete { .. }
            | Op::AddItem { .. }
            | Op::AddPair { .. }
            | Op::Spread { .. }
            | Op::FillTag { .. }
            | Op::NoteNone { .. }
            | Op::CheckSkip { .. } => return Some(()),

            Op::Jump { target } | Op::Repeat { target, .. } => return self.jump_if(true, target),
            Op::JumpIfNone { value, target } => return self.jump_if(!self.exists(value), target),
            Op::JumpIfExists { value, target } => return self.jump_if(self.exists(value), target),
            Op::Test { when, value, target } => {
                return self.jump_if(self.exists(value) == when, target);
            }
            Op::Branch { test, when, left, right, target } => {
                return self.jump_if(self.holds(test, left, self.integer(right)?)? == when, target);
            }
            Op::BranchInt { test, when, left, right, target } => {
                return self.jump_if(self.holds(test, left, right.into())? == when, target);
            }
            Op::StartRange { state, value, .. } => (value, Some(self.get(state))),
            Op::StartWalk { state, source, .. } => {
                self.put(Reg(state.0 + 1), Value::Int(0));
                (state, Some(self.get(source)))
            }
            Op::NextInRange { state, value, target, .. } => {
                let (current, last) = (self.integer(state)?, self.integer(Reg(state.0 + 1))?);
                if current != last {
                    let next = Value::Int(if current < last { current + 1 } else { current - 1 });
                    self.put(state, next);
                    self.put(value, next);
                }
                return self.jump_if(current != last, target);
            }
            Op::NextItem { state, value, target, .. } => {
                let Guess::Value(Value::Array(array)) = self.get(state) else { return None };
                let position = self.integer(Reg(state.0 + 1))?;
                let item = self.heap.items(array).get(position as usize);
                if let Some(&item) = item {
                    self.put(Reg(state.0 + 1), Value::Int(position + 1));
                    self.put(value, item);
                }
                return self.jump_if(item.is_some(), target);
            }

            Op::StoreGlobal { .. }
            | Op::Call { .. }
            | Op::CallKey { .. }
            | Op::CallLibrary { .. }
            | Op::CallByPath { .. }
            | Op::Return { .. } => return None,
        };
        self.registers[to.0 as usize] = guess.unwrap_or(Guess::Unknown);
        Some(())
    }

    fn get(&self, register: Reg) -> Guess {
        self.registers[register.0 as usize]
    }

    fn put(&mut self, register: Reg, value: Value) {
        self.registers[register.0 as usize] = Guess::Value(value);
    }

    fn integer(&self, register: Reg) -> Option<i64> {
        match self.get(register) {
            Guess::Value(Value::Int(integer)) => Some(integer),
            _ => None,
        }
    }

    fn text(&self, register: Reg) -> Option<&str> {
        match self.get(register) {
            Guess::Text(index) => Some(&self.texts[index]),
            Guess::Value(Value::Str(s)) if !s.is_incomplete() && s.len() <= MAX_TEXT_BYTES => {
                Some(self.heap.str(s))
            }
            _ => None,
        }
    }

    /// Most look-ups find something, so what is unknown is taken to exist.
    fn exists(&self, register: Reg) -> bool {
        !matches!(self.get(register), Guess::Value(Value::None))
    }

    fn holds(&self, test: Comparison, left: Reg, right: i64) -> Option<bool> {
        Some(test.accepts_integers(self.integer(left)?, right))
    }

    fn jump_if(&mut self, jumps: bool, target: Label) -> Option<()> {
        if jumps {
            self.next = target.0 as usize;
        }
        Some(())
    }

    /// A host's variable is known once the script has read it.
    fn global(&self, id: GlobalId) -> Option<Value> {
        self.variables.scope.shadow(id).or_else(|| {
            let GlobalKind::Value(name) = self.program.names.global(id).kind else { return None };
            let mut provided = self.variables.provided.iter();
            provided.find(|(own, _)| *own == Provider::Variable(name)).map(|&(_, value)| value)
        })
    }

    fn member(&self, container: Reg, key: Reg) -> Option<Value> {
        match self.get(container) {
            Guess::Value(Value::Object(object)) => Some(self.heap.get(object, self.text(key)?)),
            Guess::Value(Value::Array(array)) => {
                let items = self.heap.items(array);
                match self.text(key) {
                    Some("size") => Some(Value::Int(items.len() as i64)),
                    _ => items.get(usize::try_from(self.integer(key)?).ok()?).copied(),
                }
            }
            _ => None,
        }
    }

    fn join(&mut self, parts: &[Reg]) -> Option<Guess> {
        let mut joined = String::new();
        for &part in parts {
            match self.integer(part) {
                Some(integer) => joined.push_str(itoa::Buffer::new().format(integer)),
                None => joined.push_str(self.text(part)?),
            }
            if joined.len() > MAX_TEXT_BYTES {
                return None;
            }
        }
        self.texts.push(joined);
        Some(Guess::Text(self.texts.len() - 1))
    }

    /// A key that isn't known ends the walk, so that no look-up is made before an earlier one.
    fn call(&mut self, global: GlobalId, function: FunctionId, arguments: &[Reg]) -> Option<()> {
        match (self.outlook)(function) {
            _ if self.variables.scope.shadow(global).is_some() => return None,
            Outlook::LooksUp => self.keys.push(self.text(*arguments.first()?)?.to_owned()),
            Outlook::Harmless => {}
            Outlook::Barrier => return None,
        }
        Some(())
    }
}

fn sum(left: i64, right: i64) -> Option<Guess> {
    left.checked_add(right).map(|sum| Guess::Value(Value::Int(sum)))
}
