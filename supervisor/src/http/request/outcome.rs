//! Does what a request's chain of scripts ended on.

use super::context::{BodyForm, RequestContext};
use crate::http::blob::BlobAnswer;
use crate::http::body::{Body, SMALL_BODY_BYTES};
use crate::http::headers::{failure_headers, header_map, response_of};
use crate::http::socket::{self, SocketKind};
use crate::http::{proxy, reply, rewrite, subscriber, unread};
use bytes::Bytes;
use hyper::header::{CONTENT_RANGE, HeaderMap};
use hyper::http::response::Parts;
use hyper::{Method, Response, Uri, Version};
use rex_config::Compress;
use rex_engine::Ending;
use rex_engine::effects::End;
use rex_engine::effects::events::Framing;
use rex_engine::failure::{ErrorCode, Failure};
use rex_protocol::{Head, Outcome, Proxy, SocketUpgrade};
use std::time::Instant;

/// What follows a step of a request.
pub(super) enum Next {
    Respond(Response<Body>),
    Rewrite(Uri),
    Blob(Box<BlobAnswer>),
    /// A script has streamed the answer.
    Done,
}

impl RequestContext<'_> {
    pub(super) async fn apply_outcome(&mut self, outcome: Outcome) -> Result<Next, Failure> {
        let Outcome::Reply { head, body } = outcome else {
            self.session.outcome_permit = None;
            return Box::pin(self.apply_other_outcome(outcome)).await;
        };
        // HTTP/2's flow control lets a client leave even small replies unread, on many streams.
        let is_simple = body.len() <= SMALL_BODY_BYTES
            && self.request.version != Version::HTTP_2
            && self.release.config().server.compress != Compress::All;
        if is_simple {
            return response_of(&head, Body::whole(body)).map(Next::Respond);
        }
        Box::pin(self.counted_reply(head, body.into())).await.map(Next::Respond)
    }

    async fn apply_other_outcome(&mut self, outcome: Outcome) -> Result<Next, Failure> {
        let response = match outcome {
            Outcome::Streamed { .. } if self.responder.has_started() => {
                self.responder.end_stream().await;
                return Ok(Next::Done);
            }
            Outcome::Rewrite { headers, url } => {
                let headers = header_map(&headers)?;
                self.response_headers = failure_headers(&headers);
                let target = rewrite::target(&url)?;
                self.response_headers = headers;
                return Ok(Next::Rewrite(target));
            }
            Outcome::Proxy(mut proxy) => self.proxy(&mut proxy).await?,
            Outcome::Subscribe { head, channel } => {
                Box::pin(self.subscribe(&head, channel)).await?
            }
            Outcome::Blob { head, key } => return Box::pin(self.find_blob(&head, key)).await,
            Outcome::WebSocket(upgrade) => Box::pin(self.open_named_socket(*upgrade)).await?,
            _ => return Err(impossible_outcome()),
        };
        Ok(Next::Respond(response))
    }

    async fn counted_reply(&mut self, head: Head, body: Bytes) -> Result<Response<Body>, Failure> {
        let budget = &self.release.services.budget;
        let mut response = response_of(&head, Body::whole(unread::hold(body, budget)))?;
        self.compress_if_enabled(&mut response).await;
        if self.request.method != Method::HEAD && !self.is_dev() {
            reply::spill_if_short(&mut response, budget).await;
        }
        // Held until now, so that workers' replies come no faster than they can be spilled.
        // Where they can't be, the next must wait until this one is taken or its client is cut.
        if let Some(permit) = self.session.outcome_permit.take()
            && budget.is_exhausted()
            && let Some(whole) = response.body().as_whole().cloned()
        {
            *response.body_mut() = Body::whole(permit.attach(whole));
        }
        Ok(response)
    }

    /// Under `--dev`, a page must stay as it is for the refresh script to be added.
    pub(super) async fn compress_if_enabled(&mut self, response: &mut Response<Body>) {
        if self.release.config().server.compress == Compress::All && !self.is_dev() {
            let budget = &self.release.services.budget;
            Box::pin(reply::compress(response, self.request, budget)).await;
        }
    }

    async fn proxy(&mut self, proxy: &mut Proxy) -> Result<Response<Body>, Failure> {
        let own_headers = header_map(&proxy.headers)?;
        self.response_headers = failure_headers(&own_headers);
        if self.body.is_unread() {
            Box::pin(self.read_body(BodyForm::AsSent)).await?;
        }
        let request = proxy::ProxyRequest {
            release: self.release,
            request: self.request,
            method: self.method,
            body: self.body.received.as_sent.clone(),
            peer: self.peer,
            deadline: self.deadline(),
            stopping: &self.server.stopping,
        };
        let began = Instant::now();
        if let Some(span) = &mut self.session.span {
            span.on_proxy(proxy, self.method.as_str(), began);
        }
        let response = request.send(proxy, own_headers).await;
        if let Some(span) = &mut self.session.span {
            span.on_proxied(response.as_ref().ok().map(|it| it.status().as_u16()));
        }
        self.note_wait("res.proxy", began);
        let mut response = response?;
        if !response.status().is_informational() {
            self.compress_if_enabled(&mut response).await;
        }
        Ok(response)
    }

    async fn find_blob(&mut self, head: &Head, key: Option<String>) -> Result<Next, Failure> {
        let (Parts { status, mut headers, .. }, _) =
            response_of(head, Body::default())?.into_parts();
        self.response_headers = failure_headers(&headers);
        let record = match key {
            Some(key) => {
                for_blob(self.deadline(), self.session.find_blob(&key, self.release)).await?
            }
            None => None,
        };
        let record = record.ok_or_else(|| ErrorCode::NotFound.because("no such blob"))?;
        let answer = BlobAnswer::new(record, self.request, status, &mut headers);
        // A 416 says how long the blob is.
        if let Some(range) = headers.remove(CONTENT_RANGE) {
            self.response_headers.insert(CONTENT_RANGE, range);
        }
        Ok(Next::Blob(Box::new(answer?)))
    }

    /// The transaction ends first, so that it holds no lock while a bucket answers.
    pub(super) async fn send_blob(&mut self, answer: Box<BlobAnswer>) -> Result<(), Ending> {
        self.end_transaction(End::Answer(answer.status().as_u16())).await?;
        let response = for_blob(self.deadline(), answer.open(&self.release.services)).await?;
        self.send(response).await;
        Ok(())
    }

    async fn subscribe(&mut self, head: &Head, channel: String) -> Result<Response<Body>, Failure> {
        let mut response = response_of(head, Body::default())?;
        self.response_headers = failure_headers(response.headers());
        let services = &self.release.services;
        let (request, deadline) = (&self.request.headers, self.deadline());
        subscriber::stream_events(&mut response, request, channel, services, deadline).await?;
        Ok(response)
    }

    async fn open_named_socket(
        &mut self,
        upgrade: SocketUpgrade,
    ) -> Result<Response<Body>, Failure> {
        let SocketUpgrade { head, name, channels, state, protocol, origins } = upgrade;
        let headers = header_map(&head.headers)?;
        if self.release.routes.socket(&name).is_none() {
            self.response_headers = failure_headers(&headers);
            let file = self.route.map_or("", |route| &route.file);
            let cause = format!("{file}: res.websocket: there is no routes/_sockets/{name}.rex");
            return Err(ErrorCode::Script.because(cause));
        }
        let options = socket::HandshakeOptions { protocol: protocol.as_deref(), origins: &origins };
        self.open_socket(SocketKind::Named(name), headers, options, &channels, state).await
    }

    pub(super) async fn open_relay(&mut self, name: String) -> Result<Response<Body>, Failure> {
        let headers = std::mem::take(&mut self.response_headers);
        let options = socket::HandshakeOptions { protocol: None, origins: &[] };
        let channels = [name.clone()];
        self.open_socket(SocketKind::Relay(name), headers, options, &channels, "{}".into()).await
    }

    /// The channels are joined here, so that the client misses nothing once it has its 101.
    async fn open_socket(
        &mut self,
        kind: SocketKind,
        headers: HeaderMap,
        options: socket::HandshakeOptions<'_>,
        channels: &[String],
        state: String,
    ) -> Result<Response<Body>, Failure> {
        self.response_headers = failure_headers(&headers);
        let mut response = socket::accept(self.request, options, headers)?;
        let services = &self.release.services;
        if !channels.is_empty() {
            subscriber::listen(services, self.deadline()).await?;
        }
        let subscription = services.hub.connect(Framing::WebSocket);
        for channel in channels {
            socket::join(&subscription, channel)
                .map_err(|cause| ErrorCode::Script.because(format!("res.websocket: {cause}")))?;
        }
        let socket =
            socket::Socket::new(self.server, self.site, self.id, kind, subscription, state);
        *response.body_mut() = Body::upgrade(|connection| socket.serve(connection));
        Ok(response)
    }
}

async fn for_blob<T>(
    deadline: Instant,
    step: impl Future<Output = Result<T, Failure>>,
) -> Result<T, Failure> {
    let too_late = |_| ErrorCode::Timeout.because("still opening a blob after timeout_ms");
    tokio::time::timeout_at(deadline.into(), step).await.map_err(too_late)?
}

pub(super) fn impossible_outcome() -> Failure {
    ErrorCode::WorkerCrashed.because("the worker ended the request in a way that it could not have")
}
