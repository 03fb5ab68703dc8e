//! Headers on their way between hyper and a worker, and the ones that the front owns.

use super::body::Body;
use crate::failure::{Failure, Fault};
use hyper::header::{CONTENT_LENGTH, CONTENT_TYPE, HeaderMap, HeaderName, HeaderValue};
use hyper::{Response, StatusCode};
use rex_protocol::{Head, HeaderBlock};

pub(crate) fn block_of(headers: &HeaderMap) -> HeaderBlock {
    let mut block = HeaderBlock::with_capacity(headers.len() * 48);
    headers.iter().for_each(|(name, value)| block.push(name.as_str(), value.as_bytes()));
    block
}

/// Leaves out the headers that describe the connection or the body's framing.
pub(crate) fn header_map(block: &HeaderBlock) -> Result<HeaderMap, Failure> {
    let mut headers = HeaderMap::with_capacity(if block.byte_len() == 0 { 0 } else { 6 });
    for (name, value) in block.iter().filter(|(name, _)| !is_the_fronts(name)) {
        let appended = (HeaderName::from_bytes(name).ok())
            .zip(HeaderValue::from_bytes(value).ok())
            .and_then(|(name, value)| headers.try_append(name, value).ok());
        if appended.is_none() {
            let name = String::from_utf8_lossy(name);
            return Err(Fault::Script.because(format!("the header {name:?} cannot be sent")));
        }
    }
    Ok(headers)
}

fn is_the_fronts(name: &[u8]) -> bool {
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

/// For text that the front itself composed, and that therefore is a valid value.
pub(super) fn set(headers: &mut HeaderMap, name: HeaderName, text: impl Into<String>) {
    if let Ok(value) = HeaderValue::try_from(text.into()) {
        headers.insert(name, value);
    }
}

/// Takes the body from an answer that may not have one.
pub(super) fn finish(response: &mut Response<Body>, head_only: bool) {
    if matches!(response.status(), StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED) {
        *response.body_mut() = Body::default();
    } else if head_only {
        if let Some(length) = std::mem::take(response.body_mut()).as_whole().map(|it| it.len()) {
            response.headers_mut().entry(CONTENT_LENGTH).or_insert(length.into());
        } else {
            *response.body_mut() = Body::chunks(futures_util::stream::empty());
        }
    }
}
