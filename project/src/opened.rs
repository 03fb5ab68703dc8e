//! An opened project: its settings, and its files by their paths.

use super::bundle::PackedFiles;
use super::code_file::CodeFile;
use super::file::OpenFile;
use super::folder::{self, Folder};
use super::names::{self, Access, Root};
use super::sensitive;
use anyhow::{Context, Result, ensure};
use rex_config::{Config, decode_source};
use rex_protocol::Script;
use std::io;
use std::path::{Path, PathBuf};

const MAX_SCRIPT_BYTES: u64 = 16 << 20;

/// Its folders are resolved once, so swapping a symlink above it doesn't change what it reads.
#[derive(Clone, Debug)]
pub struct Project {
    /// Its database and TLS paths are absolute, through the unresolved project folder.
    pub config: Config,
    pub(super) files: FileTree,
    /// What relative paths in the configuration start from.
    pub(super) base: PathBuf,
    /// The configuration file as it was saved. Empty if there is none.
    pub config_bytes: Vec<u8>,
    /// Where `config_bytes` came from, if from a file on disk.
    pub(crate) config_file: Option<CodeFile>,
    /// What goes before a route's path in messages, such as `routes/`.
    pub(super) routes_label: String,
    /// False if it was taken for want of a `--dir`.
    pub(super) is_named: bool,
}

/// Where a project's files are kept.
#[derive(Clone, Debug)]
pub(super) enum FileTree {
    Folder(Folder),
    Packed(PackedFiles),
}

impl Project {
    /// Puts files (with their SQLite side files) and whole folders out of reach. A folder that
    /// holds this project hides nothing of it.
    pub fn hide(&mut self, paths: impl IntoIterator<Item = impl AsRef<Path>>) {
        if let FileTree::Folder(folder) = &mut self.files {
            for path in paths {
                folder.hide(path.as_ref());
            }
        }
    }

    /// As given, with its symlinks unresolved. For a bundle, the working directory.
    pub fn folder(&self) -> &Path {
        &self.base
    }

    /// As given, with its symlinks unresolved. Empty in a bundle.
    pub fn routes_folder(&self) -> PathBuf {
        match self.files {
            FileTree::Folder(_) => self.base.join(&self.routes_label).components().collect(),
            FileTree::Packed(_) => PathBuf::new(),
        }
    }

    /// The real project folder and the real routes folder. `None` in a bundle.
    pub fn folders(&self) -> Option<(&Path, &Path)> {
        let FileTree::Folder(folder) = &self.files else { return None };
        Some((folder.root(Root::Project), folder.root(Root::Routes)))
    }

    /// It has neither a config nor a routes folder, so all of it is served.
    pub fn is_bare(&self) -> bool {
        self.config_bytes.is_empty() && self.routes_label.is_empty()
    }

    pub(crate) fn database_path(&self) -> &Path {
        &self.config.db.path
    }

    /// The project folder, the routes folder and the configuration file, each as given and as
    /// resolved. The file may not exist. A bundle has none.
    pub fn watch_points(&self) -> Vec<PathBuf> {
        let FileTree::Folder(folder) = &self.files else { return Vec::new() };
        let config_file = folder.root(Root::Project).join(rex_config::FILE_NAME);
        let mut points = vec![
            self.base.clone(),
            self.routes_folder(),
            self.base.join(crate::names::MIGRATIONS),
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

    /// `path` is relative to the routes folder, as `scan` gives it.
    pub(crate) fn read_script(&self, path: &str) -> Result<(Script, Option<CodeFile>)> {
        self.script(Root::Routes, path, self.shown_path(path))
    }

    /// A path under the routes folder, as messages spell it.
    pub fn shown_path(&self, path: &str) -> String {
        format!("{}{path}", self.routes_label)
    }

    pub(super) fn script(
        &self,
        root: Root,
        path: &str,
        label: String,
    ) -> Result<(Script, Option<CodeFile>)> {
        let unreadable = || format!("cannot read {label}");
        let file = self.open_file(root, path, Access::Compile).with_context(unreadable)?;
        ensure!(
            file.len <= MAX_SCRIPT_BYTES,
            "{label} is over the limit of {} MiB for a script; split it",
            MAX_SCRIPT_BYTES >> 20
        );
        let source = decode_source(&label, &file.read_all().with_context(unreadable)?)?;
        let on_disk = CodeFile::of(&label, &file);
        Ok((Script { path: label, source }, on_disk))
    }

    /// Whether a path under the routes folder is free of `_` names, or was made public.
    pub(super) fn has_url(&self, path: &str) -> bool {
        !path.split('/').any(names::is_private) || self.config.routes.public.contains(path)
    }

    /// `path` is relative to the routes folder. What may not be served is `NotFound`. Waits a
    /// little for a file that is being overwritten.
    pub fn open_static(&self, path: &str) -> io::Result<OpenFile> {
        if !self.has_url(path) {
            return Err(io::ErrorKind::NotFound.into());
        }
        let mut file = self.open_file(Root::Routes, path, Access::Serve)?;
        if self.config.exec.enabled && is_program_source(path, &file) {
            return Err(io::ErrorKind::NotFound.into());
        }
        file.wait_for_writer()?;
        if let Some(kind) = self.withheld_kind(path, &file)? {
            let cause = format!("it looks like {kind}; to serve it, list it in [routes] public");
            return Err(io::Error::new(io::ErrorKind::NotFound, cause));
        }
        Ok(file)
    }

    /// What a file under the routes folder looks like, if it is neither served nor read for that.
    pub(super) fn withheld_kind(
        &self,
        path: &str,
        file: &OpenFile,
    ) -> io::Result<Option<&'static str>> {
        if self.config.routes.public.contains(path) {
            return Ok(None);
        }
        if !self.config.exec.enabled && is_program_source(path, file) {
            return Ok(Some("a program's source, and [exec] is not enabled"));
        }
        // Behind a symlink, either name may give it away.
        let real = file.real.as_deref().unwrap_or(Path::new(path));
        match sensitive::kind_in_routes(real, file)? {
            None if !real.ends_with(path) => sensitive::kind_in_routes(Path::new(path), file),
            kind => Ok(kind),
        }
    }

    pub(super) fn open_file(&self, root: Root, path: &str, access: Access) -> io::Result<OpenFile> {
        if !access.allows(path) {
            return Err(io::ErrorKind::NotFound.into());
        }
        match &self.files {
            FileTree::Folder(folder) => folder.open(root, path, access),
            FileTree::Packed(packed) => packed.open(root, path),
        }
    }
}

/// By the name that was asked for, or by where its symlinks lead.
fn is_program_source(path: &str, file: &OpenFile) -> bool {
    let paths = [Some(Path::new(path)), file.real.as_deref()];
    paths.into_iter().filter_map(|path| path?.file_name()?.to_str()).any(names::is_program_source)
}
