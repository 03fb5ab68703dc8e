//! Opens the projects of `[[sites]]`, each out of the others' reach.

use super::folder::resolve;
use super::opened::{FileTree, Project};
use super::source::ProjectSource;
use anyhow::{Context, Result};
use rex_config::{Config, Db, Site, check_databases_apart};
use std::path::PathBuf;

impl Project {
    pub(crate) fn site_source(&self, site: &Site) -> ProjectSource {
        match &self.files {
            FileTree::Folder(_) => {
                ProjectSource::Folder(self.base.join(&site.dir).components().collect())
            }
            FileTree::Packed(packed) => ProjectSource::Bundle(packed.site(site)),
        }
    }

    /// One of this server's sites, with the settings that it inherits. The server's private files
    /// and the other sites' folders are hidden from it, as are the databases that it gives them.
    pub(crate) fn open_site(&self, site: &Site) -> Result<Self> {
        let mut project =
            Self::open(&self.site_source(site), |own| self.config.for_site(site, own))
                .with_context(|| format!("site {:?}", site.name))?;
        project.hide(self.private_paths());
        let blank = Config::default();
        for other in &self.config.sites {
            let folder = self.base.join(&other.dir);
            let database = self.config.for_site(other, blank.clone()).db.path;
            project.hide([folder.join(database), folder]);
        }
        Ok(project)
    }

    /// Every site, in order. Beyond [`open_site`](Self::open_site), this hides what each site's
    /// own file names from the others, and refuses two that would share keys.
    pub(crate) fn open_sites(&self) -> Result<Vec<Self>> {
        let sites = &self.config.sites;
        let mut projects: Vec<_> =
            sites.iter().map(|site| self.open_site(site)).collect::<Result<_>>()?;
        let private: Vec<_> = projects.iter().flat_map(Self::private_paths).collect();
        for project in &mut projects {
            project.hide(&private);
        }
        let databases: Vec<_> = projects
            .iter()
            .map(|project| Db {
                path: resolve(project.database_path()),
                ..project.config.db.clone()
            })
            .collect();
        check_databases_apart(sites.iter().map(|site| site.name.as_str()).zip(&databases))?;
        Ok(projects)
    }

    /// What to [`hide`](Self::hide) from other projects: the database, the TLS files and the
    /// configuration.
    pub fn private_paths(&self) -> Vec<PathBuf> {
        let tls = self.config.tls.iter().flat_map(|tls| [tls.cert.clone(), tls.key.clone()]);
        tls.chain([self.database_path().into(), self.base.join(rex_config::FILE_NAME)]).collect()
    }
}
