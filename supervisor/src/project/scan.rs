//! Lists the files that can be routed, and the folders in which a change matters.

use super::folder::Folder;
use super::names::{self, Access, ERROR_PAGE, MIDDLEWARE};
use super::walk::{Entry, Kind, Next};
use super::{Files, Project, Root};
use anyhow::{Result, bail};
use std::collections::HashSet;
use std::path::PathBuf;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Scan {
    /// Scripts and static files: sorted, `/`-separated, and relative to the routes folder.
    pub(crate) files: Vec<String>,
    /// Every real folder that holds something to route or for `fs.*` to read, sorted, except for
    /// build products outside the routes folder.
    pub(crate) folders: Vec<PathBuf>,
    /// What would have a URL, were it not a symlink that can't be followed, a device or the like.
    pub(crate) refused: Vec<String>,
}

impl Project {
    pub(crate) fn scan(&self) -> Result<Scan> {
        match &self.files {
            Files::Folder(folder) => scan(folder, &self.routes_label),
            Files::Packed(packed) => Ok(Scan { files: packed.routed(), ..Scan::default() }),
        }
    }
}

/// Whether this folder, relative to the project, is a package manager's or a compiler's.
pub(super) fn is_build_product(folder: &Entry<'_>) -> bool {
    folder.name == "node_modules" || folder.path == "target"
}

fn scan(folder: &Folder, label: &str) -> Result<Scan> {
    let mut files = Vec::new();
    let mut refused = Vec::new();
    let mut linked_folders = Vec::new();
    let routes = folder.root(Root::Routes);
    let mut folders: HashSet<PathBuf> =
        routes.is_dir().then(|| routes.into()).into_iter().collect();
    folder.walk(Root::Routes, "", |entry| {
        let Entry { path, name, real, .. } = entry;
        let in_public = !path.rsplit('/').skip(1).any(names::is_private);
        let public = in_public && !names::is_private(name);
        let access = if names::is_script(name) { Access::Compile } else { Access::Serve };
        match entry.kind {
            Kind::Folder => {
                let first_visit = folders.insert(real.into());
                return Ok(Next::enter_if(public || first_visit));
            }
            Kind::File if access.allows(path) && folder.admits(real, access) => {
                // A symlink may end in a folder that neither walk enters.
                linked_folders
                    .extend(real.parent().filter(|at| !folders.contains(*at)).map(PathBuf::from));
                if public || (in_public && matches!(name, MIDDLEWARE | ERROR_PAGE)) {
                    files.push(path.to_owned());
                }
            }
            // Leaving it out would open everything that it guards.
            Kind::File | Kind::Refused if in_public && name == MIDDLEWARE => bail!(
                "{label}{path} is not a script inside the project; a symlink must end in the \
                 project or routes folder"
            ),
            Kind::Unreadable(error) if !path.split('/').any(names::is_private) => {
                bail!("cannot list the folder {label}{path}: {error}")
            }
            Kind::Refused if public => refused.push(path.to_owned()),
            Kind::File | Kind::Refused | Kind::Unreadable(_) => {}
        }
        Ok(Next::Skip)
    })?;
    add_project_folders(folder, &mut folders)?;
    folders.extend(linked_folders);
    files.sort_unstable();
    let mut folders: Vec<_> = folders.into_iter().collect();
    folders.sort_unstable();
    Ok(Scan { files, folders, refused })
}

fn add_project_folders(folder: &Folder, folders: &mut HashSet<PathBuf>) -> Result<()> {
    if !folders.insert(folder.root(Root::Project).into()) {
        return Ok(());
    }
    folder.walk(Root::Project, "", |entry| {
        let wanted = matches!(entry.kind, Kind::Folder) && !is_build_product(&entry);
        Ok(Next::enter_if(wanted && folders.insert(entry.real.into())))
    })
}
