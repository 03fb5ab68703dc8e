//! The `form` of a test's request, encoded as a browser would: urlencoded, or as multipart if it has
//! a file.

use crate::host::argument::Argument;
use crate::host::call::HostCall;
use crate::host::fields::header_fault;
use crate::host::response::BINARY;
use rex_core::{Fault, Value};
use rex_http::multipart::{self, Part};
use rex_http::{headers, urlencoded};
use rex_protocol::HttpRequest;
use sha2::{Digest, Sha256};

const MAX_FIELDS: usize = 10_000;

struct Field {
    name: String,
    content: Vec<u8>,
    /// A file's name and type.
    file: Option<(String, String)>,
}

pub(super) fn encode(
    call: &mut HostCall,
    form: Argument,
    request: &mut HttpRequest,
) -> Result<(), Fault> {
    let fields = fields(call, form)?;
    let (content_type, body) = if fields.iter().any(|field| field.file.is_some()) {
        as_multipart(fields)
    } else {
        ("application/x-www-form-urlencoded".into(), as_urlencoded(&fields))
    };
    request.body = body.into();
    if headers::first(&request.headers, "content-type").is_none() {
        headers::append(&mut request.headers, "content-type", &content_type)
            .map_err(header_fault)?;
    }
    Ok(())
}

/// An array repeats its field.
fn fields(call: &mut HostCall, form: Argument) -> Result<Vec<Field>, Fault> {
    let object = call.object(form)?;
    let (mut fields, mut bytes) = (Vec::new(), 0);
    let mut position = 0;
    while let Some((name, value)) = call.heap.next_entry(object, &mut position) {
        let values = match value {
            Value::Array(_) => call.items(form.item(value), MAX_FIELDS)?,
            _ => vec![form.array_item(value)],
        };
        for value in values {
            let name = call.copy(form.item(Value::Str(name)))?;
            let field = field(call, name, value)?;
            bytes += size_of::<Field>() + field.name.len() + field.content.len();
            call.heap.reserve(bytes * 3)?;
            fields.push(field);
        }
    }
    Ok(fields)
}

fn field(call: &mut HostCall, name: String, value: Argument) -> Result<Field, Fault> {
    let [file_name, content_type, content] = match value.value {
        Value::Object(_) => call.options_in(value, ["name", "type", "bytes"])?,
        Value::Bytes(_) => [None, None, Some(value)],
        _ => return Ok(Field { name, content: call.text_or_json(value)?.into(), file: None }),
    };
    let content =
        content.ok_or_else(|| value.error("is an object, so it needs the bytes of a file"))?;
    let file_name = file_name.map_or(Ok(name.clone()), |option| call.copy(option))?;
    let content_type = content_type.map_or(Ok(BINARY.into()), |option| call.copy(option))?;
    Ok(Field {
        name,
        content: call.data_or_json(content)?.into(),
        file: Some((file_name, content_type)),
    })
}

fn as_urlencoded(fields: &[Field]) -> Vec<u8> {
    let mut form = String::new();
    for field in fields {
        urlencoded::append(&mut form, &field.name, &String::from_utf8_lossy(&field.content));
    }
    form.into()
}

fn as_multipart(fields: Vec<Field>) -> (String, Vec<u8>) {
    // No content holds its own hash.
    let hash = fields.iter().fold(Sha256::new(), |hash, field| hash.chain_update(&field.content));
    let boundary = hex::encode(hash.finalize());
    let parts = fields.iter().map(|field| {
        let (file_name, content_type) = field.file.clone().unzip();
        Part { field: field.name.clone(), file_name, content_type, content: &field.content }
    });
    let body = multipart::write(parts, &boundary);
    (format!("multipart/form-data; boundary={boundary}"), body)
}
