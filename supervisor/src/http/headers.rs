//! Converts headers between hyper's form and the workers', and builds responses.

use super::body::Body;
use hyper::header::{
    CONTENT_LENGTH, CONTENT_TYPE, HeaderMap, HeaderName, HeaderValue, SET_COOKIE, VARY,
};
use hyper::{Response, StatusCode};
use rex_engine::compression::list_items;
use rex_engine::failure::{ErrorCode, Failure};
use rex_protocol::{Head, HeaderBlock};

pub(crate) fn block_of(headers: &HeaderMap) -> HeaderBlock {
    let mut block = HeaderBlock::with_capacity(headers.len() * 48);
    for (name, value) in headers {
        block.push(name.as_str(), value.as_bytes());
    }
    block
}

/// Leaves out the headers that describe the connection or the body's framing. Values are trimmed,
/// since HTTP/2 clients refuse one that starts or ends with a space.
pub(crate) fn header_map(block: &HeaderBlock) -> Result<HeaderMap, Failure> {
    let mut headers = HeaderMap::with_capacity(if block.byte_len() == 0 { 0 } else { 6 });
    for (name, value) in block.iter().filter(|(name, _)| !is_set_by_server(name)) {
        let appended = (HeaderName::from_bytes(name).ok())
            .zip(HeaderValue::from_bytes(value.trim_ascii()).ok())
            .and_then(|(name, value)| headers.try_append(name, value).ok());
        if appended.is_none() {
            let name = String::from_utf8_lossy(name);
            return Err(ErrorCode::Script.because(format!("the header {name:?} cannot be sent")));
        }
    }
    Ok(headers)
}

fn is_set_by_server(name: &[u8]) -> bool {
    matches!(
        name,
        b"content-length"
            | b"connection"
            | b"keep-alive"
            | b"proxy-connection"
            | b"te"
            | b"trailer"
            | b"transfer-encoding"
            | b"upgrade"
    )
}

pub(super) fn response_of(head: &Head, body: Body) -> Result<Response<Body>, Failure> {
    let mut response = Response::new(body);
    *response.status_mut() = StatusCode::from_u16(head.status).unwrap_or_default();
    *response.headers_mut() = header_map(&head.headers)?;
    Ok(response)
}

pub(crate) fn typed(status: u16, content_type: &'static str, body: Body) -> Response<Body> {
    let mut response = Response::new(body);
    *response.status_mut() = StatusCode::from_u16(status).unwrap_or_default();
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    response
}

/// Only for text that the server composed itself: an invalid value is left out.
pub(super) fn set(headers: &mut HeaderMap, name: HeaderName, text: impl Into<String>) {
    if let Ok(value) = HeaderValue::try_from(text.into()) {
        headers.insert(name, value);
    }
}

/// The CORS headers and `vary`. Without them, a browser hides a failure from the page.
pub(super) fn failure_headers(headers: &HeaderMap) -> HeaderMap {
    let mut kept = HeaderMap::new();
    for (name, value) in headers {
        if rex_http::headers::survives_failure(name.as_str()) {
            kept.append(name, value.clone());
        }
    }
    kept
}

/// Leaves `vary` on one line, which is all that some caches read.
pub(super) fn add_vary(headers: &mut HeaderMap, name: &str) {
    let mut line = String::new();
    let mut is_listed = name.is_empty();
    for listed in list_items(headers, &VARY) {
        is_listed |= listed.eq_ignore_ascii_case(name);
        line.extend([listed, ", "]);
    }
    if !is_listed {
        set(headers, VARY, line + name);
    }
}

/// nginx holds an answer back until its buffer is full, unless it is told not to.
pub(super) fn forbid_proxy_buffering(headers: &mut HeaderMap) {
    let name = HeaderName::from_static("x-accel-buffering");
    headers.entry(name).or_insert(HeaderValue::from_static("no"));
}

/// `None` for a stream that has no `content-length`.
pub(super) fn body_length(response: &Response<Body>) -> Option<u64> {
    match response.body().as_whole() {
        Some(whole) => Some(whole.len() as u64),
        None => response.headers().get(CONTENT_LENGTH)?.to_str().ok()?.parse().ok(),
    }
}

/// Removes the body of a 204, a 304, and the answer to a HEAD request, which keeps its length.
pub(super) fn strip_forbidden_body(response: &mut Response<Body>, is_head_request: bool) {
    if matches!(response.status(), StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED) {
        *response.body_mut() = Body::default();
        response.headers_mut().remove(CONTENT_LENGTH);
    } else if is_head_request {
        if let Some(length) = std::mem::take(response.body_mut()).as_whole().map(|it| it.len()) {
            response.headers_mut().entry(CONTENT_LENGTH).or_insert(length.into());
        } else {
            *response.body_mut() = Body::chunks(futures_util::stream::empty());
        }
    }
}

/// The scripts' headers replace an upstream's or a program's, except for the two that only add up.
pub(super) fn merge_own(upstream: &mut HeaderMap, own: &HeaderMap) {
    for name in own.keys().filter(|&name| name != SET_COOKIE && name != VARY) {
        upstream.remove(name);
    }
    for (name, value) in own {
        if name == VARY {
            for varied in String::from_utf8_lossy(value.as_bytes()).split(',') {
                add_vary(upstream, varied.trim());
            }
        } else {
            upstream.try_append(name, value.clone()).ok();
        }
    }
}
