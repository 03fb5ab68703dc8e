//! The resumable VM.

use crate::{Error, ErrorKind, Fault, Heap, Host, Limits, Place, Program, Value};
use std::rc::Rc;

/// Why [`Vm::run`] returned.
#[derive(Clone, Copy, Debug)]
pub enum Step {
    /// The script ended with this value. [`Vm::start`] may begin the next one.
    Done(Value),
    /// A host function suspended the script: [`Vm::resume`] it, then run again.
    Call,
    /// The slice is spent: run again.
    Yield,
    /// A host function ended the script.
    Halt,
}

/// Runs a chain of programs that share variables, a heap and one budget. Reuse it with [`Vm::reset`].
pub struct Vm {
    heap: Heap,
}

impl Vm {
    pub fn new(limits: Limits) -> Vm {
        Vm { heap: Heap::new(limits) }
    }

    /// Ends the run and frees all that it held, but for a few small buffers that the next one reuses.
    pub fn reset(&mut self, limits: Limits) {
        self.heap.reset(limits);
    }

    /// Forgets all variables but keeps the heap and the gas used, to begin another chain in the run.
    pub fn clear_variables(&mut self) {}

    /// Makes `program` the next of the chain. It sees the variables that earlier ones left.
    pub fn start(&mut self, _program: &Rc<Program>) {}

    /// Runs until something happens, or about `slice` more units of gas are used (0 for no pause).
    pub fn run(&mut self, _host: &mut dyn Host, _slice: u64) -> Result<Step, Error> {
        Err(self.error(Fault::runtime("the interpreter is not built yet")))
    }

    /// Answers the call that suspended the script. The next [`Vm::run`] reports a fault at that call.
    pub fn resume(&mut self, _answer: Result<Value, Fault>) {}

    pub fn heap(&self) -> &Heap {
        &self.heap
    }

    pub fn heap_mut(&mut self) -> &mut Heap {
        &mut self.heap
    }

    /// The program that was started last.
    pub fn program(&self) -> Option<&Rc<Program>> {
        None
    }

    /// Where the script is waiting, paused or ended. It takes time in proportion to the source.
    pub fn place(&self) -> Place {
        Place::default()
    }

    /// A fault as an error at [`Vm::place`], such as one met while writing the reply.
    pub fn error(&self, fault: Fault) -> Error {
        Error { kind: ErrorKind::Runtime, message: format!("{fault:?}"), place: self.place() }
    }
}

/// Structural equality, as `==` tests it.
pub fn equal(_heap: &mut Heap, _host: &mut dyn Host, _a: Value, _b: Value) -> Result<bool, Fault> {
    Err(Fault::runtime("the interpreter is not built yet"))
}
