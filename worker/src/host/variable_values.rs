//! Builds the host's variables, each on its first use in a run.

use super::context::{Origin, RunContext};
use super::fields;
use super::object_id::HostObject;
use super::request::{self, build_field};
use super::variables::Variable;
use rex_core::{Fault, Heap, Value, json};
use rex_protocol::{Checkpoint, Purpose, SocketMessage};

impl RunContext {
    pub(super) fn variable(&mut self, heap: &mut Heap, variable: Variable) -> Result<Value, Fault> {
        if let Some(&(_, value)) = self.built.iter().find(|(built, _)| *built == variable) {
            return Ok(value);
        }
        let value = match variable {
            Variable::Req => return Ok(HostObject::Req.value()),
            Variable::Res => return Ok(HostObject::Res.value()),
            Variable::Secrets => return Ok(HostObject::Secrets.value()),
            Variable::Status => return Ok(Value::Int(self.response.status().into())),
            Variable::Field(field) => match self.stored_field(heap, field)? {
                Some(value) => value,
                None => build_field(heap, &self.request, &self.body, field)?,
            },
            Variable::Job => job(heap, &self.origin)?,
            Variable::Event => event(heap, &self.origin)?,
            Variable::Config => {
                let text = self.setup.as_ref().map_or("", |values| &values.config_json);
                json::parse_str(heap, if text.is_empty() { "{}" } else { text })?
            }
            Variable::Error => match &self.request.purpose {
                Purpose::ErrorPage { status, code, cause } => {
                    let (status, code) = (Value::Int((*status).into()), heap.string(code)?);
                    let (id, cause) = (request::id(heap, &self.request)?, heap.string(cause)?);
                    let error = fields::record(heap, [("status", status), ("code", code)])?;
                    // Not walked, so that a page that replies with `error` tells no client the cause.
                    if let Value::Object(error) = error {
                        heap.set_hidden(error, "id", id)?;
                        heap.set_hidden(error, "cause", cause)?;
                    }
                    error
                }
                Purpose::Handler | Purpose::Middleware => Value::None,
            },
        };
        if !matches!(variable, Variable::Job | Variable::Event) {
            heap.freeze(value);
        }
        if !matches!(value, Value::Host(_)) {
            heap.pin(value);
            self.built.push((variable, value));
        }
        Ok(value)
    }

    /// Makes the rest of the run part of the checkpoint's attempt.
    pub(crate) fn pass(&mut self, heap: &mut Heap, checkpoint: &Checkpoint) -> Result<(), Fault> {
        let Checkpoint { attempt, attempts, seed, .. } = *checkpoint;
        heap.renew_gas();
        self.random().reseed(seed);
        if let Origin::Job(job) = &mut self.origin {
            (job.attempt, job.attempts) = (attempt, Some(attempts));
        }
        let built = self.built.iter().find(|(built, _)| *built == Variable::Job);
        if let Some(&(_, Value::Object(job))) = built {
            heap.set(job, "attempt", Value::Int(attempt.into()))?;
            heap.set(job, "attempts", Value::Int(attempts.into()))?;
        }
        Ok(())
    }
}

fn job(heap: &mut Heap, origin: &Origin) -> Result<Value, Fault> {
    let Origin::Job(job) = origin else { return Ok(Value::None) };
    let entries = [
        ("id", heap.string(&job.id)?),
        ("name", heap.string(&job.name)?),
        ("data", job.data.as_ref().map_or(Ok(Value::None), |data| json::parse_str(heap, data))?),
        ("attempt", Value::Int(job.attempt.into())),
        ("attempts", job.attempts.map_or(Value::None, |count| Value::Int(count.into()))),
    ];
    fields::record(heap, entries)
}

fn event(heap: &mut Heap, origin: &Origin) -> Result<Value, Fault> {
    let Origin::Socket(event) = origin else { return Ok(Value::None) };
    let data = match &event.data {
        None => Value::None,
        Some(SocketMessage::Text(text)) => heap.string(text)?,
        Some(SocketMessage::Binary(bytes)) => heap.new_bytes(bytes)?,
    };
    let entries = [
        ("id", heap.string(&event.id)?),
        ("data", data),
        ("state", json::parse_str(heap, &event.state)?),
        ("code", event.code.map_or(Value::None, |code| Value::Int(code.into()))),
    ];
    fields::record(heap, entries)
}
