//! Hosts, addresses and networks, as settings spell them.

use ipnet::IpNet;
use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;

/// The longest name that DNS allows.
pub(crate) const MAX_HOST_LEN: usize = 253;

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

/// A name or address to listen on. IPv6 loses its brackets.
pub(crate) fn host(text: &str) -> Result<String, String> {
    let bare = unbracketed(text);
    if bare.parse::<IpAddr>().is_ok() || is_host_name(bare) {
        Ok(bare.into())
    } else {
        Err(format!("expected an address or a host name, without a port, not {text:?}"))
    }
}

pub(crate) fn host_and_port(text: &str) -> Result<String, String> {
    match split_port(text) {
        Some((name, _)) if host(name).is_ok() => Ok(text.into()),
        _ => Err(format!("expected HOST:PORT, such as \"127.0.0.1:9090\", not {text:?}")),
    }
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
