//! The state of one request, how it runs a chain of scripts, and how it gives its answer.

use crate::http::body::Body;
use crate::http::client::{self, Peer};
use crate::http::headers::{block_of, failure_headers, header_map};
use crate::http::request_body::{BodyLimits, RequestBody};
use crate::http::responder::Responder;
use crate::site::Site;
use crate::site::server::Server;
use hyper::header::{CONTENT_ENCODING, HOST, HeaderMap};
use hyper::http::request::Parts;
use hyper::{Method, Response, StatusCode, Uri};
use rex_config::RequestLimits;
use rex_engine::effects::End;
use rex_engine::entropy::RequestId;
use rex_engine::failure::Failure;
use rex_engine::invocation::{Invocation, Session};
use rex_engine::{Ending, Release};
use rex_project::routes::{Route, UrlPath};
use rex_protocol::{BodyWait, Input, Outcome, Purpose, ScriptId};
use rex_system::fault_is_set;
use std::sync::Arc;
use std::time::Instant;

pub(super) struct RequestContext<'a> {
    pub(super) server: &'a Arc<Server>,
    pub(super) site: &'a Site,
    pub(super) release: &'a Release,
    pub(super) request: &'a Parts,
    /// The request's own, until a CGI program redirects it within the server.
    pub(super) method: &'a Method,
    pub(super) peer: &'a Peer,
    pub(super) id: RequestId,
    pub(super) body: RequestBody,
    pub(super) limits: RequestLimits,
    /// `timeout_ms` counts from here. It leaves out the time spent reading the body, and starts
    /// again for an error page.
    pub(super) deadline_start: Instant,
    pub(super) responder: Responder<'a>,
    /// The URL of the latest `res.rewrite`.
    pub(super) rewritten: Option<Uri>,
    /// `None` until the URL has been routed.
    pub(super) route: Option<&'a Route>,
    /// What scripts have set so far. While a chain runs or an answer is being made, it has only the
    /// headers that a failure would keep.
    pub(super) response_headers: HeaderMap,
    /// What all the chains that the request runs have in common.
    pub(super) session: Session,
    /// Whether a chain has been started since the URL was last routed.
    pub(super) step_ran_a_chain: bool,
}

/// The method as routing and scripts see it: HEAD runs as GET.
pub(super) fn routed_method(method: &Method) -> &Method {
    if method == Method::HEAD { &Method::GET } else { method }
}

/// Most middleware never looks at the body. A request that has no handler behind such middleware can
/// be answered, or refused, without the body being uploaded.
pub(super) fn chain_reads_body(release: &Release, chain: &[ScriptId]) -> bool {
    chain.iter().any(|&script| release.facts.of(script).reads_body)
}

impl<'a> RequestContext<'a> {
    pub(super) fn is_dev(&self) -> bool {
        self.server.dev_clients.is_some()
    }

    pub(super) fn deadline(&self) -> Instant {
        self.deadline_start + self.limits.timeout
    }

    /// `uri` is the request's own or a rewritten one, and `path` is its parsed path.
    pub(super) async fn run_chain(
        &mut self,
        chain: &[ScriptId],
        named_by_url: &[ScriptId],
        purpose: Purpose,
        uri: &Uri,
        path: &UrlPath<'_>,
    ) -> Result<Outcome, Ending> {
        // A large body is read only once the chain has come to a point where it needs it.
        let waits_for_body = self.body.may_be_large(self.limits.max_body_bytes)
            && !fault_is_set("REX_FAULT_BODY_FIRST");
        let may_need_decoding = !self.body.received.as_sent.is_empty()
            && self.body.received.decoded.is_none()
            && self.request.headers.contains_key(CONTENT_ENCODING);
        if !waits_for_body
            && (self.body.is_unread() || may_need_decoding)
            && (purpose == Purpose::Handler || chain_reads_body(self.release, chain))
        {
            Box::pin(self.read_body(BodyForm::Decoded)).await?;
        }
        self.body.make_room_to_leave_unread(self.request, &self.release.services.budget)?;
        self.tell_responder_of_body();
        self.step_ran_a_chain = true;

        let limits = &self.release.config().server;
        let invocation = self.invocation(chain);
        // The block ends the input's life before the wait, so that the future doesn't hold it.
        let running = {
            let request = self.request;
            let host = client::host(request);
            let mut headers = block_of(&request.headers);
            if request.uri.authority().is_some() && !request.headers.contains_key(HOST) {
                headers.push("host", host.as_bytes());
            }
            // The headers set so far go with the chain, and come back in its outcome.
            let response_headers = block_of(&self.response_headers);
            self.response_headers = failure_headers(&self.response_headers);
            let mut input = rex_protocol::Request {
                id: Some(self.id.as_u128()),
                purpose,
                method: routed_method(self.method).as_str().into(),
                path: self.route.map_or_else(|| path.decoded(), |route| route.script_path(path)),
                query: uri.query().unwrap_or_default().into(),
                target: uri.path_and_query().map_or("/", |target| target.as_str()).into(),
                domain: client::domain(host),
                ip: client::ip(self.peer, &request.headers, &limits.trusted_proxies),
                is_https: client::is_https(self.peer, &request.headers, &limits.trusted_proxies),
                headers,
                params: self.route.map(|route| route.params(path)).unwrap_or_default(),
                body: Default::default(),
                decoded_body: None,
                stored_body: None,
                body_wait: waits_for_body.then_some(BodyWait::Ahead),
                memory_limit: Some(self.limits.memory_limit),
                response_headers,
                named_by_url: named_by_url.to_vec(),
            };
            self.body.received.add_to(&mut input);
            invocation.run(Input::Request(input), &mut self.responder, &mut self.session)
        };
        let outcome = match running.await {
            Ending::Done(Outcome::NeedsBody(need)) => {
                Box::pin(self.resume_chain(chain, need)).await
            }
            ending => ending.into_outcome(),
        };
        if outcome.is_err() && self.session.failure_headers.byte_len() > 0 {
            let kept = std::mem::take(&mut self.session.failure_headers);
            self.response_headers = header_map(&kept).unwrap_or_default();
        }
        outcome
    }

    pub(super) fn invocation<'c>(&self, chain: &'c [ScriptId]) -> Invocation<'c>
    where
        'a: 'c,
    {
        let RequestLimits { gas_limit, timeout, .. } = self.limits;
        // Rewrites share one limit. What is left must not reach 0, which would mean no limit.
        let gas_left = gas_limit.saturating_sub(self.session.usage.gas);
        Invocation {
            id: self.id,
            pool: &self.site.engine.pool,
            generation: &self.release.generation,
            services: &self.release.services,
            chain,
            gas: if gas_limit == 0 { 0 } else { gas_left.max(1) },
            began: self.deadline_start,
            timeout,
        }
    }

    pub(super) fn tell_responder_of_body(&mut self) {
        let received = &self.body.received;
        self.responder.has_unread_input = self.body.is_unread();
        self.responder.large_body = received.is_on_disk().then(|| Box::new(received.clone()));
    }

    /// From here on, the request is a GET or a HEAD, and has no body.
    pub(super) fn become_get(&mut self) {
        if self.method != Method::HEAD {
            self.method = &Method::GET;
        }
        self.body = RequestBody::default();
    }

    /// Reads the body if that has not been done yet.
    pub(super) async fn read_body(&mut self, form: BodyForm) -> Result<(), Failure> {
        let limits = BodyLimits::new(self.release, &self.limits);
        let (began, was_unread) = (Instant::now(), self.body.is_unread());
        let result = match form {
            BodyForm::AsSent => self.body.read(self.request, &limits).await,
            BodyForm::Decoded => self.body.read_and_decode(self.request, &limits).await,
        };
        self.deadline_start += began.elapsed();
        if was_unread {
            self.note_wait("body", began);
        }
        result
    }

    /// For the trace: a wait that is no script's call has just ended.
    pub(super) fn note_wait(&mut self, name: &'static str, began: Instant) {
        self.session.timeline.begin(name, None, began);
        self.session.timeline.end();
    }

    /// Ends the open transaction as the response's status says, and then sends the response.
    pub(super) async fn respond(&mut self, response: Response<Body>) -> Result<(), Ending> {
        if self.session.in_transaction() {
            self.response_headers = failure_headers(response.headers());
            self.end_transaction(End::Answer(response.status().as_u16())).await?;
        }
        self.send(response).await;
        Ok(())
    }

    /// Answers with the headers that have been set so far.
    pub(super) fn response_without_body(&mut self, status: StatusCode) -> Response<Body> {
        let mut response = Response::default();
        *response.status_mut() = status;
        *response.headers_mut() = std::mem::take(&mut self.response_headers);
        response
    }

    pub(super) async fn end_transaction(&mut self, end: End) -> Result<(), Ending> {
        if !self.session.in_transaction() {
            return Ok(());
        }
        let deadline = self.deadline();
        self.session.end_transaction(end, deadline, self.release).await
    }

    pub(super) async fn send(&mut self, response: Response<Body>) {
        if self.body.is_unread() && !self.body.may_be_large(self.limits.max_body_bytes) {
            let limit = self.release.config().server.body_timeout;
            Box::pin(self.body.skip_if_small(self.request, limit)).await;
        }
        self.responder.has_unread_input = self.body.is_unread();
        self.responder.respond(response);
    }
}

pub(super) enum BodyForm {
    AsSent,
    Decoded,
}
