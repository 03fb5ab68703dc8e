//! The outbound HTTP client behind `http.fetch` and `res.proxy`.
//!
//! It speaks HTTP/1.1 over pooled connections. A request goes out again only when a pooled
//! connection closed before any of it was written.

mod address;
mod connector;
mod error;
mod headers;
mod outbound;
#[cfg(test)]
mod tests;
mod trust;

use address::AddressRule;
use bytes::Bytes;
use connector::Connector;
use error::{Cause, FetchError};
use http_body_util::{BodyExt, Full};
use hyper::body::{Body, Incoming};
use hyper::{HeaderMap, Method, Response};
use hyper_util::client::legacy::Client;
use hyper_util::rt::{TokioExecutor, TokioTimer};
use outbound::Outbound;
use rex_protocol::{Answer, Head, HttpRequest};
use std::time::Duration;

const MAX_REDIRECTS: usize = 5;

/// Under the five seconds after which many servers close an idle connection. A request that meets
/// such a close on the wire can't be sent again.
const POOL_IDLE_TIMEOUT: Duration = Duration::from_secs(4);
const MAX_IDLE_PER_HOST: usize = 256;

/// Each has its own pool, so no connection outlives the address rule that allowed it.
pub(crate) struct Fetcher {
    client: Client<Connector, Full<Bytes>>,
    timeout: Duration,
    max_response_bytes: usize,
}

impl Fetcher {
    pub(crate) fn new(config: &rex_config::Fetch) -> Self {
        Self::with_connector(config, Connector::new(AddressRule::new(&config.allow_private)))
    }

    fn with_connector(config: &rex_config::Fetch, connector: Connector) -> Self {
        let client = Client::builder(TokioExecutor::new())
            .pool_timer(TokioTimer::new())
            .pool_idle_timeout(POOL_IDLE_TIMEOUT)
            .pool_max_idle_per_host(MAX_IDLE_PER_HOST)
            .build(connector);
        Self { client, timeout: config.timeout, max_response_bytes: config.max_response_bytes }
    }

    /// Gives [`Answer::Response`]. `timeout` replaces the configured one, and covers all
    /// redirects and the whole body.
    pub(crate) async fn fetch(
        &self,
        request: HttpRequest,
        timeout: Option<Duration>,
    ) -> Result<Answer, FetchError> {
        let mut outbound = Outbound::from_script(request)?;
        let timeout = timeout.unwrap_or(self.timeout);
        let answer = within(timeout, self.follow_redirects(&mut outbound)).await;
        answer.map_err(|cause| outbound.failed(cause))
    }

    /// Sends one request to exactly `url`. The configured timeout ends at the response's head.
    pub(crate) async fn forward(
        &self,
        url: &str,
        method: Method,
        headers: HeaderMap,
        body: Bytes,
    ) -> Result<Response<Incoming>, FetchError> {
        let outbound = Outbound::verbatim(url, method, headers, body)?;
        within(self.timeout, self.send(&outbound)).await.map_err(|cause| outbound.failed(cause))
    }

    async fn follow_redirects(&self, outbound: &mut Outbound) -> Result<Answer, Cause> {
        for _ in 0..=MAX_REDIRECTS {
            let response = self.send(outbound).await?;
            if !outbound.redirect(response.status(), response.headers())? {
                return self.read(response).await;
            }
        }
        Err(Cause::TooManyRedirects)
    }

    async fn send(&self, outbound: &Outbound) -> Result<Response<Incoming>, Cause> {
        let sent = self.client.request(outbound.to_request()?).await;
        let mut response = sent.map_err(|error| Cause::of(&error))?;
        if response.status().is_informational() {
            return Err(Cause::Failed("the server switched protocols unasked".into()));
        }
        headers::drop_hop_by_hop(response.headers_mut());
        Ok(response)
    }

    async fn read(&self, response: Response<Incoming>) -> Result<Answer, Cause> {
        let (parts, mut incoming) = response.into_parts();
        let limit = self.max_response_bytes;
        if incoming.size_hint().lower() > limit as u64 {
            return Err(Cause::TooLarge(limit));
        }
        let mut body = Vec::new();
        while let Some(frame) = incoming.frame().await {
            let chunk = frame.map_err(|error| Cause::of(&error))?.into_data().unwrap_or_default();
            if body.len() + chunk.len() > limit {
                return Err(Cause::TooLarge(limit));
            }
            body.extend_from_slice(&chunk);
        }
        let fields = parts.headers.iter().map(|(name, value)| (name.as_str(), value.as_bytes()));
        let head = Head { status: parts.status.as_u16(), headers: fields.collect() };
        Ok(Answer::Response { head, body })
    }
}

async fn within<T>(
    timeout: Duration,
    work: impl Future<Output = Result<T, Cause>>,
) -> Result<T, Cause> {
    tokio::time::timeout(timeout, work).await.unwrap_or(Err(Cause::TimedOut(timeout)))
}
