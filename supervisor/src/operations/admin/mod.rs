//! The admin listener: health, status, metrics, traces, reload, upgrade, and a live page.

mod page;
mod prometheus;
mod reading;
mod status;
mod traces;

use crate::http::{Body, Peer, Service, typed};
use crate::operations::upgrade::Upgrader;
use crate::site::Site;
use crate::site::reload::Reloader;
use crate::site::server::Server;
use crate::site::tls::CertificateStatus;
use futures_util::future::BoxFuture;
use hyper::body::Incoming;
use hyper::header::{
    ALLOW, CACHE_CONTROL, CONTENT_SECURITY_POLICY, HOST, HeaderMap, HeaderValue, ORIGIN,
};
use hyper::{Method, Request, Response};
use rex_engine::budget::BudgetStatus;
use serde_json::{Value, json};
use std::net::SocketAddr;
use std::sync::Arc;

const PAGE_POLICY: &str = "default-src 'self'; img-src data:; frame-ancestors 'none'";

pub(crate) struct Admin {
    pub(crate) server: Arc<Server>,
    pub(crate) reloader: Reloader,
    pub(crate) upgrader: Upgrader,
}

impl Service for Admin {
    fn answer(
        self: Arc<Self>,
        request: Request<Incoming>,
        _: Arc<Peer>,
    ) -> BoxFuture<'static, Response<Body>> {
        Box::pin(self.respond_to(request))
    }
}

impl Admin {
    async fn respond_to(self: Arc<Self>, request: Request<Incoming>) -> Response<Body> {
        let reads = matches!(*request.method(), Method::GET | Method::HEAD);
        let host = request.headers().get(HOST).map(|it| String::from_utf8_lossy(it.as_bytes()));
        if self.server.config.admin.is_on_loopback()
            && let Err(failure) = self.server.check_loopback_host(&host.unwrap_or_default())
        {
            let cause = failure.cause.to_string();
            return json_answer(403, &json!({"ok": false, "error": "forbidden", "cause": cause}));
        }
        let mut response = match request.uri().path() {
            "/reload" | "/upgrade" if request.method() != Method::POST => wrong_method("POST"),
            "/reload" | "/upgrade" if is_from_another_origin(request.headers()) => {
                refusal(403, "cross_origin")
            }
            "/reload" => self.reload().await,
            "/upgrade" => self.upgrade().await,
            "/healthz" | "/status" | "/metrics" if !reads => wrong_method("GET, HEAD"),
            "/healthz" => self.health(),
            "/status" => self.status().await,
            "/metrics" => self.metrics().await,
            path if let Some(id) = path.strip_prefix("/traces/") => match reads {
                true => self.trace(id).await,
                false => wrong_method("GET, HEAD"),
            },
            path => match page::file(path) {
                Some(_) if !reads => wrong_method("GET, HEAD"),
                Some((media_type, text)) => typed(200, media_type, Body::whole(text)),
                None => refusal(404, "not_found"),
            },
        };
        let headers = response.headers_mut();
        headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
        headers.insert(CONTENT_SECURITY_POLICY, HeaderValue::from_static(PAGE_POLICY));
        response
    }

    async fn reload(&self) -> Response<Body> {
        match self.reloader.reload().await {
            Ok(()) => {
                let generation = self.server.status().generation;
                json_answer(200, &json!({"ok": true, "generation": generation}))
            }
            Err(cause) => {
                json_answer(422, &json!({"ok": false, "error": "reload_refused", "cause": cause}))
            }
        }
    }

    async fn upgrade(&self) -> Response<Body> {
        match self.upgrader.upgrade().await {
            Ok(pid) => json_answer(200, &json!({"ok": true, "pid": pid})),
            Err(cause) => {
                json_answer(500, &json!({"ok": false, "error": "upgrade_failed", "cause": cause}))
            }
        }
    }

    fn health(&self) -> Response<Body> {
        if self.server.is_shutting_down() {
            refusal(503, "draining")
        } else if self
            .server
            .sites
            .iter()
            .any(|site| site.engine.pool.status().ready_workers() == 0)
        {
            refusal(503, "no_worker_ready")
        } else {
            json_answer(200, &json!({"ok": true}))
        }
    }

    async fn status(&self) -> Response<Body> {
        let sites = &self.server.sites;
        let (readings, traces) = tokio::join!(reading::read_all(sites), traces::latest(sites));
        let has_named_sites = !self.server.config.sites.is_empty();
        let mut status = status::render(&readings, self.budget(), has_named_sites);
        status["certificates"] = json!(self.certificates());
        status["traces"] = traces;
        json_answer(200, &status)
    }

    async fn trace(&self, id: &str) -> Response<Body> {
        match traces::find(&self.server.sites, id).await {
            Ok(Some(trace)) => json_answer(200, &trace),
            Ok(None) => refusal(404, "not_found"),
            Err(cause) => {
                json_answer(503, &json!({"ok": false, "error": "db_unavailable", "cause": cause}))
            }
        }
    }

    async fn metrics(&self) -> Response<Body> {
        let readings = reading::read_all(&self.server.sites).await;
        let text = prometheus::render(&readings, self.budget(), &self.certificates());
        typed(200, "text/plain; version=0.0.4; charset=utf-8", Body::whole(text))
    }

    fn certificates(&self) -> Vec<CertificateStatus> {
        self.server.certificates.iter().flat_map(|it| it.statuses()).collect()
    }

    /// All sites draw on the same one.
    fn budget(&self) -> BudgetStatus {
        let of_site = |site: &Site| site.release().services.budget.budget().status();
        self.server.sites.first().map(of_site).unwrap_or_default()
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
