//! What the VM asks of the program that embeds it.

use crate::call_site::CallSite;
use crate::error::Fault;
use crate::heap::Heap;
use crate::program::Program;
use crate::value::{FunctionId, HostId, LibraryId, NameId, ObjectId, Str, Value};
use std::rc::Rc;

/// How a host function ends, when it doesn't fail.
#[derive(Clone, Copy, Debug)]
pub enum CallResult {
    Value(Value),
    /// The answer comes later, through [`crate::Vm::resume`].
    Suspend,
    /// Nothing more of the script runs.
    Halt,
}

/// The run-time side of what [`crate::Names`] declares.
///
/// Garbage is never collected during one of these calls. A value that the host keeps from one call
/// to the next must be [`Heap::pin`]ned.
pub trait Host {
    /// Calls a function. A tagged template passes the array of literal parts, then each value. The
    /// VM has charged for the call itself and has not checked the number of arguments.
    fn call(
        &mut self,
        heap: &mut Heap,
        function: FunctionId,
        arguments: &[Value],
        site: CallSite,
    ) -> Result<CallResult, Fault>;

    /// Reads a host variable: once per run for [`crate::Names::value`], every time for
    /// [`crate::Names::live`].
    fn read(&mut self, heap: &mut Heap, name: NameId) -> Result<Value, Fault>;

    /// Assigns a [`crate::Names::live`] variable. `delete` assigns `none`.
    fn assign(&mut self, _heap: &mut Heap, _name: NameId, _value: Value) -> Result<(), Fault> {
        Err(Fault::runtime("this name is read-only"))
    }

    /// Reads a key of a host object.
    fn get(&mut self, _heap: &mut Heap, _object: HostId, _key: Str) -> Result<Value, Fault> {
        Ok(Value::None)
    }

    /// Stores under a key of a host object. `delete` stores `none`.
    fn set(
        &mut self,
        _heap: &mut Heap,
        _object: HostId,
        _key: Str,
        _value: Value,
    ) -> Result<(), Fault> {
        Err(Fault::runtime("this object is read-only"))
    }

    /// The program of a [`crate::Names::library_function`], from [`crate::compile_function`]. It is
    /// asked for at the function's first call in a run.
    fn library_program(&mut self, _function: LibraryId) -> Result<Rc<Program>, Fault> {
        Err(Fault::runtime("there are no library functions"))
    }

    /// A host object's present entries as a plain object, for `for`, spread, `==`, text and JSON.
    fn snapshot(&mut self, heap: &mut Heap, _object: HostId) -> Result<ObjectId, Fault> {
        heap.new_object()
    }
}

/// The host of programs that use the language alone.
pub struct NoHost;

impl Host for NoHost {
    fn call(
        &mut self,
        _: &mut Heap,
        _: FunctionId,
        _: &[Value],
        _: CallSite,
    ) -> Result<CallResult, Fault> {
        Err(Fault::runtime("there are no host functions"))
    }

    fn read(&mut self, _: &mut Heap, _: NameId) -> Result<Value, Fault> {
        Ok(Value::None)
    }
}
