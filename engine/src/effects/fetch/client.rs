//! Sends requests, follows redirects, and reads answers.

use super::address::AddressRule;
use super::connection::UpgradedStream;
use super::connector::Connector;
use super::error::{Cause, FetchError};
use super::headers::drop_hop_by_hop;
use super::outbound::Outbound;
use super::pool::{Lease, Pool};
use super::response_body::ResponseBody;
use super::timeout::Timeout;
use super::upstream::Upstream;
use crate::budget::{Room, Share};
use crate::compression::{DecodeError, Decoder, StreamDecoder};
use bytes::Bytes;
use futures_util::future::BoxFuture;
use hyper::body::Incoming;
use hyper::header::{CONTENT_ENCODING, CONTENT_LENGTH};
use hyper::http::response::Parts;
use hyper::{Method, Response, StatusCode};
use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use rex_config::PrivateTarget;
use rex_protocol::{Fetch, Head, HttpRequest, HttpResponse, Redirect};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

const MAX_REDIRECTS: usize = 5;
/// What a fetch may read without reserving memory. One `http.all` makes many fetches.
const FREE_BYTES: usize = 4 << 10;

/// Answers requests in place of the network, for a project's tests.
pub trait Interceptor: Send + Sync {
    /// `None` fails the request.
    fn intercept(&self, request: &HttpRequest) -> Option<(Head, Bytes)>;
}

pub struct Fetcher {
    pool: Arc<Pool>,
    config: rex_config::Fetch,
    interceptor: OnceLock<Arc<dyn Interceptor>>,
}

/// What follows the head of a proxied answer.
pub enum Forwarded {
    Whole(Bytes),
    Streamed(Box<ResponseBody>),
    WebSocket(UpgradedStream),
}

impl Fetcher {
    pub fn new(config: &rex_config::Fetch) -> Self {
        Self::with_connector(config, Connector::new(AddressRule::new(&config.allow_private)))
    }

    /// For a service that the operator has chosen, which may be on the local network.
    pub fn for_operator(timeout: Duration, max_response_bytes: usize) -> Self {
        let everywhere = [IpNet::V4(Ipv4Net::default()), IpNet::V6(Ipv6Net::default())];
        let allow_private = everywhere.map(PrivateTarget::Network).into();
        Self::new(&rex_config::Fetch { allow_private, timeout, max_response_bytes })
    }

    pub(super) fn with_connector(config: &rex_config::Fetch, connector: Connector) -> Self {
        let pool = Arc::new(Pool::new(connector));
        Self { pool, config: config.clone(), interceptor: OnceLock::new() }
    }

    /// For the next release. It keeps the open connections, unless the addresses that they may
    /// lead to have changed.
    pub fn renewed(&self, config: &rex_config::Fetch) -> Self {
        if config.allow_private != self.config.allow_private {
            return Self::new(config);
        }
        Self { pool: self.pool.clone(), config: config.clone(), interceptor: OnceLock::new() }
    }

    /// Only the first one counts.
    pub fn set_interceptor(&self, interceptor: Arc<dyn Interceptor>) {
        self.interceptor.set(interceptor).ok();
    }

    /// The timeout covers all redirects and the whole body, but not a wait for memory.
    pub async fn fetch(&self, call: Fetch, room: &Room<'_>) -> Result<HttpResponse, FetchError> {
        if let Some(interceptor) = self.interceptor.get() {
            let (head, body) = interceptor.intercept(&call.request).ok_or(Cause::NotStubbed)?;
            return Ok(HttpResponse { head, body });
        }
        let mut outbound = Outbound::from_script(call.request)?;
        let limit = call.timeout_ms.map_or(self.config.timeout, Duration::from_millis);
        let mut timeout = Timeout::new(limit);
        let fetched = async {
            let head = self.follow_redirects(&mut outbound, call.redirect, room.share());
            let response = timeout.run(head).await?;
            self.read(response, &mut timeout, room).await
        };
        fetched.await.map_err(|cause| outbound.failed(cause))
    }

    /// Returns once the head has come. The timeout covers that, and then each wait for the body.
    pub async fn open(&self, call: Fetch, room: &Room<'_>) -> Result<(Head, Upstream), FetchError> {
        if let Some(interceptor) = self.interceptor.get() {
            let (head, body) = interceptor.intercept(&call.request).ok_or(Cause::NotStubbed)?;
            return Ok((head, Upstream::stub(body)));
        }
        let mut outbound = Outbound::from_script(call.request)?;
        let limit = call.timeout_ms.map_or(self.config.timeout, Duration::from_millis);
        let head = self.follow_redirects(&mut outbound, call.redirect, room.share());
        let response = Timeout::new(limit).run(head).await;
        let (mut head, body) = response.map_err(|cause| outbound.failed(cause))?.into_parts();
        let is_whole = body.remaining() != Some(0) && head.status != StatusCode::PARTIAL_CONTENT;
        let decoder = StreamDecoder::for_headers(&head.headers).filter(|_| is_whole);
        if decoder.is_some() {
            mark_as_decoded(&mut head);
        }
        let origin = outbound.origin().into_owned();
        Ok((head_for_script(&head), Upstream::new(body, decoder, limit, origin, room).await))
    }

    /// Sends one request, and follows no redirect. Its head must come within `limit`.
    pub async fn forward(
        &self,
        outbound: &Outbound,
        budget: &Share,
        limit: Duration,
    ) -> Result<Response<Forwarded>, FetchError> {
        if let Some(interceptor) = self.interceptor.get() {
            let stub = interceptor.intercept(&Box::pin(outbound.to_script_request()).await?);
            let (head, body) = stub.ok_or(Cause::NotStubbed)?;
            let response = intercepted_response(&head, body);
            return response.map_err(|error| outbound.failed(Cause::of(&error)));
        }
        let mut timeout = Timeout::new(limit);
        let forwarded = timeout.run(self.exchange_for_proxy(outbound, budget)).await;
        forwarded.map_err(|cause| outbound.failed(cause))
    }

    async fn exchange_for_proxy(
        &self,
        outbound: &Outbound,
        budget: &Share,
    ) -> Result<Response<Forwarded>, Cause> {
        let (mut response, lease) = self.send(outbound, budget).await?;
        if response.status() == StatusCode::SWITCHING_PROTOCOLS {
            let upgraded = Box::pin(lease.connection.upgrade(&mut response)).await?;
            return Ok(response.map(|_| Forwarded::WebSocket(upgraded)));
        }
        let (head, incoming) = response.into_parts();
        let mut body = ResponseBody::new(incoming, lease);
        let forwarded = match body.take_if_complete().await? {
            // The empty body of a HEAD says nothing of the length.
            Some(whole) if outbound.method() != Method::HEAD => Forwarded::Whole(whole),
            _ => Forwarded::Streamed(Box::new(body)),
        };
        Ok(Response::from_parts(head, forwarded))
    }

    async fn follow_redirects(
        &self,
        outbound: &mut Outbound,
        redirect: Redirect,
        budget: &Share,
    ) -> Result<Response<ResponseBody>, Cause> {
        for _ in 0..=MAX_REDIRECTS {
            let (response, lease) = self.send(outbound, budget).await?;
            let mut response = response.map(|incoming| ResponseBody::new(incoming, lease));
            if redirect == Redirect::Manual
                || !outbound.redirect(response.status(), response.headers())?
            {
                return Ok(response);
            }
            // Frees the connection for the next request, if that takes no wait.
            response.body_mut().take_if_complete().await.ok();
        }
        Err(Cause::TooManyRedirects(MAX_REDIRECTS))
    }

    async fn send(
        &self,
        outbound: &Outbound,
        budget: &Share,
    ) -> Result<(Response<Incoming>, Lease), Cause> {
        let (mut response, lease) = match self.send_on_idle_connection(outbound, budget).await? {
            Some(answered) => answered,
            None => self.send_on_new_connection(outbound, budget).await?,
        };
        if response.status().is_informational() && !outbound.is_websocket() {
            return Err(Cause::UnaskedUpgrade);
        }
        drop_hop_by_hop(response.headers_mut());
        Ok((response, lease))
    }

    /// `None` if there is no idle connection, or if the upstream closed it and the request may be
    /// sent again: none of it was written, or its method is idempotent.
    async fn send_on_idle_connection(
        &self,
        outbound: &Outbound,
        budget: &Share,
    ) -> Result<Option<(Response<Incoming>, Lease)>, Cause> {
        let Some(mut lease) = self.pool.take_idle(&outbound.origin()) else { return Ok(None) };
        let may_repeat = outbound.method().is_idempotent();
        match lease.connection.send(outbound.to_request(budget)?).await {
            // Some servers say this as they close an idle connection.
            Ok(response) if may_repeat && response.status() == StatusCode::REQUEST_TIMEOUT => {
                Ok(None)
            }
            Ok(response) => Ok(Some((response, lease))),
            Err(failure) if failure.message().is_some() => Ok(None),
            Err(failure) if may_repeat && !failure.error().is_parse() => Ok(None),
            Err(failure) => Err(Cause::of(failure.error())),
        }
    }

    fn send_on_new_connection<'a>(
        &'a self,
        outbound: &'a Outbound,
        budget: &'a Share,
    ) -> BoxFuture<'a, Result<(Response<Incoming>, Lease), Cause>> {
        Box::pin(async move {
            let request = outbound.to_request(budget)?;
            let mut lease = self.pool.connect(&outbound.origin(), outbound.url(), budget).await?;
            match lease.connection.send(request).await {
                Ok(response) => Ok((response, lease)),
                Err(failure) => Err(Cause::of(failure.error())),
            }
        })
    }

    async fn read(
        &self,
        response: Response<ResponseBody>,
        timeout: &mut Timeout,
        room: &Room<'_>,
    ) -> Result<HttpResponse, Cause> {
        let (mut head, body) = response.into_parts();
        let limit = self.config.max_response_bytes;
        let mut body = read_body(body, limit, timeout, room).await?;
        if !body.is_empty()
            && head.status != StatusCode::PARTIAL_CONTENT
            && let Some(decoder) = Decoder::for_headers(&head.headers)
        {
            body = Box::pin(decode(&decoder, &body, limit, timeout, room)).await?;
            mark_as_decoded(&mut head);
        }
        Ok(HttpResponse { head: head_for_script(&head), body })
    }
}

/// Removes the headers that described the encoded body.
fn mark_as_decoded(head: &mut Parts) {
    head.headers.remove(CONTENT_ENCODING);
    head.headers.remove(CONTENT_LENGTH);
}

fn head_for_script(head: &Parts) -> Head {
    let fields = head.headers.iter().map(|(name, value)| (name.as_str(), value.as_bytes()));
    Head { status: head.status.as_u16(), headers: fields.collect() }
}

async fn read_body(
    mut incoming: ResponseBody,
    limit: usize,
    timeout: &mut Timeout,
    room: &Room<'_>,
) -> Result<Bytes, Cause> {
    let declared = incoming.remaining().unwrap_or(0);
    if declared > limit as u64 {
        return Err(Cause::TooLarge(limit));
    }
    let mut body = Vec::new();
    let mut reserved = FREE_BYTES;
    while let Some(chunk) = timeout.run(incoming.next()).await? {
        let needed = body.len() + chunk.len();
        if needed > limit {
            return Err(Cause::TooLarge(limit));
        }
        if needed > body.capacity() {
            let capacity = needed.max(declared as usize).max(limit.min(2 * body.capacity()));
            if capacity > reserved {
                room.reserve(capacity - reserved).await;
                reserved = capacity;
            }
            body.reserve_exact(capacity - body.len());
        }
        body.extend_from_slice(&chunk);
    }
    Ok(body.into())
}

async fn decode(
    decoder: &Decoder,
    body: &Bytes,
    limit: usize,
    timeout: &mut Timeout,
    room: &Room<'_>,
) -> Result<Bytes, Cause> {
    let mut reserved = 0;
    for size in Decoder::rooms(limit) {
        room.reserve(size - reserved).await;
        reserved = size;
        match timeout.run(async { Ok(decoder.decode(body, size, room.share()).await) }).await? {
            Ok(decoded) => return Ok(decoded),
            Err(DecodeError::TooLarge) => {}
            Err(broken) => return Err(Cause::Undecodable(broken.to_string())),
        }
    }
    Err(Cause::TooLarge(limit))
}

fn intercepted_response(head: &Head, body: Bytes) -> hyper::http::Result<Response<Forwarded>> {
    let mut response = Response::builder().status(head.status);
    for (name, value) in head.headers.iter() {
        response = response.header(name, value);
    }
    response.body(Forwarded::Whole(body))
}
