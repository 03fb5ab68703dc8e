//! The URL of a Redis server, a set of sentinels or a cluster.

use crate::database_url::{Address, Parts, Password, decoded};
use std::fmt;
use std::str::FromStr;

/// `Display` and `Debug` leave its credentials out.
#[derive(Clone, PartialEq, Eq)]
pub struct RedisUrl {
    shown: String,
    mode: RedisMode,
    /// Never empty.
    addresses: Vec<Address>,
    tls: RedisTls,
    user: Option<String>,
    password: Option<Password>,
    database: u32,
}

/// What the addresses of a URL are.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum RedisMode {
    /// The one server.
    Single,
    /// Sentinels, which name the primary of this service.
    Sentinel(String),
    /// Some nodes of a cluster.
    Cluster,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RedisTls {
    Off,
    Verified,
    /// Any certificate is accepted.
    Insecure,
}

const SINGLE: &str = "redis://[USER:PASSWORD@]HOST[:PORT][/DATABASE]";
const SENTINEL: &str = "redis+sentinel://[USER:PASSWORD@]HOST:PORT[,HOST:PORT…]/SERVICE[/DATABASE]";
const CLUSTER: &str = "redis+cluster://[USER:PASSWORD@]HOST:PORT[,HOST:PORT…]";

impl RedisUrl {
    pub fn mode(&self) -> &RedisMode {
        &self.mode
    }

    pub fn addresses(&self) -> &[Address] {
        &self.addresses
    }

    pub fn tls(&self) -> RedisTls {
        self.tls
    }

    pub fn user(&self) -> Option<&str> {
        self.user.as_deref()
    }

    pub fn password(&self) -> Option<&Password> {
        self.password.as_ref()
    }

    pub fn database(&self) -> u32 {
        self.database
    }

    /// Whether both URLs lead to the same keys, as far as their spelling shows.
    pub(crate) fn shares_keys_with(&self, other: &Self) -> bool {
        (&self.mode, self.database) == (&other.mode, other.database)
            && Address::any_is_shared(&self.addresses, &other.addresses)
    }

    /// `form` is one of the three constants. The error repeats no part of the URL.
    fn read(parts: &Parts, form: &str) -> Result<Self, &'static str> {
        let (user, password) = parts.login()?;
        let addresses = parts.addresses(if form == SENTINEL { 26379 } else { 6379 })?;
        let tls = match (parts.scheme.starts_with("rediss"), parts.fragment) {
            (_, Some(fragment)) if fragment != "insecure" => {
                return Err("only #insecure may follow it");
            }
            (false, _) => RedisTls::Off,
            (true, None) => RedisTls::Verified,
            (true, Some(_)) => RedisTls::Insecure,
        };
        let path = parts.path.trim_matches('/');
        let (mode, database) = match (form, path.split_once('/').unwrap_or((path, ""))) {
            (SENTINEL, ("", _)) => return Err("the service's name is missing"),
            (SENTINEL, (service, database)) => (RedisMode::Sentinel(decoded(service)?), database),
            (CLUSTER, ("" | "0", "")) => (RedisMode::Cluster, ""),
            (CLUSTER, _) => return Err("a cluster has only database 0"),
            _ if addresses.len() > 1 => {
                return Err("several hosts need redis+sentinel:// or redis+cluster://");
            }
            _ => (RedisMode::Single, path),
        };
        let database = match database {
            "" => 0,
            number => number.parse().map_err(|_| "the database must be a number")?,
        };
        Ok(Self { shown: parts.shown(), mode, addresses, tls, user, password, database })
    }
}

impl Default for RedisUrl {
    fn default() -> Self {
        "redis://127.0.0.1:6379".parse().expect("the URL is well formed")
    }
}

impl FromStr for RedisUrl {
    type Err = String;

    /// The error never repeats `text`, which may hold a password.
    fn from_str(text: &str) -> Result<Self, String> {
        let parts = Parts::of(text);
        let form = match parts.scheme {
            "redis" | "rediss" => SINGLE,
            "redis+sentinel" | "rediss+sentinel" => SENTINEL,
            "redis+cluster" | "rediss+cluster" => CLUSTER,
            _ => {
                return Err(format!(
                    "expected a URL like {SINGLE}, or one that starts with rediss://, \
                     redis+sentinel:// or redis+cluster://"
                ));
            }
        };
        Self::read(&parts, form).map_err(|flaw| format!("expected a URL like {form}: {flaw}"))
    }
}

impl fmt::Display for RedisUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.shown)
    }
}

impl fmt::Debug for RedisUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
