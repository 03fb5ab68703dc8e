//! The objects whose keys the host serves, because they are lazy, writable or blind to case.

use super::table::{FUNCTIONS, VARIABLES, Variable};
use super::{Exchange, fields};
use rex_core::{Fault, FunctionId, Heap, HostId, ObjectId, Str, Value};

#[derive(Clone, Copy)]
pub(super) enum Object {
    Req,
    RequestHeaders,
    Res,
    ResponseHeaders,
    Secrets,
}

impl Object {
    const ALL: [Self; 5] =
        [Self::Req, Self::RequestHeaders, Self::Res, Self::ResponseHeaders, Self::Secrets];

    pub(super) fn value(self) -> Value {
        Value::Host(HostId(self as u16))
    }
}

impl From<HostId> for Object {
    fn from(id: HostId) -> Self {
        Self::ALL[usize::from(id.0)]
    }
}

impl Exchange {
    pub(super) fn get_key(
        &mut self,
        heap: &mut Heap,
        object: Object,
        key: Str,
    ) -> Result<Value, Fault> {
        match (object, heap.str(key)) {
            (Object::RequestHeaders, _) => fields::get_header(heap, &self.request.headers, key),
            (Object::ResponseHeaders, _) => fields::get_header(heap, self.response.headers(), key),
            (Object::Res, "headers") => Ok(Object::ResponseHeaders.value()),
            (Object::Res, "status") => self.variable(heap, Variable::Status),
            (Object::Res, _) => member_function(heap, "res.", key),
            (Object::Req, name) => match VARIABLES.iter().find(|entry| entry.key() == Some(name)) {
                Some(entry) => self.variable(heap, entry.variable),
                None => member_function(heap, "req.", key),
            },
            (Object::Secrets, name) => {
                let exact = self.secrets().iter().find(|(own, _)| own == name);
                let found =
                    exact.or_else(|| self.secrets().iter().find(|(own, _)| spells(own, name)));
                found.map_or(Ok(Value::None), |(_, secret)| heap.string(secret))
            }
        }
    }

    pub(super) fn set_key(
        &mut self,
        heap: &mut Heap,
        object: Object,
        key: Str,
        value: Value,
    ) -> Result<(), Fault> {
        match (object, heap.str(key)) {
            (Object::ResponseHeaders, _) => {
                fields::set_header(heap, self.response.headers_mut()?, key, value)
            }
            (Object::Res, "status") => self.response.set_status(value),
            (Object::Res, "headers") => {
                let entries = match value {
                    Value::Object(entries) => entries,
                    Value::Host(other) => self.entries(heap, other.into())?,
                    _ => return Err(Fault::runtime("res.headers must be an object")),
                };
                *self.response.headers_mut()? = fields::header_block(heap, entries)?;
                Ok(())
            }
            (Object::Res, other) => Err(Fault::runtime(format!(
                "res.{other:.64} can't be set, only res.status and res.headers; the body is the script's reply"
            ))),
            (Object::Req | Object::RequestHeaders, _) => {
                Err(Fault::runtime("the request is read-only"))
            }
            (Object::Secrets, _) => Err(Fault::runtime("secrets is read-only")),
        }
    }

    pub(super) fn entries(&mut self, heap: &mut Heap, object: Object) -> Result<ObjectId, Fault> {
        let entries = heap.new_object()?;
        match object {
            Object::RequestHeaders => return fields::header_object(heap, &self.request.headers),
            Object::ResponseHeaders => return fields::header_object(heap, self.response.headers()),
            Object::Res => {
                heap.set(entries, "status", Value::Int(self.response.status().into()))?;
                heap.set(entries, "headers", Object::ResponseHeaders.value())?;
            }
            Object::Req => {
                for (key, entry) in VARIABLES.iter().filter_map(|entry| Some((entry.key()?, entry)))
                {
                    let value = self.variable(heap, entry.variable)?;
                    heap.set(entries, key, value)?;
                }
            }
            Object::Secrets => {
                for (name, secret) in self.secrets() {
                    let secret = heap.string(secret)?;
                    heap.set(entries, name, secret)?;
                }
            }
        }
        Ok(entries)
    }

    fn secrets(&self) -> &[(String, String)] {
        self.project.as_ref().map_or(&[], |project| &project.secrets)
    }
}

/// Whether `name` is `own` in another case, or with dashes for underscores.
fn spells(own: &str, name: &str) -> bool {
    let plain = |byte: u8| if byte == b'-' { b'_' } else { byte.to_ascii_uppercase() };
    own.bytes().map(plain).eq(name.bytes().map(plain))
}

/// For a function that is reached through another variable, as in `r = res  r.abort(404)`.
fn member_function(heap: &mut Heap, owner: &str, key: Str) -> Result<Value, Fault> {
    heap.charge(4)?;
    let members =
        (0..).zip(FUNCTIONS).filter(|(_, function)| function.signature.starts_with(owner));
    let mut named =
        members.filter(|(_, function)| function.name()[owner.len()..] == *heap.str(key));
    Ok(named.next().map_or(Value::None, |(id, _)| Value::Function(FunctionId(id))))
}
