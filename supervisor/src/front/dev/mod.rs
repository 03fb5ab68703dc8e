//! `--dev`: an error page that shows the cause, and pages that refresh when a file is saved.

use super::body::{Body, Endless};
use super::headers::typed;
use super::subscriber::event_stream;
use crate::effects::Hub;
use crate::entropy::RequestId;
use crate::failure::{Cause, Failure};
use hyper::header::{ACCEPT, CONTENT_ENCODING, CONTENT_TYPE, ETAG, LAST_MODIFIED};
use hyper::http::request::Parts;
use hyper::{Response, StatusCode};
use rex_worker::escape_html;
use std::sync::Arc;

// Names that start with a dot are private, so no file of a project can claim these.
const SCRIPT_PATH: &str = "/.rex/refresh.js";
const EVENTS_PATH: &str = "/.rex/changes";
const CHANNEL: &str = "changes";

/// The pages that are open in a browser.
#[derive(Default)]
pub(crate) struct Browsers(Arc<Hub>);

impl Browsers {
    pub(crate) fn refresh(&self) {
        self.0.deliver(CHANNEL, r#"{"error":null}"#);
    }

    /// The old code still serves, so a refresh would hide the mistake.
    pub(crate) fn show_error(&self, error: &str) {
        self.0.deliver(CHANNEL, &serde_json::json!({ "error": error }).to_string());
    }

    pub(crate) fn close(&self) {
        self.0.close();
    }

    pub(super) fn answer(&self, request: &Parts) -> Option<Response<Body>> {
        let (content_type, body) = match request.uri.path() {
            SCRIPT_PATH => ("text/javascript", Body::whole(include_str!("refresh.js"))),
            EVENTS_PATH => ("text/event-stream", event_stream(self.0.subscribe(CHANNEL.into()))),
            _ => return None,
        };
        let mut response = typed(200, content_type, body);
        if response.body().as_whole().is_none() {
            response.extensions_mut().insert(Endless);
        }
        Some(response)
    }
}

/// Adds the refresh script to a whole HTML page. It is a file so as to pass a `'self'` policy.
pub(super) fn with_refresh(mut response: Response<Body>) -> Response<Body> {
    let headers = response.headers();
    let is_page =
        headers.get(CONTENT_TYPE).is_some_and(|it| it.as_bytes().starts_with(b"text/html"))
            && !headers.contains_key(CONTENT_ENCODING)
            && response.status() != StatusCode::PARTIAL_CONTENT;
    if let Some(page) = response.body().as_whole().filter(|_| is_page) {
        let tag = format!("\n<script src=\"{SCRIPT_PATH}\"></script>\n");
        *response.body_mut() = Body::whole([page, tag.as_bytes()].concat());
    }
    // Without validators, a browser doesn't keep showing a stylesheet that has been edited.
    response.headers_mut().remove(ETAG);
    response.headers_mut().remove(LAST_MODIFIED);
    response
}

/// `None` for a client that is no browser.
pub(super) fn error_page(
    failure: &Failure,
    id: RequestId,
    request: &Parts,
) -> Option<Response<Body>> {
    request.headers.get(ACCEPT)?.to_str().ok().filter(|accept| accept.contains("text/html"))?;
    let (status, code) = failure.fault.status_and_code();
    let (message, source) = match &failure.cause {
        Cause::Text(text) => (escape_html(text), String::new()),
        Cause::Script(at) => {
            let (file, excerpt) = (escape_html(&at.file), escape_html(&at.excerpt));
            let source = format!("<h2>{file}:{}:{}</h2><pre>{excerpt}</pre>", at.line, at.column);
            (escape_html(&at.message), source)
        }
    };
    let header_row = |(name, value): (&hyper::header::HeaderName, &hyper::header::HeaderValue)| {
        let value = escape_html(&String::from_utf8_lossy(value.as_bytes()));
        format!("<tr><th>{}<td>{value}", escape_html(name.as_str()))
    };
    let page = format!(
        include_str!("error.html"),
        status = status,
        code = code,
        message = message,
        source = source,
        request = escape_html(&format!("{} {}", request.method, request.uri)),
        headers = request.headers.iter().map(header_row).collect::<String>(),
        id = id,
    );
    Some(typed(status, "text/html; charset=utf-8", Body::whole(page)))
}
