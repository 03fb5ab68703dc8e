//! The headers that belong to one connection, and so are never passed on.

use hyper::HeaderMap;
use hyper::header::{CONNECTION, CONTENT_LENGTH, COOKIE, HeaderValue, TRANSFER_ENCODING};

const HOP_BY_HOP: [&str; 9] = [
    "connection",
    "keep-alive",
    "proxy-authenticate",
    "proxy-authorization",
    "proxy-connection",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
];

pub(super) fn drop_hop_by_hop(headers: &mut HeaderMap) {
    // Beside a transfer encoding, a length describes nothing.
    if headers.contains_key(TRANSFER_ENCODING) {
        headers.remove(CONTENT_LENGTH);
    }
    let lines: Vec<_> = headers.get_all(CONNECTION).iter().cloned().collect();
    for line in lines {
        for name in String::from_utf8_lossy(line.as_bytes()).to_ascii_lowercase().split(',') {
            // A client must not be able to strike out what this server says about it.
            if !name.trim().starts_with("x-forwarded-") {
                headers.remove(name.trim());
            }
        }
    }
    for name in HOP_BY_HOP {
        headers.remove(name);
    }
}

/// HTTP/2 clients send each cookie apart; HTTP/1.1 allows only one line.
pub(super) fn join_cookies(headers: &mut HeaderMap) {
    let cookies: Vec<_> = headers.get_all(COOKIE).iter().map(HeaderValue::as_bytes).collect();
    if cookies.len() > 1
        && let Ok(line) = HeaderValue::from_bytes(&cookies.join(&b"; "[..]))
    {
        headers.remove(COOKIE);
        headers.insert(COOKIE, line);
    }
}
