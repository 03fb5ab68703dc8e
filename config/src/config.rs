//! All the settings of one project.

use crate::blobs::Blobs;
use crate::database::{Backend, Db, DbChoice};
use crate::jobs::{Jobs, Schedule};
use crate::limits::{PathLimits, RequestLimits};
use crate::log::Log;
use crate::network::anchor_address;
use crate::overrides::Overrides;
use crate::routes::Routes;
use crate::settings::{Admin, Exec, Fetch, Kv, Secrets, Server, Workers};
use crate::site::Site;
use crate::tls::{Acme, HTTPS_PORT, Tls};
use crate::trace::Trace;
use crate::written::Written;
use std::path::Path;

/// The name of a project's configuration file.
pub const FILE_NAME: &str = "rex-serve.toml";

#[derive(Clone, Debug, PartialEq)]
pub struct Config {
    pub server: Server,
    /// Read through [`Config::limits_for`].
    pub(crate) limits: Vec<PathLimits>,
    pub workers: Workers,
    pub routes: Routes,
    pub db: Db,
    pub blobs: Blobs,
    pub secrets: Secrets,
    pub fetch: Fetch,
    pub kv: Kv,
    pub jobs: Jobs,
    pub schedules: Vec<Schedule>,
    pub exec: Exec,
    /// At most one of `tls` and `acme` is set.
    pub tls: Option<Tls>,
    pub acme: Option<Acme>,
    /// The port of plain HTTP beside HTTPS. 0 says that there is to be none.
    pub redirect_port: Option<u16>,
    pub admin: Admin,
    pub log: Log,
    pub trace: Trace,
    pub sites: Vec<Site>,
    /// The `[config]` table as a JSON object, in file order.
    pub config_json: String,
    /// What the file itself sets. A site inherits only what its file leaves out.
    pub(crate) written: Written,
    /// What [`Config::apply`] was given. Some of it also applies to each site.
    pub(crate) overrides: Overrides,
}

impl Config {
    /// Lets flags and variables replace what the file says.
    pub fn apply(&mut self, overrides: &Overrides) {
        self.overrides = overrides.clone().or(std::mem::take(&mut self.overrides));
        let overrides = self.overrides.clone();
        self.workers.count = overrides.workers.unwrap_or(self.workers.count);
        self.server.host = overrides.host.or(self.server.host.take());
        self.server.port = overrides.port.unwrap_or(self.server.port);
        self.admin.listen = overrides.admin.or(self.admin.listen.take());
        self.log.requests = overrides.quiet.map_or(self.log.requests, |quiet| !quiet);
        self.log.format = overrides.log_format.unwrap_or(self.log.format);
        if let Some(level) = overrides.log_level {
            self.log.level = level;
        }
        if let Some(password) = overrides.sentinel_password {
            self.db.sentinel_password = Some(password);
        }
        if let Some(path) = overrides.default_db_path
            && !self.written.has("db", "path")
        {
            self.db.use_file(path);
        }
        match overrides.db {
            None => {}
            Some(DbChoice::Memory) => self.db.backend = Backend::Memory,
            Some(DbChoice::Server(url)) => {
                self.db.backend = url.backend();
                self.db.url = url;
            }
            Some(DbChoice::Sqlite(path)) => {
                self.db.backend = Backend::Sqlite;
                self.db.use_file(path);
            }
        }
        self.choose_default_prefix();
    }

    /// The limits of a request. `path` is asked only if there are `[[limits]]`. It gives the decoded
    /// path, with no slash that is doubled or last, or `None` if the URL has no valid path.
    pub fn limits_for(&self, path: impl FnOnce() -> Option<String>) -> RequestLimits {
        let usual = RequestLimits::of(&self.server);
        let path = if self.limits.is_empty() { None } else { path() };
        let entry = path.and_then(|path| self.limits.iter().find(|entry| entry.matches(&path)));
        entry.map_or(usual, |entry| entry.over(usual))
    }

    /// The most memory that any script may have, in bytes.
    pub fn largest_memory_limit(&self) -> u64 {
        let usual = RequestLimits::of(&self.server);
        let others = self.limits.iter().map(|entry| entry.over(usual).memory_limit);
        others.fold(usual.memory_limit, u64::max)
    }

    /// For development, on a machine that the domains don't lead to: plain HTTP on the usual port.
    pub fn turn_acme_off(&mut self) {
        if self.acme.take().is_some() {
            self.redirect_port = None;
            self.choose_default_port();
        }
    }

    pub(crate) fn choose_default_port(&mut self) {
        if !self.written.has("server", "port") && self.overrides.port.is_none() {
            self.server.port =
                if self.acme.is_some() { HTTPS_PORT } else { Server::default().port };
        }
    }

    /// The default prefix depends on the URL, so it is chosen again whenever that may have changed.
    pub(crate) fn choose_default_prefix(&mut self) {
        if !self.written.has("db", "prefix") {
            self.db.prefix = self.db.default_prefix().into();
        }
    }

    /// Joins each path but `routes.dir` and the sites' to `folder`. Absolute ones stay as they are.
    pub fn anchor(&mut self, folder: &Path) {
        self.db.anchor(folder);
        for path in self.exec.read.iter_mut().chain(&mut self.exec.write).chain(&mut self.blobs.dir)
        {
            *path = folder.join(&path);
        }
        for address in self.server.host.iter_mut().chain(&mut self.admin.listen) {
            anchor_address(address, folder);
        }
        if let Some(tls) = &mut self.tls {
            tls.cert = folder.join(&tls.cert);
            tls.key = folder.join(&tls.key);
        }
    }
}

impl Default for Config {
    fn default() -> Self {
        Self {
            server: Server::default(),
            limits: Vec::new(),
            workers: Workers::default(),
            routes: Routes::default(),
            db: Db::default(),
            blobs: Blobs::default(),
            secrets: Secrets::default(),
            fetch: Fetch::default(),
            kv: Kv::default(),
            jobs: Jobs::default(),
            schedules: Vec::new(),
            exec: Exec::default(),
            tls: None,
            acme: None,
            redirect_port: None,
            admin: Admin::default(),
            log: Log::default(),
            trace: Trace::default(),
            sites: Vec::new(),
            config_json: "{}".into(),
            written: Written::default(),
            overrides: Overrides::default(),
        }
    }
}
