//! Reads `rex-serve.toml` into a [`Config`].

use crate::blobs::Blobs;
use crate::config::Config;
use crate::database::Db;
use crate::document::Document;
use crate::error::ConfigError;
use crate::jobs::{self, Jobs};
use crate::json;
use crate::limits::{self, PathLimits};
use crate::log::Log;
use crate::overrides::Overrides;
use crate::routes::Routes;
use crate::schema::TableSchema;
use crate::settings::{Admin, Exec, Fetch, Kv, Secrets, Server, Workers};
use crate::site::{self, Site};
use crate::text::decode_source;
use crate::tls::TlsTable;
use crate::trace::Trace;
use crate::written::Written;

impl Config {
    /// `file_name` is only for messages.
    pub fn parse(file_name: &str, bytes: &[u8]) -> Result<Self, ConfigError> {
        let tables = [
            TableSchema::of::<Server>("server"),
            TableSchema::list_of::<PathLimits>("limits"),
            TableSchema::of::<Workers>("workers"),
            TableSchema::of::<Routes>("routes"),
            TableSchema::of::<Db>("db"),
            TableSchema::of::<Blobs>("blobs"),
            TableSchema::of::<Secrets>("secrets"),
            TableSchema::of::<Fetch>("fetch"),
            TableSchema::of::<Kv>("kv"),
            TableSchema::of::<Jobs>("jobs"),
            jobs::schedule_schema(),
            TableSchema::of::<Exec>("exec"),
            TableSchema::of::<TlsTable>("tls"),
            TableSchema::of::<Admin>("admin"),
            TableSchema::of::<Log>("log"),
            TableSchema::of::<Trace>("trace"),
            TableSchema::list_of::<Site>("sites"),
            TableSchema::with_any_keys("config"),
            // rex-serve's projects have this table. Nothing here uses it.
            TableSchema::with_any_keys("domain"),
        ];
        let text = decode_source(file_name, bytes)?;
        let document = Document::parse(file_name, &text, &tables)?;
        let tls = TlsTable::read(&document)?;
        let mut config = Self {
            server: document.read("server")?,
            limits: limits::read_all(&document)?,
            workers: document.read("workers")?,
            routes: document.read("routes")?,
            db: document.read("db")?,
            blobs: Blobs::read(&document)?,
            secrets: document.read("secrets")?,
            fetch: document.read("fetch")?,
            kv: document.read("kv")?,
            jobs: document.read("jobs")?,
            schedules: jobs::read_schedules(&document)?,
            exec: document.read("exec")?,
            tls: tls.files(),
            acme: tls.acme(),
            redirect_port: tls.redirect_port(),
            admin: document.read("admin")?,
            log: document.read("log")?,
            trace: document.read("trace")?,
            sites: site::read_all(&document)?,
            config_json: json::script_config(&document)?,
            written: Written(document.to_table()?),
            overrides: Overrides::default(),
        };
        config.db.relate_keys(&document, &config.written)?;
        config.choose_default_prefix();
        config.choose_default_port();
        Ok(config)
    }
}
