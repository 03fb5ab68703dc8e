//! Which database to use: the `[db]` table, and the `--db` flag's shorthand for it.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

#[derive(Clone, Debug, PartialEq)]
pub struct Db {
    pub backend: Backend,
    /// For SQLite.
    pub path: PathBuf,
    /// For Redis.
    pub url: RedisUrl,
    /// For Redis.
    pub prefix: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Backend {
    Sqlite,
    Redis,
    Memory,
}

/// The value of `--db` or `REX_DB`.
#[derive(Clone, Debug, PartialEq)]
pub enum DbChoice {
    Memory,
    /// Absolute.
    Sqlite(PathBuf),
    Redis(RedisUrl),
}

/// A `redis://` or `rediss://` URL. `Display` and `Debug` leave its credentials out.
#[derive(Clone, PartialEq, Eq)]
pub struct RedisUrl(String);

impl Default for Db {
    fn default() -> Self {
        Self {
            backend: Backend::Sqlite,
            path: "data.db".into(),
            url: RedisUrl("redis://127.0.0.1:6379".into()),
            prefix: "rex:".into(),
        }
    }
}

impl FromStr for Backend {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text {
            "sqlite" => Ok(Self::Sqlite),
            "redis" => Ok(Self::Redis),
            "memory" => Ok(Self::Memory),
            _ => Err("expected \"sqlite\", \"redis\" or \"memory\"".into()),
        }
    }
}

impl FromStr for DbChoice {
    type Err = String;

    /// The error never repeats `text`, which may hold a password.
    fn from_str(text: &str) -> Result<Self, String> {
        const EXPECTED: &str = "expected \"memory\", a file, or a redis:// or rediss:// URL";
        match text.split_once("://") {
            Some(("redis" | "rediss", _)) => text.parse().map(Self::Redis),
            Some((scheme, _)) => Err(format!("{EXPECTED}, not a {scheme}:// URL")),
            None if text == "memory" => Ok(Self::Memory),
            None => std::path::absolute(text)
                .map(Self::Sqlite)
                .map_err(|error| format!("{EXPECTED}: {error}")),
        }
    }
}

impl RedisUrl {
    /// The whole URL, password included: for connecting, never for messages.
    pub fn expose(&self) -> &str {
        &self.0
    }

    pub fn has_password(&self) -> bool {
        self.parts().1.is_some_and(|credentials| credentials.contains(':'))
    }

    /// Scheme, credentials, and what follows them.
    fn parts(&self) -> (&str, Option<&str>, &str) {
        let (scheme, rest) = self.0.split_once("://").unwrap_or_default();
        match rest.rsplit_once('@') {
            Some((credentials, place)) => (scheme, Some(credentials), place),
            None => (scheme, None, rest),
        }
    }

    /// Host, port and database number, equal for the usual spellings of one key space.
    pub(crate) fn key_space(&self) -> (String, u16, u32) {
        let place = self.parts().2.split(['?', '#']).next().unwrap_or_default();
        let (authority, number) = place.split_once('/').unwrap_or((place, ""));
        let (host, port) = crate::network::split_port(authority).unwrap_or((authority, 6379));
        let host = host.to_ascii_lowercase();
        let host = if host == "localhost" { "127.0.0.1".into() } else { host };
        (host, port, number.trim_matches('/').parse().unwrap_or(0))
    }
}

impl FromStr for RedisUrl {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let url = Self(text.into());
        if matches!(url.parts().0, "redis" | "rediss") && !url.key_space().0.is_empty() {
            Ok(url)
        } else {
            Err("expected a URL like redis://HOST:PORT or rediss://HOST:PORT".into())
        }
    }
}

impl fmt::Display for RedisUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.parts() {
            (scheme, Some(_), place) => write!(f, "{scheme}://***@{place}"),
            (_, None, _) => f.write_str(&self.0),
        }
    }
}

impl fmt::Debug for RedisUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
