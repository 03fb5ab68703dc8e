//! What a site takes from the server that hosts it, and what keeps sites apart.

use crate::{Backend, Config, ConfigError, Db, Fetch, Server, Site, Workers};
use std::path::{Path, PathBuf};

impl Config {
    /// The settings of one of this server's sites, given those in the site's own file.
    ///
    /// Whatever concerns the shared listener and the log is the server's, and so is each limit
    /// that the site leaves out. Call
    /// [`anchor`](Self::anchor) on `self` first: a relative path in the result is relative to the
    /// site's folder.
    pub fn for_site(&self, site: &Site, own: Self) -> Self {
        let source = |table, key| if own.explicit.has(table, key) { &own } else { self };
        let mut config = Self {
            server: Server {
                max_body_bytes: source("server", "max_body_bytes").server.max_body_bytes,
                gas_limit: source("server", "gas_limit").server.gas_limit,
                timeout: source("server", "timeout_ms").server.timeout,
                memory_limit: source("server", "memory_limit_mb").server.memory_limit,
                ..self.server.clone()
            },
            workers: Workers {
                count: self.overrides.workers.unwrap_or(source("workers", "count").workers.count),
                max_in_flight: source("workers", "max_in_flight").workers.max_in_flight,
                max_queue: source("workers", "max_queue").workers.max_queue,
                stall: source("workers", "stall_ms").workers.stall,
                // Whether the machine may run without seccomp is for its operator to say.
                require_seccomp: self.workers.require_seccomp,
            },
            fetch: Fetch {
                allow_private: source("fetch", "allow_private").fetch.allow_private.clone(),
                timeout: source("fetch", "timeout_ms").fetch.timeout,
                max_response_bytes: source("fetch", "max_response_bytes").fetch.max_response_bytes,
            },
            db: self.database_for(site, &own),
            tls: self.tls.clone(),
            admin: self.admin.clone(),
            log: self.log.clone(),
            sites: Vec::new(),
            ..own
        };
        if !config.explicit.has("secrets", "env_prefix") {
            config.secrets.env_prefix = format!("{}{}_", self.secrets.env_prefix, site.env_name());
        }
        config
    }

    fn database_for(&self, site: &Site, own: &Self) -> Db {
        let prefix = format!("{}{}:", self.db.prefix, site.name);
        if own.explicit.db && self.overrides.db.is_none() {
            let prefix =
                if own.explicit.has("db", "prefix") { own.db.prefix.clone() } else { prefix };
            return Db { prefix, ..own.db.clone() };
        }
        let path = if self.explicit.db_path {
            sibling(&self.db.path, &site.name)
        } else {
            Db::default().path
        };
        Db { path, prefix, ..self.db.clone() }
    }
}

impl Site {
    /// The name as environment variables spell it.
    pub(crate) fn env_name(&self) -> String {
        self.name.to_ascii_uppercase().replace('-', "_")
    }
}

/// `store/all.db` becomes `store/all.NAME.db`.
fn sibling(path: &Path, name: &str) -> PathBuf {
    let mut file = path.file_stem().unwrap_or_default().to_owned();
    file.push(format!(".{name}"));
    if let Some(extension) = path.extension() {
        file.push(".");
        file.push(extension);
    }
    path.with_file_name(file)
}

/// Fails if two of these named sites could see each other's keys. SQLite paths are compared as
/// given, so pass them absolute and resolved.
pub fn check_databases_apart<'a>(
    sites: impl IntoIterator<Item = (&'a str, &'a Db)>,
) -> Result<(), ConfigError> {
    let sites: Vec<_> = sites.into_iter().collect();
    for (index, (name, db)) in sites.iter().enumerate() {
        for (earlier_name, earlier) in &sites[..index] {
            if let Some(clash) = clash(earlier, db) {
                return Err(ConfigError(format!("sites {earlier_name:?} and {name:?} {clash}")));
            }
        }
    }
    Ok(())
}

fn clash(a: &Db, b: &Db) -> Option<String> {
    match (a.backend, b.backend) {
        (Backend::Sqlite, Backend::Sqlite) if a.path == b.path => {
            Some(format!("share the database {}; give each its own [db] path", a.path.display()))
        }
        (Backend::Redis, Backend::Redis)
            if (a.prefix.starts_with(&b.prefix) || b.prefix.starts_with(&a.prefix))
                && a.url.key_space() == b.url.key_space() =>
        {
            Some(format!(
                "have the overlapping prefixes {:?} and {:?} on {}; give each its own [db] prefix",
                a.prefix, b.prefix, a.url
            ))
        }
        _ => None,
    }
}

/// The variables that start with `prefix`, named without it, and sorted. A variable belongs to the
/// longest prefix that it has, so `REX_SECRET_A_` doesn't get those of `REX_SECRET_A_B_`.
pub fn secrets(
    prefix: &str,
    other_prefixes: &[impl AsRef<str>],
    vars: impl IntoIterator<Item = (String, String)>,
) -> Vec<(String, String)> {
    let belongs_elsewhere = |name: &str| {
        let mut others = other_prefixes.iter().map(AsRef::as_ref);
        others.any(|other| other.len() > prefix.len() && name.starts_with(other))
    };
    let mut secrets: Vec<_> = vars
        .into_iter()
        .filter(|(name, _)| !belongs_elsewhere(name))
        .filter_map(|(name, value)| Some((name.strip_prefix(prefix)?.to_owned(), value)))
        .filter(|(name, _)| !name.is_empty())
        .collect();
    secrets.sort();
    secrets
}
