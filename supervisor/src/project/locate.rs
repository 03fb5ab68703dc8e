//! Finds the project that a `--dir` means, and reads its configuration.

use super::folder::{Folder, resolve};
use super::{Files, Project, Root};
use anyhow::{Context, Result, anyhow, bail, ensure};
use rex_config::{Config, FILE_NAME};
use std::io::ErrorKind;
use std::path::{Component, Path, PathBuf};

pub(super) fn open(dir: &Path) -> Result<Project> {
    let real = dir.canonicalize().map_err(|error| match error.kind() {
        ErrorKind::NotFound => anyhow!("the project folder {} does not exist", dir.display()),
        _ => anyhow!("cannot open the project folder {}: {error}", dir.display()),
    })?;
    ensure!(real.is_dir(), "{} is a file; give the project's folder", dir.display());

    if let Some(bytes) = read_config(&real)? {
        return Ok(project(dir, real, Config::parse(FILE_NAME, &bytes)?, bytes));
    }
    let mut config = Config::default();
    if !real.join(&config.routes.dir).is_dir() {
        if let Some(project) = enclosing_project(dir, &real)? {
            return Ok(project);
        }
        config.routes.dir = ".".into();
    }
    Ok(project(dir, real, config, Vec::new()))
}

/// The parent of `dir`, if its configuration names `dir` as the routes folder.
fn enclosing_project(dir: &Path, real: &Path) -> Result<Option<Project>> {
    let written_parent = dir.file_name().and(dir.parent());
    for parent in written_parent.into_iter().chain(real.parent()) {
        let real_parent = resolve(parent);
        let Some(bytes) = read_config(&real_parent)? else { continue };
        let config = Config::parse(&parent.join(FILE_NAME).to_string_lossy(), &bytes)?;
        let project = project(parent, real_parent, config, bytes);
        // Resolved again, because a swap since the first time must not lose the configuration.
        if let Files::Folder(folder) = &project.files
            && [real, &resolve(dir)].contains(&folder.root(Root::Routes))
        {
            return Ok(Some(project));
        }
    }
    Ok(None)
}

fn read_config(folder: &Path) -> Result<Option<Vec<u8>>> {
    let path = folder.join(FILE_NAME);
    if path.is_file() {
        let bytes = std::fs::read(&path);
        return bytes.map(Some).with_context(|| format!("cannot read {}", path.display()));
    }
    if path.symlink_metadata().is_ok() {
        bail!("{} is not a file, or is a symlink that leads nowhere", path.display());
    }
    Ok(None)
}

fn project(base: &Path, real: PathBuf, config: Config, config_bytes: Vec<u8>) -> Project {
    let routes = resolve(&real.join(&config.routes.dir));
    let steps = config.routes.dir.components().filter(|step| *step != Component::CurDir);
    Project {
        routes_label: steps.collect::<PathBuf>().join("").to_string_lossy().into(),
        files: Files::Folder(Folder::new(real, routes)),
        base: base.into(),
        config,
        config_bytes,
    }
}
