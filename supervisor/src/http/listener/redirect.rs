//! The plain port beside an HTTPS one. It sends clients there, and answers a certificate authority.

use crate::http::body::Body;
use crate::http::client::{self, Peer};
use crate::http::connection::Service;
use crate::http::headers::{set, typed};
use crate::site::tls::Certificates;
use futures_util::future::BoxFuture;
use hyper::body::Incoming;
use hyper::header::LOCATION;
use hyper::{Request, Response};
use rex_config::HTTPS_PORT;
use std::sync::Arc;

const TEXT: &str = "text/plain; charset=utf-8";

pub(crate) struct RedirectToHttps {
    certificates: Arc<Certificates>,
    /// As it follows a host in a URL.
    port: String,
}

impl RedirectToHttps {
    pub(crate) fn new(certificates: Arc<Certificates>, port: u16) -> Self {
        let port = if port == HTTPS_PORT { String::new() } else { format!(":{port}") };
        Self { certificates, port }
    }
}

impl Service for RedirectToHttps {
    fn answer(
        self: Arc<Self>,
        request: Request<Incoming>,
        _: Arc<Peer>,
    ) -> BoxFuture<'static, Response<Body>> {
        Box::pin(self.respond_to(request))
    }
}

impl RedirectToHttps {
    async fn respond_to(self: Arc<Self>, request: Request<Incoming>) -> Response<Body> {
        let (head, _) = request.into_parts();
        let domain = client::domain(client::host(&head));
        if client::check_host(&head).is_err() || domain.is_empty() {
            return typed(400, TEXT, Body::whole("the request names no host\n"));
        }
        if let Some(answer) = self.certificates.answer_challenge(&domain, head.uri.path()).await {
            return typed(200, TEXT, Body::whole(answer));
        }
        let target = head.uri.path_and_query().map(|target| target.as_str());
        let target = target.filter(|target| target.starts_with('/')).unwrap_or("/");
        // Unlike a 301, it keeps the method and the body.
        let mut response = typed(308, TEXT, Body::whole(""));
        set(response.headers_mut(), LOCATION, format!("https://{domain}{}{target}", self.port));
        response
    }
}
