//! Makes the spans of finished work, with the names of OpenTelemetry's semantic conventions.
//!
//! Nothing here comes from a user but the host of a fetch: no path, query, header, key, or message.

use super::span::{Kind, Span};
use crate::entropy::random_bytes;
use crate::invocation::{OpenSpan, Outgoing, Step, Target, known_method};
use crate::traces::{Finished, Work};
use rex_system::clock;
use std::time::Instant;

const MESSAGING_SYSTEM: &str = "rex";

/// The span of the work itself comes first.
pub(super) fn spans_of(open: &OpenSpan, finished: &Finished<'_>, site: &str) -> Vec<Span> {
    let (now, since_epoch) = (clock::now(), clock::since_epoch());
    let time = |at: Instant| since_epoch.saturating_sub(now.saturating_duration_since(at));
    let end = finished.began + finished.duration;
    let (trace, own_id) = (open.context().trace, open.context().span);
    let span = |id, parent, name: &str, began, ended| Span {
        trace,
        id,
        parent,
        name: name.to_owned(),
        kind: Kind::Internal,
        start: time(began),
        end: time(ended),
        attributes: Vec::new(),
        has_failed: false,
    };
    let span_of_step = |id, step: &Step| {
        let mut span = span(id, Some(own_id), step.name, step.began, step.ended.unwrap_or(end));
        span.text("rex.call", step.name);
        if let Some(place) = step.place {
            span.text("code.file.path", finished.generation.script_path(place.script));
            span.number("code.line.number", place.line);
        }
        if step.ended.is_none() {
            span.fail("cut_short");
        }
        span
    };

    let mut own = span(own_id, open.parent(), "", finished.began, end);
    describe_work(&mut own, finished, site);
    let mut spans = vec![own];
    for Outgoing { id, step, target } in open.outgoing() {
        let mut span = span_of_step(*id, step);
        describe_target(&mut span, target);
        spans.push(span);
    }
    let is_outgoing = |step: &Step| {
        open.outgoing().iter().any(|it| it.step.began == step.began && it.step.name == step.name)
    };
    let others = finished.timeline.steps().iter().filter(|step| !is_outgoing(step));
    spans.extend(others.map(|step| span_of_step(random_bytes(), step)));
    spans
}

fn describe_work(span: &mut Span, finished: &Finished<'_>, site: &str) {
    match finished.work {
        Work::Request { method, route, status } => {
            describe_http(span, Kind::Server, known_method(method), Some(status));
            if route.starts_with('/') {
                span.name = format!("{} {route}", span.name);
                span.text("http.route", route);
            }
        }
        Work::Job { name, id, attempt } => {
            describe_job(span, Kind::Consumer, "process", name);
            span.text("messaging.message.id", id);
            span.number("rex.job.attempt", attempt);
        }
    }
    span.text("rex.request.id", finished.id);
    if !site.is_empty() {
        span.text("rex.site", site);
    }
    if finished.timeline.left_out() > 0 {
        span.number("rex.calls.left_out", finished.timeline.left_out());
    }
    match (finished.error(), finished.work) {
        (Some(_), Work::Request { status, .. }) if finished.failure.is_none() => span.fail(status),
        (Some(code), _) => span.fail(code),
        (None, _) => {}
    }
}

fn describe_target(span: &mut Span, target: &Target) {
    match target {
        Target::Server { method, address, status } => {
            describe_http(span, Kind::Client, method, *status);
            if let Some((host, port)) = address {
                span.text("server.address", host);
                span.number("server.port", *port);
            }
            match status {
                Some(status @ 400..) => span.fail(status),
                None if !span.has_failed => span.fail("no_answer"),
                _ => {}
            }
        }
        Target::Servers => span.kind = Kind::Client,
        Target::Job(Some(name)) if !span.has_failed => {
            describe_job(span, Kind::Producer, "send", name)
        }
        Target::Job(_) if !span.has_failed => span.fail("refused"),
        Target::Job(_) => {}
    }
}

fn describe_http(span: &mut Span, kind: Kind, method: &str, status: Option<u16>) {
    (span.kind, span.name) = (kind, if method == "_OTHER" { "HTTP" } else { method }.to_owned());
    span.text("http.request.method", method);
    if let Some(status) = status {
        span.number("http.response.status_code", status);
    }
}

fn describe_job(span: &mut Span, kind: Kind, operation: &str, name: &str) {
    (span.kind, span.name) = (kind, format!("{operation} {name}"));
    span.text("messaging.system", MESSAGING_SYSTEM);
    span.text("messaging.operation.name", operation);
    span.text("messaging.operation.type", operation);
    span.text("messaging.destination.name", name);
}
