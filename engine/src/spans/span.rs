//! A span that has ended, and its form in OTLP's `ExportTraceServiceRequest`.

use super::message::{Fields, Value};
use crate::trace_context::SpanId;
use std::collections::BTreeMap;
use std::time::Duration;

const STATUS_ERROR: u32 = 2;

/// With the numbers that OTLP gives them.
#[derive(Clone, Copy)]
pub(super) enum Kind {
    Internal = 1,
    Server = 2,
    Client = 3,
    Producer = 4,
    Consumer = 5,
}

pub(super) enum Attribute {
    Text(String),
    Number(u64),
}

pub(super) struct Span {
    pub(super) trace: [u8; 16],
    pub(super) id: SpanId,
    pub(super) parent: Option<SpanId>,
    pub(super) name: String,
    pub(super) kind: Kind,
    /// Both since the epoch.
    pub(super) start: Duration,
    pub(super) end: Duration,
    pub(super) attributes: Vec<(&'static str, Attribute)>,
    pub(super) has_failed: bool,
}

impl Span {
    pub(super) fn text(&mut self, key: &'static str, value: impl ToString) {
        self.attributes.push((key, Attribute::Text(value.to_string())));
    }

    pub(super) fn number(&mut self, key: &'static str, value: impl Into<u64>) {
        self.attributes.push((key, Attribute::Number(value.into())));
    }

    /// `kind` is one of a few words or numbers, and never a message.
    pub(super) fn fail(&mut self, kind: impl ToString) {
        self.has_failed = true;
        self.text("error.type", kind);
    }

    fn message(&self) -> Value<'_> {
        let nanos = |time: Duration| Value::Fixed64(time.as_nanos() as u64);
        let attributes = self.attributes.iter().map(|(key, value)| match value {
            Attribute::Text(text) => text_attribute(key, text),
            Attribute::Number(number) => {
                attribute(key, vec![(3, "intValue", Value::Int64(*number))])
            }
        });
        let mut fields = vec![
            (1, "traceId", Value::Id(&self.trace)),
            (2, "spanId", Value::Id(&self.id)),
            (5, "name", Value::Text(&self.name)),
            (6, "kind", Value::Small(self.kind as u32)),
            (7, "startTimeUnixNano", nanos(self.start)),
            (8, "endTimeUnixNano", nanos(self.end)),
            (9, "attributes", Value::Repeated(attributes.collect())),
        ];
        fields.extend(self.parent.as_ref().map(|id| (4, "parentSpanId", Value::Id(id))));
        if self.has_failed {
            fields.push((
                15,
                "status",
                Value::Message(vec![(3, "code", Value::Small(STATUS_ERROR))]),
            ));
        }
        Value::Message(fields)
    }
}

fn attribute<'a>(key: &'a str, value: Fields<'a>) -> Value<'a> {
    Value::Message(vec![(1, "key", Value::Text(key)), (2, "value", Value::Message(value))])
}

fn text_attribute<'a>(key: &'a str, text: &'a str) -> Value<'a> {
    attribute(key, vec![(1, "stringValue", Value::Text(text))])
}

pub(super) fn request<'a>(resource: &'a BTreeMap<String, String>, spans: &'a [Span]) -> Fields<'a> {
    let only = |fields| Value::Repeated(vec![Value::Message(fields)]);
    let resource = resource.iter().map(|(key, value)| text_attribute(key, value)).collect();
    let scope = vec![
        (1, "name", Value::Text("rex-supervisor")),
        (2, "version", Value::Text(env!("CARGO_PKG_VERSION"))),
    ];
    let scope_spans = vec![
        (1, "scope", Value::Message(scope)),
        (2, "spans", Value::Repeated(spans.iter().map(Span::message).collect())),
    ];
    let resource_spans = vec![
        (1, "resource", Value::Message(vec![(1, "attributes", Value::Repeated(resource))])),
        (2, "scopeSpans", only(scope_spans)),
    ];
    vec![(1, "resourceSpans", only(resource_spans))]
}
