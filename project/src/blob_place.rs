//! Where a project keeps the content of its blobs.

use super::folder::resolve;
use super::opened::Project;
use rex_config::{Backend, BucketUrl, Config};
use std::ffi::OsString;
use std::path::{Path, PathBuf};

#[derive(Clone, Debug, PartialEq)]
pub enum BlobPlace {
    /// A real path.
    Folder(PathBuf),
    Bucket {
        url: BucketUrl,
        endpoint: Option<String>,
    },
    /// For a database that ends with its process.
    Temporary,
}

impl Project {
    /// The error says why it has none. That is a fault only in a project that uses blobs.
    pub fn blob_place(&self) -> Result<BlobPlace, String> {
        let Config { blobs, db, .. } = &self.config;
        match (&blobs.url, &blobs.dir, db.backend) {
            _ if db.is_temporary => return Ok(BlobPlace::Temporary),
            (Some(url), ..) => {
                return Ok(BlobPlace::Bucket {
                    url: url.clone(),
                    endpoint: blobs.endpoint.clone(),
                });
            }
            (None, None, Backend::Memory) => return Ok(BlobPlace::Temporary),
            (None, None, Backend::Postgres | Backend::Redis) => {
                return Err("with Redis or PostgreSQL, blobs need a place that every supervisor \
                            reaches; set [blobs] url = \"s3://BUCKET/PREFIX\" or [blobs] dir"
                    .into());
            }
            (None, Some(_), _) | (None, None, Backend::Sqlite) => {}
        }
        let folder = resolve(&blobs_folder(&self.config, &self.base));
        let shown = folder.display();
        let mut roots = self.folders().into_iter().flat_map(<[&Path; 2]>::from);
        if roots.any(|root| root.starts_with(&folder)) {
            return Err(format!(
                "{shown} holds the project's own files, so blobs there would be public; set \
                 [blobs] dir to another folder"
            ));
        }
        // The default folder shares the fate of the database, which has its own guard.
        if let Some(link) = self.link_over(&folder).filter(|_| blobs.dir.is_some()) {
            return Err(format!(
                "{shown} is in the symlinked folder {}, so blobs there would be lost when the link \
                 is swapped; set [blobs] dir to a folder outside",
                link.display()
            ));
        }
        Ok(BlobPlace::Folder(folder))
    }

    /// The name of the SQLite file, if the folder of its blobs lies beside it.
    pub fn database_beside_blobs(&self) -> Option<OsString> {
        let Ok(BlobPlace::Folder(folder)) = self.blob_place() else { return None };
        let file = resolve(&self.base.join(&self.config.db.path));
        let is_beside =
            self.config.db.backend == Backend::Sqlite && file.parent() == folder.parent();
        file.file_name().filter(|_| is_beside).map(OsString::from)
    }

    /// The symlink that a deploy swaps, if its present target holds this real path. That is the
    /// innermost one on the way to the project, or one to its routes folder.
    pub(super) fn link_over(&self, real: &Path) -> Option<PathBuf> {
        let folders = [self.folder().to_owned(), self.routes_folder()];
        let mut links = folders.iter().filter_map(|it| it.ancestors().find(|it| it.is_symlink()));
        links.find(|link| real.starts_with(resolve(link))).map(PathBuf::from)
    }
}

/// `[blobs] dir`, or `blobs` beside the SQLite file. It stays private while blobs are kept elsewhere,
/// since it may have those of an earlier setting.
pub(super) fn blobs_folder(config: &Config, project: &Path) -> PathBuf {
    match &config.blobs.dir {
        Some(dir) => project.join(dir),
        None => resolve(&project.join(&config.db.path)).with_file_name("blobs"),
    }
}
