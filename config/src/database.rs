//! Which database to use: the `[db]` table, and the `--db` flag's shorthand for it.

use crate::error::ConfigError;
use crate::redis_url::{Password, RedisMode, RedisUrl};
use crate::values::{integer, millis, one_of, parsed, path, string};
use serde::{Deserialize, Deserializer};
use std::ops::Range;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

pub(crate) const DEFAULT_PREFIX: &str = "rex:";

/// Long enough for sentinels or a cluster to promote a replica.
const FAILOVER_WAIT: Duration = Duration::from_secs(10);

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default)]
pub struct Db {
    #[serde(deserialize_with = "parsed")]
    pub backend: Backend,
    /// For SQLite.
    #[serde(deserialize_with = "path")]
    pub path: PathBuf,
    /// For SQLite.
    #[serde(deserialize_with = "parsed")]
    pub sync: Durability,
    /// For Redis, as are the keys below.
    #[serde(deserialize_with = "parsed")]
    pub url: RedisUrl,
    #[serde(deserialize_with = "string")]
    pub prefix: String,
    /// `None` unless set; see [`Db::outage_wait`].
    #[serde(rename = "outage_wait_ms", deserialize_with = "outage_wait")]
    pub outage_wait: Option<Duration>,
    /// How many replicas must have a write before it is acknowledged.
    #[serde(deserialize_with = "integer::<0, 1000, _, _>")]
    pub replicas: u32,
    #[serde(deserialize_with = "password")]
    pub sentinel_password: Option<Password>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Backend {
    Sqlite,
    Redis,
    Memory,
}

/// What an acknowledged SQLite write survives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Durability {
    /// A crash of the server.
    Normal,
    /// A power cut too.
    Full,
}

/// The value of `--db` or `REX_DB`.
#[derive(Clone, Debug, PartialEq)]
pub enum DbChoice {
    Memory,
    /// Absolute.
    Sqlite(PathBuf),
    Redis(RedisUrl),
}

impl Default for Db {
    fn default() -> Self {
        Self {
            backend: Backend::Sqlite,
            path: "data.db".into(),
            sync: Durability::Normal,
            url: RedisUrl::default(),
            prefix: DEFAULT_PREFIX.into(),
            outage_wait: None,
            replicas: 0,
            sentinel_password: None,
        }
    }
}

impl Db {
    /// How long a call waits for Redis to be back.
    pub fn outage_wait(&self) -> Duration {
        self.outage_wait.unwrap_or(match self.url.mode() {
            RedisMode::Single => Duration::ZERO,
            RedisMode::Sentinel | RedisMode::Cluster => FAILOVER_WAIT,
        })
    }

    /// Checks what depends on several keys. Call it once the flags and variables are applied.
    pub fn validate(&self) -> Result<(), ConfigError> {
        let is_cluster = self.backend == Backend::Redis && self.url.mode() == RedisMode::Cluster;
        if is_cluster && hash_tag(&self.prefix).is_none() {
            return Err(ConfigError(format!(
                "db.prefix: in a Redis Cluster the prefix needs a non-empty {{tag}}, so that a \
                 site's keys share one hash slot; write \"{{rex}}:\" or the like, not {:?}. Move \
                 existing data with `db export` and `db import`",
                self.prefix
            )));
        }
        Ok(())
    }

    /// The prefix for this URL of the site `name`, on a server whose own prefix is `base`.
    ///
    /// In a cluster the name goes inside the hash tag, so that sites spread over the shards.
    pub(crate) fn site_prefix(&self, base: &str, name: &str) -> String {
        match (self.url.mode(), hash_tag(base)) {
            (RedisMode::Cluster, Some(tag)) => {
                format!("{}:{name}{}", &base[..tag.end], &base[tag.end..])
            }
            (RedisMode::Cluster, None) => format!("{{{base}{name}}}:"),
            _ => format!("{base}{name}:"),
        }
    }

    /// The prefix for this URL when the file sets none.
    pub(crate) fn default_prefix(&self) -> &'static str {
        if self.url.mode() == RedisMode::Cluster { "{rex}:" } else { DEFAULT_PREFIX }
    }
}

/// The part of a key that a Redis Cluster hashes: what lies between the first `{` and the next `}`.
fn hash_tag(key: &str) -> Option<Range<usize>> {
    let start = key.find('{')? + 1;
    let length = key[start..].find('}')?;
    (length > 0).then_some(start..start + length)
}

fn outage_wait<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Duration>, D::Error> {
    millis::<0, D>(input).map(Some)
}

fn password<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Password>, D::Error> {
    parsed(input).map(Some)
}

impl FromStr for Backend {
    type Err = String;

    /// The error never repeats `text`, which may be a misplaced URL with its password.
    fn from_str(text: &str) -> Result<Self, String> {
        match text {
            // rex-serve's projects say "auto".
            "sqlite" | "auto" => Ok(Self::Sqlite),
            "redis" => Ok(Self::Redis),
            "memory" => Ok(Self::Memory),
            _ => Err("expected \"sqlite\", \"redis\" or \"memory\"".into()),
        }
    }
}

impl FromStr for Durability {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        one_of(text, &[("normal", Self::Normal), ("full", Self::Full)])
    }
}

impl FromStr for DbChoice {
    type Err = String;

    /// The error never repeats `text`, which may hold a password.
    fn from_str(text: &str) -> Result<Self, String> {
        const EXPECTED: &str = "expected \"memory\", a file, or a redis:// or rediss:// URL";
        match text.split_once("://") {
            Some((scheme, _)) if scheme.starts_with("redis") => text.parse().map(Self::Redis),
            Some((scheme, _)) => Err(format!("{EXPECTED}, not a {scheme}:// URL")),
            None if text == "memory" => Ok(Self::Memory),
            None => std::path::absolute(text)
                .map(Self::Sqlite)
                .map_err(|error| format!("{EXPECTED}: {error}")),
        }
    }
}
