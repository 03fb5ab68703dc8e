//! The headers that an upstream gets.

use crate::http::client::{self, Peer, X_FORWARDED_FOR, X_FORWARDED_HOST};
use crate::http::headers::{header_map, set};
use hyper::header::{HOST, HeaderMap, HeaderName, HeaderValue};
use hyper::http::request::Parts;
use rex_engine::effects::fetch::drop_hop_by_hop;
use rex_engine::failure::Failure;
use rex_protocol::Proxy;

const X_FORWARDED_PROTO: HeaderName = HeaderName::from_static("x-forwarded-proto");

/// Frameworks believe these about the client or the original URL, as they do `x-forwarded-*`.
const PROXY_CLAIMS: &[&str] = &[
    "cf-connecting-ip",
    "cf-visitor",
    "client-ip",
    "cloudfront-forwarded-proto",
    "cloudfront-viewer-address",
    "fastly-client-ip",
    "fly-client-ip",
    "forwarded",
    "forwarded-for",
    "front-end-https",
    "true-client-ip",
    "x-client-ip",
    "x-cluster-client-ip",
    "x-envoy-external-address",
    "x-forwarded",
    "x-original-forwarded-for",
    "x-original-host",
    "x-original-uri",
    "x-original-url",
    "x-real-ip",
    "x-rewrite-url",
    "x-scheme",
    "x-script-name",
    "x-url-scheme",
];

/// In order: the client's headers, less what it may not say; this server's own; the script's.
pub(super) fn for_upstream(
    request: &Parts,
    peer: &Peer,
    is_trusted: bool,
    proxy: &Proxy,
) -> Result<HeaderMap, Failure> {
    let from_script = header_map(&proxy.request_headers)?;
    let mut headers = request.headers.clone();
    drop_hop_by_hop(&mut headers);
    headers.remove(HOST);
    remove_where(&mut headers, |name| {
        // A CGI upstream would take `proxy` for its HTTP_PROXY.
        name == "proxy" || (!is_trusted && is_proxy_claim(name))
    });

    let earlier = headers.get_all(X_FORWARDED_FOR).into_iter().filter_map(|it| it.to_str().ok());
    let mut hops = earlier.fold(String::new(), |hops, line| hops + line + ", ");
    hops += &peer.ip_text;
    set(&mut headers, X_FORWARDED_FOR, hops);
    if !headers.contains_key(X_FORWARDED_HOST) {
        set(&mut headers, X_FORWARDED_HOST, client::host(request));
    }
    let scheme = if peer.secure { "https" } else { "http" };
    headers.entry(X_FORWARDED_PROTO).or_insert(HeaderValue::from_static(scheme));

    let set_names = from_script.keys().map(HeaderName::as_str);
    for replaced in set_names.chain(proxy.removed_headers.iter().map(String::as_str)) {
        remove_where(&mut headers, |name| is_spelling_of(name, replaced));
    }
    headers.extend(from_script);
    Ok(headers)
}

fn is_proxy_claim(name: &str) -> bool {
    let prefix = "x-forwarded-";
    name.get(..prefix.len()).is_some_and(|start| is_spelling_of(start, prefix))
        || PROXY_CLAIMS.iter().any(|claim| is_spelling_of(name, claim))
}

/// CGI and its heirs can't tell `x_user` from `x-user`, so the one could stand in for the other.
fn is_spelling_of(name: &str, other: &str) -> bool {
    let dashed = |byte| if byte == b'_' { b'-' } else { byte };
    name.len() == other.len() && name.bytes().map(dashed).eq(other.bytes().map(dashed))
}

fn remove_where(headers: &mut HeaderMap, is_unwanted: impl Fn(&str) -> bool) {
    let names: Vec<_> = headers.keys().filter(|name| is_unwanted(name.as_str())).cloned().collect();
    for name in names {
        headers.remove(name);
    }
}
