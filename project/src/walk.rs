//! Walks a project's folders on disk, following the symlinks that stay inside it.

use super::folder::Folder;
use super::names::{Root, is_dotted};
use super::skipped::SkipReason;
use anyhow::{Result, ensure};
use std::fs::{self, FileType};
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

/// Symlinks between folders can multiply a few files into any number of paths.
const MAX_ENTRIES: usize = 2_000_000;
const MAX_DEPTH: usize = 256;

/// A file or folder that a walk found. Dot files, hidden files, sockets and names that are not
/// UTF-8 are left out.
pub(super) struct Entry<'a> {
    /// From the root, separated by `/`.
    pub(super) path: &'a str,
    pub(super) name: &'a str,
    pub(super) real: &'a Path,
    pub(super) kind: EntryKind,
}

pub(super) enum EntryKind {
    File,
    Folder,
    /// A folder that was entered, and could not be listed.
    Unreadable(io::Error),
    /// A device or the like, or a symlink that dangles, loops or leaves the project.
    Refused(SkipReason),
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
        let Ok(real) = self.follow(&self.root(root).join(start)) else { return Ok(()) };
        Walk { folder: self, visit: &mut visit, ancestors: Vec::new(), entries: 0 }
            .enter(start, real)
    }

    /// The real path, if it is one that a walk may go to.
    fn follow(&self, path: &Path) -> Result<PathBuf, SkipReason> {
        let real = path.canonicalize().map_err(|_| SkipReason::LinkDangles)?;
        if !self.holds(&real) {
            return Err(SkipReason::LinkLeavesProject);
        }
        let visible = self.inside(&real).is_some_and(|path| !path.split('/').any(is_dotted));
        if visible { Ok(real) } else { Err(SkipReason::LinkToPrivate) }
    }
}

struct Walk<'a> {
    folder: &'a Folder,
    visit: &'a mut dyn FnMut(Entry<'_>) -> Result<Next>,
    /// The real folders from the start down to the current one.
    ancestors: Vec<PathBuf>,
    entries: usize,
}

impl Walk<'_> {
    fn enter(&mut self, path: &str, real: PathBuf) -> Result<()> {
        ensure!(self.ancestors.len() < MAX_DEPTH, "{path} is more than {MAX_DEPTH} folders deep");
        let children = match list(&real) {
            Ok(children) => children,
            Err(error) if has_vanished(&error) => return Ok(()),
            Err(error) => {
                let kind = EntryKind::Unreadable(error);
                (self.visit)(Entry { path, name: "", real: &real, kind })?;
                return Ok(());
            }
        };
        self.entries += children.len();
        ensure!(
            self.entries <= MAX_ENTRIES,
            "gave up at {path}: the project has more than {MAX_ENTRIES} files and folders"
        );
        self.ancestors.push(real.clone());
        for (name, file_type) in children {
            let child = real.join(&name);
            if is_dotted(&name) || file_type.is_socket() || self.folder.is_hidden(&child) {
                continue;
            }
            let path = if path.is_empty() { name.clone() } else { format!("{path}/{name}") };
            let (real, kind) = self.classify(child, file_type);
            let is_folder = matches!(kind, EntryKind::Folder);
            let next = (self.visit)(Entry { path: &path, name: &name, real: &real, kind })?;
            if is_folder && next == Next::Enter {
                self.enter(&path, real)?;
            }
        }
        self.ancestors.pop();
        Ok(())
    }

    /// Gives the child's real path, and what is there.
    fn classify(&self, child: PathBuf, file_type: FileType) -> (PathBuf, EntryKind) {
        if !file_type.is_symlink() {
            return (child, kind_of(file_type));
        }
        match self.follow_link(&child) {
            Ok((real, file_type)) => (real, kind_of(file_type)),
            Err(reason) => (child, EntryKind::Refused(reason)),
        }
    }

    fn follow_link(&self, link: &Path) -> Result<(PathBuf, FileType), SkipReason> {
        let real = self.folder.follow(link)?;
        if self.ancestors.iter().any(|entered| entered.starts_with(&real)) {
            return Err(SkipReason::LinkLoops);
        }
        let target = real.metadata().map_err(|_| SkipReason::LinkDangles)?;
        Ok((real, target.file_type()))
    }
}

fn kind_of(file_type: FileType) -> EntryKind {
    match (file_type.is_file(), file_type.is_dir()) {
        (true, _) => EntryKind::File,
        (_, true) => EntryKind::Folder,
        _ => EntryKind::Refused(SkipReason::NotAFile),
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
