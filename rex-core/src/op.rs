//! The instruction set.
//!
//! Every operand is a register. A program's registers are its variables, then its constants, then
//! its temporaries, so one instruction serves all three.

use crate::method::Method;
use crate::names::GlobalId;
use crate::syntax::ast::{Comparison, Operator};
use crate::value::{FunctionId, LibraryId};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Reg(pub(crate) u32);

/// A place in the code: a label's number while compiling, then an instruction's index.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Label(pub(crate) u32);

/// An index into a program's lists of registers.
#[derive(Clone, Copy, Debug)]
pub(crate) struct List(pub(crate) u32);

/// How a `none` can make a test fail that was meant to catch a bad case.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SkipCause {
    LeftOfNotEqual,
    /// It is in place of a fetch's result, or of its `status`.
    FailedFetch,
}

/// Turns the compiler's provisional registers and labels into their final numbers.
pub(crate) trait Linker {
    fn register(&self, register: Reg) -> Reg;
    fn label(&self, label: Label) -> Label;
}

macro_rules! link_field {
    ($linker:ident, $field:ident, Reg) => {
        $linker.register($field)
    };
    ($linker:ident, $field:ident, Label) => {
        $linker.label($field)
    };
    ($linker:ident, $field:ident, $other:ident) => {
        $field
    };
}

macro_rules! instructions {
    ($($(#[$doc:meta])* $name:ident { $($field:ident: $kind:ident),* })*) => {
        #[derive(Clone, Copy, Debug)]
        #[repr(u8)]
        pub(crate) enum Op {
            $($(#[$doc])* $name { $($field: $kind),* },)*
        }

        impl Op {
            pub(crate) fn linked(self, linker: &impl Linker) -> Op {
                match self {
                    $(Op::$name { $($field),* } => Op::$name { $($field: link_field!(linker, $field, $kind)),* },)*
                }
            }
        }
    };
}

instructions! {
    Move { to: Reg, from: Reg }
    LoadGlobal { global: GlobalId, to: Reg }
    StoreGlobal { global: GlobalId, from: Reg }

    Add { to: Reg, left: Reg, right: Reg }
    Subtract { to: Reg, left: Reg, right: Reg }
    Multiply { to: Reg, left: Reg, right: Reg }
    Divide { to: Reg, left: Reg, right: Reg }
    Remainder { to: Reg, left: Reg, right: Reg }
    /// `x - 1` adds -1, and `is_subtraction` lets an error say what was written.
    AddInt { is_subtraction: bool, to: Reg, left: Reg, right: i32 }
    MultiplyInt { to: Reg, left: Reg, right: i32 }
    /// `right` is positive.
    RemainderInt { to: Reg, left: Reg, right: u32 }
    /// Any operator that has no instruction of its own.
    Binary { operator: Operator, to: Reg, left: Reg, right: Reg }
    Negate { to: Reg, from: Reg }
    Not { to: Reg, from: Reg }

    Get { to: Reg, container: Reg, key: Reg }
    /// `choices` holds a key, the key to use instead if `container` holds headers, and a register
    /// that is made to exist in that case only.
    PickKey { to: Reg, container: Reg, choices: List }
    Set { container: Reg, key: Reg, value: Reg }
    Delete { container: Reg, key: Reg }
    NewArray { to: Reg, items: List }
    /// `pairs` holds distinct string keys, each followed by its value.
    NewObject { to: Reg, pairs: List }
    /// Adds to an array that is being built; with `keep_none` unset, `none` is left out.
    AddItem { keep_none: bool, array: Reg, value: Reg }
    /// Adds to an object that is being built; with `keep_none` set, `none` removes the key.
    AddPair { keep_none: bool, object: Reg, key: Reg, value: Reg }
    Spread { into: Reg, from: Reg }
    Template { to: Reg, parts: List }

    Call { to: Reg, function: Reg, arguments: List }
    /// `operands` holds the key and then the arguments.
    CallKey { to: Reg, subject: Reg, operands: List }
    /// A [`Op::CallKey`] whose key names a built-in method.
    CallMethod { method: Method, to: Reg, subject: Reg, arguments: List }
    /// `subject.push(value)`
    Push { to: Reg, subject: Reg, value: Reg }
    /// A [`Op::CallKey`] on a host name, which is `function` unless the name has been shadowed.
    CallHost { global: GlobalId, function: FunctionId, to: Reg, operands: List }
    /// A call of a host name, which is `function` unless the name has been shadowed.
    CallGlobal { global: GlobalId, function: FunctionId, to: Reg, arguments: List }
    /// Fills in the program's prepared `tag` and jumps, if it can. The code that follows calls the
    /// tag's function, unless the name has been shadowed.
    FillTag { global: GlobalId, tag: u32, to: Reg, target: Label }
    /// A call of `function`, unless the `global` named `lib` has been shadowed. `operands` holds that
    /// many `keys`, and then the arguments.
    CallLibrary { keys: u8, global: GlobalId, function: LibraryId, to: Reg, operands: List }
    /// The same, where the function is looked up by the keys.
    CallByPath { keys: u8, global: GlobalId, to: Reg, operands: List }

    Jump { target: Label }
    JumpIfNone { value: Reg, target: Label }
    JumpIfExists { value: Reg, target: Label }
    /// Jumps if whether `value` exists equals `when`. It is an error if it is `false`.
    Test { when: bool, value: Reg, target: Label }
    /// If `value` is `none`, that may skip a refusal: this instruction's index then goes in `note`.
    NoteNone { cause: SkipCause, value: Reg, note: Reg }
    /// Follows a test that has skipped a block, and fails if there is a `note` and the block refuses.
    /// It does if `refuses` is set, or if one of the library's `functions` does, given by their ids.
    CheckSkip { refuses: bool, note: Reg, functions: List }
    /// Jumps if whether the comparison gives a value equals `when`.
    Branch { test: Comparison, when: bool, left: Reg, right: Reg, target: Label }
    BranchInt { test: Comparison, when: bool, left: Reg, right: i32, target: Label }
    Return { value: Reg }

    /// Ends a pass of a `while`. Like the two below, it charges for `weight` instructions.
    Repeat { weight: u32, target: Label }
    /// `state` is a range's current value, and the next register is its last.
    NextInRange { weight: u16, state: Reg, value: Reg, target: Label }
    /// `state` is a snapshot; the next register is a position in it, and the one after has the keys.
    NextItem { weight: u16, state: Reg, value: Reg, target: Label }
    /// Starts a range's first pass, or jumps if its ends aren't integers.
    StartRange { state: Reg, value: Reg, target: Label }
    StartWalk { keyed: bool, state: Reg, source: Reg }
    /// The key of the item that [`Op::NextItem`] gave last.
    WalkKey { to: Reg, state: Reg }
}

const _: () = assert!(size_of::<Op>() == 16);
