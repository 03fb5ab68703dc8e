//! Answers the VM: calls the function, or reads the variable or key, that it asks for.

use super::call::HostCall;
use super::context::{Origin, RunContext, Stop};
use super::object_id::HostObject;
use super::signature::Needs;
use super::table;
use super::variables::VARIABLES;
use rex_core::{
    CallResult, CallSite, Fault, FunctionId, Heap, Host, HostId, LibraryId, NameId, ObjectId,
    Program, Str, Value,
};
use rex_protocol::ScriptId;
use std::rc::Rc;

impl Host for RunContext {
    fn call(
        &mut self,
        heap: &mut Heap,
        id: FunctionId,
        arguments: &[Value],
        site: CallSite,
    ) -> Result<CallResult, Fault> {
        let function = table::function(id).ok_or_else(|| Fault::runtime("no such function"))?;
        let signature = &function.signature;
        if let Some(problem) = self.unmet(signature.needs) {
            return Err(signature.blame(Fault::runtime(problem)));
        }
        let subject = signature.passes_none.and_then(|index| arguments.get(index));
        let is_incomplete = subject.is_some_and(|value| value.is_incomplete());
        if subject.is_some_and(|value| value.is_none()) || (is_incomplete && signature.looks_up) {
            return Ok(CallResult::Value(signature.nothing(heap)));
        }
        let mut call = HostCall { context: self, heap, signature, arguments, site };
        let value = (function.body)(&mut call)
            .map_err(|fault| signature.blame(self.name_unset_secret(fault, arguments)))?;
        Ok(match self.stop {
            // Text that is encoded or hashed is still the same for all who lack a value.
            None => CallResult::Value(value.incomplete_if(is_incomplete)),
            Some(Stop::Call(..)) => CallResult::Suspend,
            Some(Stop::EndChain(_)) => CallResult::Halt,
        })
    }

    fn library_program(&mut self, id: LibraryId) -> Result<Rc<Program>, Fault> {
        let setup = self.setup.as_ref().ok_or_else(|| Fault::runtime("there is no project"))?;
        let program = setup.programs.get(ScriptId(id.0));
        program.cloned().map_err(|error| Fault::runtime(error.to_string()))
    }

    fn read(&mut self, heap: &mut Heap, name: NameId) -> Result<Value, Fault> {
        self.variable(heap, VARIABLES[usize::from(name.0)].variable)
    }

    /// `status` is the only live name.
    fn assign(&mut self, _: &mut Heap, _: NameId, value: Value) -> Result<(), Fault> {
        self.response.set_status(value)
    }

    fn get(&mut self, heap: &mut Heap, object: HostId, key: Str) -> Result<Value, Fault> {
        let object = HostObject::from(object);
        match (self.get_key(heap, object, key)?, object) {
            (Value::None, HostObject::Req) => member_function(heap, "req.", key),
            (Value::None, HostObject::Res) => member_function(heap, "res.", key),
            (value, _) => Ok(value),
        }
    }

    fn set(
        &mut self,
        heap: &mut Heap,
        object: HostId,
        key: Str,
        value: Value,
    ) -> Result<(), Fault> {
        self.set_key(heap, HostObject::from(object), key, value)
    }

    fn snapshot(&mut self, heap: &mut Heap, object: HostId) -> Result<ObjectId, Fault> {
        self.entries(heap, HostObject::from(object))
    }
}

impl RunContext {
    /// Why a function with these needs can't be called here, if it can't.
    fn unmet(&self, needs: Needs) -> Option<&'static str> {
        match (needs, &self.origin) {
            (Needs::Nothing, _) => None,
            _ if self.setup.is_none() => {
                Some("works only in a running server; eval has just the pure functions")
            }
            (Needs::Response, Origin::Job(_)) => Some("a job has no request to answer"),
            (Needs::Response, Origin::Socket(_)) => {
                Some("a socket's script has no request to answer; use ws.send")
            }
            (Needs::Job, Origin::Job(_)) | (Needs::Socket, Origin::Socket(_)) => None,
            (Needs::Job, _) => Some("works only in a job's script"),
            (Needs::Socket, _) => Some("works only in a socket's script"),
            (Needs::Server | Needs::Response | Needs::Test, _) => None,
        }
    }

    /// When a call fails with `none` among its arguments, an unset secret is the likely reason.
    fn name_unset_secret(&self, fault: Fault, arguments: &[Value]) -> Fault {
        match (&fault, &self.unset_secret) {
            (Fault::Runtime(message), Some(name))
                if arguments.iter().any(|value| value.is_none() || value.is_incomplete()) =>
            {
                let variable = name.to_ascii_uppercase().replace('-', "_");
                Fault::runtime(format!("{message}; the secret REX_SECRET_{variable} is unset"))
            }
            _ => fault,
        }
    }
}

/// For a function that is reached through another variable, as in `r = res  r.abort(404)`.
fn member_function(heap: &mut Heap, owner: &str, key: Str) -> Result<Value, Fault> {
    heap.charge(4)?;
    let key = heap.str(key);
    let found = table::functions().find(|(_, function)| {
        let member = function.signature.text.strip_prefix(owner);
        member.and_then(|text| text.split('(').next()) == Some(key)
    });
    Ok(found.map_or(Value::None, |(id, _)| Value::Function(id)))
}
