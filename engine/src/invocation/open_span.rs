//! The span of a request or an attempt that is under way, and how its trace is passed on.
//!
//! Most calls become spans only at the end, from the timeline. One that reaches another service, or a
//! job, needs its id before it is made, and so is noted here.

use super::timeline::Step;
use crate::trace_context::{SpanId, TraceContext};
use rex_http::headers;
use rex_protocol::{Answer, Call, Fetch, HeaderBlock, Proxy, TraceHeaders, UpstreamCall, decode};
use rex_system::clock;
use std::time::Instant;
use url::Url;

/// Later ones pass on the id of the request's own span.
const MAX_OUTGOING: usize = 256;
/// That of a name in DNS.
const MAX_HOST_BYTES: usize = 253;

pub struct OpenSpan {
    context: TraceContext,
    parent: Option<SpanId>,
    outgoing: Vec<Outgoing>,
    /// Whether the last of those is the call that is under way.
    is_calling: bool,
}

pub(crate) struct Outgoing {
    pub(crate) id: SpanId,
    pub(crate) step: Step,
    pub(crate) target: Target,
}

pub(crate) enum Target {
    /// Of its URL, only the host and port are kept.
    Server {
        method: &'static str,
        address: Option<(String, u16)>,
        status: Option<u16>,
    },
    Servers,
    /// It has no name if it was refused, since that may then be any text.
    Job(Option<String>),
}

impl OpenSpan {
    pub(crate) fn new(context: TraceContext, parent: Option<SpanId>) -> Self {
        Self { context, parent, outgoing: Vec::new(), is_calling: false }
    }

    pub(crate) fn context(&self) -> &TraceContext {
        &self.context
    }

    pub(crate) fn parent(&self) -> Option<SpanId> {
        self.parent
    }

    pub(crate) fn outgoing(&self) -> &[Outgoing] {
        &self.outgoing
    }

    /// Adds the trace to a call that can carry it. The journal has taken its fingerprint by now.
    pub(super) fn on_call(&mut self, call: &mut Call, step: Step) {
        self.is_calling = false;
        match call {
            Call::Fetch(fetch) | Call::Upstream(UpstreamCall::Open { fetch, .. }) => {
                let trace = self.begin(step, server(&fetch.request.method, &fetch.request.url));
                add(&trace, &mut fetch.request.headers);
            }
            Call::FetchAll(all) => {
                let trace = self.begin(step, Target::Servers);
                all.iter_mut().for_each(|Fetch { request, .. }| add(&trace, &mut request.headers));
            }
            Call::Enqueue(job) => {
                job.trace = Some(self.begin(step, Target::Job(Some(job.name.clone()))));
            }
            _ => {}
        }
    }

    /// `answer` is encoded. A call that ends its invocation has none.
    pub(super) fn on_answer(&mut self, answer: Option<&[u8]>) {
        let Some(target) = self.end() else { return };
        match (target, answer.and_then(|answer| decode(answer).ok())) {
            (Target::Server { status, .. }, Some(Answer::Response(it))) => {
                *status = Some(it.head.status)
            }
            (Target::Job(_), Some(Answer::Text(_))) => {}
            (Target::Job(name), _) => *name = None,
            _ => {}
        }
    }

    /// The trace takes the place of the client's, unless the script has set or removed that.
    pub fn on_proxy(&mut self, proxy: &mut Proxy, method: &str, began: Instant) {
        let step = Step { name: "res.proxy", place: None, began, ended: None };
        let trace = self.begin(step, server(method, &proxy.url));
        let is_removed = |name: &str| proxy.removed_headers.iter().any(|it| it == name);
        if !is_removed("traceparent") {
            let state = trace.state.filter(|_| !is_removed("tracestate"));
            add(&TraceHeaders { state, ..trace }, &mut proxy.request_headers);
            proxy.removed_headers.push("tracestate".to_owned());
        }
    }

    pub fn on_proxied(&mut self, answered: Option<u16>) {
        if let Some(Target::Server { status, .. }) = self.end() {
            *status = answered;
        }
    }

    fn begin(&mut self, step: Step, target: Target) -> TraceHeaders {
        self.is_calling = self.context.is_sampled && self.outgoing.len() < MAX_OUTGOING;
        if !self.is_calling {
            return self.context.headers();
        }
        let context = self.context.child();
        self.outgoing.push(Outgoing { id: context.span, step, target });
        context.headers()
    }

    fn end(&mut self) -> Option<&mut Target> {
        let call = self.outgoing.last_mut().filter(|_| std::mem::take(&mut self.is_calling))?;
        call.step.ended = Some(clock::now());
        Some(&mut call.target)
    }
}

fn server(method: &str, url: &str) -> Target {
    let address = Url::parse(url).ok().and_then(|url| {
        let host = url.host_str().filter(|host| host.len() <= MAX_HOST_BYTES)?;
        Some((host.trim_matches(['[', ']']).to_owned(), url.port_or_known_default()?))
    });
    Target::Server { method: known_method(method), address, status: None }
}

/// A client may send any word as its method.
pub(crate) fn known_method(method: &str) -> &'static str {
    let known =
        ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "TRACE", "CONNECT", "QUERY"];
    known.into_iter().find(|it| *it == method).unwrap_or("_OTHER")
}

/// A script's own `traceparent` stays.
fn add(trace: &TraceHeaders, block: &mut HeaderBlock) {
    if headers::first(block, "traceparent").is_none() {
        block.push("traceparent", trace.parent.as_bytes());
        if let Some(state) = &trace.state {
            block.push("tracestate", state.as_bytes());
        }
    }
}
