//! Where a site comes from: all that is needed to open its project again at each reload.

use crate::project::{Project, Source, resolve};
use rex_config::{Backend, Config, Overrides, Tls};
use rex_store::Location;
use std::path::{Path, PathBuf};

#[derive(Clone)]
pub(crate) struct Blueprint {
    root: Source,
    overrides: Overrides,
    /// The root project's file at start-up, before any flag.
    first_written: Config,
    /// Its `[[sites]]` entry, on a server that has several.
    entry: Option<rex_config::Site>,
    began_bare: bool,
    /// What the server began with, and so stays out of reach whatever a later config says.
    hidden: Vec<PathBuf>,
    secret_prefixes: Vec<String>,
    pub(crate) database: Location,
    /// A SQLite file lies in a folder that is reached through a symlink.
    database_is_in_release: bool,
}

/// What the root project says at one opening, beyond the site's own settings.
pub(crate) struct Surroundings {
    pub(crate) tls: Option<Tls>,
    pub(crate) needs_restart: Vec<&'static str>,
    pub(crate) watch_points: Vec<PathBuf>,
}

impl Blueprint {
    /// The root project, and a blueprint for each of its sites, or for itself if it lists none.
    pub(crate) fn discover(
        root: Source,
        overrides: Overrides,
    ) -> anyhow::Result<(Project, Vec<Self>)> {
        let (project, written) = open_root(&root, &overrides)?;
        let sites = project.open_sites()?;
        let private = sites.iter().chain([&project]).flat_map(Project::private_paths);
        let hidden: Vec<PathBuf> = private.flat_map(|path| [resolve(&path), path]).collect();
        let blueprint = |entry: Option<&rex_config::Site>, site: &Project| Self {
            root: root.clone(),
            overrides: overrides.clone(),
            first_written: written.clone(),
            entry: entry.cloned(),
            began_bare: site.is_bare(),
            hidden: hidden.clone(),
            secret_prefixes: sites.iter().map(|it| it.config.secrets.env_prefix.clone()).collect(),
            database: location(&site.config),
            database_is_in_release: site.config.db.backend == Backend::Sqlite
                && site.database_path().parent().is_some_and(Path::is_symlink),
        };
        let members = project.config.sites.iter().zip(&sites);
        let mut all: Vec<Self> =
            members.map(|(entry, site)| blueprint(Some(entry), site)).collect();
        if all.is_empty() {
            all.push(blueprint(None, &project));
        }
        Ok((project, all))
    }

    /// Empty for a server's only site.
    pub(crate) fn name(&self) -> &str {
        self.entry.as_ref().map_or("", |entry| &entry.name)
    }

    pub(crate) fn database_warning(&self) -> Option<&'static str> {
        self.database_is_in_release.then_some(
            "the database is in a symlinked folder, and will stay in the present one if the link is \
             swapped; give --db a path outside it",
        )
    }

    pub(crate) fn open(&self) -> anyhow::Result<(Project, Surroundings)> {
        let (root, written) = open_root(&self.root, &self.overrides)?;
        let surroundings = Surroundings {
            tls: root.config.tls.clone(),
            needs_restart: self.first_written.needs_restart(&written),
            watch_points: root.watch_points(),
        };
        let lost_its_root = self.entry.is_some() && root.is_bare();
        let mut project = match &self.entry {
            Some(entry) => root.open_site(entry)?,
            None => root,
        };
        // Half way through a deploy, falling back to the whole folder would publish all of it.
        anyhow::ensure!(
            !lost_its_root && (self.began_bare || !project.is_bare()),
            "the routes folder or {} is gone",
            rex_config::FILE_NAME
        );
        project.hide(&self.hidden);
        Ok((project, surroundings))
    }

    pub(super) fn secrets(&self, config: &Config) -> Vec<(String, String)> {
        rex_config::secrets(&config.secrets.env_prefix, &self.secret_prefixes, crate::environment())
    }
}

/// Also gives the settings as the file has them.
fn open_root(root: &Source, overrides: &Overrides) -> anyhow::Result<(Project, Config)> {
    let mut written = Config::default();
    let project = Project::open(root, |mut config| {
        written = config.clone();
        config.apply(overrides);
        config
    })?;
    Ok((project, written))
}

fn location(Config { db, .. }: &Config) -> Location {
    match db.backend {
        Backend::Memory => Location::Memory,
        // Connections open lazily, and must all reach one file whatever symlink is swapped.
        Backend::Sqlite => Location::Sqlite(resolve(&db.path)),
        Backend::Redis => {
            Location::Redis { url: db.url.expose().to_owned(), prefix: db.prefix.clone() }
        }
    }
}
