//! The plain tables of `rex-serve.toml`: each key, the values that it may have, and its default.

use crate::memory::MemoryDefaults;
use crate::network::{self, PrivateTarget};
use crate::values::{
    boolean, gas, integer, megabytes, millis, one_of, parsed, paths, string_with, strings_with,
};
use ipnet::IpNet;
use serde::{Deserialize, Deserializer};
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

pub(crate) const MAX_WORKERS: i64 = 1024;

/// A tebibyte.
const MAX_BODY_BYTES: i64 = 1 << 40;

/// For counts of things, where only nonsense needs refusing.
const MAX_COUNT: i64 = 100_000_000;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default)]
pub struct Server {
    /// A name, an address or `unix:PATH`. `None` unless set; see [`Server::host_or_default`].
    #[serde(deserialize_with = "listening_host")]
    pub host: Option<String>,
    #[serde(deserialize_with = "integer::<0, 65535, _, _>")]
    pub port: u16,
    #[serde(deserialize_with = "body_bytes")]
    pub max_body_bytes: u64,
    /// For each request. 0 is no limit.
    #[serde(deserialize_with = "gas")]
    pub gas_limit: u64,
    #[serde(rename = "timeout_ms", deserialize_with = "millis::<1, _>")]
    pub timeout: Duration,
    /// For each request, in bytes.
    #[serde(rename = "memory_limit_mb", deserialize_with = "megabytes")]
    pub memory_limit: u64,
    #[serde(rename = "shutdown_grace_ms", deserialize_with = "millis::<0, _>")]
    pub shutdown_grace: Duration,
    #[serde(deserialize_with = "networks")]
    pub trusted_proxies: Vec<IpNet>,
    /// Whose pages may post forms here: each as a browser sends it, or `*`.
    #[serde(deserialize_with = "origins")]
    pub trusted_origins: Vec<String>,
    #[serde(rename = "header_timeout_ms", deserialize_with = "millis::<1, _>")]
    pub header_timeout: Duration,
    #[serde(rename = "body_timeout_ms", deserialize_with = "millis::<1, _>")]
    pub body_timeout: Duration,
    #[serde(rename = "idle_timeout_ms", deserialize_with = "millis::<1, _>")]
    pub idle_timeout: Duration,
    #[serde(rename = "write_timeout_ms", deserialize_with = "millis::<1, _>")]
    pub write_timeout: Duration,
    #[serde(deserialize_with = "integer::<1, MAX_COUNT, _, _>")]
    pub max_connections: usize,
    /// 0 is no limit.
    #[serde(deserialize_with = "integer::<0, MAX_COUNT, _, _>")]
    pub max_connections_per_ip: usize,
    /// All the bytes that the supervisor may hold for requests.
    #[serde(rename = "buffer_limit_mb", deserialize_with = "megabytes")]
    pub buffer_limit: u64,
    /// All the bytes that large request bodies may take on disk.
    #[serde(rename = "body_disk_mb", deserialize_with = "megabytes")]
    pub body_disk: u64,
    #[serde(deserialize_with = "parsed")]
    pub compress: Compress,
    /// The front's threads. `None` leaves the choice to the front.
    #[serde(deserialize_with = "thread_count")]
    pub threads: Option<usize>,
}

impl Default for Server {
    fn default() -> Self {
        let memory = MemoryDefaults::of_this_process();
        Self {
            host: None,
            port: 3000,
            max_body_bytes: 1 << 20,
            gas_limit: 1_000_000,
            timeout: Duration::from_secs(10),
            memory_limit: memory.script,
            shutdown_grace: Duration::from_secs(30),
            trusted_proxies: Vec::new(),
            trusted_origins: Vec::new(),
            header_timeout: Duration::from_secs(10),
            body_timeout: Duration::from_secs(30),
            idle_timeout: Duration::from_secs(60),
            write_timeout: Duration::from_secs(30),
            max_connections: 10_000,
            max_connections_per_ip: 0,
            buffer_limit: memory.buffers,
            body_disk: 16 << 30,
            compress: Compress::Static,
            threads: None,
        }
    }
}

impl Server {
    /// Development mode shows source code to its clients, so it stays on loopback unless told.
    pub fn host_or_default(&self, dev: bool) -> &str {
        self.host.as_deref().unwrap_or(if dev { "127.0.0.1" } else { "0.0.0.0" })
    }

    pub fn is_on_loopback_under_dev(&self) -> bool {
        network::is_loopback(self.host_or_default(true))
    }

    /// Forgets a host that other machines could reach.
    pub fn keep_on_this_machine(&mut self) {
        self.host.take_if(|host| !network::is_loopback(host) && network::unix_path(host).is_none());
    }
}

pub(crate) fn body_bytes<'de, D: Deserializer<'de>>(input: D) -> Result<u64, D::Error> {
    integer::<0, MAX_BODY_BYTES, D, u64>(input)
}

/// Which answers are compressed for clients that accept it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Compress {
    Static,
    All,
    Off,
}

impl FromStr for Compress {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        one_of(text, &[("static", Self::Static), ("all", Self::All), ("off", Self::Off)])
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default)]
pub struct Workers {
    #[serde(deserialize_with = "integer::<1, MAX_WORKERS, _, _>")]
    pub count: usize,
    #[serde(deserialize_with = "integer::<1, MAX_COUNT, _, _>")]
    pub max_in_flight: usize,
    #[serde(deserialize_with = "integer::<0, MAX_COUNT, _, _>")]
    pub max_queue: usize,
    #[serde(rename = "stall_ms", deserialize_with = "millis::<1, _>")]
    pub stall: Duration,
    #[serde(deserialize_with = "boolean")]
    pub require_seccomp: bool,
}

impl Default for Workers {
    fn default() -> Self {
        Self {
            count: MemoryDefaults::of_this_process().workers,
            max_in_flight: 128,
            max_queue: 4096,
            stall: Duration::from_secs(2),
            require_seccomp: true,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default)]
pub struct Secrets {
    #[serde(deserialize_with = "env_prefix")]
    pub env_prefix: String,
}

impl Default for Secrets {
    fn default() -> Self {
        Self { env_prefix: "REX_SECRET_".into() }
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default)]
pub struct Fetch {
    #[serde(deserialize_with = "private_targets")]
    pub allow_private: Vec<PrivateTarget>,
    #[serde(rename = "timeout_ms", deserialize_with = "millis::<1, _>")]
    pub timeout: Duration,
    #[serde(deserialize_with = "integer::<0, MAX_BODY_BYTES, _, _>")]
    pub max_response_bytes: usize,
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

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default)]
pub struct Kv {
    /// For each site, in bytes.
    #[serde(rename = "memory_limit_mb", deserialize_with = "megabytes")]
    pub memory_limit: u64,
}

impl Default for Kv {
    fn default() -> Self {
        Self { memory_limit: MemoryDefaults::of_this_process().kv }
    }
}

/// Programs: `exec.run` and CGI.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default)]
pub struct Exec {
    #[serde(deserialize_with = "boolean")]
    pub enabled: bool,
    /// What a program may read, besides the system's files and its own.
    #[serde(deserialize_with = "paths")]
    pub read: Vec<PathBuf>,
    /// What a program may write, besides its temporary folder.
    #[serde(deserialize_with = "paths")]
    pub write: Vec<PathBuf>,
    /// For each process, in bytes.
    #[serde(rename = "memory_limit_mb", deserialize_with = "megabytes")]
    pub memory_limit: u64,
    /// For `exec.run`.
    #[serde(deserialize_with = "integer::<0, MAX_BODY_BYTES, _, _>")]
    pub max_output_bytes: usize,
    /// How many programs run at once in the whole server.
    #[serde(deserialize_with = "integer::<1, 100_000, _, _>")]
    pub concurrency: usize,
}

impl Default for Exec {
    fn default() -> Self {
        Self {
            enabled: false,
            read: Vec::new(),
            write: Vec::new(),
            memory_limit: MemoryDefaults::of_this_process().program,
            max_output_bytes: 8 << 20,
            concurrency: rex_system::cores(),
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default)]
pub struct Admin {
    /// `HOST:PORT` or `unix:PATH`.
    #[serde(deserialize_with = "listening_address")]
    pub listen: Option<String>,
}

impl Admin {
    pub fn is_on_loopback(&self) -> bool {
        let address = self.listen.as_deref().and_then(network::split_port);
        address.is_some_and(|(host, _)| network::is_loopback(host))
    }
}

fn thread_count<'de, D: Deserializer<'de>>(input: D) -> Result<Option<usize>, D::Error> {
    integer::<1, 1024, D, usize>(input).map(Some)
}

fn listening_host<'de, D: Deserializer<'de>>(input: D) -> Result<Option<String>, D::Error> {
    string_with(input, network::listening_host).map(Some)
}

fn listening_address<'de, D: Deserializer<'de>>(input: D) -> Result<Option<String>, D::Error> {
    string_with(input, network::listening_address).map(Some)
}

fn networks<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<IpNet>, D::Error> {
    strings_with(input, network::network)
}

fn origins<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<String>, D::Error> {
    strings_with(input, network::origin)
}

fn private_targets<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<PrivateTarget>, D::Error> {
    strings_with(input, str::parse)
}

fn env_prefix<'de, D: Deserializer<'de>>(input: D) -> Result<String, D::Error> {
    string_with(input, |prefix| match prefix {
        "" => Err("an empty prefix would show scripts the whole environment; set one".into()),
        _ => Ok(prefix.into()),
    })
}
