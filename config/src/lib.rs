//! The configuration of rex-supervisor: `rex-serve.toml`, the flags and variables that override
//! it, and how a server's settings combine with those of its sites.
//!
//! Nothing here reads a file. Paths stay as written until [`Config::anchor`] is called.

mod database;
mod domains;
mod json;
mod network;
mod overrides;
mod parse;
mod reader;
mod restart;
mod settings;
mod sites;
mod text;

pub use database::{Backend, Db, DbChoice, RedisUrl};
pub use domains::{Domains, without_port};
pub use network::PrivateTarget;
pub use overrides::Overrides;
pub use settings::{
    Admin, Config, Fetch, Log, LogFormat, Routes, Secrets, Server, Site, Tls, Workers,
};
pub use sites::{check_databases_apart, secrets};
pub use text::{decode_source, decode_text};

/// The name of a project's configuration file.
pub const FILE_NAME: &str = "rex-serve.toml";

/// A setting or a source file that can't be used. The message says where, and what to do.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(String);

impl ConfigError {
    fn at(file_name: &str, line: usize, message: impl std::fmt::Display) -> Self {
        Self(format!("{file_name}:{line}: {message}"))
    }
}

/// The line, counted from 1, on which the text after `before` starts.
fn line_after(before: &[u8]) -> usize {
    1 + before.iter().filter(|&&byte| byte == b'\n').count()
}
