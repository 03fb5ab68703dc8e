//! One struct for each table of `rex-serve.toml`, with its defaults.

use crate::{Db, Overrides, PrivateTarget};
use ipnet::IpNet;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

#[derive(Clone, Debug, PartialEq)]
pub struct Config {
    pub server: Server,
    pub workers: Workers,
    pub routes: Routes,
    pub db: Db,
    pub secrets: Secrets,
    pub fetch: Fetch,
    pub tls: Option<Tls>,
    pub admin: Admin,
    pub log: Log,
    pub sites: Vec<Site>,
    /// The `[config]` table as a JSON object, in file order.
    pub config_json: String,
    pub(crate) explicit: Explicit,
    /// What [`Config::apply`] was given. Some of it reaches into each site.
    pub(crate) overrides: Overrides,
}

/// The settings whose mere presence changes what a site inherits.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Explicit {
    pub(crate) db: bool,
    pub(crate) db_path: bool,
    /// The table and name of each key that the file sets.
    pub(crate) keys: Vec<(&'static str, &'static str)>,
}

impl Explicit {
    pub(crate) fn has(&self, table: &str, key: &str) -> bool {
        self.keys.contains(&(table, key))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Server {
    /// `None` unless set; see [`Server::host_or_default`].
    pub host: Option<String>,
    pub port: u16,
    pub max_body_bytes: usize,
    /// For each request. 0 is no limit.
    pub gas_limit: u64,
    pub timeout: Duration,
    /// For each request, in bytes.
    pub memory_limit: u64,
    pub shutdown_grace: Duration,
    pub trusted_proxies: Vec<IpNet>,
    pub header_timeout: Duration,
    pub body_timeout: Duration,
    pub idle_timeout: Duration,
    pub write_timeout: Duration,
    pub max_connections: usize,
    /// The front's threads. `None` leaves the choice to the front.
    pub threads: Option<usize>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Workers {
    pub count: usize,
    pub max_in_flight: usize,
    pub max_queue: usize,
    pub stall: Duration,
    pub require_seccomp: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Routes {
    pub dir: PathBuf,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Secrets {
    pub env_prefix: String,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Fetch {
    pub allow_private: Vec<PrivateTarget>,
    pub timeout: Duration,
    pub max_response_bytes: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Tls {
    pub cert: PathBuf,
    pub key: PathBuf,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Admin {
    /// `HOST:PORT`.
    pub listen: Option<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Log {
    pub format: LogFormat,
    pub requests: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LogFormat {
    Text,
    Json,
}

/// One `[[sites]]` entry.
#[derive(Clone, Debug, PartialEq)]
pub struct Site {
    /// Unique, and made of `[a-z0-9_-]`.
    pub name: String,
    /// In lower case: `example.com`, `*.example.com` or `*`.
    pub domains: Vec<String>,
    pub dir: PathBuf,
}

impl Config {
    /// Joins the database and TLS paths to `folder`. Absolute ones stay as they are.
    pub fn anchor(&mut self, folder: &Path) {
        self.db.path = folder.join(&self.db.path);
        if let Some(tls) = &mut self.tls {
            tls.cert = folder.join(&tls.cert);
            tls.key = folder.join(&tls.key);
        }
    }
}

impl Server {
    /// Development mode shows source code to its clients, so it stays on loopback unless told.
    pub fn host_or_default(&self, dev: bool) -> &str {
        self.host.as_deref().unwrap_or(if dev { "127.0.0.1" } else { "0.0.0.0" })
    }
}

impl FromStr for LogFormat {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text {
            "text" => Ok(Self::Text),
            "json" => Ok(Self::Json),
            _ => Err(format!("expected \"text\" or \"json\", not {text:?}")),
        }
    }
}

impl Default for Config {
    fn default() -> Self {
        Self {
            server: Server::default(),
            workers: Workers::default(),
            routes: Routes { dir: "routes".into() },
            db: Db::default(),
            secrets: Secrets { env_prefix: "REX_SECRET_".into() },
            fetch: Fetch::default(),
            tls: None,
            admin: Admin::default(),
            log: Log { format: LogFormat::Text, requests: true },
            sites: Vec::new(),
            config_json: "{}".into(),
            explicit: Explicit::default(),
            overrides: Overrides::default(),
        }
    }
}

impl Default for Server {
    fn default() -> Self {
        Self {
            host: None,
            port: 3000,
            max_body_bytes: 1 << 20,
            gas_limit: 1_000_000,
            timeout: Duration::from_secs(10),
            memory_limit: 64 << 20,
            shutdown_grace: Duration::from_secs(30),
            trusted_proxies: Vec::new(),
            header_timeout: Duration::from_secs(10),
            body_timeout: Duration::from_secs(30),
            idle_timeout: Duration::from_secs(60),
            write_timeout: Duration::from_secs(30),
            max_connections: 10_000,
            threads: None,
        }
    }
}

impl Default for Workers {
    fn default() -> Self {
        Self {
            count: std::thread::available_parallelism().map_or(1, usize::from),
            max_in_flight: 128,
            max_queue: 4096,
            stall: Duration::from_secs(2),
            require_seccomp: true,
        }
    }
}

impl Default for Fetch {
    fn default() -> Self {
        Self {
            allow_private: Vec::new(),
            timeout: Duration::from_secs(5),
            max_response_bytes: 8 << 20,
        }
    }
}
