//! Walks a project's folders on disk, following the symlinks that stay inside it.

use super::Root;
use super::folder::Folder;
use super::names::is_dotted;
use anyhow::{Result, ensure};
use std::fs::{self, FileType};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

/// Symlinks between folders can multiply a few files into any number of paths.
const MAX_ENTRIES: usize = 2_000_000;
const MAX_DEPTH: usize = 256;

/// Something that a walk came across. Dot files, hidden files and non-UTF-8 names never are.
pub(super) struct Entry<'a> {
    /// From the root, separated by `/`.
    pub(super) path: &'a str,
    pub(super) name: &'a str,
    pub(super) real: &'a Path,
    pub(super) kind: Kind,
}

pub(super) enum Kind {
    File,
    Folder,
    /// A folder that was entered, and could not be listed.
    Unreadable(io::Error),
    /// A device or the like, or a symlink that dangles, loops or leaves the project.
    Refused,
}

/// What to do with a folder. Ignored for other entries.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Next {
    Enter,
    Skip,
}

impl Next {
    pub(super) fn enter_if(wanted: bool) -> Self {
        if wanted { Self::Enter } else { Self::Skip }
    }
}

impl Folder {
    /// Visits what is below the folder `start`, which is empty for the root, in no set order.
    pub(super) fn walk(
        &self,
        root: Root,
        start: &str,
        mut visit: impl FnMut(Entry<'_>) -> Result<Next>,
    ) -> Result<()> {
        let Some(real) = self.follow(&self.root(root).join(start)) else { return Ok(()) };
        Walk { folder: self, visit: &mut visit, trail: Vec::new(), entries: 0 }.enter(start, real)
    }

    fn follow(&self, path: &Path) -> Option<PathBuf> {
        let real = path.canonicalize().ok()?;
        let visible = !self.inside(&real)?.split('/').any(is_dotted);
        visible.then_some(real)
    }
}

struct Walk<'a> {
    folder: &'a Folder,
    visit: &'a mut dyn FnMut(Entry<'_>) -> Result<Next>,
    /// The real folders from the start down to the current one.
    trail: Vec<PathBuf>,
    entries: usize,
}

impl Walk<'_> {
    fn enter(&mut self, path: &str, real: PathBuf) -> Result<()> {
        ensure!(self.trail.len() < MAX_DEPTH, "{path} is more than {MAX_DEPTH} folders deep");
        let children = match list(&real) {
            Ok(children) => children,
            Err(error) if has_vanished(&error) => return Ok(()),
            Err(error) => {
                let kind = Kind::Unreadable(error);
                return (self.visit)(Entry { path, name: "", real: &real, kind }).map(drop);
            }
        };
        self.entries += children.len();
        ensure!(
            self.entries <= MAX_ENTRIES,
            "gave up at {path}: the project has more than {MAX_ENTRIES} files and folders"
        );
        self.trail.push(real.clone());
        for (name, file_type) in children {
            let place = real.join(&name);
            if is_dotted(&name) || self.folder.is_hidden(&place) {
                continue;
            }
            let path = if path.is_empty() { name.clone() } else { format!("{path}/{name}") };
            let (real, kind) = self.classify(place, file_type);
            let is_folder = matches!(kind, Kind::Folder);
            let next = (self.visit)(Entry { path: &path, name: &name, real: &real, kind })?;
            if is_folder && next == Next::Enter {
                self.enter(&path, real)?;
            }
        }
        self.trail.pop();
        Ok(())
    }

    fn classify(&self, place: PathBuf, file_type: FileType) -> (PathBuf, Kind) {
        if file_type.is_symlink()
            && let Some(real) = self.folder.follow(&place)
            && !self.trail.iter().any(|entered| entered.starts_with(&real))
            && let Ok(target) = real.metadata()
        {
            return (real, kind_of(target.file_type()));
        }
        (place, kind_of(file_type))
    }
}

fn kind_of(file_type: FileType) -> Kind {
    match (file_type.is_file(), file_type.is_dir()) {
        (true, _) => Kind::File,
        (_, true) => Kind::Folder,
        _ => Kind::Refused,
    }
}

/// Read whole, so that a deep walk holds one descriptor.
fn list(folder: &Path) -> io::Result<Vec<(String, FileType)>> {
    let mut children = Vec::new();
    for child in fs::read_dir(folder)? {
        let child = child?;
        match (child.file_name().into_string(), child.file_type()) {
            (Ok(name), Ok(file_type)) => children.push((name, file_type)),
            (_, Err(error)) if !has_vanished(&error) => return Err(error),
            _ => {}
        }
    }
    Ok(children)
}

fn has_vanished(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory)
}
