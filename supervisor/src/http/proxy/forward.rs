//! Sends the request, and turns what comes back into this server's answer.

use super::{headers, streamed_body, tunnel};
use crate::http::body::{Body, OpenEnded};
use crate::http::client::Peer;
use crate::http::headers::{forbid_proxy_buffering, merge_own};
use crate::http::{socket, unread};
use hyper::header::{CONTENT_LENGTH, CONTENT_TYPE, HeaderMap};
use hyper::http::request::Parts;
use hyper::{Method, Response};
use rex_engine::Release;
use rex_engine::body::Extent;
use rex_engine::effects::fetch::{FetchError, Forwarded, Outbound, ResponseBody};
use rex_engine::failure::{ErrorCode, Failure};
use rex_protocol::Proxy;
use std::time::{Duration, Instant};
use tokio_util::sync::CancellationToken;

/// An answer that is longer than this is refused as a download is, when unread ones fill the budget.
const MAX_SMALL_BYTES: u64 = 64 << 10;

pub(in crate::http) struct ProxyRequest<'a> {
    pub(in crate::http) release: &'a Release,
    pub(in crate::http) request: &'a Parts,
    pub(in crate::http) method: &'a Method,
    pub(in crate::http) body: Extent,
    pub(in crate::http) peer: &'a Peer,
    pub(in crate::http) deadline: Instant,
    /// Closes a WebSocket that is being passed through.
    pub(in crate::http) stopping: &'a CancellationToken,
}

impl ProxyRequest<'_> {
    /// `own` has the headers that scripts have set on the answer.
    pub(in crate::http) async fn send(
        self,
        proxy: &Proxy,
        own: HeaderMap,
    ) -> Result<Response<Body>, Failure> {
        let services = &self.release.services;
        let outbound = self.outbound(proxy)?;
        let config = self.release.config();
        let timeout = proxy.timeout_ms.map(Duration::from_millis);
        let time_left = || self.deadline.saturating_duration_since(Instant::now());
        let for_head = timeout.unwrap_or_else(|| match self.body.in_memory() {
            Some(_) => config.fetch.timeout.min(time_left()),
            // Sending it may take most of the time that its route has been given.
            None => time_left(),
        });
        let forwarded = services.fetcher.forward(&outbound, &services.budget, for_head).await;
        let (upstream, forwarded) = forwarded.map_err(failure_of)?.into_parts();

        let mut response = Response::default();
        *response.status_mut() = upstream.status;
        *response.headers_mut() = upstream.headers;
        merge_own(response.headers_mut(), &own);
        match forwarded {
            Forwarded::Whole(bytes) => {
                *response.body_mut() = Body::whole(unread::hold(bytes, &services.budget));
            }
            // Any other method may have had an effect, of which its client must learn.
            Forwarded::Streamed(body)
                if self.method == Method::GET
                    && body.remaining().is_some_and(|bytes| bytes > MAX_SMALL_BYTES)
                    && unread::is_excessive(services.budget.budget()) =>
            {
                return Err(ErrorCode::Overloaded
                    .because("unread answers fill the budget (buffer_limit_mb)"));
            }
            Forwarded::Streamed(body) => {
                self.stream_into(
                    &mut response,
                    body,
                    timeout.unwrap_or(config.server.idle_timeout),
                );
            }
            Forwarded::WebSocket(upstream) => {
                socket::add_upgrade_headers(response.headers_mut());
                let tunnel = tunnel::Tunnel {
                    upstream,
                    budget: services.budget.clone(),
                    idle_timeout: config.server.idle_timeout,
                    stopping: self.stopping.clone(),
                };
                *response.body_mut() = Body::upgrade(|client| tunnel.run(client));
            }
        }
        Ok(response)
    }

    fn outbound(&self, proxy: &Proxy) -> Result<Outbound, Failure> {
        let Self { request, peer, .. } = self;
        let is_trusted = peer.is_trusted_proxy(&self.release.config().server.trusted_proxies);
        let mut headers = headers::for_upstream(request, peer, is_trusted, proxy)?;
        // No other protocol is passed through: with h2c, a client could go around the middleware.
        if socket::asks_for_websocket(request) {
            socket::add_upgrade_headers(&mut headers);
        }
        Outbound::verbatim(&proxy.url, self.method.clone(), headers, self.body.clone())
            .map_err(failure_of)
    }

    fn stream_into(
        &self,
        response: &mut Response<Body>,
        body: Box<ResponseBody>,
        idle_timeout: Duration,
    ) {
        let budget = self.release.services.budget.clone();
        *response.body_mut() = Body::chunks(streamed_body::chunks(body, idle_timeout, budget));
        if !response.headers().contains_key(CONTENT_LENGTH) {
            response.extensions_mut().insert(OpenEnded);
        }
        let content_type = response.headers().get(CONTENT_TYPE);
        if content_type.is_some_and(|value| value.as_bytes().starts_with(b"text/event-stream")) {
            forbid_proxy_buffering(response.headers_mut());
        }
    }
}

fn failure_of(error: FetchError) -> Failure {
    let code =
        if error.is_timeout() { ErrorCode::UpstreamTimeout } else { ErrorCode::UpstreamFailed };
    code.because(error)
}
