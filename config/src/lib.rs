//! The configuration of rex-supervisor: `rex-serve.toml`, the flags and variables that override
//! it, and how a server's settings combine with those of its sites.
//!
//! Each table of the file is a struct, and each key is one of its fields, read through serde. To
//! add a key, add a field and its default. If a reload can't apply it, list it in `restart.rs`.
//!
//! Nothing here reads a project's files. Paths stay as written until [`Config::anchor`] is called.

mod blobs;
mod config;
mod database;
mod database_url;
mod document;
mod domains;
mod error;
mod inheritance;
mod isolation;
mod jobs;
mod json;
mod limits;
mod log;
mod memory;
mod network;
mod overrides;
mod parse;
mod postgres_url;
mod redis_url;
mod restart;
mod routes;
mod schema;
mod settings;
mod site;
mod syntax_hint;
mod text;
mod tls;
mod trace;
mod values;
mod written;

pub use blobs::{Blobs, BucketUrl};
pub use config::{Config, FILE_NAME};
pub use database::{Backend, Db, DbChoice, DbUrl, Durability};
pub use database_url::{Address, ClientTls, Password, is_url_with_password};
pub use domains::{Domains, without_port};
pub use error::ConfigError;
pub use isolation::{check_databases_apart, secrets};
pub use jobs::{Jobs, Schedule};
pub use limits::RequestLimits;
pub use log::{Log, LogFormat};
pub use network::{PrivateTarget, unix_path};
pub use overrides::Overrides;
pub use postgres_url::{PostgresUrl, SslMode};
pub use redis_url::{RedisMode, RedisTls, RedisUrl};
pub use routes::{PublicPaths, Routes, TrailingSlash};
pub use settings::{Admin, Compress, Exec, Fetch, Kv, Secrets, Server, Workers};
pub use site::Site;
pub use text::{decode_source, encode_source_like};
pub use tls::{Acme, HTTP_PORT, HTTPS_PORT, Tls};
pub use trace::Trace;
