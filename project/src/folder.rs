//! A project's files on disk, and the rule that keeps symlinks inside it.

use super::file::{OpenFile, is_database_in_use};
use super::names::{Access, Root, is_volume_folder};
use nix::errno::Errno;
use nix::fcntl::{AT_FDCWD, OFlag, OpenHow, ResolveFlag, open, openat2};
use nix::sys::stat::Mode;
use std::borrow::Cow;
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
        // If it is a symlink, it stays hidden when it comes to lead elsewhere.
        if let Some((parent, name)) = path.parent().zip(path.file_name()) {
            self.hidden.insert(resolve(parent).join(name));
        }
    }

    pub(super) fn is_hidden(&self, real: &Path) -> bool {
        self.hidden.contains(real)
    }

    pub(super) fn holds(&self, real: &Path) -> bool {
        real.starts_with(&self.routes) || real.starts_with(&self.project)
    }

    /// The part of `real` below the routes or project folder, if it is in one and not hidden. The
    /// inner folders of a Kubernetes volume are left out of it.
    pub(super) fn inside<'a>(&self, real: &'a Path) -> Option<Cow<'a, str>> {
        let below = real.strip_prefix(&self.routes).or_else(|_| real.strip_prefix(&self.project));
        let below = below.ok()?;
        let mut steps = real.ancestors().take(below.components().count());
        if steps.any(|step| self.is_hidden(step)) {
            return None;
        }
        let below = below.to_str()?;
        match below.rsplit_once('/') {
            Some((folders, name)) if folders.split('/').any(is_volume_folder) => {
                let plain = folders.split('/').filter(|folder| !is_volume_folder(folder));
                Some(plain.chain([name]).collect::<Vec<_>>().join("/").into())
            }
            _ => Some(below.into()),
        }
    }

    pub(super) fn admits(&self, real: &Path, access: Access) -> bool {
        self.inside(real).is_some_and(|path| access.allows(&path))
    }

    /// A forbidden file is never opened for reading: closing the database would drop this
    /// process's locks on it.
    pub(super) fn open(&self, root: Root, path: &str, access: Access) -> io::Result<OpenFile> {
        let path = self.root(root).join(path);
        if !self.admits(&path, access) || is_database_in_use(&path) {
            return Err(io::ErrorKind::NotFound.into());
        }
        // Without O_NONBLOCK, opening a FIFO waits for a writer.
        let flags = OFlag::O_RDONLY | OFlag::O_CLOEXEC | OFlag::O_NONBLOCK | OFlag::O_NOCTTY;
        let how = OpenHow::new().flags(flags).resolve(ResolveFlag::RESOLVE_NO_SYMLINKS);
        match openat2(AT_FDCWD, &path, how) {
            Ok(descriptor) => OpenFile::whole(descriptor.into(), path),
            Err(Errno::ENOENT) => Err(io::ErrorKind::NotFound.into()),
            // There is a symlink on the way, or the kernel has no openat2.
            Err(_) => self.open_through_symlinks(&path, access),
        }
    }

    /// Opens a handle first and checks where it leads, so a symlink can't be swapped between the
    /// check and the read.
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
        let real = former.map_or(real.as_path(), Path::new);
        if self.admits(real, access) && handle.metadata()?.is_file() {
            OpenFile::whole(File::open(link)?, real.into())
        } else {
            Err(io::ErrorKind::NotFound.into())
        }
    }
}

/// Whether `path` is `database`, or one of the files that SQLite keeps beside it.
pub fn is_file_or_side_file(path: &Path, database: &Path) -> bool {
    let rest =
        path.as_os_str().as_encoded_bytes().strip_prefix(database.as_os_str().as_encoded_bytes());
    rest.is_some_and(|rest| rest.is_empty() || SIDE_FILES.iter().any(|it| it.as_bytes() == rest))
}

/// The real path that `path` has, or will have once it is created.
pub fn resolve(path: &Path) -> PathBuf {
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

/// The working directory as the shell spells it, so that after `cd current` a swap of that symlink
/// is followed. `$PWD` counts only if it does name the working directory.
pub fn working_directory() -> io::Result<PathBuf> {
    let real = std::env::current_dir()?;
    let spelled = std::env::var_os("PWD").map(PathBuf::from);
    Ok(spelled.filter(|path| path.is_absolute() && resolve(path) == real).unwrap_or(real))
}
