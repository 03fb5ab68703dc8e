//! What the URLs of all databases have in common. A URL parser won't do, since they may name
//! several hosts.
//!
//! No error here repeats a part of its input, which may be a password.

use crate::network::{is_host_name, split_port, unbracketed};
use percent_encoding::percent_decode_str;
use std::fmt;
use std::net::Ipv6Addr;
use std::path::PathBuf;
use std::str::FromStr;

/// A URL, cut up: `SCHEME://CREDENTIALS@HOSTS/PATH?QUERY#FRAGMENT`.
pub(crate) struct Parts<'a> {
    pub(crate) scheme: &'a str,
    credentials: &'a str,
    hosts: &'a str,
    /// With its first slash.
    pub(crate) path: &'a str,
    pub(crate) query: &'a str,
    pub(crate) fragment: Option<&'a str>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Address {
    /// An IPv6 address has no brackets.
    pub host: String,
    pub port: u16,
}

/// The PEM files for a connection to a database.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ClientTls {
    /// The authorities to trust, in place of the system's.
    pub authorities: Option<PathBuf>,
    /// The certificate to show, and its key.
    pub identity: Option<(PathBuf, PathBuf)>,
}

/// A secret setting. `Debug` leaves it out.
#[derive(Clone, PartialEq, Eq)]
pub struct Password(String);

impl<'a> Parts<'a> {
    /// The credentials end at the last `@`, since people paste passwords that hold one. A URL that
    /// was read from a file often has a line end.
    pub(crate) fn of(url: &'a str) -> Self {
        let (scheme, rest) = url.trim().split_once("://").unwrap_or_default();
        let (credentials, rest) = rest.rsplit_once('@').unwrap_or(("", rest));
        let (rest, fragment) = match rest.split_once('#') {
            Some((rest, fragment)) => (rest, Some(fragment)),
            None => (rest, None),
        };
        let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
        let (hosts, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        Self { scheme, credentials, hosts, path, query, fragment }
    }

    pub(crate) fn login(&self) -> Result<(Option<String>, Option<Password>), &'static str> {
        // With one of these, the `@` may as well be in the query, and the host a part of a password.
        if self.credentials.contains(['/', '?', '#']) {
            return Err("percent-encode the password");
        }
        let (user, password) = self.credentials.split_once(':').unwrap_or((self.credentials, ""));
        let user = Some(decoded(user)?).filter(|user| !user.is_empty());
        Ok((user, decoded(password)?.parse().ok()))
    }

    pub(crate) fn addresses(&self, default_port: u16) -> Result<Vec<Address>, &'static str> {
        let address = |text| match split_port(text).unwrap_or((text, default_port)) {
            ("", _) => Err("a host is missing"),
            // The folder of PostgreSQL's Unix socket.
            (host, port)
                if self.scheme.starts_with("postgres") && decoded(host)?.starts_with('/') =>
            {
                Ok(Address { host: decoded(host)?, port })
            }
            (host, port)
                if is_host_name(host.trim_end_matches('.'))
                    || unbracketed(host).parse::<Ipv6Addr>().is_ok() =>
            {
                Ok(Address { host: unbracketed(host).to_owned(), port })
            }
            _ => Err("a host or its port is malformed"),
        };
        self.hosts.split(',').map(address).collect()
    }

    /// Without the credentials, the query and the fragment.
    pub(crate) fn shown(&self) -> String {
        format!("{}://{}{}", self.scheme, self.hosts, self.path)
    }
}

/// Whether this is a database's URL with a password in it, even a malformed one.
pub fn is_url_with_password(text: &str) -> bool {
    let parts = Parts::of(text);
    ["redis", "postgres"].iter().any(|kind| parts.scheme.starts_with(kind))
        && (parts.credentials.contains(':') || parts.query.contains("password="))
}

pub(crate) fn decoded(text: &str) -> Result<String, &'static str> {
    let text = percent_decode_str(text).decode_utf8();
    text.map(Into::into).map_err(|_| "a percent-encoded part is not UTF-8; write % as %25")
}

impl Address {
    /// It knows the usual spellings of one server.
    pub(crate) fn any_is_shared(some: &[Self], others: &[Self]) -> bool {
        let plain = |address: &Self| match address.host.to_ascii_lowercase() {
            host if host == "localhost" => ("127.0.0.1".to_owned(), address.port),
            host => (host, address.port),
        };
        some.iter().any(|one| others.iter().any(|other| plain(one) == plain(other)))
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.host, self.port)
    }
}

impl Password {
    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl FromStr for Password {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text {
            "" => Err("a password can't be empty; leave the key out".into()),
            _ => Ok(Self(text.into())),
        }
    }
}

impl fmt::Debug for Password {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("***")
    }
}
