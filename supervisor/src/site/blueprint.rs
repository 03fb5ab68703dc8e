//! Where a site comes from: all that is needed to open its project again at each reload.

use crate::project::{Project, Source};
use rex_config::{Backend, Config, Overrides};
use rex_store::Location;
use std::path::PathBuf;

#[derive(Clone)]
pub(crate) struct Blueprint {
    root: Source,
    overrides: Overrides,
    /// Its `[[sites]]` entry, on a server that has several.
    entry: Option<rex_config::Site>,
    /// What the server began with, and so stays out of reach whatever a later config says.
    hidden: Vec<PathBuf>,
    secret_prefixes: Vec<String>,
    pub(crate) database: Location,
}

impl Blueprint {
    /// The root project, and a blueprint for each of its sites, or for itself if it lists none.
    pub(crate) fn discover(
        root: Source,
        overrides: Overrides,
    ) -> anyhow::Result<(Project, Vec<Self>)> {
        let project = open_root(&root, &overrides)?;
        let sites = project.open_sites()?;
        let whole = Self {
            root,
            overrides,
            entry: None,
            hidden: sites.iter().chain([&project]).flat_map(Project::private_paths).collect(),
            secret_prefixes: sites
                .iter()
                .map(|site| site.config.secrets.env_prefix.clone())
                .collect(),
            database: location(&project.config),
        };
        let member = |(entry, site): (&rex_config::Site, &Project)| Self {
            entry: Some(entry.clone()),
            database: location(&site.config),
            ..whole.clone()
        };
        let members: Vec<Self> = project.config.sites.iter().zip(&sites).map(member).collect();
        Ok((project, if members.is_empty() { vec![whole] } else { members }))
    }

    /// Empty for a server's only site.
    pub(crate) fn name(&self) -> &str {
        self.entry.as_ref().map_or("", |entry| &entry.name)
    }

    /// The site's project, and the server's settings as they now stand.
    pub(crate) fn open(&self) -> anyhow::Result<(Project, Config)> {
        let root = open_root(&self.root, &self.overrides)?;
        let server_config = root.config.clone();
        let mut project = match &self.entry {
            Some(entry) => root.open_site(entry)?,
            None => root,
        };
        project.hide(&self.hidden);
        Ok((project, server_config))
    }

    pub(super) fn secrets(&self, config: &Config) -> Vec<(String, String)> {
        rex_config::secrets(&config.secrets.env_prefix, &self.secret_prefixes, crate::environment())
    }
}

fn open_root(root: &Source, overrides: &Overrides) -> anyhow::Result<Project> {
    Project::open(root, |mut config| {
        config.apply(overrides);
        config
    })
}

fn location(Config { db, .. }: &Config) -> Location {
    match db.backend {
        Backend::Memory => Location::Memory,
        Backend::Sqlite => Location::Sqlite(db.path.clone()),
        Backend::Redis => {
            Location::Redis { url: db.url.expose().to_owned(), prefix: db.prefix.clone() }
        }
    }
}
