//! A project's configuration and files, from a folder or from a bundle.
//!
//! This is the one place that decides which files may be served, compiled or read by a script.
//! Every call blocks.

pub(crate) mod bundle;
mod file;
mod folder;
mod glob;
mod locate;
mod names;
mod reading;
mod scan;
mod sites;
#[cfg(test)]
mod tests;
mod walk;

pub(crate) use file::OpenFile;
pub(crate) use folder::{is_file_or_side_file, resolve};
pub(crate) use names::{ERROR_PAGE, MIDDLEWARE, is_script};

use anyhow::{Context, Result, ensure};
use bundle::{Bundle, Packed};
use folder::Folder;
use names::Access;
use rex_config::{Config, decode_source};
use rex_protocol::Script;
use std::io;
use std::path::{Path, PathBuf};

const MAX_SCRIPT_BYTES: u64 = 16 << 20;

#[derive(Clone, Debug)]
pub(crate) enum Source {
    /// Absolute, with its symlinks unresolved, so that each opening follows them afresh.
    Folder(PathBuf),
    Bundle(Bundle),
}

/// One release of a project: swapping a symlink above it doesn't change what it reads.
#[derive(Clone, Debug)]
pub(crate) struct Project {
    /// Its database and TLS paths are absolute, through the unresolved project folder.
    pub(crate) config: Config,
    files: Files,
    /// What relative paths in the configuration start from.
    base: PathBuf,
    /// The configuration file as it was saved. Empty if there is none.
    config_bytes: Vec<u8>,
    /// What goes before a route's path in messages, such as `routes/`.
    routes_label: String,
}

#[derive(Clone, Debug)]
enum Files {
    Folder(Folder),
    Packed(Packed),
}

/// The two folders that a path can be relative to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Root {
    Routes,
    Project,
}

impl Project {
    /// `adjust` turns the project's own settings into those that it runs with.
    pub(crate) fn open(source: &Source, adjust: impl FnOnce(Config) -> Config) -> Result<Self> {
        let mut project = match source {
            Source::Folder(dir) => locate::open(dir)?,
            Source::Bundle(bundle) => bundle.open()?,
        };
        // What the file names stays private even when a flag puts another in its place.
        project.hide_configured_files();
        project.config = adjust(project.config);
        project.hide_configured_files();
        project.config.anchor(&project.base);
        if let Files::Folder(folder) = &project.files {
            ensure!(
                !project.config.sites.is_empty() || folder.root(Root::Routes).is_dir(),
                "the routes folder {} does not exist; create it, or set [routes] dir in {}",
                project.base.join(&project.config.routes.dir).display(),
                rex_config::FILE_NAME,
            );
        }
        Ok(project)
    }

    fn hide_configured_files(&mut self) {
        let Files::Folder(folder) = &mut self.files else { return };
        let tls = self.config.tls.iter().flat_map(|tls| [&tls.cert, &tls.key]);
        let sites = self.config.sites.iter().map(|site| &site.dir);
        for path in tls.chain(sites).chain([&self.config.db.path]) {
            folder.hide(&folder.root(Root::Project).join(path));
        }
    }

    /// Puts files (with their SQLite side files) and whole folders out of reach. A folder that
    /// holds this project hides nothing of it.
    pub(crate) fn hide(&mut self, paths: impl IntoIterator<Item = impl AsRef<Path>>) {
        if let Files::Folder(folder) = &mut self.files {
            paths.into_iter().for_each(|path| folder.hide(path.as_ref()));
        }
    }

    /// As given, with its symlinks unresolved. Empty in a bundle.
    pub(crate) fn routes_folder(&self) -> PathBuf {
        match self.files {
            Files::Folder(_) => self.base.join(&self.routes_label).components().collect(),
            Files::Packed(_) => PathBuf::new(),
        }
    }

    /// It has neither a config nor a routes folder, so all of it is served.
    pub(crate) fn is_bare(&self) -> bool {
        self.config_bytes.is_empty() && self.routes_label.is_empty()
    }

    pub(crate) fn database_path(&self) -> &Path {
        &self.config.db.path
    }

    /// The project folder, the routes folder and the configuration file, each as given and as
    /// resolved. The file may not exist. A bundle has none.
    pub(crate) fn watch_points(&self) -> Vec<PathBuf> {
        let Files::Folder(folder) = &self.files else { return Vec::new() };
        let config_file = folder.root(Root::Project).join(rex_config::FILE_NAME);
        let mut points = vec![
            self.base.clone(),
            self.routes_folder(),
            self.base.join(rex_config::FILE_NAME),
            folder.root(Root::Project).into(),
            folder.root(Root::Routes).into(),
            folder::resolve(&config_file),
            config_file,
        ];
        points.sort();
        points.dedup();
        points
    }

    /// `path` is relative to the routes folder, as [`scan`](Self::scan) gives it.
    pub(crate) fn read_script(&self, path: &str) -> Result<Script> {
        self.script(Root::Routes, path, self.shown_path(path))
    }

    /// A path under the routes folder, as messages spell it.
    pub(crate) fn shown_path(&self, path: &str) -> String {
        format!("{}{path}", self.routes_label)
    }

    /// `tests/**/*.rex`, sorted.
    pub(crate) fn test_scripts(&self) -> Result<Vec<Script>> {
        let paths = self.matches(Root::Project, &glob::Pattern::new("tests/**/*.rex")?)?;
        paths.iter().map(|path| self.script(Root::Project, path, path.clone())).collect()
    }

    fn script(&self, root: Root, path: &str, label: String) -> Result<Script> {
        let unreadable = || format!("cannot read {label}");
        let file = self.open_file(root, path, Access::Compile).with_context(unreadable)?;
        ensure!(
            file.len <= MAX_SCRIPT_BYTES,
            "{label} is over the limit of {} MiB for a script; split it",
            MAX_SCRIPT_BYTES >> 20
        );
        let source = decode_source(&label, &file.read_all().with_context(unreadable)?)?;
        Ok(Script { path: label, source })
    }

    /// `path` is relative to the routes folder. What may not be served is `NotFound`.
    pub(crate) fn open_static(&self, path: &str) -> io::Result<OpenFile> {
        if path.split('/').any(names::is_private) {
            return Err(io::ErrorKind::NotFound.into());
        }
        self.open_file(Root::Routes, path, Access::Serve)
    }

    fn open_file(&self, root: Root, path: &str, access: Access) -> io::Result<OpenFile> {
        if !access.allows(path) {
            return Err(io::ErrorKind::NotFound.into());
        }
        match &self.files {
            Files::Folder(folder) => folder.open(root, path, access),
            Files::Packed(packed) => packed.open(root, path),
        }
    }
}
