//! The objects whose keys the host serves, because they are lazy, writable or blind to case.

use super::context::RunContext;
use super::fields;
use super::object_id::HostObject;
use super::variables::{VARIABLES, Variable};
use rex_core::{Fault, Heap, ObjectId, Str, Value};
use rex_protocol::find_secret;

impl RunContext {
    pub(super) fn get_key(
        &mut self,
        heap: &mut Heap,
        object: HostObject,
        key: Str,
    ) -> Result<Value, Fault> {
        match (object, heap.str(key)) {
            (HostObject::RequestHeaders, _) => fields::get_header(heap, &self.request.headers, key),
            (HostObject::ResponseHeaders, _) => {
                fields::get_header(heap, self.response.headers(), key)
            }
            (HostObject::Res, "headers") => Ok(HostObject::ResponseHeaders.value()),
            (HostObject::Res, "status") => self.variable(heap, Variable::Status),
            (HostObject::Res, _) => Ok(Value::None),
            (HostObject::Req, name) => {
                match VARIABLES.iter().find(|entry| entry.key() == Some(name)) {
                    Some(entry) => self.variable(heap, entry.variable),
                    None => Ok(Value::None),
                }
            }
            (HostObject::Secrets, _) => self.secret(heap, key),
            (HostObject::Upload(index), "bytes") => self.upload_bytes(heap, index),
            (HostObject::Upload(index), _) => {
                let entries = self.upload_entries(heap, index)?;
                Ok(heap.get(entries, heap.str(key)))
            }
        }
    }

    pub(super) fn set_key(
        &mut self,
        heap: &mut Heap,
        object: HostObject,
        key: Str,
        value: Value,
    ) -> Result<(), Fault> {
        match (object, heap.str(key)) {
            (HostObject::ResponseHeaders, _) => {
                // A whole unit, so that a run on the shortest slices pauses right after this.
                heap.charge(1)?;
                fields::set_header(heap, self.response.headers_mut()?, key, value)
            }
            (HostObject::Res, "status") => self.response.set_status(value),
            (HostObject::Res, "headers") => {
                let entries = match value {
                    Value::Object(entries) => entries,
                    Value::Host(other) => self.entries(heap, other.into())?,
                    _ => return Err(Fault::runtime("res.headers must be an object")),
                };
                *self.response.headers_mut()? = fields::header_block(heap, entries)?;
                Ok(())
            }
            (HostObject::Res, other) => Err(Fault::runtime(format!(
                "res.{other:.64} can't be set, only res.status and res.headers; the body is the script's reply"
            ))),
            (HostObject::Req | HostObject::RequestHeaders | HostObject::Upload(_), _) => {
                Err(Fault::runtime("the request is read-only"))
            }
            (HostObject::Secrets, _) => Err(Fault::runtime("secrets is read-only")),
        }
    }

    pub(super) fn entries(
        &mut self,
        heap: &mut Heap,
        object: HostObject,
    ) -> Result<ObjectId, Fault> {
        let entries = heap.new_object()?;
        match object {
            HostObject::RequestHeaders => {
                return fields::header_object(heap, &self.request.headers);
            }
            HostObject::ResponseHeaders => {
                return fields::header_object(heap, self.response.headers());
            }
            HostObject::Upload(index) => return self.upload_entries(heap, index),
            HostObject::Res => {
                heap.set(entries, "status", Value::Int(self.response.status().into()))?;
                heap.set(entries, "headers", HostObject::ResponseHeaders.value())?;
            }
            HostObject::Req => {
                for entry in VARIABLES {
                    if let (Some(key), Variable::Field(field)) = (entry.key(), entry.variable)
                        && field.is_walked()
                    {
                        let value = self.variable(heap, entry.variable)?;
                        heap.set(entries, key, value)?;
                    }
                }
            }
            HostObject::Secrets => {
                for (name, secret) in self.secrets() {
                    let secret = heap.string(secret)?;
                    heap.set(entries, name, secret)?;
                }
            }
        }
        Ok(entries)
    }

    fn secret(&mut self, heap: &mut Heap, key: Str) -> Result<Value, Fault> {
        let name = heap.str(key);
        if let Some(secret) = find_secret(self.secrets(), name) {
            return heap.string(secret);
        }
        self.unset_secret = Some(format!("{name:.64}"));
        Ok(Value::None)
    }

    fn secrets(&self) -> &[(String, String)] {
        self.setup.as_ref().map_or(&[], |values| &values.secrets)
    }
}
