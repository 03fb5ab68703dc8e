//! A compiled script.

use crate::names::Names;
use crate::op::{List, Op, Reg};
use crate::place::Span;
use crate::tag::PreparedTag;
use crate::value::{LibraryId, Value};
use std::rc::Rc;

/// A compiled script. It is immutable, and any number of runs may share it.
#[derive(Debug)]
pub struct Program {
    pub(crate) file: Box<str>,
    pub(crate) source: Box<str>,
    pub(crate) names: Rc<Names>,
    pub(crate) code: Box<[Op]>,
    /// One for each instruction.
    pub(crate) op_info: Box<[OpInfo]>,
    pub(crate) lists: Box<[Box<[Reg]>]>,
    pub(crate) tags: Box<[Tag]>,
    /// Sorted, so that the next program of a chain can find its own among them.
    pub(crate) variables: Box<[Variable]>,
    /// Strings among them are ranges of `text`.
    pub(crate) constants: Box<[Value]>,
    /// All string constants, the ASCII ones first.
    pub(crate) text: Rc<str>,
    pub(crate) ascii_len: u32,
    pub(crate) register_count: usize,
    /// Where a library function's arguments go.
    pub(crate) parameters: Box<[Reg]>,
    /// Whether a library function is sure to refuse the request.
    pub(crate) refuses: bool,
    /// The library functions that it is sure to call as statements.
    pub(crate) always_calls: Box<[LibraryId]>,
    /// In the order of their instructions.
    pub(crate) named_operands: Box<[NamedOperand]>,
    /// Likewise.
    pub(crate) calls: Box<[CallNotes]>,
}

/// A prepared template, and the registers that hold its values.
#[derive(Debug)]
pub(crate) struct Tag {
    pub(crate) prepared: Box<dyn PreparedTag>,
    pub(crate) values: Box<[u32]>,
}

/// What a script does with the result of a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ResultUse {
    /// No script can see it.
    Dropped,
    /// At most, it becomes the script's reply.
    Reply,
    Used,
}

/// The compiler's notes on one call.
#[derive(Clone, Debug)]
pub(crate) struct CallNotes {
    pub(crate) instruction: u32,
    pub(crate) line: u32,
    pub(crate) column: u32,
    pub(crate) result: ResultUse,
    pub(crate) is_tag: bool,
    pub(crate) written_keys: Box<[WrittenKey]>,
}

/// A key of an object literal that is an argument, or is directly inside one.
#[derive(Clone, Debug)]
pub(crate) struct WrittenKey {
    pub(crate) argument: usize,
    /// The argument's key that holds the inner literal.
    pub(crate) under: Option<Rc<str>>,
    pub(crate) key: Box<str>,
}

/// What errors and the garbage collector need to know of an instruction.
#[derive(Clone, Copy, Debug)]
pub(crate) struct OpInfo {
    /// The byte offset in the source.
    pub(crate) at: u32,
    /// The first register that holds nothing of use after the instruction.
    pub(crate) first_dead: Reg,
}

/// An operand that the source spells as a name or a path, so that an error can say which was `none`.
#[derive(Clone, Debug)]
pub(crate) struct NamedOperand {
    pub(crate) instruction: u32,
    pub(crate) register: Reg,
    pub(crate) span: Span,
}

#[derive(Debug)]
pub(crate) struct Variable {
    /// Compared before the name, which is then rarely needed.
    hash: u64,
    name: Box<str>,
    pub(crate) register: Reg,
}

impl Variable {
    pub(crate) fn new(name: &str, register: Reg) -> Variable {
        let fnv = |hash: u64, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
        Variable {
            hash: name.bytes().fold(0xcbf2_9ce4_8422_2325, fnv),
            name: name.into(),
            register,
        }
    }

    pub(crate) fn order(&self, other: &Variable) -> std::cmp::Ordering {
        self.hash.cmp(&other.hash).then_with(|| self.name.cmp(&other.name))
    }
}

impl Program {
    pub fn file(&self) -> &str {
        &self.file
    }

    #[inline]
    pub(crate) fn list(&self, list: List) -> &[Reg] {
        &self.lists[list.0 as usize]
    }

    /// The register and the text of each named operand of an instruction.
    pub(crate) fn named_operands(&self, instruction: usize) -> impl Iterator<Item = (Reg, &str)> {
        let own =
            self.named_operands.iter().filter(move |own| own.instruction as usize == instruction);
        own.map(|own| (own.register, &self.source[own.span.start as usize..own.span.end as usize]))
    }

    pub(crate) fn call_notes(&self, instruction: usize) -> Option<&CallNotes> {
        let found = self.calls.binary_search_by_key(&instruction, |own| own.instruction as usize);
        found.ok().map(|index| &self.calls[index])
    }

    /// The register of this program's variable that has the name of another's.
    pub(crate) fn register_of(&self, other: &Variable) -> Option<Reg> {
        let index = self.variables.binary_search_by(|own| own.order(other)).ok()?;
        Some(self.variables[index].register)
    }
}
