//! Reads `rex-serve.toml`: every key, with the values that it may have.

use crate::reader::{Document, Node, Schema, Table};
use crate::settings::Explicit;
use crate::{
    Admin, Config, ConfigError, Db, Fetch, Log, Overrides, Routes, Secrets, Server, Site, Tls,
    Workers, decode_source, domains, json, network,
};
use std::collections::{HashMap, HashSet};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use toml::de::DeTable;

const SCHEMA: &Schema = &[
    (
        "server",
        &[
            "host",
            "port",
            "max_body_bytes",
            "gas_limit",
            "timeout_ms",
            "memory_limit_mb",
            "shutdown_grace_ms",
            "trusted_proxies",
            "header_timeout_ms",
            "body_timeout_ms",
            "idle_timeout_ms",
            "write_timeout_ms",
            "max_connections",
            "threads",
        ],
    ),
    ("workers", &["count", "max_in_flight", "max_queue", "stall_ms", "require_seccomp"]),
    ("routes", &["dir"]),
    ("db", &["backend", "path", "url", "prefix"]),
    ("secrets", &["env_prefix"]),
    ("fetch", &["allow_private", "timeout_ms", "max_response_bytes"]),
    ("tls", &["cert", "key"]),
    ("admin", &["listen"]),
    ("log", &["format", "requests"]),
    ("sites", &["domains", "dir", "name"]),
];

pub(crate) const WORKER_COUNTS: RangeInclusive<usize> = 1..=1024;

/// A body is held whole, and crosses to a worker in one frame.
const MAX_BODY_BYTES: usize = 1 << 30;

const MAX_ITEMS: usize = 100_000_000;

impl Config {
    /// `file_name` is only for messages.
    pub fn parse(file_name: &str, bytes: &[u8]) -> Result<Self, ConfigError> {
        let text = decode_source(file_name, bytes)?;
        let document = Document { file_name, text: &text, schema: SCHEMA };
        let root = DeTable::parse(&text)
            .map_err(|error| document.error(error.span().unwrap_or(0..0), error.message()))?
            .into_inner();
        let tables: Vec<_> = SCHEMA.iter().map(|&(name, _)| name).chain(["config"]).collect();
        document.check_keys(&root, &tables)?;

        let table = |name| Table::new(document, name, root.get(name));
        let (db, secrets, log) = (table("db")?, table("secrets")?, table("log")?);
        let default = Self::default();
        Ok(Self {
            server: server(&table("server")?, default.server)?,
            workers: workers(&table("workers")?, default.workers)?,
            routes: Routes {
                dir: table("routes")?.string("dir", path)?.unwrap_or(default.routes.dir),
            },
            db: database(&db, default.db)?,
            secrets: Secrets {
                env_prefix: secrets
                    .string("env_prefix", env_prefix)?
                    .unwrap_or(default.secrets.env_prefix),
            },
            fetch: fetch(&table("fetch")?, default.fetch)?,
            tls: tls(&table("tls")?)?,
            admin: Admin { listen: table("admin")?.string("listen", network::host_and_port)? },
            log: Log {
                format: log.string("format", str::parse)?.unwrap_or(default.log.format),
                requests: log.switch("requests")?.unwrap_or(default.log.requests),
            },
            sites: root.get("sites").map_or(Ok(Vec::new()), |node| sites(document, node))?,
            config_json: match root.get("config") {
                Some(node) => script_config(document, node)?,
                None => default.config_json,
            },
            explicit: Explicit {
                db: root.contains_key("db"),
                db_path: db.has("path"),
                keys: keys_set(&root),
            },
            overrides: Overrides::default(),
        })
    }
}

fn keys_set(root: &DeTable<'_>) -> Vec<(&'static str, &'static str)> {
    let all = SCHEMA.iter().flat_map(|&(table, keys)| keys.iter().map(move |&key| (table, key)));
    all.filter(|&(table, key)| {
        root.get(table).is_some_and(|node| node.get_ref().get(key).is_some())
    })
    .collect()
}

fn server(table: &Table<'_>, default: Server) -> Result<Server, ConfigError> {
    Ok(Server {
        host: table.string("host", network::host)?,
        port: table.number("port", 0..=u16::MAX)?.unwrap_or(default.port),
        max_body_bytes: table
            .number("max_body_bytes", 0..=MAX_BODY_BYTES)?
            .unwrap_or(default.max_body_bytes),
        gas_limit: table.number("gas_limit", 0..=i64::MAX as u64)?.unwrap_or(default.gas_limit),
        timeout: table.millis("timeout_ms", 1)?.unwrap_or(default.timeout),
        memory_limit: table
            .number("memory_limit_mb", 1..=1_u64 << 20)?
            .map_or(default.memory_limit, |megabytes| megabytes << 20),
        shutdown_grace: table.millis("shutdown_grace_ms", 0)?.unwrap_or(default.shutdown_grace),
        trusted_proxies: table.strings("trusted_proxies", network::network)?,
        header_timeout: table.millis("header_timeout_ms", 1)?.unwrap_or(default.header_timeout),
        body_timeout: table.millis("body_timeout_ms", 1)?.unwrap_or(default.body_timeout),
        idle_timeout: table.millis("idle_timeout_ms", 1)?.unwrap_or(default.idle_timeout),
        write_timeout: table.millis("write_timeout_ms", 1)?.unwrap_or(default.write_timeout),
        max_connections: table
            .number("max_connections", 1..=MAX_ITEMS)?
            .unwrap_or(default.max_connections),
        threads: table.number("threads", 1..=1024)?,
    })
}

fn workers(table: &Table<'_>, default: Workers) -> Result<Workers, ConfigError> {
    Ok(Workers {
        count: table.number("count", WORKER_COUNTS)?.unwrap_or(default.count),
        max_in_flight: table
            .number("max_in_flight", 1..=MAX_ITEMS)?
            .unwrap_or(default.max_in_flight),
        max_queue: table.number("max_queue", 0..=MAX_ITEMS)?.unwrap_or(default.max_queue),
        stall: table.millis("stall_ms", 1)?.unwrap_or(default.stall),
        require_seccomp: table.switch("require_seccomp")?.unwrap_or(default.require_seccomp),
    })
}

fn database(table: &Table<'_>, default: Db) -> Result<Db, ConfigError> {
    Ok(Db {
        backend: table.string("backend", str::parse)?.unwrap_or(default.backend),
        path: table.string("path", path)?.unwrap_or(default.path),
        url: table.string("url", str::parse)?.unwrap_or(default.url),
        prefix: table.string("prefix", |text| Ok(text.into()))?.unwrap_or(default.prefix),
    })
}

fn fetch(table: &Table<'_>, default: Fetch) -> Result<Fetch, ConfigError> {
    Ok(Fetch {
        allow_private: table.strings("allow_private", str::parse)?,
        timeout: table.millis("timeout_ms", 1)?.unwrap_or(default.timeout),
        max_response_bytes: table
            .number("max_response_bytes", 0..=MAX_BODY_BYTES)?
            .unwrap_or(default.max_response_bytes),
    })
}

fn tls(table: &Table<'_>) -> Result<Option<Tls>, ConfigError> {
    match (table.string("cert", path)?, table.string("key", path)?) {
        (Some(cert), Some(key)) => Ok(Some(Tls { cert, key })),
        (None, None) => Ok(None),
        (Some(_), None) => Err(table.error("cert", "a certificate needs its key; set tls.key")),
        (None, Some(_)) => Err(table.error("key", "a key needs its certificate; set tls.cert")),
    }
}

fn script_config<'a>(document: Document<'a>, node: &'a Node<'a>) -> Result<String, ConfigError> {
    Table::new(document, "config", Some(node))?;
    let mut text = String::new();
    json::write(document, node, &mut text)?;
    Ok(text)
}

fn sites<'a>(document: Document<'a>, node: &'a Node<'a>) -> Result<Vec<Site>, ConfigError> {
    let entries = node.get_ref().as_array().ok_or_else(|| {
        document.error(node.span(), "\"sites\" is a list; start each entry with [[sites]]")
    })?;
    let (mut sites, mut env_names, mut owners) = (Vec::new(), HashSet::new(), HashMap::new());
    for entry in entries.iter() {
        let table = Table::new(document, "sites", Some(entry))?;
        let dir = table.string("dir", path)?;
        let dir = dir.ok_or_else(|| table.error("dir", "missing; name the site's folder"))?;
        let name = table.string("name", site_name)?.unwrap_or_else(|| name_of_folder(&dir));
        let domains = table.strings("domains", |text| {
            let domain = domains::pattern(text)?;
            match owners.insert(domain.clone(), (sites.len(), dir.clone())) {
                Some((index, rival)) if index != sites.len() => Err(format!(
                    "the sites in {rival:?} and {dir:?} both claim {domain:?}; keep it in one"
                )),
                _ => Ok(domain),
            }
        })?;
        if domains.is_empty() {
            return Err(table.error("domains", "missing; list the site's domains, or \"*\""));
        }
        let site = Site { name, domains, dir };
        if !env_names.insert(site.env_name()) {
            let cause = format!("two sites go by {:?}; set a different name for one", site.name);
            return Err(table.error("name", cause));
        }
        sites.push(site);
    }
    Ok(sites)
}

fn is_name_character(character: char) -> bool {
    character.is_ascii_alphanumeric() || matches!(character, '-' | '_')
}

fn site_name(text: &str) -> Result<String, String> {
    if !text.is_empty() && text.chars().all(is_name_character) {
        Ok(text.to_ascii_lowercase())
    } else {
        Err(format!("expected ASCII letters, digits, \"-\" and \"_\", not {text:?}"))
    }
}

fn name_of_folder(dir: &Path) -> String {
    let name = dir.file_name().map_or("root".into(), |name| name.to_string_lossy());
    name.to_ascii_lowercase().replace(|character| !is_name_character(character), "-")
}

fn path(text: &str) -> Result<PathBuf, String> {
    if text.is_empty() || text.contains('\0') {
        return Err(format!("expected a path, not {text:?}"));
    }
    Ok(text.into())
}

fn env_prefix(text: &str) -> Result<String, String> {
    if text.is_empty() {
        return Err("an empty prefix would show scripts the whole environment; set one".into());
    }
    Ok(text.into())
}
