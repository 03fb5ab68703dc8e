//! What a site takes from the server that hosts it.

use crate::config::Config;
use crate::database::{DEFAULT_PREFIX, Db, DbChoice};
use crate::settings::{Exec, Server, Workers};
use crate::site::Site;
use crate::written::Written;
use std::path::{Path, PathBuf};

impl Config {
    /// The settings of one of this server's sites, given those in the site's own file.
    ///
    /// Whatever concerns the shared listener and the log is the server's, and so is each limit
    /// that the site leaves out. Call [`anchor`](Self::anchor) on `self` first: a relative path in
    /// the result is relative to the site's folder.
    pub fn for_site(&self, site: &Site, own: Self) -> Self {
        let server: Server = own.written.over(&self.written, "server");
        let workers: Workers = own.written.over(&self.written, "workers");
        let mut config = Self {
            server: Server {
                max_body_bytes: server.max_body_bytes,
                gas_limit: server.gas_limit,
                timeout: server.timeout,
                memory_limit: server.memory_limit,
                compress: server.compress,
                trusted_origins: server.trusted_origins,
                ..self.server.clone()
            },
            limits: [&own.limits[..], &self.limits].concat(),
            workers: Workers {
                count: self.overrides.workers.unwrap_or(workers.count),
                // Whether the machine may run without seccomp is for its operator to say.
                require_seccomp: self.workers.require_seccomp,
                ..workers
            },
            fetch: own.written.over(&self.written, "fetch"),
            kv: own.written.over(&self.written, "kv"),
            jobs: own.written.over(&self.written, "jobs"),
            trace: own.written.over(&self.written, "trace"),
            exec: self.exec_for(&own),
            db: self.database_for(site, &own),
            blobs: match own.written.has_table("blobs") {
                true => own.blobs.clone(),
                false => self.blobs.for_site(&site.name),
            },
            tls: self.tls.clone(),
            acme: self.acme.clone(),
            redirect_port: self.redirect_port,
            admin: self.admin.clone(),
            log: self.log.clone(),
            sites: Vec::new(),
            ..own
        };
        if !config.written.has("secrets", "env_prefix") {
            config.secrets.env_prefix = format!("{}{}_", self.secrets.env_prefix, site.env_name());
        }
        config
    }

    /// Whether this is a site whose own file turns programs on, while its server has them off.
    pub fn ignores_own_exec_enabled(&self) -> bool {
        let own: Exec = self.written.over(&Written::default(), "exec");
        own.enabled && !self.exec.enabled
    }

    /// Only the server can turn programs on, and its limit on how many run is for all sites.
    fn exec_for(&self, own: &Self) -> Exec {
        let source = |key| if own.written.has("exec", key) { &own.exec } else { &self.exec };
        Exec {
            enabled: self.exec.enabled,
            concurrency: self.exec.concurrency,
            // The server's paths are anchored already, and must not be read again as written.
            read: source("read").read.clone(),
            write: source("write").write.clone(),
            ..own.written.over(&self.written, "exec")
        }
    }

    /// The site's own database, or else the server's with a file or a key prefix for the site.
    fn database_for(&self, site: &Site, own: &Self) -> Db {
        let uses_own = own.written.has_table("db") && self.overrides.db.is_none();
        let sets = |key| uses_own && own.written.has("db", key);
        let mut db = if uses_own { own.db.clone() } else { self.db.clone() };
        if !uses_own {
            db.path = self.sqlite_path_for(site);
        } else if let Some(path) = &self.overrides.default_db_path
            && !sets("path")
        {
            db.path = sibling(path, &site.name);
        }
        if !sets("prefix") {
            let has_prefix = self.written.has("db", "prefix");
            let base = if has_prefix { &self.db.prefix } else { DEFAULT_PREFIX };
            db.prefix = db.site_prefix(base, &site.name);
        }
        if !sets("schema") {
            db.schema = format!("{}_{}", self.db.schema, site.name.replace('-', "_"));
        }
        if db.sentinel_password.is_none() {
            db.sentinel_password = self.overrides.sentinel_password.clone();
        }
        db
    }

    fn sqlite_path_for(&self, site: &Site) -> PathBuf {
        let is_overridden = matches!(self.overrides.db, Some(DbChoice::Sqlite(_)))
            || self.overrides.default_db_path.is_some();
        if is_overridden || self.written.has("db", "path") {
            sibling(&self.db.path, &site.name)
        } else {
            Db::default().path
        }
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
