//! Reads the projects in a bundle, straight from the executable.

use super::format::{self, Index, PackedProject};
use crate::file::OpenFile;
use crate::folder::working_directory;
use crate::names::Root;
use anyhow::{Context, Result};
use rex_config::Site;
use std::fs::File;
use std::io;
use std::ops::Bound;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

pub(crate) const OWN_EXECUTABLE: &str = "/proc/self/exe";

/// A bundle's project, or one of its sites.
#[derive(Clone, Debug)]
pub struct Bundle {
    file: Arc<File>,
    index: Arc<Index>,
    site: Option<String>,
    /// The working directory stands in for the project folder.
    pub(crate) base: PathBuf,
}

impl Bundle {
    /// The project that this executable carries. With none, this reads nothing. With one, it checks
    /// the whole file, so a worker should not call it.
    pub fn embedded() -> Result<Option<Self>> {
        format::is_stamped().then(|| Self::read(Path::new(OWN_EXECUTABLE))).transpose()
    }

    pub(crate) fn read(path: &Path) -> Result<Self> {
        let name = path.read_link().unwrap_or_else(|_| path.into());
        let cannot_run = || format!("cannot run the bundle {}", name.display());
        let file = File::open(path).with_context(cannot_run)?;
        let index = format::read_index(&file).with_context(cannot_run)?;
        let base = working_directory().context("cannot find the working directory")?;
        Ok(Self { file: Arc::new(file), index: Arc::new(index), site: None, base })
    }

    pub(crate) fn files(&self) -> Result<PackedFiles> {
        let position = self.index.projects.iter().position(|contents| contents.site == self.site);
        let position = position.context("the bundle does not hold this project; build it again")?;
        Ok(PackedFiles { bundle: self.clone(), position })
    }
}

/// The files of one project in a bundle. Symlinks and hidden files were dealt with at packing.
#[derive(Clone, Debug)]
pub(crate) struct PackedFiles {
    bundle: Bundle,
    /// Among the index's projects.
    position: usize,
}

impl PackedFiles {
    pub(crate) fn contents(&self) -> &PackedProject {
        &self.bundle.index.projects[self.position]
    }

    pub(crate) fn site(&self, site: &Site) -> Bundle {
        let base = self.bundle.base.join(&site.dir);
        Bundle { site: Some(site.name.clone()), base, ..self.bundle.clone() }
    }

    pub(crate) fn routed(&self) -> Vec<String> {
        self.contents().routed.clone()
    }

    pub(crate) fn open(&self, root: Root, path: &str) -> io::Result<OpenFile> {
        let stored = self.contents().files(root).get(path).ok_or(io::ErrorKind::NotFound)?;
        Ok(OpenFile {
            file: Arc::clone(&self.bundle.file),
            offset: stored.offset,
            len: stored.len,
            modified: UNIX_EPOCH + Duration::from_millis(stored.modified_ms),
            identity: stored.hash,
            changed: UNIX_EPOCH,
            real: None,
        })
    }

    /// Sorted. An empty `folder` is the root.
    pub(crate) fn paths_below(&self, root: Root, folder: &str) -> impl Iterator<Item = &str> {
        let prefix = if folder.is_empty() { String::new() } else { format!("{folder}/") };
        let onward = (Bound::Included(prefix.clone()), Bound::Unbounded);
        let paths = self.contents().files(root).range(onward).map(|(path, _)| path.as_str());
        paths.take_while(move |path| path.starts_with(&prefix))
    }
}
