//! Which database to use: the `[db]` table, and the `--db` flag's shorthand for it.

use crate::database_url::{ClientTls, Password};
use crate::document::{Document, Step};
use crate::error::ConfigError;
use crate::postgres_url::PostgresUrl;
use crate::redis_url::{RedisMode, RedisTls, RedisUrl};
use crate::values::{boolean, integer, millis, one_of, parsed, path, string, string_with};
use crate::written::Written;
use serde::de::Error;
use serde::{Deserialize, Deserializer};
use std::net::IpAddr;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

pub(crate) const DEFAULT_PREFIX: &str = "rex:";
/// PostgreSQL cuts a longer name short, which could make two sites one.
const MAX_SCHEMA_BYTES: usize = 63;

/// Long enough for PostgreSQL to restart.
const RESTART_WAIT: Duration = Duration::from_secs(5);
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
    #[serde(deserialize_with = "parsed")]
    pub sync: Durability,
    #[serde(deserialize_with = "parsed")]
    pub url: DbUrl,
    /// For PostgreSQL.
    #[serde(deserialize_with = "schema")]
    pub schema: String,
    /// The schema is a test's, and ends with it.
    #[serde(skip)]
    pub is_temporary: bool,
    /// For PostgreSQL.
    #[serde(deserialize_with = "integer::<5, 1000, _, _>")]
    pub connections: usize,
    /// For Redis.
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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Backend {
    Sqlite,
    Postgres,
    Redis,
    Memory,
}

/// Where a database server is.
#[derive(Clone, Debug, PartialEq)]
pub enum DbUrl {
    Postgres(PostgresUrl),
    Redis(RedisUrl),
}

impl DbUrl {
    pub(crate) fn backend(&self) -> Backend {
        match self {
            Self::Postgres(_) => Backend::Postgres,
            Self::Redis(_) => Backend::Redis,
        }
    }

    pub fn has_password(&self) -> bool {
        match self {
            Self::Postgres(url) => url.password().is_some(),
            Self::Redis(url) => url.password().is_some(),
        }
    }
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
    Server(DbUrl),
}

impl Default for Db {
    fn default() -> Self {
        Self {
            backend: Backend::Sqlite,
            path: "data.db".into(),
            path_is_given: false,
            sync: Durability::Full,
            url: DbUrl::Redis(RedisUrl::default()),
            schema: "rex".into(),
            is_temporary: false,
            connections: 20,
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
        let is_vague = written.text("db", "backend").is_none_or(|it| it == "auto");
        let is_server = matches!(self.backend, Backend::Postgres | Backend::Redis);
        if written.has("db", "url") && (is_vague || is_server && self.backend != self.url.backend())
        {
            return match self.url {
                DbUrl::Postgres(_) => error("url", "this URL needs backend = \"postgres\""),
                DbUrl::Redis(_) => error("url", "this URL needs backend = \"redis\""),
            };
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
        self.replicas
            .unwrap_or(u32::from(self.redis_mode().is_some_and(|mode| *mode != RedisMode::Single)))
    }

    fn redis_mode(&self) -> Option<&RedisMode> {
        match &self.url {
            DbUrl::Redis(url) => Some(url.mode()),
            DbUrl::Postgres(_) => None,
        }
    }

    pub fn tls(&self) -> ClientTls {
        let identity = self.tls_cert.clone().zip(self.tls_key.clone());
        ClientTls { authorities: self.tls_ca.clone(), identity }
    }

    /// How long a call waits for a database server to be back.
    pub fn outage_wait(&self) -> Duration {
        self.outage_wait.unwrap_or(match self.redis_mode() {
            None => RESTART_WAIT,
            Some(RedisMode::Single) => Duration::ZERO,
            Some(RedisMode::Sentinel(_) | RedisMode::Cluster) => FAILOVER_WAIT,
        })
    }

    /// Checks what depends on several keys. Call it once the flags and variables are applied.
    pub fn validate(&self) -> Result<(), ConfigError> {
        match (self.backend, &self.url) {
            (Backend::Redis, DbUrl::Redis(url)) => self.validate_redis(url),
            (Backend::Postgres, DbUrl::Redis(_)) => Err(ConfigError(
                "db.url: PostgreSQL needs a URL; set this key, --db or REX_DB".into(),
            )),
            (Backend::Postgres, _) if self.schema.len() > MAX_SCHEMA_BYTES => {
                Err(ConfigError(format!(
                    "db.schema: {:?} is over PostgreSQL's limit of 63 bytes; set a shorter one",
                    self.schema
                )))
            }
            _ => Ok(()),
        }
    }

    fn validate_redis(&self, url: &RedisUrl) -> Result<(), ConfigError> {
        if url.tls() == RedisTls::Off && self.tls() != ClientTls::default() {
            return Err(ConfigError(format!(
                "[db] names files for TLS, but {url} is not encrypted; write rediss for redis"
            )));
        }
        if *url.mode() == RedisMode::Cluster && hash_tag(&self.prefix).is_none() {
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
        match (self.redis_mode(), hash_tag(base)) {
            (Some(RedisMode::Cluster), Some(tag)) => {
                format!("{}:{name}{}", &base[..tag.end], &base[tag.end..])
            }
            (Some(RedisMode::Cluster), None) => format!("{{{base}{name}}}:"),
            _ => format!("{base}{name}:"),
        }
    }

    /// The prefix for this URL when the file sets none.
    pub(crate) fn default_prefix(&self) -> &'static str {
        if self.redis_mode() == Some(&RedisMode::Cluster) { "{rex}:" } else { DEFAULT_PREFIX }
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

fn schema<'de, D: Deserializer<'de>>(input: D) -> Result<String, D::Error> {
    string_with(input, |text| {
        let is_plain = |it: char| it.is_ascii_lowercase() || it.is_ascii_digit() || it == '_';
        if text.is_empty() || !text.chars().all(is_plain) {
            return Err(format!("expected small letters, digits and \"_\", not {text:?}"));
        }
        Ok(text.to_owned())
    })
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
            "postgres" | "postgresql" => Ok(Self::Postgres),
            "redis" => Ok(Self::Redis),
            "memory" => Ok(Self::Memory),
            _ => Err("expected \"sqlite\", \"postgres\", \"redis\" or \"memory\"".into()),
        }
    }
}

impl FromStr for Durability {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        one_of(text, &[("normal", Self::Normal), ("full", Self::Full)])
    }
}

impl FromStr for DbUrl {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.trim_start() {
            text if text.starts_with("postgres") => text.parse().map(Self::Postgres),
            text if text.starts_with("redis") => text.parse().map(Self::Redis),
            _ => Err("expected a URL like redis://HOST or postgres://USER@HOST/DATABASE".into()),
        }
    }
}

impl FromStr for DbChoice {
    type Err = String;

    /// The error never repeats `text`, which may hold a password.
    fn from_str(text: &str) -> Result<Self, String> {
        const EXPECTED: &str = "expected \"memory\", a file, or a postgres:// or redis:// URL";
        match text.split_once("://") {
            Some((scheme, _)) if ["postgres", "redis"].iter().any(|it| scheme.contains(it)) => {
                text.parse().map(Self::Server)
            }
            Some((scheme, _)) => Err(format!("{EXPECTED}, not a {scheme}:// URL")),
            None if text == "memory" => Ok(Self::Memory),
            None => absolute_file(text)
                .map(Self::Sqlite)
                .map_err(|error| format!("{EXPECTED}: {error}")),
        }
    }
}
