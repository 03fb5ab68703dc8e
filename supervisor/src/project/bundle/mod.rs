//! Single-file deploys: this executable, with a project appended to it.
//!
//! `docs/bundles.md` describes the format.

mod contents;
mod format;
mod sensitive;
mod write;

pub(crate) use write::write;

use super::{Files, OpenFile, Project, Root, Source};
use anyhow::{Context, Result};
use format::{Contents, Index};
use rex_config::{Config, Site};
use std::fs::File;
use std::io;
use std::ops::Bound;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

const OWN_EXECUTABLE: &str = "/proc/self/exe";

/// The project that this executable carries. With none, this reads nothing. With one, it checks
/// the whole file, so a worker should not call it.
pub(crate) fn embedded() -> Result<Option<Source>> {
    format::is_stamped().then(|| read(Path::new(OWN_EXECUTABLE))).transpose()
}

pub(super) fn read(path: &Path) -> Result<Source> {
    let name = path.read_link().unwrap_or_else(|_| path.into());
    let cannot_run = || format!("cannot run the bundle {}", name.display());
    let file = File::open(path).with_context(cannot_run)?;
    let index = format::read_index(&file).with_context(cannot_run)?;
    let base = std::env::current_dir().context("cannot find the working directory")?;
    Ok(Source::Bundle(Bundle { file: Arc::new(file), index: Arc::new(index), site: None, base }))
}

/// A bundle's project, or one of its sites.
#[derive(Clone, Debug)]
pub(crate) struct Bundle {
    file: Arc<File>,
    index: Arc<Index>,
    site: Option<String>,
    /// The working directory stands in for the project folder.
    base: PathBuf,
}

impl Bundle {
    pub(super) fn open(&self) -> Result<Project> {
        let position = self.index.projects.iter().position(|contents| contents.site == self.site);
        let position = position.context("the bundle does not hold this project; build it again")?;
        let packed = Packed { bundle: self.clone(), position };
        let contents = packed.contents();
        let config_bytes = contents.config.clone().into_bytes();
        Ok(Project {
            config: Config::parse(rex_config::FILE_NAME, &config_bytes)?,
            routes_label: contents.routes_label.clone(),
            base: self.base.clone(),
            config_bytes,
            files: Files::Packed(packed),
        })
    }
}

/// The files of one project in a bundle. Symlinks and hidden files were dealt with at packing.
#[derive(Clone, Debug)]
pub(super) struct Packed {
    bundle: Bundle,
    /// Among the index's projects.
    position: usize,
}

impl Packed {
    fn contents(&self) -> &Contents {
        &self.bundle.index.projects[self.position]
    }

    pub(super) fn site(&self, site: &Site) -> Bundle {
        let base = self.bundle.base.join(&site.dir);
        Bundle { site: Some(site.name.clone()), base, ..self.bundle.clone() }
    }

    pub(super) fn routed(&self) -> Vec<String> {
        self.contents().routed.clone()
    }

    pub(super) fn open(&self, root: Root, path: &str) -> io::Result<OpenFile> {
        let stored = self.contents().files(root).get(path).ok_or(io::ErrorKind::NotFound)?;
        Ok(OpenFile {
            file: Arc::clone(&self.bundle.file),
            offset: stored.offset,
            len: stored.len,
            modified: UNIX_EPOCH + Duration::from_millis(stored.modified_ms),
            identity: stored.hash,
        })
    }

    /// Sorted. An empty `folder` is the root.
    pub(super) fn paths_below(&self, root: Root, folder: &str) -> impl Iterator<Item = &str> {
        let prefix = if folder.is_empty() { String::new() } else { format!("{folder}/") };
        let onward = (Bound::Included(prefix.clone()), Bound::Unbounded);
        let paths = self.contents().files(root).range(onward).map(|(path, _)| path.as_str());
        paths.take_while(move |path| path.starts_with(&prefix))
    }
}
