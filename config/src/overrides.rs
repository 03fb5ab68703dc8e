//! Settings from flags and from the environment, which beat the file.

use crate::parse::WORKER_COUNTS;
use crate::{Backend, Config, ConfigError, DbChoice, LogFormat, network};
use std::collections::HashMap;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Overrides {
    pub workers: Option<usize>,
    pub host: Option<String>,
    pub port: Option<u16>,
    pub db: Option<DbChoice>,
    pub admin: Option<String>,
    pub quiet: Option<bool>,
    pub log_format: Option<LogFormat>,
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
            admin: vars.read("REX_ADMIN", Self::parse_admin)?,
            quiet: vars.read("REX_QUIET", switch)?,
            log_format: vars.read("REX_LOG_FORMAT", str::parse)?,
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
            admin: self.admin.or(weaker.admin),
            quiet: self.quiet.or(weaker.quiet),
            log_format: self.log_format.or(weaker.log_format),
        }
    }

    /// Checks the value of `--workers`.
    pub fn parse_workers(text: &str) -> Result<usize, String> {
        let (least, most) = WORKER_COUNTS.into_inner();
        let count = text.parse().ok().filter(|count| WORKER_COUNTS.contains(count));
        count.ok_or_else(|| format!("expected a number from {least} to {most}, not {text:?}"))
    }

    /// Checks the value of `--host`.
    pub fn parse_host(text: &str) -> Result<String, String> {
        network::host(text)
    }

    /// Checks the value of `--admin`.
    pub fn parse_admin(text: &str) -> Result<String, String> {
        network::host_and_port(text)
    }
}

impl Config {
    pub fn apply(&mut self, overrides: &Overrides) {
        self.overrides = overrides.clone().or(std::mem::take(&mut self.overrides));
        let Overrides { workers, host, port, db, admin, quiet, log_format } = overrides.clone();
        self.workers.count = workers.unwrap_or(self.workers.count);
        self.server.host = host.or(self.server.host.take());
        self.server.port = port.unwrap_or(self.server.port);
        self.admin.listen = admin.or(self.admin.listen.take());
        self.log.requests = quiet.map_or(self.log.requests, |quiet| !quiet);
        self.log.format = log_format.unwrap_or(self.log.format);
        match db {
            None => {}
            Some(DbChoice::Memory) => self.db.backend = Backend::Memory,
            Some(DbChoice::Redis(url)) => (self.db.backend, self.db.url) = (Backend::Redis, url),
            Some(DbChoice::Sqlite(path)) => {
                (self.db.backend, self.db.path) = (Backend::Sqlite, path);
                self.explicit.db_path = true;
            }
        }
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

fn port(text: &str) -> Result<u16, String> {
    text.parse().map_err(|_| format!("expected a port from 0 to 65535, not {text:?}"))
}

fn switch(text: &str) -> Result<bool, String> {
    match text.to_ascii_lowercase().as_str() {
        "1" | "true" | "yes" | "on" => Ok(true),
        "0" | "false" | "no" | "off" => Ok(false),
        _ => Err(format!("expected 1, true, 0 or false, not {text:?}")),
    }
}
