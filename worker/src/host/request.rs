//! Builds the keys of `req` from the request.

use super::fields::{self, decoded};
use super::gas::charge_bulk;
use super::object_id::HostObject;
use super::response::BINARY;
use super::variables::Field;
use bytes::Bytes;
use rex_core::{Fault, Heap, ObjectId, Value};
use rex_http::multipart::{self, Part};
use rex_http::{cookie, headers, media_type, urlencoded};
use rex_protocol::{Param, Request};
use std::rc::Rc;
use uuid::Uuid;

/// Reading the headers of one part of a form.
pub(super) const PART_GAS: u64 = 10;

pub(super) fn build_field(
    heap: &mut Heap,
    request: &Request,
    as_sent: &Bytes,
    field: Field,
) -> Result<Value, Fault> {
    let content_type = || headers::first(&request.headers, "content-type").unwrap_or_default();
    let body = request.decoded_body.as_ref().unwrap_or(as_sent);
    let object = match field {
        Field::Method if request.method == "HEAD" => return heap.string("GET"),
        Field::Method => return heap.string(&request.method),
        Field::Path => return heap.string(&request.path),
        Field::Bytes => return view(heap, as_sent.clone()),
        Field::Id => return id(heap, request),
        Field::Target => return heap.string(&request.target),
        Field::Domain => return heap.string(&request.domain),
        Field::Ip => return heap.string(&request.ip),
        Field::Headers => return Ok(HostObject::RequestHeaders.value()),
        Field::Body => return fields::decoded_to_pin(heap, body, &content_type()),
        Field::Query => urlencoded(heap, request.query.as_bytes(), ""),
        Field::Cookies => cookies(heap, request),
        Field::Params => params(heap, request),
        Field::Form | Field::Files => form(heap, body, &content_type(), field),
    };
    object.map(Value::Object)
}

pub(super) fn id(heap: &mut Heap, request: &Request) -> Result<Value, Fault> {
    heap.string(&request.id.map(|id| Uuid::from_u128(id).to_string()).unwrap_or_default())
}

pub(super) fn is_urlencoded(content_type: &str) -> bool {
    media_type::essence(content_type).eq_ignore_ascii_case("application/x-www-form-urlencoded")
}

pub(super) fn urlencoded(
    heap: &mut Heap,
    bytes: &[u8],
    content_type: &str,
) -> Result<ObjectId, Fault> {
    heap.charge_bytes(bytes.len())?;
    let object = heap.new_object()?;
    urlencoded::read(bytes, content_type, |name, value| {
        let value = heap.string(value)?;
        fields::add(heap, object, name, value)
    })?;
    Ok(object)
}

fn cookies(heap: &mut Heap, request: &Request) -> Result<ObjectId, Fault> {
    let object = heap.new_object()?;
    for header in headers::values(&request.headers, "cookie") {
        heap.charge_bytes(header.len())?;
        for (name, value) in cookie::pairs(&header) {
            // Browsers send the cookie with the most specific path first.
            if heap.get(object, name).is_none() {
                let value = heap.string(&value)?;
                heap.set(object, name, value)?;
            }
        }
    }
    Ok(object)
}

fn params(heap: &mut Heap, request: &Request) -> Result<ObjectId, Fault> {
    let object = heap.new_object()?;
    for (name, param) in &request.params {
        let value = match param {
            Param::Segment(segment) => heap.string(segment)?,
            Param::Rest(segments) => fields::strings(heap, segments)?,
        };
        heap.set(object, name, value)?;
    }
    Ok(object)
}

/// The text fields for [`Field::Form`], and the uploads for [`Field::Files`].
fn form(
    heap: &mut Heap,
    body: &Bytes,
    content_type: &str,
    wanted: Field,
) -> Result<ObjectId, Fault> {
    if wanted == Field::Form && is_urlencoded(content_type) {
        return urlencoded(heap, body, content_type);
    }
    let object = heap.new_object()?;
    if multipart::is_form(content_type) {
        charge_bulk(heap, body.len())?;
    }
    // The front answers a broken form with 400, before any script reads it.
    for part in multipart::parts(body, content_type).map_while(Result::ok) {
        heap.charge(PART_GAS)?;
        let value = match (wanted, part.file_name.as_deref()) {
            (Field::Form, None) => {
                decoded(heap, part.content, part.content_type.as_deref().unwrap_or_default())?
            }
            // A file input that was left empty.
            (Field::Files, Some("")) if part.content.is_empty() => continue,
            (Field::Files, Some(name)) => upload(heap, name, &part, body)?,
            _ => continue,
        };
        fields::add(heap, object, &part.field, value)?;
    }
    Ok(object)
}

fn upload(heap: &mut Heap, name: &str, part: &Part, body: &Bytes) -> Result<Value, Fault> {
    let size = part.content.len() as u64;
    let upload = upload_entries(heap, name, part.content_type.as_deref(), size)?;
    let bytes = view(heap, body.slice_ref(part.content))?;
    fields::with_hidden_bytes(heap, Value::Object(upload), bytes)
}

pub(super) fn upload_entries(
    heap: &mut Heap,
    name: &str,
    content_type: Option<&str>,
    size: u64,
) -> Result<ObjectId, Fault> {
    let entries = [
        ("name", heap.string(name)?),
        ("type", heap.string(content_type.unwrap_or(BINARY))?),
        ("size", Value::Int(size as i64)),
    ];
    let object = heap.new_object()?;
    entries.into_iter().try_for_each(|(key, value)| heap.set(object, key, value))?;
    Ok(object)
}

/// Bytes of the request's body, which the run holds anyway, so they are not copied.
pub(super) fn view(heap: &mut Heap, bytes: Bytes) -> Result<Value, Fault> {
    let whole = 0..bytes.len();
    heap.borrowed_bytes(Rc::new(bytes), whole)
}
