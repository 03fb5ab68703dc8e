//! Which database to use: the `[db]` table, and the `--db` flag's shorthand for it.

use crate::database_url::Password;
use crate::document::{Document, Step};
use crate::error::ConfigError;
use crate::redis_url::{RedisMode, RedisTls, RedisUrl};
use crate::values::{boolean, integer, millis, one_of, parsed, path, string};
use crate::written::Written;
use serde::de::Error;
use serde::{Deserialize, Deserializer};
use std::net::IpAddr;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

pub(crate) const DEFAULT_PREFIX: &str = "rex:";

/// Long enough for sentinels or a cluster to promote a replica.
const FAILOVER_WAIT: Duration = Duration::from_secs(10);

/// Someone who gives one of these for a file means a kind of database, or a server.
const NOT_FILES: [&str; 15] = [
    "auto",
    "file",
    "localhost",
    "mariadb",
    "mem",
    "memory",
    "mysql",
    "pg",
    "postgres",
    "postgresql",
    "redis",
    "rediss",
    "sqlite",
    "sqlite3",
    "valkey",
];

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default)]
pub struct Db {
    #[serde(deserialize_with = "parsed")]
    pub backend: Backend,
    /// For SQLite.
    #[serde(deserialize_with = "database_file")]
    pub path: PathBuf,
    /// Whether someone chose `path`, by the file, a flag or a variable.
    #[serde(skip)]
    pub path_is_given: bool,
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
    /// `None` unless set; see [`Db::replicas`].
    #[serde(deserialize_with = "replicas")]
    pub replicas: Option<u32>,
    #[serde(deserialize_with = "boolean")]
    pub allow_eviction: bool,
    #[serde(deserialize_with = "some_string")]
    pub sentinel_user: Option<String>,
    #[serde(deserialize_with = "password")]
    pub sentinel_password: Option<Password>,
    #[serde(deserialize_with = "some_path")]
    pub tls_ca: Option<PathBuf>,
    #[serde(deserialize_with = "some_path")]
    pub tls_cert: Option<PathBuf>,
    #[serde(deserialize_with = "some_path")]
    pub tls_key: Option<PathBuf>,
}

/// The PEM files for a connection to a database.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ClientTls {
    /// The authorities to trust, in place of the system's.
    pub authorities: Option<PathBuf>,
    /// The certificate to show, and its key.
    pub identity: Option<(PathBuf, PathBuf)>,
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
            path_is_given: false,
            sync: Durability::Full,
            url: RedisUrl::default(),
            prefix: DEFAULT_PREFIX.into(),
            outage_wait: None,
            replicas: None,
            allow_eviction: false,
            sentinel_user: None,
            sentinel_password: None,
            tls_ca: None,
            tls_cert: None,
            tls_key: None,
        }
    }
}

impl Db {
    /// Notes which keys the file sets, and refuses those that make no sense together.
    pub(crate) fn relate_keys(
        &mut self,
        document: &Document<'_>,
        written: &Written,
    ) -> Result<(), ConfigError> {
        self.path_is_given = written.has("db", "path");
        let error = |key, cause| Err(document.key_error(&[Step::Key("db"), Step::Key(key)], cause));
        if written.has("db", "url") && written.text("db", "backend").is_none_or(|it| it == "auto") {
            return error(
                "url",
                "without a backend the data would go to SQLite; set backend = \"redis\"",
            );
        }
        match (&self.tls_cert, &self.tls_key) {
            (Some(_), None) => error("tls_cert", "a certificate needs its key; set db.tls_key"),
            (None, Some(_)) => error("tls_key", "a key needs its certificate; set db.tls_cert"),
            _ => Ok(()),
        }
    }

    pub(crate) fn use_file(&mut self, path: PathBuf) {
        (self.path, self.path_is_given) = (path, true);
    }

    /// Joins each path to `folder`.
    pub(crate) fn anchor(&mut self, folder: &Path) {
        let tls = [&mut self.tls_ca, &mut self.tls_cert, &mut self.tls_key].into_iter().flatten();
        for path in tls.chain([&mut self.path]) {
            *path = folder.join(&path);
        }
    }

    /// How many replicas must have a write before it is acknowledged.
    pub fn replicas(&self) -> u32 {
        self.replicas.unwrap_or(u32::from(*self.url.mode() != RedisMode::Single))
    }

    pub fn tls(&self) -> ClientTls {
        let identity = self.tls_cert.clone().zip(self.tls_key.clone());
        ClientTls { authorities: self.tls_ca.clone(), identity }
    }

    /// How long a call waits for Redis to be back.
    pub fn outage_wait(&self) -> Duration {
        self.outage_wait.unwrap_or(match self.url.mode() {
            RedisMode::Single => Duration::ZERO,
            RedisMode::Sentinel(_) | RedisMode::Cluster => FAILOVER_WAIT,
        })
    }

    /// Checks what depends on several keys. Call it once the flags and variables are applied.
    pub fn validate(&self) -> Result<(), ConfigError> {
        if self.backend != Backend::Redis {
            return Ok(());
        }
        if self.url.tls() == RedisTls::Off && self.tls() != ClientTls::default() {
            return Err(ConfigError(format!(
                "[db] names files for TLS, but {} is not encrypted; write rediss for redis",
                self.url
            )));
        }
        if *self.url.mode() == RedisMode::Cluster && hash_tag(&self.prefix).is_none() {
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
        if *self.url.mode() == RedisMode::Cluster { "{rex}:" } else { DEFAULT_PREFIX }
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

fn replicas<'de, D: Deserializer<'de>>(input: D) -> Result<Option<u32>, D::Error> {
    integer::<0, 1000, D, u32>(input).map(Some)
}

fn some_string<'de, D: Deserializer<'de>>(input: D) -> Result<Option<String>, D::Error> {
    string(input).map(Some)
}

fn some_path<'de, D: Deserializer<'de>>(input: D) -> Result<Option<PathBuf>, D::Error> {
    path(input).map(Some)
}

fn database_file<'de, D: Deserializer<'de>>(input: D) -> Result<PathBuf, D::Error> {
    let path = path(input)?;
    if !is_meant_as_file(&path.to_string_lossy()) {
        return Err(D::Error::custom(format!(
            "expected a SQLite file; for another database, set backend and url. {FILE_ADVICE}"
        )));
    }
    Ok(path)
}

const FILE_ADVICE: &str = "For a file of this name, put ./ before it";

/// A database that is taken for a file in error starts empty, and is shared with nobody.
fn is_meant_as_file(text: &str) -> bool {
    let first = text.trim().split('/').next().unwrap_or_default().to_ascii_lowercase();
    let is_alone = !text.contains('/');
    let is_other = match first.split_once(':') {
        // `:memory:`, `sqlite:data.db`, `cache:6379`, `me:password@cache` and any URL.
        Some((word, rest)) => {
            word.is_empty()
                || NOT_FILES.contains(&word)
                || rest.contains('@')
                || first.rsplit(':').next().is_some_and(|port| port.parse::<u16>().is_ok())
                || text.contains("://")
        }
        None => is_alone && (NOT_FILES.contains(&&*first) || first.parse::<IpAddr>().is_ok()),
    };
    // PostgreSQL's other form, and a variable that no shell has replaced.
    !(is_other
        || text.starts_with('$')
        || ["host=", "dbname="].iter().any(|key| text.contains(key)))
}

/// The value of a flag or a variable that names a SQLite file.
pub(crate) fn absolute_file(text: &str) -> Result<PathBuf, String> {
    if !is_meant_as_file(text) {
        return Err(format!("this doesn't look like a file. {FILE_ADVICE}"));
    }
    std::path::absolute(text).map_err(|error| error.to_string())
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
            Some((scheme, _)) if scheme.trim().starts_with("redis") => {
                text.parse().map(Self::Redis)
            }
            Some((scheme, _)) => Err(format!("{EXPECTED}, not a {scheme}:// URL")),
            None if text == "memory" => Ok(Self::Memory),
            None => absolute_file(text)
                .map(Self::Sqlite)
                .map_err(|error| format!("{EXPECTED}: {error}")),
        }
    }
}
