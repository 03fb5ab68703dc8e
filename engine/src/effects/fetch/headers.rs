//! The headers that belong to one connection, and so are never passed on.

use crate::compression::list_items;
use hyper::HeaderMap;
use hyper::header::{
    self, CONNECTION, CONTENT_LENGTH, COOKIE, HeaderName, HeaderValue, TRANSFER_ENCODING,
};

fn is_hop_by_hop(name: &HeaderName) -> bool {
    matches!(
        *name,
        header::CONNECTION
            | header::PROXY_AUTHENTICATE
            | header::PROXY_AUTHORIZATION
            | header::TE
            | header::TRAILER
            | header::TRANSFER_ENCODING
            | header::UPGRADE
    ) || matches!(name.as_str(), "keep-alive" | "proxy-connection")
}

pub fn drop_hop_by_hop(headers: &mut HeaderMap) {
    let mut names: Vec<_> = headers.keys().filter(|name| is_hop_by_hop(name)).cloned().collect();
    if names.is_empty() {
        return;
    }
    // Beside a transfer encoding, a length describes nothing.
    if names.contains(&TRANSFER_ENCODING) {
        names.push(CONTENT_LENGTH);
    }
    let listed = list_items(headers, &CONNECTION).filter(|&item| item != "keep-alive");
    names.extend(listed.filter_map(|item| item.parse::<HeaderName>().ok()));
    for name in names {
        // A client must not be able to strike out what a trusted proxy has said about it.
        if !name.as_str().starts_with("x-forwarded-") {
            headers.remove(name);
        }
    }
}

/// HTTP/2 clients send each cookie apart. HTTP/1.1 allows only one line, and scripts expect one.
pub fn join_cookies(headers: &mut HeaderMap) {
    if headers.get_all(COOKIE).iter().nth(1).is_none() {
        return;
    }
    let cookies: Vec<_> = headers.get_all(COOKIE).iter().map(HeaderValue::as_bytes).collect();
    if let Ok(line) = HeaderValue::from_bytes(&cookies.join(&b"; "[..])) {
        headers.insert(COOKIE, line);
    }
}
