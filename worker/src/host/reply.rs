//! How a chain's reply becomes its outcome.

use super::context::{Origin, RunContext};
use super::outgoing::as_published;
use super::response::{BINARY, JSON, PLAIN_TEXT};
use super::variables::Variable;
use rex_core::{Fault, Heap, Value, json};
use rex_protocol::{Outcome, SocketEvent};

impl RunContext {
    /// The outcome of a chain whose last script ended with this reply.
    pub(crate) fn finish(&mut self, heap: &mut Heap, reply: Value) -> Result<Outcome, Fault> {
        match self.origin {
            Origin::Request => self.respond(heap, reply),
            Origin::Socket(_) => self.finish_socket_event(heap, reply),
            Origin::Job(_) | Origin::Nothing => Ok(Outcome::Finished { reply: None, state: None }),
        }
    }

    /// Whether [`finish`](Self::finish) does anything with its reply.
    pub(crate) fn wants_reply(&self) -> bool {
        matches!(self.origin, Origin::Request | Origin::Socket(_)) && !self.response.is_streaming()
    }

    fn finish_socket_event(&mut self, heap: &mut Heap, reply: Value) -> Result<Outcome, Fault> {
        let reply = match reply {
            Value::None => None,
            Value::Str(text) => Some(as_published(reply, heap.str(text).into())),
            other => Some(as_published(reply, self.json(heap, other)?)),
        };
        // A script that never read `event` can't have changed its state.
        let event = self.built.iter().find(|(variable, _)| *variable == Variable::Event);
        let Some(&(_, Value::Object(event))) = event else {
            return Ok(Outcome::Finished { reply, state: None });
        };
        let state = self.stored_json(heap, heap.get(event, "state"))?;
        if state.len() > SocketEvent::MAX_STATE_BYTES {
            let limit = SocketEvent::MAX_STATE_BYTES >> 10;
            return Err(Fault::runtime(format!("event.state is over the limit of {limit} KiB")));
        }
        Ok(Outcome::Finished { reply, state: Some(state) })
    }

    pub(super) fn json(&mut self, heap: &mut Heap, value: Value) -> Result<String, Fault> {
        let mut text = String::with_capacity(512);
        json::write(heap, self, value, &mut text)?;
        Ok(text)
    }

    /// The same, for a value that is to be read back.
    pub(super) fn stored_json(&mut self, heap: &mut Heap, value: Value) -> Result<String, Fault> {
        let mut text = String::with_capacity(512);
        json::write_finite(heap, self, value, &mut text)?;
        Ok(text)
    }

    /// The HTTP response with this reply as its body.
    pub(super) fn respond(&mut self, heap: &mut Heap, reply: Value) -> Result<Outcome, Fault> {
        if self.response.is_streaming() {
            return Ok(Outcome::Streamed { status: self.response.status() });
        }
        let (body, default_type) = match reply {
            _ if matches!(self.response.status(), 204 | 304) => (Vec::new(), None),
            Value::None => (Vec::new(), None),
            Value::Str(text) => (heap.str(text).into(), Some(PLAIN_TEXT)),
            Value::Bytes(bytes) => (heap.byte_slice(bytes).into(), Some(BINARY)),
            _ => (self.json(heap, reply)?.into(), Some(JSON)),
        };
        Ok(Outcome::Reply { head: self.response.take_head(default_type), body })
    }
}
