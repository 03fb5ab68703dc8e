//! Who a request is from, and which host it is for.

use super::connection::Peer;
use hyper::header::{HOST, HeaderMap, HeaderName};
use hyper::http::request::Parts;
use ipnet::IpNet;
use std::borrow::Cow;
use std::net::{IpAddr, SocketAddr};

pub(super) const X_FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");

/// With its port, if the client sent one.
pub(super) fn host(request: &Parts) -> &str {
    match request.uri.authority() {
        Some(authority) => authority.as_str().rsplit('@').next().unwrap_or_default(),
        None => request.headers.get(HOST).and_then(|host| host.to_str().ok()).unwrap_or_default(),
    }
}

pub(super) fn domain(host: &str) -> Cow<'_, str> {
    let name = rex_config::without_port(host);
    match name.bytes().any(|byte| byte.is_ascii_uppercase()) {
        true => Cow::Owned(name.to_ascii_lowercase()),
        false => Cow::Borrowed(name),
    }
}

pub(super) fn is_trusted(ip: IpAddr, proxies: &[IpNet]) -> bool {
    proxies.iter().any(|network| network.contains(&ip))
}

/// Walks `X-Forwarded-For` from the right for as long as a trusted proxy is speaking, since the
/// client can write whatever it likes on the left.
pub(super) fn ip<'a>(peer: &'a Peer, headers: &HeaderMap, proxies: &[IpNet]) -> Cow<'a, str> {
    if !is_trusted(peer.ip, proxies) {
        return Cow::Borrowed(&peer.ip_text);
    }
    let lines = headers.get_all(X_FORWARDED_FOR).into_iter().rev();
    let hops = lines.flat_map(|line| line.as_bytes().rsplit(|&byte| byte == b','));
    let mut client = peer.ip;
    for hop in hops.map_while(address) {
        client = hop;
        if !is_trusted(hop, proxies) {
            break;
        }
    }
    Cow::Owned(client.to_string())
}

fn address(hop: &[u8]) -> Option<IpAddr> {
    let text = str::from_utf8(hop).ok()?.trim();
    let with_port = || text.parse::<SocketAddr>().ok().map(|address| address.ip());
    Some(text.trim_matches(['[', ']']).parse().ok().or_else(with_port)?.to_canonical())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn seen(peer: &str, lines: &[&str]) -> String {
        let headers = lines.iter().map(|line| (X_FORWARDED_FOR, line.parse().unwrap())).collect();
        let peer = Peer::new(peer.parse().unwrap(), false);
        ip(&peer, &headers, &["10.0.0.0/8".parse().unwrap()]).into_owned()
    }

    #[test]
    fn client_is_the_nearest_hop_that_is_not_a_trusted_proxy() {
        assert_eq!(seen("192.0.2.1", &["203.0.113.9"]), "192.0.2.1");
        assert_eq!(seen("10.0.0.1", &[]), "10.0.0.1");
        assert_eq!(seen("::ffff:10.0.0.1", &["1.1.1.1, 203.0.113.9", "10.0.0.2"]), "203.0.113.9");
        assert_eq!(seen("10.0.0.1", &["[2001:db8::1]:4711"]), "2001:db8::1");
        assert_eq!(seen("10.0.0.1", &["1.1.1.1, <script>, 10.0.0.2"]), "10.0.0.2");
    }

    #[test]
    fn domain_has_no_port_and_no_capitals() {
        let domains = ["A.test:80", "[::1]:80", "[::1]"].map(domain);
        assert_eq!(domains, ["a.test", "[::1]", "[::1]"]);
    }
}
