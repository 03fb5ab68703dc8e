//! Who a request is from, and which host it is for.

use hyper::Version;
use hyper::header::{HOST, HeaderMap, HeaderName};
use hyper::http::request::Parts;
use ipnet::IpNet;
use rex_engine::failure::{ErrorCode, Failure};
use std::borrow::Cow;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

pub(super) const X_FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");
pub(super) const X_FORWARDED_HOST: HeaderName = HeaderName::from_static("x-forwarded-host");

/// The other end of a connection.
pub(crate) struct Peer {
    pub(crate) ip: IpAddr,
    /// `ip`, formatted once for all of the connection's requests.
    pub(crate) ip_text: String,
    /// Whether the connection uses TLS.
    pub(crate) secure: bool,
    /// It came by a Unix socket, so it is a proxy on this machine.
    is_local_proxy: bool,
}

impl Peer {
    pub(crate) fn new(ip: IpAddr, secure: bool) -> Self {
        let ip = ip.to_canonical();
        Self { ip, ip_text: ip.to_string(), secure, is_local_proxy: false }
    }

    pub(super) fn on_unix_socket(secure: bool) -> Self {
        Self { is_local_proxy: true, ..Self::new(Ipv4Addr::LOCALHOST.into(), secure) }
    }

    pub(super) fn is_trusted_proxy(&self, proxies: &[IpNet]) -> bool {
        self.is_local_proxy || is_trusted(self.ip, proxies)
    }
}

/// The host that the request names, with its port if the client sent one.
pub(super) fn host(request: &Parts) -> &str {
    match request.uri.authority() {
        Some(authority) => authority.as_str().rsplit('@').next().unwrap_or_default(),
        None => request.headers.get(HOST).and_then(|host| host.to_str().ok()).unwrap_or_default(),
    }
}

/// Scripts put the host into links and keys, so it must be a name or an address, and nothing else.
pub(super) fn check_host(request: &Parts) -> Result<(), Failure> {
    let mut lines = request.headers.get_all(HOST).into_iter();
    let line = lines.next();
    if lines.next().is_some() || (line.is_none() && request.version == Version::HTTP_11) {
        return Err(ErrorCode::BadRequest.because("the request needs exactly one host header"));
    }
    let line_is_valid = line.is_none_or(|line| line.to_str().is_ok_and(is_valid_host));
    let url_is_valid = request.uri.authority().is_none() || is_valid_host(host(request));
    if !line_is_valid || !url_is_valid {
        return Err(ErrorCode::BadRequest.because("the host is not a name or an address"));
    }
    Ok(())
}

fn is_valid_host(host: &str) -> bool {
    let name = rex_config::without_port(host);
    let port = host[name.len()..].trim_start_matches(':');
    let is_name_byte = |byte: u8| byte.is_ascii_alphanumeric() || b"-._~%".contains(&byte);
    let name_is_valid = match name.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
        Some(address) => address.parse::<Ipv6Addr>().is_ok(),
        None => name.bytes().all(is_name_byte),
    };
    name_is_valid && port.bytes().all(|byte| byte.is_ascii_digit())
}

pub(super) fn domain(host: &str) -> Cow<'_, str> {
    let name = rex_config::without_port(host);
    match name.bytes().any(|byte| byte.is_ascii_uppercase()) {
        true => Cow::Owned(name.to_ascii_lowercase()),
        false => Cow::Borrowed(name),
    }
}

fn is_trusted(ip: IpAddr, proxies: &[IpNet]) -> bool {
    proxies.iter().any(|network| network.contains(&ip))
}

/// The client's address: the last one in `X-Forwarded-For` that is not a trusted proxy. Entries
/// further left were written by the client, and can't be believed.
pub(super) fn ip<'a>(peer: &'a Peer, headers: &HeaderMap, proxies: &[IpNet]) -> Cow<'a, str> {
    if !peer.is_trusted_proxy(proxies) {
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

/// Whether the client used HTTPS. A trusted proxy knows that better than the connection does, and of
/// several proxies the first one is the client's.
pub(super) fn is_https(peer: &Peer, headers: &HeaderMap, proxies: &[IpNet]) -> bool {
    let reported = peer.is_trusted_proxy(proxies).then(|| headers.get("x-forwarded-proto"));
    let first = reported.flatten().and_then(|line| line.as_bytes().split(|&it| it == b',').next());
    first.map_or(peer.secure, |scheme| scheme.trim_ascii().eq_ignore_ascii_case(b"https"))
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
