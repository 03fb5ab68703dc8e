//! `url.*`.

use super::encoding::convert;
use crate::host::call::HostCall;
use crate::host::function::{Topic, pure};
use crate::host::{fields, request};
use rex_core::{Fault, Value};
use rex_http::{url, urlencoded};

const URL_GAS: u64 = 20;

#[rustfmt::skip]
pub(crate) static TOPIC: Topic = Topic {
    types: &[
        ("UrlParts", "{scheme: string, origin: string | none, user: string | none, password: string | none, host: string | none, port: integer | none, path: string, query: Fields, fragment: string | none}"),
    ],
    functions: &[
        pure(encode, "url.encode(text: string) -> string",
            "Percent-encodes all but letters, digits and `-_.~`.").passes_none(0),
        pure(decode, "url.decode(text: string) -> string | none",
            "The text, or `none` for a bad escape or bad UTF-8. A `+` stays a `+`.").passes_none(0),
        pure(query, "url.query(fields: {*: unknown}) -> string",
            "A query string or a form's body, without `?`. An array repeats its key, and `null` leaves it out.").passes_none(0),
        pure(parse, "url.parse(text: string) -> UrlParts | none",
            "`{scheme, origin, user, password, host, port, path, query, fragment}` as a browser reads a whole URL, or `none`.").passes_none(0),
    ],
};

fn encode(call: &mut HostCall) -> Result<Value, Fault> {
    convert(call, url::encoded_len, |text| Some(url::encode(text).into()))
}

fn decode(call: &mut HostCall) -> Result<Value, Fault> {
    convert(call, str::len, |text| url::decode(text).map(Into::into))
}

fn query(call: &mut HostCall) -> Result<Value, Fault> {
    let fields = call.argument(0);
    let object = call.object(fields)?;
    let (mut query, mut position, mut is_incomplete) = (String::new(), 0, false);
    while let Some((name, value)) = call.heap.next_entry(object, &mut position) {
        call.heap.charge(1)?;
        let values = match value {
            Value::Array(_) => call.items(fields.item(value), usize::MAX)?,
            _ => vec![fields.array_item(value)],
        };
        for value in values.into_iter().filter_map(|value| value.given()) {
            is_incomplete |= value.value.is_incomplete();
            let value = match value.value {
                Value::Bool(holds) => holds.to_string(),
                _ => call.string_or_number(value)?,
            };
            let length = name.len() + value.len();
            call.heap.charge_bytes(length + 16)?;
            call.heap.reserve(query.len() + length * 3)?;
            urlencoded::append(&mut query, call.heap.str(name), &value);
        }
    }
    Ok(call.heap.owned_string(query)?.incomplete_if(is_incomplete))
}

fn parse(call: &mut HostCall) -> Result<Value, Fault> {
    let text = call.input(0)?;
    let heap = &mut *call.heap;
    // A host that isn't ASCII is converted a character at a time.
    heap.charge(URL_GAS + if heap.str(text).is_ascii() { 0 } else { text.len() as u64 })?;
    heap.reserve(text.len() * 4)?;
    let Ok(url) = ::url::Url::parse(heap.str(text)) else { return Ok(Value::None) };
    let query = request::urlencoded(heap, url.query().unwrap_or_default().as_bytes(), "")?;
    let origin = matches!(url.scheme(), "http" | "https" | "ws" | "wss")
        .then(|| url.origin().ascii_serialization());
    let mut part = |text: Option<&str>| text.map_or(Ok(Value::None), |text| heap.string(text));
    let parts = [
        ("scheme", part(Some(url.scheme()))?),
        ("origin", part(origin.as_deref())?),
        ("user", part(Some(url.username()).filter(|name| !name.is_empty()))?),
        ("password", part(url.password())?),
        ("host", part(url.host_str())?),
        ("port", url.port().map_or(Value::None, |port| Value::Int(port.into()))),
        ("path", part(Some(url.path()))?),
        ("query", Value::Object(query)),
        ("fragment", part(url.fragment())?),
    ];
    fields::record(heap, parts)
}
