//! Calls of library functions.
//!
//! A call sets the caller's program, position and variables aside in a frame, and a return puts them
//! back. Nothing is kept on the machine's stack, so a script can be suspended at any depth.

use super::fast::Cursor;
use super::variables::{Scope, Variables};
use crate::call_site::Callers;
use crate::error::Fault;
use crate::heap::{Heap, cost};
use crate::host::Host;
use crate::limits::MAX_CALL_DEPTH;
use crate::op::Reg;
use crate::program::{Program, ResultUse};
use crate::suggest::count_arguments;
use crate::value::{LibraryId, Str, Value};
use std::rc::Rc;

/// How many scopes are kept for reuse from one run to the next.
const KEPT_SCOPES: usize = 8;

/// A program that waits for a function to return.
pub(super) struct Frame {
    pub(super) program: Rc<Program>,
    pub(super) cursor: Cursor,
    /// The function that it called, and where the result is to go.
    pub(super) callee: LibraryId,
    result: Reg,
    scope: Scope,
}

/// A function that this run has called.
struct Loaded {
    id: LibraryId,
    program: Rc<Program>,
    /// The heap's buffer with its string constants.
    constants: u32,
}

#[derive(Default)]
pub(super) struct CallStack {
    /// The innermost is last.
    pub(super) frames: Vec<Frame>,
    /// The number of registers in all frames.
    registers: usize,
    /// Sorted by id.
    loaded: Vec<Loaded>,
    spare: Vec<Scope>,
}

/// A call that is about to be made.
pub(super) struct LibraryCall<'a> {
    pub(super) caller: &'a Rc<Program>,
    pub(super) cursor: Cursor,
    pub(super) callee: LibraryId,
    pub(super) arguments: &'a [Value],
    pub(super) result: Reg,
}

impl Callers for CallStack {
    fn use_of_reply(&self) -> ResultUse {
        let use_in = |frame: &Frame| {
            let notes = frame.program.call_notes(frame.cursor.current);
            notes.map_or(ResultUse::Used, |notes| notes.result)
        };
        let settled = self.frames.iter().rev().map(use_in).find(|&own| own != ResultUse::Reply);
        settled.unwrap_or(ResultUse::Reply)
    }
}

impl CallStack {
    /// Sets the caller aside, lays out the function's variables, and gives its program.
    pub(super) fn enter(
        &mut self,
        call: LibraryCall,
        variables: &mut Variables,
        heap: &mut Heap,
        host: &mut dyn Host,
    ) -> Result<Rc<Program>, Fault> {
        let LibraryCall { caller, cursor, callee, arguments, result } = call;
        if self.frames.len() == MAX_CALL_DEPTH {
            let name = caller.names.library_path(callee);
            let message = format!("{name}: calls are nested more than {MAX_CALL_DEPTH} deep");
            return Err(Fault::runtime(message));
        }
        let (program, constants) = self.load(callee, heap, host)?;
        if arguments.len() > program.parameters.len() {
            return Err(Fault::runtime(format!(
                "{} takes {}, but is given {}; its `extern` lines are its parameters",
                caller.names.library_path(callee),
                count_arguments(program.parameters.len()),
                arguments.len()
            )));
        }
        // As for a script, code outside loops is paid for on entry.
        let price = program.code.len() as u64 * cost::INSTRUCTION
            + program.register_count as u64 * cost::COPIED_BYTE * 4;
        heap.meter.spend(price)?;
        heap.reserve((self.registers + program.register_count) * size_of::<Value>())?;

        variables.scope.wipe_from(caller.op_info[cursor.current].first_dead);
        let scope = std::mem::replace(&mut variables.scope, self.spare.pop().unwrap_or_default());
        self.registers += scope.registers.len();
        self.frames.push(Frame { program: caller.clone(), cursor, callee, result, scope });
        variables.scope.lay_out(&program, constants);
        for (parameter, &argument) in program.parameters.iter().zip(arguments) {
            variables.scope.registers[parameter.0 as usize] = argument;
        }
        Ok(program)
    }

    fn load(
        &mut self,
        id: LibraryId,
        heap: &mut Heap,
        host: &mut dyn Host,
    ) -> Result<(Rc<Program>, u32), Fault> {
        let index = match self.loaded.binary_search_by_key(&id.0, |loaded| loaded.id.0) {
            Ok(index) => index,
            Err(index) => {
                let program = host.library_program(id)?;
                let constants = heap.add_constants(&program.text, program.ascii_len);
                self.loaded.insert(index, Loaded { id, program, constants });
                index
            }
        };
        Ok((self.loaded[index].program.clone(), self.loaded[index].constants))
    }

    /// Gives `value` to the innermost caller, if there is one, and tells where that goes on.
    pub(super) fn leave(
        &mut self,
        value: Value,
        variables: &mut Variables,
    ) -> Option<(Rc<Program>, Cursor)> {
        let Frame { program, cursor, result, scope, .. } = self.frames.pop()?;
        self.registers -= scope.registers.len();
        self.spare.push(std::mem::replace(&mut variables.scope, scope));
        variables.scope.registers[result.0 as usize] = value;
        Some((program, cursor))
    }

    /// Forgets the run. Its heap has been emptied.
    pub(super) fn reset(&mut self) {
        debug_assert!(self.frames.is_empty());
        self.loaded.clear();
        self.spare.truncate(KEPT_SCOPES);
        self.spare.iter_mut().for_each(Scope::clear);
    }

    /// The callers' values, and the constants that later calls will use again.
    pub(super) fn roots(&self) -> impl Iterator<Item = Value> {
        let constants =
            self.loaded.iter().map(|loaded| Value::Str(Str::new(loaded.constants, 0, 0)));
        self.frames.iter().flat_map(|frame| frame.scope.values()).chain(constants)
    }
}
