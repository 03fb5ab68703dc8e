//! Opens a project: finds the folder that a `--dir` means, or the bundle, and reads its settings.

use super::blob_place::blobs_folder;
use super::bundle::Bundle;
use super::code_file::CodeFile;
use super::file::OpenFile;
use super::folder::{Folder, resolve};
use super::names::Root;
use super::opened::{FileTree, Project};
use anyhow::{Context, Result, anyhow, bail, ensure};
use rex_config::{Config, FILE_NAME};
use std::io::ErrorKind;
use std::path::{Component, Path, PathBuf};

/// Where a project is opened from.
#[derive(Clone, Debug)]
pub enum ProjectSource {
    /// Absolute, with its symlinks unresolved, so that each opening follows them afresh.
    Folder(PathBuf),
    /// The same, for a folder that nobody has named. It is never served whole.
    WorkingDirectory(PathBuf),
    Bundle(Bundle),
}

impl Project {
    /// `adjust` turns the project's own settings into those that it runs with.
    pub fn open(source: &ProjectSource, adjust: impl FnOnce(Config) -> Config) -> Result<Self> {
        let mut project = match source {
            ProjectSource::Folder(dir) => open_folder(dir)?,
            ProjectSource::WorkingDirectory(dir) => Self { is_named: false, ..open_folder(dir)? },
            ProjectSource::Bundle(bundle) => open_bundle(bundle)?,
        };
        // What the file names stays private even when a flag puts another in its place.
        project.hide_configured_files();
        project.config = adjust(project.config);
        project.hide_configured_files();
        project.config.anchor(&project.base);
        if let FileTree::Folder(folder) = &project.files {
            ensure!(
                !project.config.sites.is_empty() || folder.root(Root::Routes).is_dir(),
                "the routes folder {} does not exist; create it, or set [routes] dir in {}",
                project.base.join(&project.config.routes.dir).display(),
                FILE_NAME,
            );
        }
        Ok(project)
    }

    fn hide_configured_files(&mut self) {
        let FileTree::Folder(folder) = &mut self.files else { return };
        let tls = self.config.tls.iter().flat_map(|tls| [&tls.cert, &tls.key]);
        let sites = self.config.sites.iter().map(|site| &site.dir);
        let blobs = blobs_folder(&self.config, folder.root(Root::Project));
        for path in tls.chain(sites).chain([&self.config.db.path, &blobs]) {
            folder.hide(&folder.root(Root::Project).join(path));
        }
    }
}

fn open_bundle(bundle: &Bundle) -> Result<Project> {
    let files = bundle.files()?;
    let contents = files.contents();
    let config_bytes = contents.config.clone().into_bytes();
    Ok(Project {
        config: Config::parse(FILE_NAME, &config_bytes)?,
        routes_label: contents.routes_label.clone(),
        base: bundle.base.clone(),
        config_bytes,
        config_file: None,
        is_named: true,
        files: FileTree::Packed(files),
    })
}

fn open_folder(dir: &Path) -> Result<Project> {
    let real = dir.canonicalize().map_err(|error| match error.kind() {
        ErrorKind::NotFound => anyhow!("the project folder {} does not exist", dir.display()),
        _ => anyhow!("cannot open the project folder {}: {error}", dir.display()),
    })?;
    ensure!(real.is_dir(), "{} is a file; give the project's folder", dir.display());

    if let Some(file) = read_config(&real)? {
        return Ok(folder_project(dir, real, Config::parse(FILE_NAME, &file.bytes)?, file));
    }
    let mut config = Config::default();
    if !real.join(&config.routes.dir).is_dir() {
        if let Some(project) = enclosing_project(dir, &real)? {
            return Ok(project);
        }
        config.routes.dir = ".".into();
    }
    Ok(folder_project(dir, real, config, ConfigFile::default()))
}

/// The parent of `dir`, if its configuration names `dir` as the routes folder.
fn enclosing_project(dir: &Path, real: &Path) -> Result<Option<Project>> {
    let written_parent = dir.file_name().and(dir.parent());
    for parent in written_parent.into_iter().chain(real.parent()) {
        let real_parent = resolve(parent);
        let Some(file) = read_config(&real_parent)? else { continue };
        let config = Config::parse(&parent.join(FILE_NAME).to_string_lossy(), &file.bytes)?;
        let project = folder_project(parent, real_parent, config, file);
        // Resolved again, because a swap since the first time must not lose the configuration.
        if let FileTree::Folder(folder) = &project.files
            && [real, &resolve(dir)].contains(&folder.root(Root::Routes))
        {
            return Ok(Some(project));
        }
    }
    Ok(None)
}

#[derive(Default)]
struct ConfigFile {
    bytes: Vec<u8>,
    on_disk: Option<CodeFile>,
}

fn read_config(folder: &Path) -> Result<Option<ConfigFile>> {
    let path = folder.join(FILE_NAME);
    if path.is_file() {
        let unreadable = || format!("cannot read {}", path.display());
        let file = OpenFile::at(&resolve(&path)).with_context(unreadable)?;
        let bytes = file.read_all().with_context(unreadable)?;
        return Ok(Some(ConfigFile { bytes, on_disk: CodeFile::of(FILE_NAME, &file) }));
    }
    if path.symlink_metadata().is_ok() {
        bail!("{} is not a file, or is a symlink that leads nowhere", path.display());
    }
    Ok(None)
}

fn folder_project(base: &Path, real: PathBuf, config: Config, file: ConfigFile) -> Project {
    let routes = resolve(&real.join(&config.routes.dir));
    let steps = config.routes.dir.components().filter(|step| *step != Component::CurDir);
    Project {
        routes_label: steps.collect::<PathBuf>().join("").to_string_lossy().into(),
        files: FileTree::Folder(Folder::new(real, routes)),
        base: base.into(),
        config,
        config_bytes: file.bytes,
        config_file: file.on_disk,
        is_named: true,
    }
}
