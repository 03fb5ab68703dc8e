//! The settings that an upgrade can't change, since two supervisors work side by side during it.

use anyhow::{bail, ensure};
use rex_config::Config;
use rex_project::SiteSource;
use rex_store::Location;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// Each is spelled as a message would, and holds no password.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct FixedSettings {
    /// `None` if the service manager's socket stands in for `host` and `port`.
    pub(super) address: Option<String>,
    #[serde(default)]
    redirect_port: Option<String>,
    admin_address: Option<String>,
    /// By site. A server's only site has an empty name.
    databases: BTreeMap<String, String>,
}

impl FixedSettings {
    pub(crate) fn of(config: &Config, sites: &[SiteSource], dev: bool) -> Self {
        let host = config.server.host_or_default(dev);
        let address = match rex_config::unix_path(host) {
            Some(_) => host.to_owned(),
            None => format!("{host}:{}", config.server.port),
        };
        let database = |site: &SiteSource| match &crate::site::location(&site.db) {
            Location::Redis { prefix, .. } => {
                format!("{} with the prefix {prefix:?}", crate::site::location(&site.db))
            }
            other => other.to_string(),
        };
        Self {
            address: Some(address),
            redirect_port: config.redirect_port.filter(|&it| it != 0).map(|it| it.to_string()),
            admin_address: config.admin.listen.clone(),
            databases: sites.iter().map(|site| (site.name().to_owned(), database(site))).collect(),
        }
    }

    /// Sites may come and go, but each that stays must keep its database.
    pub(super) fn ensure_kept_by(&self, new: &Self) -> anyhow::Result<()> {
        if self.address.is_some() {
            ensure_same("the listening address", self.address.as_ref(), new.address.as_ref())?;
            let (old, new) = (self.redirect_port.as_ref(), new.redirect_port.as_ref());
            ensure_same("the port that redirects to HTTPS", old, new)?;
        }
        ensure_same("the admin address", self.admin_address.as_ref(), new.admin_address.as_ref())?;
        for (site, database) in &self.databases {
            if let Some(new_database) = new.databases.get(site) {
                let what = match site.as_str() {
                    "" => "the database".to_owned(),
                    _ => format!("the database of site {site:?}"),
                };
                ensure_same(&what, Some(database), Some(new_database))?;
            }
        }
        let is_kept = |(site, database): (&String, &String)| {
            new.databases.contains_key(site) || new.databases.values().any(|new| new == database)
        };
        ensure!(
            self.databases.iter().any(is_kept),
            "the database has changed along with [[sites]], and that needs a restart"
        );
        Ok(())
    }
}

fn ensure_same(what: &str, old: Option<&String>, new: Option<&String>) -> anyhow::Result<()> {
    if old != new {
        let [old, new] = [old, new].map(|value| value.map_or("none", String::as_str));
        bail!("{what} has changed from {old} to {new}, and that needs a restart");
    }
    Ok(())
}
