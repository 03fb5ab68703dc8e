//! Settings from flags and from the environment, which beat the file.

use crate::database::{DbChoice, absolute_file};
use crate::database_url::Password;
use crate::error::ConfigError;
use crate::log::{self, LogFormat};
use crate::network;
use crate::settings::MAX_WORKERS;
use std::collections::HashMap;
use std::path::{Path, PathBuf};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Overrides {
    pub workers: Option<usize>,
    pub host: Option<String>,
    pub port: Option<u16>,
    pub db: Option<DbChoice>,
    /// Replaces only the default of `db.path`, so unlike the others it is weaker than the file.
    pub default_db_path: Option<PathBuf>,
    pub sentinel_password: Option<Password>,
    pub admin: Option<String>,
    pub quiet: Option<bool>,
    pub log_format: Option<LogFormat>,
    pub log_level: Option<String>,
}

impl Overrides {
    /// An empty variable counts as unset.
    pub fn from_env(vars: impl IntoIterator<Item = (String, String)>) -> Result<Self, ConfigError> {
        let vars = Variables(vars.into_iter().filter(|(_, value)| !value.is_empty()).collect());
        let port_name = if vars.0.contains_key("REX_PORT") { "REX_PORT" } else { "PORT" };
        Ok(Self {
            workers: vars.read("REX_WORKERS", Self::parse_workers)?,
            host: vars.read("REX_HOST", Self::parse_host)?,
            port: vars.read(port_name, port)?,
            db: vars.read("REX_DB", str::parse)?,
            default_db_path: vars.read("REX_DEFAULT_DB_PATH", absolute_file)?,
            sentinel_password: vars.read("REX_SENTINEL_PASSWORD", str::parse)?,
            admin: vars.read("REX_ADMIN", Self::parse_admin)?,
            quiet: vars.read("REX_QUIET", boolean)?,
            log_format: vars.read("REX_LOG_FORMAT", str::parse)?,
            log_level: vars.read("REX_LOG", log::parse_filter)?,
        })
    }

    /// Each setting of `self`, or else that of `weaker`.
    #[must_use]
    pub fn or(self, weaker: Self) -> Self {
        Self {
            workers: self.workers.or(weaker.workers),
            host: self.host.or(weaker.host),
            port: self.port.or(weaker.port),
            db: self.db.or(weaker.db),
            default_db_path: self.default_db_path.or(weaker.default_db_path),
            sentinel_password: self.sentinel_password.or(weaker.sentinel_password),
            admin: self.admin.or(weaker.admin),
            quiet: self.quiet.or(weaker.quiet),
            log_format: self.log_format.or(weaker.log_format),
            log_level: self.log_level.or(weaker.log_level),
        }
    }

    /// Checks the value of `--workers`.
    pub fn parse_workers(text: &str) -> Result<usize, String> {
        let count = text.parse().ok().filter(|count| (1..=MAX_WORKERS as usize).contains(count));
        count.ok_or_else(|| format!("expected a number from 1 to {MAX_WORKERS}, not {text:?}"))
    }

    /// Checks the value of `--host`.
    pub fn parse_host(text: &str) -> Result<String, String> {
        network::listening_host(text).and_then(from_working_directory)
    }

    /// Checks the value of `--admin`.
    pub fn parse_admin(text: &str) -> Result<String, String> {
        network::listening_address(text).and_then(from_working_directory)
    }
}

struct Variables(HashMap<String, String>);

impl Variables {
    fn read<T>(
        &self,
        name: &str,
        parse: impl Fn(&str) -> Result<T, String>,
    ) -> Result<Option<T>, ConfigError> {
        let parsed = self.0.get(name).map(|value| parse(value)).transpose();
        parsed.map_err(|cause| ConfigError(format!("environment variable {name}: {cause}")))
    }
}

/// A socket's path in a flag or a variable starts from the working directory, not the project.
fn from_working_directory(mut address: String) -> Result<String, String> {
    if network::unix_path(&address).is_some_and(Path::is_relative) {
        let folder = std::env::current_dir().map_err(|error| error.to_string())?;
        network::anchor_address(&mut address, &folder);
    }
    Ok(address)
}

fn port(text: &str) -> Result<u16, String> {
    text.parse().map_err(|_| format!("expected a port from 0 to 65535, not {text:?}"))
}

fn boolean(text: &str) -> Result<bool, String> {
    match text.to_ascii_lowercase().as_str() {
        "1" | "true" | "yes" | "on" => Ok(true),
        "0" | "false" | "no" | "off" => Ok(false),
        _ => Err(format!("expected 1, true, 0 or false, not {text:?}")),
    }
}
