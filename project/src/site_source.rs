//! Where a site comes from: all that is needed to open its project again at each reload.

use super::env_file;
use super::private_paths::PrivatePaths;
use super::server_project::ServerProject;
use crate::{CodeFile, Project, ProjectSource, resolve};
use rex_config::{Backend, Db, Overrides, Tls};
use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

#[derive(Clone)]
pub struct SiteSource {
    root: Arc<ServerProject>,
    /// Its `[[sites]]` entry, on a server that has several.
    entry: Option<rex_config::Site>,
    /// It was a folder that is served whole, with no config or routes folder.
    began_bare: bool,
    /// The databases and keys that the server began with. They stay out of reach of scripts and
    /// clients, whatever a later config says.
    hidden: Arc<PrivatePaths>,
    secret_prefixes: Arc<[String]>,
    /// The database that the server began with. Connections open lazily, and must all reach one file
    /// whatever symlink is swapped, so the path is resolved.
    pub db: Db,
    /// The symlink whose present target holds the SQLite file.
    link_over_database: Option<PathBuf>,
    reads_env_file: bool,
}

/// What a reload needs from the root project, which on a server with several sites is not the
/// site's own.
pub struct RootSettings {
    pub tls: Option<Tls>,
    /// The keys that have changed since start-up, and that a reload can't apply.
    pub needs_restart: Vec<&'static str>,
    pub watch_points: Vec<PathBuf>,
    pub(crate) config_file: Option<CodeFile>,
    /// The `.env` files to take secrets from, the strongest last.
    env_files: Vec<PathBuf>,
}

impl SiteSource {
    /// The root project, and a source for each of its sites, or for itself if it lists none.
    pub fn discover(
        root: ProjectSource,
        overrides: Overrides,
    ) -> anyhow::Result<(Project, Vec<Self>)> {
        let root = Arc::new(ServerProject::open(root, overrides)?);
        let project = root.latest().project.clone();
        let sites = project.open_sites()?;
        let private = sites.iter().chain([&project]).flat_map(Project::private_paths);
        let hidden = Arc::new(private.collect::<PrivatePaths>());
        let secret_prefixes: Arc<[String]> =
            sites.iter().map(|site| site.config.secrets.env_prefix.clone()).collect();
        let source = |entry: Option<&rex_config::Site>, site: &Project| Self {
            root: root.clone(),
            entry: entry.cloned(),
            began_bare: site.is_bare(),
            hidden: hidden.clone(),
            secret_prefixes: secret_prefixes.clone(),
            db: Db { path: resolve(&site.config.db.path), ..site.config.db.clone() },
            link_over_database: link_over_database(site),
            reads_env_file: false,
        };
        let members = project.config.sites.iter().zip(&sites);
        let mut all: Vec<Self> = members.map(|(entry, site)| source(Some(entry), site)).collect();
        if all.is_empty() {
            all.push(source(None, &project));
        }
        Ok((project, all))
    }

    /// Empty for a server's only site.
    pub fn name(&self) -> &str {
        self.entry.as_ref().map_or("", |entry| &entry.name)
    }

    /// Also takes secrets from the project's `.env`. The real environment beats it.
    #[must_use]
    pub fn with_env_file(self) -> Self {
        Self { reads_env_file: true, ..self }
    }

    pub fn database_warning(&self) -> Option<String> {
        Some(format!(
            "the database is in the symlinked folder {}, so it stays with this release when the \
             link is swapped, and is lost with it; give --db a path outside",
            self.link_over_database.as_ref()?.display()
        ))
    }

    pub fn open(&self) -> anyhow::Result<(Project, RootSettings)> {
        let reading = self.root.read()?;
        let root = &reading.project;
        let mut env_files = Vec::new();
        if self.reads_env_file {
            let site_folder = self.entry.as_ref().map(|entry| root.folder().join(&entry.dir));
            let folders = [root.folder().to_owned()].into_iter().chain(site_folder);
            env_files.extend(folders.map(|folder| folder.join(env_file::FILE_NAME)));
        }
        let root_settings = RootSettings {
            tls: root.config.tls.clone(),
            needs_restart: reading.needs_restart.clone(),
            watch_points: [root.watch_points(), env_files.clone()].concat(),
            config_file: root.config_file.clone(),
            env_files,
        };
        let lost_its_root = self.entry.is_some() && root.is_bare();
        let mut project = match &self.entry {
            Some(entry) => root.open_site(entry, &reading.kept_apart)?,
            None => root.clone(),
        };
        // Half way through a deploy, falling back to the whole folder would publish all of it.
        anyhow::ensure!(
            !lost_its_root && (self.began_bare || !project.is_bare()),
            "the routes folder or {} is gone",
            rex_config::FILE_NAME
        );
        self.hidden.hide_from(&mut project);
        project.config.db.is_temporary = self.db.is_temporary;
        Ok((project, root_settings))
    }

    pub(super) fn secrets(
        &self,
        project: &Project,
        root_settings: &RootSettings,
    ) -> anyhow::Result<Vec<(String, String)>> {
        let mut variables = BTreeMap::new();
        for path in &root_settings.env_files {
            variables.extend(env_file::read(path)?);
        }
        variables.extend(rex_system::environment());
        let prefix = &project.config.secrets.env_prefix;
        Ok(rex_config::secrets(prefix, &self.secret_prefixes, variables))
    }
}

fn link_over_database(project: &Project) -> Option<PathBuf> {
    let db = &project.config.db;
    let database = (db.backend == Backend::Sqlite).then(|| resolve(&db.path))?;
    project.link_over(&database)
}
