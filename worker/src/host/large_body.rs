//! How a run reads a body that is still to come, or is on disk.
//!
//! The VM can't suspend a script in the middle of reading a variable. So the run ends there with what
//! it needs, and the supervisor replays it once it has that.

use super::context::{Origin, RunContext, Stop};
use super::fields::{self, decoded};
use super::object_id::HostObject;
use super::request::{PART_GAS, is_urlencoded, upload_entries, urlencoded, view};
use super::variables::Field;
use bytes::Bytes;
use rex_core::{Fault, Heap, ObjectId, Value};
use rex_http::headers;
use rex_protocol::{
    BodyNeed, BodyPart, BodyWait, FormPart, MAX_SMALL_BODY_BYTES, Outcome, StoredBody,
};
use std::iter::once;

/// The body or an upload, as a function gets it that only passes it on.
pub(super) enum BodySource {
    Here(Bytes),
    OnDisk(BodyPart),
}

impl RunContext {
    /// The point at which the run waits for its body, if it has yet to.
    pub(crate) fn wait_for_body(&mut self) -> Result<(), Fault> {
        match self.request.body_wait.take() {
            Some(BodyWait::Ahead) => return Err(self.stop_for(Vec::new())),
            Some(BodyWait::Over { now_ms }) => self.start.now_ms = self.start.now_ms.max(now_ms),
            None => {}
        }
        Ok(())
    }

    /// The outcome of a run whose error is only that it needs more of its body.
    pub(crate) fn take_body_need(&mut self) -> Option<Outcome> {
        match self.stop.take() {
            Some(Stop::EndChain(need @ Outcome::NeedsBody(_))) => Some(need),
            _ => None,
        }
    }

    /// The fault is never shown.
    fn stop_for(&mut self, parts: Vec<BodyPart>) -> Fault {
        let need = BodyNeed { headers: self.response.headers().clone(), parts };
        self.stop = Some(Stop::EndChain(Outcome::NeedsBody(Box::new(need))));
        Fault::runtime("the body is not here")
    }

    /// `None` unless the value is `req` or an upload.
    pub(super) fn body_source(
        &mut self,
        heap: &mut Heap,
        value: Value,
    ) -> Result<Option<BodySource>, Fault> {
        let object = match value {
            Value::Host(object) => HostObject::from(object),
            Value::Object(upload) => {
                let Value::Bytes(bytes) = heap.get(upload, "bytes") else { return Ok(None) };
                heap.charge_bytes(bytes.len() / 16)?;
                return Ok(Some(BodySource::Here(Bytes::copy_from_slice(heap.byte_slice(bytes)))));
            }
            _ => return Ok(None),
        };
        Ok(Some(match (object, &self.origin) {
            (HostObject::Upload(index), _) => BodySource::OnDisk(BodyPart::Form(index.into())),
            (HostObject::Req, Origin::Request) => {
                self.wait_for_body()?;
                let small = self.request.decoded_body.as_ref().unwrap_or(&self.body);
                match &self.request.stored_body {
                    Some(stored) => BodySource::OnDisk(stored.content().0),
                    None => BodySource::Here(small.clone()),
                }
            }
            (HostObject::Req, _) => return Err(Fault::runtime("only a request has a body")),
            _ => return Ok(None),
        }))
    }

    /// `None` for a field that doesn't come from a body on disk.
    pub(super) fn stored_field(
        &mut self,
        heap: &mut Heap,
        field: Field,
    ) -> Result<Option<Value>, Fault> {
        if !matches!(field, Field::Body | Field::Bytes | Field::Form | Field::Files) {
            return Ok(None);
        }
        self.wait_for_body()?;
        let Some(stored) = &self.request.stored_body else { return Ok(None) };
        let content_type = headers::first(&self.request.headers, "content-type");
        let built = build_field(heap, stored, &content_type.unwrap_or_default(), field);
        self.settle(built).map(Some)
    }

    /// The entries of an upload that is on disk. Its `bytes` are not among them.
    pub(super) fn upload_entries(&self, heap: &mut Heap, index: u16) -> Result<ObjectId, Fault> {
        let FormPart { file_name, content_type, size, .. } = self.upload(index)?.1;
        upload_entries(
            heap,
            file_name.as_deref().unwrap_or_default(),
            content_type.as_deref(),
            *size,
        )
    }

    pub(super) fn upload_bytes(&mut self, heap: &mut Heap, index: u16) -> Result<Value, Fault> {
        let (stored, _) = self.upload(index)?;
        let built = match stored.loaded.get(&BodyPart::Form(index.into())) {
            Some(bytes) => view(heap, bytes.clone()).map_err(Unbuilt::from),
            None => Err(Unbuilt::Needs(with_small_neighbours(stored, index.into()))),
        };
        self.settle(built)
    }

    fn upload(&self, index: u16) -> Result<(&StoredBody, &FormPart), Fault> {
        let stored = self.request.stored_body.as_deref();
        let found = stored.and_then(|stored| Some((stored, stored.form.get(usize::from(index))?)));
        found.ok_or_else(|| Fault::runtime("no such upload"))
    }

    fn settle(&mut self, built: Result<Value, Unbuilt>) -> Result<Value, Fault> {
        built.map_err(|unbuilt| match unbuilt {
            Unbuilt::Fault(fault) => fault,
            Unbuilt::Needs(parts) => self.stop_for(parts),
        })
    }
}

enum Unbuilt {
    Fault(Fault),
    Needs(Vec<BodyPart>),
}

impl From<Fault> for Unbuilt {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}

fn build_field(
    heap: &mut Heap,
    stored: &StoredBody,
    content_type: &str,
    field: Field,
) -> Result<Value, Unbuilt> {
    let loaded = |part| stored.loaded.get(&part).ok_or_else(|| Unbuilt::Needs(vec![part]));
    // Text that could not fit the script's memory is not fetched first.
    let text = |heap: &Heap| {
        let (part, size) = stored.content();
        heap.reserve(size as usize)?;
        loaded(part)
    };
    Ok(match field {
        Field::Bytes => view(heap, loaded(BodyPart::AsSent)?.clone())?,
        Field::Body => {
            let text = text(heap)?;
            decoded(heap, text, content_type)?
        }
        Field::Form if is_urlencoded(content_type) => {
            let text = text(heap)?;
            Value::Object(urlencoded(heap, text, content_type)?)
        }
        Field::Form => Value::Object(text_fields(heap, stored)?),
        _ => Value::Object(uploads(heap, stored)?),
    })
}

fn text_fields(heap: &mut Heap, stored: &StoredBody) -> Result<ObjectId, Unbuilt> {
    let parts = (0..).map(BodyPart::Form).zip(&stored.form);
    let texts = parts.filter(|(_, part)| part.file_name.is_none());
    heap.reserve(texts.clone().map(|(_, part)| part.size as usize).sum())?;
    let object = heap.new_object()?;
    for (name, part) in texts.clone() {
        let all = || Unbuilt::Needs(texts.clone().map(|(name, _)| name).collect());
        let bytes = stored.loaded.get(&name).ok_or_else(all)?;
        heap.charge(PART_GAS)?;
        let value = decoded(heap, bytes, part.content_type.as_deref().unwrap_or_default())?;
        fields::add(heap, object, &part.field, value)?;
    }
    Ok(object)
}

fn uploads(heap: &mut Heap, stored: &StoredBody) -> Result<ObjectId, Fault> {
    let object = heap.new_object()?;
    for (index, part) in (0..HostObject::MAX_UPLOADS).zip(&stored.form) {
        heap.charge(PART_GAS)?;
        // A file input that was left empty sends a part with no name and no bytes.
        if part.file_name.as_ref().is_some_and(|name| !name.is_empty() || part.size > 0) {
            fields::add(heap, object, &part.field, HostObject::Upload(index).value())?;
        }
    }
    Ok(object)
}

/// Each need costs a replay. So a script that goes through many uploads gets, with the one that it
/// reads, as many more as it has already. Those are no larger together than what it has, or a small body.
fn with_small_neighbours(stored: &StoredBody, index: u32) -> Vec<BodyPart> {
    let is_file = |index: &u32| stored.form[*index as usize].file_name.is_some();
    let is_loaded = |index: &u32| stored.loaded.contains_key(&BodyPart::Form(*index));
    let others = (index + 1..stored.form.len() as u32).chain((0..index).rev()).filter(is_file);
    let (had, missing): (Vec<_>, Vec<_>) = others.partition(is_loaded);
    let mut room = (stored.loaded_bytes() as u64).max(MAX_SMALL_BODY_BYTES);
    let fits = |index: &u32| {
        let left = room.checked_sub(stored.form[*index as usize].size);
        room = left.unwrap_or(room);
        left.is_some()
    };
    let neighbours = missing.into_iter().filter(fits).take(had.len());
    once(index).chain(neighbours).map(BodyPart::Form).collect()
}
