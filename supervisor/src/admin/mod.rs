//! The admin listener: health, status, metrics, reload, and a live page.

mod prometheus;

use crate::front::{Body, Peer, Service, typed};
use crate::metrics::{LATENCY_BOUNDS_MICROS, Tally};
use crate::reload::Reloader;
use crate::server::Server;
use hyper::body::Incoming;
use hyper::header::{
    ALLOW, CACHE_CONTROL, CONTENT_SECURITY_POLICY, HOST, HeaderMap, HeaderValue, ORIGIN,
};
use hyper::{Method, Request, Response};
use serde_json::{Value, json};
use std::net::SocketAddr;
use std::sync::Arc;

const PAGE_POLICY: &str =
    "default-src 'self'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'";

pub(crate) struct Admin {
    pub(crate) server: Arc<Server>,
    pub(crate) reloader: Reloader,
}

impl Service for Admin {
    async fn answer(self: Arc<Self>, request: Request<Incoming>, _: Arc<Peer>) -> Response<Body> {
        let reads = matches!(*request.method(), Method::GET | Method::HEAD);
        let mut response = match request.uri().path() {
            "/reload" if request.method() != Method::POST => wrong_method("POST"),
            "/reload" if is_from_another_origin(request.headers()) => refusal(403, "cross_origin"),
            "/reload" => self.reload().await,
            "/" | "/page.js" | "/healthz" | "/status" | "/metrics" if !reads => {
                wrong_method("GET, HEAD")
            }
            "/" => typed(200, "text/html; charset=utf-8", Body::whole(include_str!("page.html"))),
            "/page.js" => typed(200, "text/javascript", Body::whole(include_str!("page.js"))),
            "/healthz" => self.health(),
            "/status" => json_answer(200, &self.status()),
            "/metrics" => {
                let text = prometheus::render(&self.server.sites);
                typed(200, "text/plain; version=0.0.4; charset=utf-8", Body::whole(text))
            }
            _ => refusal(404, "not_found"),
        };
        let headers = response.headers_mut();
        headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
        headers.insert(CONTENT_SECURITY_POLICY, HeaderValue::from_static(PAGE_POLICY));
        response
    }
}

impl Admin {
    async fn reload(&self) -> Response<Body> {
        match self.reloader.reload().await {
            Ok(()) => json_answer(
                200,
                &json!({"ok": true, "generation": self.server.status().generation}),
            ),
            Err(cause) => {
                json_answer(422, &json!({"ok": false, "error": "reload_refused", "cause": cause}))
            }
        }
    }

    fn health(&self) -> Response<Body> {
        if self.server.stopping.is_cancelled() {
            refusal(503, "draining")
        } else if self.server.sites.iter().any(|site| site.pool.status().ready_workers() == 0) {
            refusal(503, "no_worker_ready")
        } else {
            json_answer(200, &json!({"ok": true}))
        }
    }

    fn status(&self) -> Value {
        let sites = &self.server.sites;
        let mut by_latency = Tally::default().by_latency;
        for (_, tally) in sites.iter().flat_map(|site| site.metrics.by_pattern()) {
            by_latency.iter_mut().zip(tally.by_latency).for_each(|(sum, count)| *sum += count);
        }
        let mut status = json!(self.server.status());
        status["requests"] = by_latency.iter().sum::<u64>().into();
        status["latency"] = json!({"bounds_micros": LATENCY_BOUNDS_MICROS, "counts": by_latency});
        status["subscribers"] =
            sites.iter().map(|site| site.release().effects.hub.subscribers()).sum::<usize>().into();
        if !self.server.config.sites.is_empty() {
            status["sites"] =
                sites.iter().map(|site| (&site.name, json!(site.pool.status()))).collect();
        }
        status
    }
}

/// Browsers send `origin` with every POST. A page can make a name of its own resolve to this
/// listener, so an origin counts as ours only if it is an address or `localhost`.
fn is_from_another_origin(headers: &HeaderMap) -> bool {
    let text =
        |name| headers.get(name).map(|value: &HeaderValue| value.to_str().unwrap_or_default());
    if matches!(
        headers.get("sec-fetch-site").map(HeaderValue::as_bytes),
        Some(b"cross-site" | b"same-site")
    ) {
        return true;
    }
    let Some(origin) = text(ORIGIN) else { return false };
    let host = text(HOST).unwrap_or_default();
    let is_literal = host.parse::<SocketAddr>().is_ok() || host.starts_with("localhost:");
    !(is_literal && origin.strip_prefix("http://") == Some(host))
}

fn json_answer(status: u16, value: &Value) -> Response<Body> {
    typed(status, "application/json", Body::whole(format!("{value}\n")))
}

fn refusal(status: u16, error: &str) -> Response<Body> {
    json_answer(status, &json!({"ok": false, "error": error}))
}

fn wrong_method(allowed: &'static str) -> Response<Body> {
    let mut response = refusal(405, "method_not_allowed");
    response.headers_mut().insert(ALLOW, HeaderValue::from_static(allowed));
    response
}
