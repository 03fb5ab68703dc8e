//! Begins a request's span, if spans are exported.

use hyper::HeaderMap;
use rex_engine::invocation::OpenSpan;
use rex_engine::spans::Exporter;
use rex_protocol::TraceHeaders;

pub(super) fn begin(headers: &HeaderMap) -> Option<Box<OpenSpan>> {
    Some(Exporter::get()?.begin(trace_of(headers).as_ref()))
}

/// A request with two parents has none. Its state may be on several lines.
fn trace_of(headers: &HeaderMap) -> Option<TraceHeaders> {
    let lines =
        |name| headers.get_all(name).iter().map(|it| it.to_str().ok()).collect::<Option<Vec<_>>>();
    let [parent] = lines("traceparent")?[..] else { return None };
    Some(TraceHeaders {
        parent: parent.to_owned(),
        state: lines("tracestate").map(|it| it.join(",")),
    })
}
