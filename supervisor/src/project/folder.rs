//! A project's files on disk, and the rule that keeps symlinks inside it.

use super::names::Access;
use super::{OpenFile, Root};
use nix::errno::Errno;
use nix::fcntl::{AT_FDCWD, OFlag, OpenHow, ResolveFlag, open, openat2};
use nix::sys::stat::Mode;
use std::collections::HashSet;
use std::fs::{self, File};
use std::io;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};

/// What SQLite adds to a database's name for the files that it keeps beside it.
pub(super) const SIDE_FILES: [&str; 3] = ["-wal", "-shm", "-journal"];

/// As many as Linux follows.
const MAX_SYMLINKS: u8 = 40;

/// All paths in here are real: absolute, and free of symlinks.
#[derive(Clone, Debug)]
pub(super) struct Folder {
    project: PathBuf,
    routes: PathBuf,
    hidden: HashSet<PathBuf>,
}

impl Folder {
    pub(super) fn new(project: PathBuf, routes: PathBuf) -> Self {
        let config_file = project.join(rex_config::FILE_NAME);
        let mut folder = Self { project, routes, hidden: HashSet::new() };
        folder.hide(&config_file);
        folder
    }

    pub(super) fn root(&self, root: Root) -> &Path {
        match root {
            Root::Routes => &self.routes,
            Root::Project => &self.project,
        }
    }

    pub(super) fn hide(&mut self, path: &Path) {
        let real = resolve(path);
        for suffix in SIDE_FILES {
            let mut side_file = real.clone().into_os_string();
            side_file.push(suffix);
            self.hidden.insert(side_file.into());
        }
        self.hidden.insert(real);
    }

    pub(super) fn is_hidden(&self, real: &Path) -> bool {
        self.hidden.contains(real)
    }

    /// The part of `real` below the routes or project folder, if it is in one and not hidden.
    pub(super) fn inside<'a>(&self, real: &'a Path) -> Option<&'a str> {
        let below = real.strip_prefix(&self.routes).or_else(|_| real.strip_prefix(&self.project));
        let below = below.ok()?;
        let mut steps = real.ancestors().take(below.components().count());
        if steps.any(|step| self.is_hidden(step)) { None } else { below.to_str() }
    }

    pub(super) fn admits(&self, real: &Path, access: Access) -> bool {
        self.inside(real).is_some_and(|path| access.allows(path))
    }

    /// A forbidden file is never opened for reading: closing the database would drop this
    /// process's locks on it.
    pub(super) fn open(&self, root: Root, path: &str, access: Access) -> io::Result<OpenFile> {
        let path = self.root(root).join(path);
        if !self.admits(&path, access) {
            return Err(io::ErrorKind::NotFound.into());
        }
        // Without O_NONBLOCK, opening a FIFO waits for a writer.
        let flags = OFlag::O_RDONLY | OFlag::O_CLOEXEC | OFlag::O_NONBLOCK | OFlag::O_NOCTTY;
        let how = OpenHow::new().flags(flags).resolve(ResolveFlag::RESOLVE_NO_SYMLINKS);
        match openat2(AT_FDCWD, &path, how) {
            Ok(descriptor) => OpenFile::whole(descriptor.into()),
            Err(Errno::ENOENT) => Err(io::ErrorKind::NotFound.into()),
            // There is a symlink on the way, or the kernel has no openat2.
            Err(_) => self.open_through_symlinks(&path, access),
        }
    }

    /// Judges the file that the kernel found, so that no swap fits between check and use.
    fn open_through_symlinks(&self, path: &Path, access: Access) -> io::Result<OpenFile> {
        let handle = match open(path, OFlag::O_PATH | OFlag::O_CLOEXEC, Mode::empty()) {
            Err(Errno::ELOOP | Errno::ENOTDIR | Errno::ENAMETOOLONG) => Err(Errno::ENOENT),
            other => other,
        };
        let handle = File::from(handle?);
        let link = format!("/proc/self/fd/{}", handle.as_raw_fd());
        let real = fs::read_link(&link)?;
        // The kernel adds this to the name of a file that was replaced a moment ago.
        let former = real.to_str().and_then(|real| real.strip_suffix(" (deleted)"));
        if self.admits(former.map_or(&real, Path::new), access) && handle.metadata()?.is_file() {
            OpenFile::whole(File::open(link)?)
        } else {
            Err(io::ErrorKind::NotFound.into())
        }
    }
}

pub(crate) fn is_file_or_side_file(path: &Path, database: &Path) -> bool {
    let rest =
        path.as_os_str().as_encoded_bytes().strip_prefix(database.as_os_str().as_encoded_bytes());
    rest.is_some_and(|rest| rest.is_empty() || SIDE_FILES.iter().any(|it| it.as_bytes() == rest))
}

/// The real path that `path` has, or will have once it is created.
pub(crate) fn resolve(path: &Path) -> PathBuf {
    resolve_within(path, MAX_SYMLINKS)
}

fn resolve_within(path: &Path, symlinks: u8) -> PathBuf {
    if let Ok(real) = path.canonicalize() {
        return real;
    }
    let (Some(parent), Some(name)) = (path.parent(), path.file_name()) else { return path.into() };
    let parent = resolve_within(parent, symlinks / 2);
    match fs::read_link(parent.join(name)) {
        Ok(target) if symlinks > 0 => resolve_within(&parent.join(target), symlinks - 1),
        _ => parent.join(name),
    }
}
