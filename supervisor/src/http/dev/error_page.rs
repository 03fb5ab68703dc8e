//! The page that shows a browser why its request failed.

use super::excerpt;
use crate::http::body::Body;
use crate::http::headers::typed;
use hyper::Response;
use hyper::header::ACCEPT;
use hyper::http::request::Parts;
use rex_engine::entropy::RequestId;
use rex_engine::failure::{Cause, Failure};
use rex_http::html::escape as escape_html;

pub(super) fn wants_page(request: &Parts) -> bool {
    let accept = request.headers.get(ACCEPT).and_then(|accept| accept.to_str().ok());
    accept.is_some_and(|accept| accept.contains("text/html"))
}

/// `None` for a client that is no browser.
pub(in crate::http) fn error_page(
    failure: &Failure,
    id: RequestId,
    request: &Parts,
) -> Option<Response<Body>> {
    if !wants_page(request) {
        return None;
    }
    let (status, code) = failure.code.status_and_code();
    let (message, source) = match &failure.cause {
        Cause::Text(text) => match text.split_once('\n') {
            Some((first, rest)) => {
                (escape_html(first), format!("<pre>{}</pre>", excerpt::to_html(rest)))
            }
            None => (escape_html(text), String::new()),
        },
        Cause::Script(at) => {
            let file = escape_html(&at.file);
            let excerpt = excerpt::to_html(&at.excerpt);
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
