//! The head that a program prints before its body (RFC 3875, section 6).

use hyper::header::{CONTENT_LENGTH, CONTENT_TYPE, HeaderName, HeaderValue, LOCATION};
use hyper::{HeaderMap, StatusCode};

pub(super) const MAX_HEAD_BYTES: usize = 64 << 10;
const MAX_HEADERS: usize = 100;

#[derive(Debug)]
pub(super) enum Head {
    Document {
        status: StatusCode,
        headers: HeaderMap,
        length: Option<u64>,
    },
    /// The server is to answer as it would for this path.
    LocalRedirect(String),
}

/// Each reads on from the program's name.
#[derive(Debug, thiserror::Error)]
pub(super) enum BadHead {
    #[error("printed something other than lines of `Name: value` and an empty line ({0})")]
    Syntax(#[from] httparse::Error),
    #[error("printed a head of over {} KiB", MAX_HEAD_BYTES >> 10)]
    TooLarge,
    #[error("printed a head with no Content-Type, Location or Status")]
    Empty,
    #[error("printed a Status that is not one number from 200 to 599")]
    Status,
    #[error("printed a Content-Length that is not one number")]
    Length,
}

/// Gives the head and its size in bytes, or `None` if there is more of it to come.
pub(super) fn parse(output: &[u8]) -> Result<Option<(Head, usize)>, BadHead> {
    let mut lines = [httparse::EMPTY_HEADER; MAX_HEADERS];
    let start = &output[..output.len().min(MAX_HEAD_BYTES)];
    let httparse::Status::Complete((size, lines)) = httparse::parse_headers(start, &mut lines)?
    else {
        return if output.len() < MAX_HEAD_BYTES { Ok(None) } else { Err(BadHead::TooLarge) };
    };
    let mut headers = HeaderMap::new();
    for line in lines {
        let name = HeaderName::try_from(line.name).map_err(|_| httparse::Error::HeaderName)?;
        let value = HeaderValue::try_from(line.value).map_err(|_| httparse::Error::HeaderValue)?;
        headers.append(name, value);
    }
    Ok(Some((interpret(headers)?, size)))
}

fn interpret(mut headers: HeaderMap) -> Result<Head, BadHead> {
    // With any other header, such as a cookie, the redirect must reach the client.
    if headers.len() == 1
        && let Some(location) = only_value(&headers, "location")
        && location.starts_with('/')
        && !location.starts_with("//")
    {
        return Ok(Head::LocalRedirect(location.to_owned()));
    }
    let status = if headers.contains_key("status") {
        only_value(&headers, "status").and_then(status_code).ok_or(BadHead::Status)?
    } else if headers.contains_key(LOCATION) {
        StatusCode::FOUND
    } else if headers.contains_key(CONTENT_TYPE) {
        StatusCode::OK
    } else {
        return Err(BadHead::Empty);
    };
    headers.remove("status");
    let mut length = None;
    if headers.contains_key(CONTENT_LENGTH) {
        let number = only_value(&headers, "content-length").and_then(|text| text.parse().ok());
        let number: u64 = number.ok_or(BadHead::Length)?;
        headers.insert(CONTENT_LENGTH, number.into());
        length = Some(number);
    }
    Ok(Head::Document { status, headers, length })
}

/// `None` if the header is absent, repeated or not text.
fn only_value<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    let mut values = headers.get_all(name).iter();
    let first = values.next().filter(|_| values.next().is_none())?;
    str::from_utf8(first.as_bytes()).ok()
}

/// From text such as `404 Not Found`.
fn status_code(text: &str) -> Option<StatusCode> {
    let status: StatusCode = text.split_ascii_whitespace().next()?.parse().ok()?;
    (200..600).contains(&status.as_u16()).then_some(status)
}
