//! What a run-time error says beyond its cause: where it is, which value was `none`, and who called.

use super::frames::Frame;
use crate::error::Fault;
use crate::place::{Place, line_and_column};
use crate::program::Program;
use crate::suggest::foreign_keyword_fix;
use crate::syntax::span_of_word;
use crate::value::Value;
use std::fmt::Write;

/// The place of an instruction. It takes time in proportion to the source.
pub(super) fn place_of(program: &Program, instruction: usize) -> Place {
    let span = span_of_word(&program.source, program.op_info[instruction].at);
    Place::locate(&program.file, &program.source, span)
}

/// Adds the names of the instruction's operands that are `none`, as the script spells them.
#[cold]
pub(super) fn name_none_operands(
    fault: Fault,
    program: &Program,
    instruction: usize,
    registers: &[Value],
) -> Fault {
    let Fault::Runtime(message) = fault else { return fault };
    let mut message = String::from(message);
    let absent = program
        .named_operands(instruction)
        .filter(|(register, _)| registers[register.0 as usize].is_none())
        .filter(|(_, name)| !name.contains('\n'));
    for (_, name) in absent.take(3) {
        // The span of `a.(key)` ends with its key, and that of `(a + b) * c` starts with `a`.
        let (opened, closed) = (name.matches('(').count(), name.matches(')').count());
        let openers = "(".repeat(closed.saturating_sub(opened));
        let closers = ")".repeat(opened.saturating_sub(closed));
        // Writing to a `String` can't fail.
        let _ = match foreign_keyword_fix(name) {
            Some(fix) => write!(message, "; {fix}"),
            None => write!(message, "; `{openers:.8}{name:.80}{closers:.8}` is none"),
        };
    }
    Fault::runtime(message)
}

/// Adds the place of each call, innermost first. Calls in a row from one place are counted.
pub(super) fn add_callers(message: &mut String, frames: &[Frame]) {
    let same_place = |a: &Frame, b: &Frame| {
        std::ptr::eq(&*a.program, &*b.program) && a.cursor.current == b.cursor.current
    };
    for (index, calls) in frames.chunk_by(same_place).rev().enumerate() {
        let Frame { program, cursor, .. } = &calls[0];
        let (line, column) = line_and_column(&program.source, program.op_info[cursor.current].at);
        let lead = if index == 0 { "; called from" } else { ", from" };
        let _ = write!(message, "{lead} {}:{line}:{column}", program.file);
        if calls.len() > 1 {
            let _ = write!(message, " ({} times)", calls.len());
        }
    }
}
