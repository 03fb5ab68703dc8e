//! Where a store lives.

use rex_config::{PostgresUrl, RedisUrl};
use std::fmt;
use std::path::PathBuf;

/// `Display` and `Debug` show no password.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Location {
    Memory,
    Sqlite(PathBuf),
    Postgres { url: PostgresUrl, schema: String },
    Redis { url: RedisUrl, prefix: String },
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Memory => f.write_str("memory"),
            Self::Sqlite(path) => path.display().fmt(f),
            Self::Postgres { url, schema } => write!(f, "{url}#{schema}"),
            Self::Redis { url, .. } => url.fmt(f),
        }
    }
}
