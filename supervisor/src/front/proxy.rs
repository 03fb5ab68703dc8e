//! `res.proxy`: forwards the request, and streams the answer back.

use super::body::{Body, OpenEnded};
use super::client::{self, X_FORWARDED_FOR};
use super::connection::Peer;
use super::headers::set;
use crate::failure::{Failure, Fault};
use crate::site::Release;
use bytes::Bytes;
use futures_util::stream;
use http_body_util::BodyExt;
use hyper::Response;
use hyper::body::Incoming;
use hyper::header::{CONTENT_LENGTH, FORWARDED, HeaderMap, HeaderName, SET_COOKIE};
use hyper::http::request::Parts;
use std::io;
use std::time::{Duration, Instant};

const X_FORWARDED_HOST: HeaderName = HeaderName::from_static("x-forwarded-host");
const X_FORWARDED_PROTO: HeaderName = HeaderName::from_static("x-forwarded-proto");

pub(super) struct Forward<'a> {
    pub(super) release: &'a Release,
    pub(super) request: &'a Parts,
    pub(super) body: Bytes,
    pub(super) peer: &'a Peer,
    pub(super) deadline: Instant,
}

impl Forward<'_> {
    /// `own` has the headers that the script set, which beat those of the upstream's answer.
    pub(super) async fn to(self, url: &str, own: HeaderMap) -> Result<Response<Body>, Failure> {
        let (method, headers) = (self.request.method.clone(), self.request_headers());
        let sent = self.release.effects.fetcher.forward(url, method, headers, self.body);
        let (mut upstream, body) = match tokio::time::timeout_at(self.deadline.into(), sent).await {
            Ok(Ok(response)) => response.into_parts(),
            Ok(Err(cause)) if cause.is_timeout() => {
                return Err(Fault::UpstreamTimeout.because(cause));
            }
            Ok(Err(cause)) => return Err(Fault::UpstreamFailed.because(cause)),
            Err(_) => return Err(Fault::UpstreamTimeout.because("no answer within timeout_ms")),
        };
        own.keys()
            .filter(|name| **name != SET_COOKIE)
            .for_each(|name| drop(upstream.headers.remove(name)));
        for (name, value) in &own {
            upstream.headers.try_append(name, value.clone()).ok();
        }
        let mut response = Response::new(relay(body, self.release.config().server.idle_timeout));
        (*response.status_mut(), *response.headers_mut()) = (upstream.status, upstream.headers);
        if !response.headers().contains_key(CONTENT_LENGTH) {
            response.extensions_mut().insert(OpenEnded);
        }
        Ok(response)
    }

    /// What an untrusted client says about earlier hops is not passed on as if it were ours.
    fn request_headers(&self) -> HeaderMap {
        let mut headers = self.request.headers.clone();
        if !client::is_trusted(self.peer.ip, &self.release.config().server.trusted_proxies) {
            for name in [FORWARDED, X_FORWARDED_FOR, X_FORWARDED_HOST, X_FORWARDED_PROTO] {
                headers.remove(name);
            }
        }
        let earlier =
            headers.get_all(X_FORWARDED_FOR).into_iter().filter_map(|it| it.to_str().ok());
        let hops: Vec<&str> = earlier.chain([self.peer.ip_text.as_str()]).collect();
        let hops = hops.join(", ");
        set(&mut headers, X_FORWARDED_FOR, hops);
        let scheme = if self.peer.secure { "https" } else { "http" };
        for (name, value) in
            [(X_FORWARDED_HOST, client::host(self.request)), (X_FORWARDED_PROTO, scheme)]
        {
            if !headers.contains_key(&name) {
                set(&mut headers, name, value);
            }
        }
        headers
    }
}

fn relay(body: Incoming, patience: Duration) -> Body {
    Body::chunks(stream::try_unfold(body, move |mut body| async move {
        while let Some(frame) = tokio::time::timeout(patience, body.frame()).await? {
            if let Ok(chunk) = frame.map_err(io::Error::other)?.into_data() {
                return Ok(Some((chunk, body)));
            }
        }
        Ok(None)
    }))
}
