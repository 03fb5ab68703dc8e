//! Reads the three kinds of Redis URL.

use crate::error::StoreError;
use crate::location::without_credentials;
use percent_encoding::percent_decode_str;
use redis::{ConnectionAddr, IntoConnectionInfo, RedisConnectionInfo};
use std::fmt;

const SENTINEL_PORT: u16 = 26379;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Address {
    pub(super) host: String,
    pub(super) port: u16,
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.host, self.port)
    }
}

/// What the addresses of a URL are.
#[derive(PartialEq, Eq)]
pub(super) enum Mode {
    /// The one server.
    Single,
    /// Sentinels, which name the primary of this service.
    Sentinel(String),
    /// Some nodes of a cluster.
    Cluster,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Tls {
    Off,
    Verified,
    Insecure,
}

pub(super) struct Url {
    /// For messages: it has no credentials.
    pub(super) label: String,
    pub(super) mode: Mode,
    /// Never empty.
    pub(super) addresses: Vec<Address>,
    pub(super) tls: Tls,
    /// The user, password and database number.
    pub(super) login: RedisConnectionInfo,
}

impl Url {
    pub(super) fn parse(url: &str) -> Result<Self, StoreError> {
        let label = without_credentials(url);
        Self::try_parse(url, label.clone()).ok_or_else(|| {
            let scheme = url.split("://").next().unwrap_or_default();
            let (kind, rest) = match scheme.split_once('+') {
                Some((_, "sentinel")) => ("+sentinel", "HOST:PORT[,HOST:PORT…]/SERVICE[/DATABASE]"),
                Some((_, "cluster")) => ("+cluster", "HOST:PORT[,HOST:PORT…]"),
                _ => ("", "HOST[:PORT][/DATABASE]"),
            };
            StoreError::Refused(format!(
                "{label}: not a Redis URL; write redis{kind}://[USER:PASSWORD@]{rest}, or \
                 rediss{kind}:// for TLS, and percent-encode the password"
            ))
        })
    }

    fn try_parse(url: &str, label: String) -> Option<Self> {
        let (scheme, rest) = url.split_once("://")?;
        let (scheme, kind) = scheme.split_once('+').unwrap_or((scheme, ""));
        let (credentials, rest) = rest.split_at(rest.rfind('@').map_or(0, |at| at + 1));
        // An unencoded `/`, `?` or `#` in a password would turn a part of it into the address.
        if credentials.contains(['/', '?', '#']) {
            return None;
        }
        let (rest, fragment) = rest.split_once('#').unwrap_or((rest, ""));
        let tls = match (scheme, fragment) {
            ("redis", _) => Tls::Off,
            ("rediss", "") => Tls::Verified,
            ("rediss", "insecure") => Tls::Insecure,
            _ => return None,
        };
        let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
        let (hosts, path) = rest.split_once('/').unwrap_or((rest, ""));
        let (mode, database) = match (kind, path.split_once('/').unwrap_or((path, ""))) {
            ("", _) if !hosts.contains(',') => (Mode::Single, path),
            ("sentinel", (service, database)) if !service.is_empty() => {
                let service = percent_decode_str(service).decode_utf8().ok()?;
                (Mode::Sentinel(service.into_owned()), database)
            }
            ("cluster", ("" | "0", "")) => (Mode::Cluster, ""),
            _ => return None,
        };
        let mut addresses = Vec::new();
        let mut login = RedisConnectionInfo::default();
        for text in hosts.split(',') {
            let node = format!("redis://{credentials}{text}/{database}?{query}");
            let info = node.into_connection_info().ok()?;
            let ConnectionAddr::Tcp(host, port) = info.addr().clone() else { return None };
            let has_port = text.ends_with(&format!(":{port}"));
            let port = if kind == "sentinel" && !has_port { SENTINEL_PORT } else { port };
            addresses.push(Address { host, port });
            login = info.redis_settings().clone();
        }
        Some(Self { label, mode, addresses, tls, login })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sentinel_url_has_several_addresses_a_service_and_the_primarys_login() {
        let url =
            Url::parse("rediss+sentinel://me:p%40ss@a:1,[::1],b/my%20app/3#insecure").unwrap();
        let addresses: Vec<_> = url.addresses.iter().map(Address::to_string).collect();
        assert_eq!(addresses, ["a:1", "::1:26379", "b:26379"]);
        assert!(url.mode == Mode::Sentinel("my app".into()) && url.tls == Tls::Insecure);
        assert_eq!((url.login.password(), url.login.db()), (Some("p@ss"), 3));
    }

    #[test]
    fn a_malformed_url_is_told_its_own_form() {
        for (url, form) in [
            ("redis+sentinel://a:1", "/SERVICE"),
            ("redis+sentinel://a:1,/main", "/SERVICE"),
            ("redis+cluster://a:1/2", "redis+cluster://[USER"),
            ("redis://a:1,b:2", "redis://[USER"),
            ("rediss://a#unsafe", "rediss://"),
        ] {
            let message = Url::parse(url).err().unwrap().to_string();
            assert!(message.contains(form), "{message}");
        }
    }
}
