//! Hosts, addresses and networks, as settings spell them.

use ipnet::IpNet;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::path::Path;
use std::str::FromStr;

/// The longest name that DNS allows.
pub(crate) const MAX_HOST_LEN: usize = 253;

const UNIX: &str = "unix:";

/// One entry of `[fetch] allow_private`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum PrivateTarget {
    /// A CIDR or a bare address, on any port.
    Network(IpNet),
    /// One address, on one port.
    Socket(SocketAddr),
    /// Whatever this name (in lower case) resolves to, on one port or on any.
    Host { name: String, port: Option<u16> },
}

impl FromStr for PrivateTarget {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if let Ok(network) = network(text) {
            return Ok(Self::Network(network));
        }
        if let Ok(socket) = text.parse() {
            return Ok(Self::Socket(socket));
        }
        let (name, port) = split_port(text).map_or((text, None), |(name, port)| (name, Some(port)));
        let name = name.strip_suffix('.').unwrap_or(name);
        if is_host_name(name) {
            Ok(Self::Host { name: name.to_ascii_lowercase(), port })
        } else {
            Err(format!("expected a host, a host:port pair or a CIDR, not {text:?}"))
        }
    }
}

/// A CIDR, or a bare address as the network of itself alone.
pub(crate) fn network(text: &str) -> Result<IpNet, String> {
    text.parse()
        .or_else(|_| unbracketed(text).parse::<IpAddr>().map(IpNet::from))
        .map_err(|_| format!("expected an address or a CIDR such as \"10.0.0.0/8\", not {text:?}"))
}

/// The socket's path, if a listening host or address is `unix:PATH`.
pub fn unix_path(address: &str) -> Option<&Path> {
    address.strip_prefix(UNIX).filter(|path| !path.is_empty()).map(Path::new)
}

/// Joins the path of a `unix:PATH` address to `folder`. Any other address stays as it is.
pub(crate) fn anchor_address(address: &mut String, folder: &Path) {
    if let Some(path) = unix_path(address) {
        *address = format!("{UNIX}{}", folder.join(path).display());
    }
}

/// A name, an address or `unix:PATH`. IPv6 loses its brackets.
pub(crate) fn listening_host(text: &str) -> Result<String, String> {
    if unix_path(text).is_some() {
        Ok(text.into())
    } else if is_host(text) {
        Ok(unbracketed(text).into())
    } else {
        Err(format!(
            "expected an address or a host name, without a port, or unix:PATH, not {text:?}"
        ))
    }
}

/// `HOST:PORT` or `unix:PATH`.
pub(crate) fn listening_address(text: &str) -> Result<String, String> {
    if unix_path(text).is_some() || split_port(text).is_some_and(|(host, _)| is_host(host)) {
        Ok(text.into())
    } else {
        Err(format!("expected HOST:PORT, such as \"127.0.0.1:9090\", or unix:PATH, not {text:?}"))
    }
}

/// Whether a listening host is `localhost` or a loopback address.
pub(crate) fn is_loopback(host: &str) -> bool {
    host.eq_ignore_ascii_case("localhost")
        || unbracketed(host).parse::<IpAddr>().is_ok_and(|ip| ip.to_canonical().is_loopback())
}

/// Checks one of `trusted_origins`, and spells it as a browser sends it.
pub(crate) fn origin(text: &str) -> Result<String, String> {
    let origin = text.strip_suffix('/').unwrap_or(text).to_ascii_lowercase();
    let spelled = origin.split_once("://").and_then(|(scheme, authority)| {
        let (host, port) = split_port(authority).map_or((authority, None), |it| (it.0, Some(it.1)));
        let is_default = matches!((scheme, port), ("http", Some(80)) | ("https", Some(443)));
        (is_host_name(scheme) && is_host(host))
            .then(|| format!("{scheme}://{}", if is_default { host } else { authority }))
    });
    spelled.or_else(|| (text == "*").then(|| text.into())).ok_or_else(|| {
        format!(
            "expected an origin with no path, such as \"https://pay.example.com\", or \"*\", \
             not {text:?}"
        )
    })
}

fn is_host(text: &str) -> bool {
    let bare = unbracketed(text);
    bare.parse::<IpAddr>().is_ok() || is_host_name(bare)
}

/// `None` when there is no port. The end of a bare IPv6 address is not one.
pub(crate) fn split_port(text: &str) -> Option<(&str, u16)> {
    let (host, port) = text.rsplit_once(':')?;
    let port = port.parse().ok()?;
    (host.ends_with(']') || !host.contains(':')).then_some((host, port))
}

pub(crate) fn is_host_name(text: &str) -> bool {
    let allowed = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_');
    text.len() <= MAX_HOST_LEN
        && text.split('.').all(|label| !label.is_empty() && label.bytes().all(allowed))
}

pub(crate) fn unbracketed(text: &str) -> &str {
    text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(text)
}

/// Checks one of a site's `domains`, and spells it the way that hosts are compared with it.
pub(crate) fn domain_pattern(text: &str) -> Result<String, String> {
    if let Ok(address) = unbracketed(text).parse::<Ipv6Addr>() {
        return Ok(format!("[{address}]"));
    }
    let domain = text.strip_suffix('.').unwrap_or(text);
    if text == "*" || is_host_name(domain.strip_prefix("*.").unwrap_or(domain)) {
        Ok(domain.to_ascii_lowercase())
    } else if text.is_ascii() {
        Err(format!(
            "{text:?} is not a domain; write \"example.com\", \"*.example.com\" or \"*\", \
             with no scheme or port"
        ))
    } else {
        Err(format!("write {text:?} in its ASCII form (xn--…), which is what clients send"))
    }
}
