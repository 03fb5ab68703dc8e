//! Carries the ACME library's requests with the client that `http.fetch` uses, and so with its roots.

use bytes::Bytes;
use futures_util::future::BoxFuture;
use http_body_util::{BodyExt, Full};
use hyper::{Request, Response};
use instant_acme::{BodyWrapper, BytesResponse, Error, HttpClient};
use rex_engine::budget::{Room, Share};
use rex_engine::effects::fetch::Fetcher;
use rex_protocol::{Fetch, HeaderBlock, HttpRequest, Redirect};
use std::sync::Arc;
use std::time::{Duration, Instant};

const TIMEOUT: Duration = Duration::from_secs(20);
const MAX_ANSWER_BYTES: usize = 1 << 20;

#[derive(Clone)]
pub(super) struct Client {
    fetcher: Arc<Fetcher>,
    budget: Share,
}

impl Client {
    pub(super) fn new(budget: Share) -> Self {
        Self { fetcher: Arc::new(Fetcher::for_operator(TIMEOUT, MAX_ANSWER_BYTES)), budget }
    }

    async fn send(self, request: Request<BodyWrapper<Bytes>>) -> anyhow::Result<BytesResponse> {
        let (head, body) = request.into_parts();
        let mut headers = HeaderBlock::default();
        head.headers.iter().for_each(|(name, value)| headers.push(name.as_str(), value.as_bytes()));
        let (method, url) = (head.method.to_string(), head.uri.to_string());
        let request = HttpRequest { method, url, headers, body: body.collect().await?.to_bytes() };
        let call = Fetch { request, timeout_ms: None, redirect: Redirect::Manual };
        let answer = self.fetcher.fetch(call, &Room::new(&self.budget, Instant::now())).await?;

        let status = answer.head.status;
        let mut response = Response::builder().status(status);
        for (name, value) in answer.head.headers.iter() {
            response = response.header(name, value);
        }
        // The library would report an error page as a mistake in some JSON.
        let is_json = answer.body.trim_ascii_start().starts_with(b"{");
        anyhow::ensure!(status < 300 || is_json, "{} answered {status}", head.uri);
        Ok(response.body(Full::new(answer.body))?.into())
    }
}

impl HttpClient for Client {
    fn request(
        &self,
        request: Request<BodyWrapper<Bytes>>,
    ) -> BoxFuture<'static, Result<BytesResponse, Error>> {
        let sent = self.clone().send(request);
        Box::pin(async { sent.await.map_err(|error| Error::Other(error.into())) })
    }
}
