//! Collects instructions, hands out registers and labels, and links them into a program.

use crate::names::Names;
use crate::op::{Label, Linker, List, Op, Reg};
use crate::place::{Positions, Span};
use crate::program::{CallNotes, NamedOperand, OpInfo, Program, Tag, Variable};
use crate::tag::PreparedTag;
use crate::value::{Str, Value};
use std::collections::HashMap;
use std::rc::Rc;

// Until the number of each is known, a register's top bits say which kind it is. Variables have none.
const CONSTANT: u32 = 1 << 30;
const TEMPORARY: u32 = 1 << 31;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Constant<'t> {
    None,
    Null,
    Bool(bool),
    Int(i64),
    FloatBits(u64),
    String(&'t str),
}

#[derive(Default)]
pub(crate) struct Assembler<'t> {
    code: Vec<Op>,
    op_info: Vec<OpInfo>,
    lists: Vec<Vec<Reg>>,
    tags: Vec<(Box<dyn PreparedTag>, Vec<Reg>)>,
    labels: Vec<u32>,
    variables: HashMap<&'t str, Reg>,
    constants: Vec<Constant<'t>>,
    constant_registers: HashMap<Constant<'t>, Reg>,
    /// How many temporaries are in use. They are a stack: lowering this releases them.
    pub(super) temporaries: u32,
    most_temporaries: u32,
    pub(super) parameters: Vec<Reg>,
    named_operands: Vec<NamedOperand>,
    /// Their lines and columns are filled in at the end.
    pub(super) calls: Vec<CallNotes>,
}

impl Reg {
    pub(super) fn is_variable(self) -> bool {
        self.0 < CONSTANT
    }
}

impl<'t> Assembler<'t> {
    pub(super) fn emit(&mut self, at: u32, op: Op) {
        self.code.push(op);
        self.op_info.push(OpInfo { at, first_dead: Reg(TEMPORARY | self.temporaries) });
    }

    /// Records how the source spells an operand of the next instruction.
    pub(super) fn name_operand(&mut self, register: Reg, span: Span) {
        let instruction = self.code.len() as u32;
        self.named_operands.push(NamedOperand { instruction, register, span });
    }

    pub(super) fn len(&self) -> usize {
        self.code.len()
    }

    pub(super) fn label(&mut self) -> Label {
        self.labels.push(0);
        Label(self.labels.len() as u32 - 1)
    }

    /// Makes `label` mean the next instruction.
    pub(super) fn place(&mut self, label: Label) {
        self.labels[label.0 as usize] = self.code.len() as u32;
    }

    pub(super) fn list(&mut self, registers: Vec<Reg>) -> List {
        self.lists.push(registers);
        List(self.lists.len() as u32 - 1)
    }

    pub(super) fn tag(&mut self, prepared: Box<dyn PreparedTag>, values: Vec<Reg>) -> u32 {
        self.tags.push((prepared, values));
        self.tags.len() as u32 - 1
    }

    pub(super) fn temporary(&mut self) -> Reg {
        self.temporaries += 1;
        self.most_temporaries = self.most_temporaries.max(self.temporaries);
        Reg(TEMPORARY | (self.temporaries - 1))
    }

    pub(super) fn variable(&mut self, name: &'t str) -> Reg {
        let next = Reg(self.variables.len() as u32);
        *self.variables.entry(name).or_insert(next)
    }

    pub(super) fn string(&mut self, text: &'t str) -> Reg {
        self.constant(Constant::String(text))
    }

    pub(super) fn scalar(&mut self, value: Value) -> Reg {
        self.constant(match value {
            Value::Null => Constant::Null,
            Value::Bool(b) => Constant::Bool(b),
            Value::Int(n) => Constant::Int(n),
            Value::Float(x) => Constant::FloatBits(x.to_bits()),
            _ => Constant::None,
        })
    }

    fn constant(&mut self, constant: Constant<'t>) -> Reg {
        *self.constant_registers.entry(constant).or_insert_with(|| {
            self.constants.push(constant);
            Reg(CONSTANT | (self.constants.len() as u32 - 1))
        })
    }

    fn located_calls(&mut self, source: &str) -> Box<[CallNotes]> {
        let mut calls = std::mem::take(&mut self.calls);
        let offset = |call: &CallNotes| self.op_info[call.instruction as usize].at;
        let mut in_text_order: Vec<_> = calls.iter_mut().collect();
        in_text_order.sort_by_key(|call| offset(call));
        let mut positions = Positions::new(source);
        for call in in_text_order {
            (call.line, call.column) = positions.advance_to(offset(call));
        }
        calls.into()
    }

    pub(super) fn finish(mut self, file: &str, source: &str, names: &Rc<Names>) -> Program {
        let calls = self.located_calls(source);
        let tags = std::mem::take(&mut self.tags).into_iter().map(|(prepared, values)| Tag {
            prepared,
            values: values.into_iter().map(|value| self.register(value).0).collect(),
        });
        let tags = tags.collect();
        let (mut ascii, mut other) = (String::new(), String::new());
        let ascii_size = |constant: &Constant| match constant {
            Constant::String(text) if text.is_ascii() => text.len(),
            _ => 0,
        };
        let ascii_len: usize = self.constants.iter().map(ascii_size).sum();
        let constants = self.constants.iter().map(|constant| match *constant {
            Constant::None => Value::None,
            Constant::Null => Value::Null,
            Constant::Bool(b) => Value::Bool(b),
            Constant::Int(n) => Value::Int(n),
            Constant::FloatBits(bits) => Value::Float(f64::from_bits(bits)),
            Constant::String(text) => {
                let (pool, base) =
                    if text.is_ascii() { (&mut ascii, 0) } else { (&mut other, ascii_len) };
                let start = base + pool.len();
                pool.push_str(text);
                Value::Str(Str::new(0, start as u32, text.len() as u32))
            }
        });
        let constants = constants.collect();
        let mut variables: Vec<_> =
            self.variables.iter().map(|(name, &register)| Variable::new(name, register)).collect();
        variables.sort_unstable_by(Variable::order);
        Program {
            file: file.into(),
            source: source.into(),
            names: names.clone(),
            code: self.code.iter().map(|op| op.linked(&self)).collect(),
            op_info: self
                .op_info
                .iter()
                .map(|info| OpInfo { first_dead: self.register(info.first_dead), ..*info })
                .collect(),
            lists: self
                .lists
                .iter()
                .map(|list| list.iter().map(|&item| self.register(item)).collect())
                .collect(),
            parameters: self.parameters.iter().map(|&parameter| self.register(parameter)).collect(),
            named_operands: self
                .named_operands
                .iter()
                .map(|own| NamedOperand { register: self.register(own.register), ..own.clone() })
                .collect(),
            calls,
            tags,
            refuses: false,
            always_calls: Box::default(),
            variables: variables.into(),
            constants,
            text: (ascii + &other).into(),
            ascii_len: ascii_len as u32,
            register_count: self.variables.len()
                + self.constants.len()
                + self.most_temporaries as usize,
        }
    }
}

impl Linker for Assembler<'_> {
    fn register(&self, Reg(number): Reg) -> Reg {
        let (variables, constants) = (self.variables.len() as u32, self.constants.len() as u32);
        Reg(match number {
            ..CONSTANT => number,
            CONSTANT..TEMPORARY => variables + (number - CONSTANT),
            TEMPORARY.. => variables + constants + (number - TEMPORARY),
        })
    }

    fn label(&self, label: Label) -> Label {
        Label(self.labels[label.0 as usize])
    }
}
