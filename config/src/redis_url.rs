//! The URL of a Redis server, a set of sentinels or a cluster, and the passwords that go with it.

use crate::network::split_port;
use std::fmt;
use std::str::FromStr;

/// A checked Redis URL. `Display` and `Debug` leave its credentials out.
#[derive(Clone, PartialEq, Eq)]
pub struct RedisUrl {
    text: String,
    mode: RedisMode,
}

/// How the servers behind a URL are arranged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RedisMode {
    Single,
    Sentinel,
    Cluster,
}

/// A secret setting. `Debug` leaves it out.
#[derive(Clone, PartialEq, Eq)]
pub struct Password(String);

/// A URL, cut up: `SCHEME://CREDENTIALS@HOSTS/PATH?QUERY#FRAGMENT`.
struct Parts<'a> {
    scheme: &'a str,
    credentials: Option<&'a str>,
    hosts: &'a str,
    path: &'a str,
    query: &'a str,
    fragment: Option<&'a str>,
}

impl<'a> Parts<'a> {
    /// The credentials end at the last `@`, since people paste passwords that hold any character.
    fn of(url: &'a str) -> Self {
        let (scheme, rest) = url.split_once("://").unwrap_or_default();
        let (credentials, rest) = match rest.rsplit_once('@') {
            Some((credentials, rest)) => (Some(credentials), rest),
            None => (None, rest),
        };
        let (rest, fragment) = match rest.split_once('#') {
            Some((rest, fragment)) => (rest, Some(fragment)),
            None => (rest, None),
        };
        let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
        let (hosts, path) = rest.split_once('/').unwrap_or((rest, ""));
        Self { scheme, credentials, hosts, path: path.trim_matches('/'), query, fragment }
    }
}

impl RedisMode {
    /// The mode that a URL's scheme asks for. `None` if the scheme is not one of Redis's.
    pub(crate) fn of_scheme(scheme: &str) -> Option<Self> {
        match scheme {
            "redis" | "rediss" => Some(Self::Single),
            "redis+sentinel" | "rediss+sentinel" => Some(Self::Sentinel),
            "redis+cluster" | "rediss+cluster" => Some(Self::Cluster),
            _ => None,
        }
    }

    fn default_port(self) -> u16 {
        if self == Self::Sentinel { 26379 } else { 6379 }
    }

    fn example(self) -> &'static str {
        match self {
            Self::Single => "redis://HOST:PORT or rediss://HOST:PORT",
            Self::Sentinel => "redis+sentinel://HOST:PORT[,HOST:PORT…]/SERVICE[/DATABASE]",
            Self::Cluster => "redis+cluster://HOST:PORT[,HOST:PORT…]",
        }
    }
}

impl RedisUrl {
    /// The whole URL, password included: for connecting, never for messages.
    pub fn expose(&self) -> &str {
        &self.text
    }

    pub fn mode(&self) -> RedisMode {
        self.mode
    }

    pub fn has_password(&self) -> bool {
        self.parts().credentials.is_some_and(|credentials| credentials.contains(':'))
    }

    /// Whether it ends in `#insecure`, which accepts any TLS certificate.
    pub fn is_insecure(&self) -> bool {
        self.parts().fragment == Some("insecure")
    }

    /// Whether both URLs lead to the same keys, as far as their spelling shows.
    pub(crate) fn shares_keys_with(&self, other: &Self) -> bool {
        let other_addresses = other.addresses();
        self.mode == other.mode
            && self.service_and_database() == other.service_and_database()
            && self.addresses().iter().any(|address| other_addresses.contains(address))
    }

    fn parts(&self) -> Parts<'_> {
        Parts::of(&self.text)
    }

    /// Each host and port, equal for the usual spellings of one server.
    fn addresses(&self) -> Vec<(String, u16)> {
        let address = |text| {
            let (host, port) = split_port(text).unwrap_or((text, self.mode.default_port()));
            let host = host.to_ascii_lowercase();
            (if host == "localhost" { "127.0.0.1".into() } else { host }, port)
        };
        self.parts().hosts.split(',').map(address).collect()
    }

    /// The service is empty except with Sentinel. The number is `None` if it is malformed.
    fn service_and_database(&self) -> (&str, Option<u32>) {
        let path = self.parts().path;
        let (service, number) = match self.mode {
            RedisMode::Sentinel => path.split_once('/').unwrap_or((path, "")),
            RedisMode::Single | RedisMode::Cluster => ("", path),
        };
        (service, if number.is_empty() { Some(0) } else { number.parse().ok() })
    }

    /// What is wrong with the URL, in words that repeat no part of it.
    fn flaw(&self) -> Option<&'static str> {
        let addresses = self.addresses();
        let (service, database) = self.service_and_database();
        if addresses.iter().any(|(host, _)| host.is_empty()) {
            return Some("a host is missing");
        }
        if self.parts().fragment.is_some() && !self.is_insecure() {
            return Some("only #insecure may follow it");
        }
        match self.mode {
            RedisMode::Single if addresses.len() > 1 => {
                Some("several hosts need redis+sentinel:// or redis+cluster://")
            }
            RedisMode::Sentinel if service.is_empty() => Some("the service's name is missing"),
            RedisMode::Sentinel if database.is_none() => Some("the database must be a number"),
            RedisMode::Cluster if database != Some(0) => Some("a cluster has only database 0"),
            _ => None,
        }
    }
}

impl Default for RedisUrl {
    fn default() -> Self {
        Self { text: "redis://127.0.0.1:6379".into(), mode: RedisMode::Single }
    }
}

impl FromStr for RedisUrl {
    type Err = String;

    /// The error never repeats `text`, which may hold a password.
    fn from_str(text: &str) -> Result<Self, String> {
        let Some(mode) = RedisMode::of_scheme(Parts::of(text).scheme) else {
            let example = RedisMode::Single.example();
            return Err(format!(
                "expected a URL like {example}, or one that starts with redis+sentinel:// or \
                 redis+cluster://"
            ));
        };
        let url = Self { text: text.into(), mode };
        match url.flaw() {
            Some(flaw) => Err(format!("expected a URL like {}: {flaw}", mode.example())),
            None => Ok(url),
        }
    }
}

impl fmt::Display for RedisUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Parts { scheme, credentials, hosts, path, query, .. } = self.parts();
        let credentials = if credentials.is_some() { "***@" } else { "" };
        write!(f, "{scheme}://{credentials}{hosts}")?;
        if !path.is_empty() {
            write!(f, "/{path}")?;
        }
        if !query.is_empty() {
            f.write_str("?***")?;
        }
        Ok(())
    }
}

impl fmt::Debug for RedisUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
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
