//! Turns the supervisor's answers into values.

use super::table::{Function, Needs};
use super::{charge_bulk, fields, named};
use crate::http::{headers, media_type};
use rex_core::{Fault, Heap, Value, json};
use rex_protocol::{Answer, Head};

/// The function that is waiting for an answer.
#[derive(Clone, Copy)]
pub(crate) struct Question(pub(super) &'static Function);

impl Question {
    /// Costs the same whether the answer came from the supervisor or from a cache.
    pub(crate) fn value_of(self, answer: &Answer, heap: &mut Heap) -> Result<Value, Fault> {
        let integer = |count: u64| Value::Int(i64::try_from(count).unwrap_or(i64::MAX));
        match answer {
            Answer::None => Ok(Value::None),
            Answer::True => Ok(Value::Bool(true)),
            Answer::Integer(number) => Ok(Value::Int(*number)),
            Answer::Text(text) => heap.string(text),
            Answer::Rows(rows) => rows_value(heap, rows),
            Answer::Paths(paths) => fields::strings(heap, paths),
            Answer::Meta { size, modified_ms } => fields::record(
                heap,
                [("size", integer(*size)), ("modified", integer(*modified_ms))],
            ),
            Answer::Response { head, body } => self.response(heap, head, body),
            Answer::Error(message) => Err(named(self.0, Fault::runtime(message.as_str()))),
        }
    }

    fn response(self, heap: &mut Heap, head: &Head, body: &[u8]) -> Result<Value, Fault> {
        charge_bulk(heap, body.len())?;
        let content_type = headers::first(&head.headers, "content-type").unwrap_or_default();
        let body = heap.new_str(&media_type::decode_text(body, &content_type))?;
        let json = if self.0.needs == Needs::Test { json::parse(heap, body)? } else { Value::None };
        let headers = Value::Object(fields::header_object(heap, &head.headers)?);
        let status = Value::Int(head.status.into());
        let body = Value::Str(body);
        fields::record(
            heap,
            [("status", status), ("headers", headers), ("body", body), ("json", json)],
        )
    }
}

fn rows_value(heap: &mut Heap, rows: &[(String, String)]) -> Result<Value, Fault> {
    let names = [heap.new_str("key")?, heap.new_str("value")?];
    let array = heap.new_array(&[])?;
    for (key, value) in rows {
        let row = heap.new_object()?;
        for (name, text) in names.into_iter().zip([key, value]) {
            let text = heap.string(text)?;
            heap.store(row, name, text)?;
        }
        heap.push(array, Value::Object(row))?;
    }
    Ok(Value::Array(array))
}
