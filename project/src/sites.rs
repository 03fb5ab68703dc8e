//! Opens the projects of `[[sites]]`, each out of the others' reach.

use super::blob_place::blobs_folder;
use super::folder::resolve;
use super::opened::{FileTree, Project};
use super::private_paths::PrivatePaths;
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

    /// What no site may reach, by this server's config: its own private files, and each site's
    /// folder and the database that it gives that site.
    pub(crate) fn paths_kept_apart(&self) -> PrivatePaths {
        let of_site = |site: &Site| {
            let folder = self.base.join(&site.dir);
            [folder.join(self.config.for_site(site, Config::default()).db.path), folder]
        };
        self.config.sites.iter().flat_map(of_site).chain(self.private_paths()).collect()
    }

    /// One of this server's sites, with the settings that it inherits.
    pub(crate) fn open_site(&self, site: &Site, kept_apart: &PrivatePaths) -> Result<Self> {
        let mut project =
            Self::open(&self.site_source(site), |own| self.config.for_site(site, own))
                .with_context(|| format!("site {:?}", site.name))?;
        kept_apart.hide_from(&mut project);
        Ok(project)
    }

    /// Every site, in order. Beyond [`open_site`](Self::open_site), this hides what each site's
    /// own file names from the others, and refuses two that would share keys.
    pub(crate) fn open_sites(&self) -> Result<Vec<Self>> {
        let sites = &self.config.sites;
        let kept_apart = self.paths_kept_apart();
        let mut projects: Vec<_> =
            sites.iter().map(|site| self.open_site(site, &kept_apart)).collect::<Result<_>>()?;
        let private: PrivatePaths = projects.iter().flat_map(Self::private_paths).collect();
        for project in &mut projects {
            private.hide_from(project);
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

    /// What to [`hide`](Self::hide) from other projects: the database, the blobs, the TLS files and
    /// the configuration.
    pub fn private_paths(&self) -> Vec<PathBuf> {
        let tls = self.config.tls.iter().flat_map(|tls| [tls.cert.clone(), tls.key.clone()]);
        let blobs = blobs_folder(&self.config, &self.base);
        tls.chain([self.database_path().into(), blobs, self.base.join(rex_config::FILE_NAME)])
            .collect()
    }
}
