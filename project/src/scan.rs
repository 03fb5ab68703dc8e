//! Lists the scripts and the files that can be routed, and the folders in which a change matters.

use super::folder::Folder;
use super::misnamed::Misnaming;
use super::names::{self, Access, ERROR_PAGE, MIDDLEWARE, Root, ScriptKind};
use super::opened::{FileTree, Project};
use super::skipped::{SkipReason, Skipped};
use super::walk::{Entry, EntryKind, Next};
use anyhow::{Result, bail, ensure};
use std::collections::HashSet;
use std::io::{self, ErrorKind};
use std::path::PathBuf;

/// At the top of a volume, and root's alone. Nobody expects it to be served.
pub(super) const LOST_AND_FOUND: &str = "lost+found";

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Scan {
    /// Scripts and static files: sorted, `/`-separated, and relative to the routes folder.
    pub files: Vec<String>,
    /// Every real folder that holds something to route or for `fs.*` to read, sorted, except for
    /// build products outside the routes folder.
    pub folders: Vec<PathBuf>,
    /// Sorted.
    pub skipped: Vec<Skipped>,
    /// The files that were meant to be middleware, sorted.
    pub misnamed: Vec<(String, Misnaming)>,
}

impl Project {
    pub(crate) fn scan(&self) -> Result<Scan> {
        ensure!(
            self.is_named || !self.is_bare(),
            "{} is no project: it has no routes folder and no {}; go to the project's folder, or \
             to publish every file in this one, give --dir .",
            self.folder().display(),
            rex_config::FILE_NAME
        );
        match &self.files {
            FileTree::Folder(folder) => Scanner::new(self, folder).run(),
            FileTree::Packed(packed) => Ok(Scan { files: packed.routed(), ..Scan::default() }),
        }
    }
}

/// Whether this folder, relative to the project, is a package manager's or a compiler's.
pub(super) fn is_build_product(folder: &Entry<'_>) -> bool {
    folder.name == "node_modules" || folder.path == "target"
}

struct Scanner<'a> {
    project: &'a Project,
    folder: &'a Folder,
    files: Vec<String>,
    skipped: Vec<Skipped>,
    misnamed: Vec<(String, Misnaming)>,
    entered: HashSet<PathBuf>,
    /// Where symlinks to files end, which may be in folders that no walk enters.
    linked_folders: HashSet<PathBuf>,
    /// Middleware in `_` folders, and whether each can be read. It counts only if `[routes] public`
    /// gives a file below it a URL.
    private_middleware: Vec<(String, bool)>,
}

impl<'a> Scanner<'a> {
    fn new(project: &'a Project, folder: &'a Folder) -> Self {
        let routes = folder.root(Root::Routes);
        Self {
            project,
            folder,
            files: Vec::new(),
            skipped: Vec::new(),
            misnamed: Vec::new(),
            entered: routes.is_dir().then(|| routes.into()).into_iter().collect(),
            linked_folders: HashSet::new(),
            private_middleware: Vec::new(),
        }
    }

    fn run(mut self) -> Result<Scan> {
        self.folder.walk(Root::Routes, "", |entry| self.visit(entry))?;
        for (path, is_readable) in std::mem::take(&mut self.private_middleware) {
            let folder = &path[..path.len() - MIDDLEWARE.len()];
            if self.files.iter().any(|file| file.starts_with(folder) && !names::is_script(file)) {
                self.add_middleware(&path, is_readable)?;
            }
        }
        add_project_folders(self.folder, &mut self.entered)?;
        let mut folders: Vec<_> = self.entered.union(&self.linked_folders).cloned().collect();
        folders.sort_unstable();
        self.files.sort_unstable();
        self.files.dedup();
        self.skipped.sort_unstable();
        self.misnamed.sort_unstable();
        self.misnamed.retain(|(path, how)| {
            let folder = &path[..path.rfind('/').map_or(0, |slash| slash + 1)];
            *how != Misnaming::Misspelt
                || self.files.binary_search(&format!("{folder}{MIDDLEWARE}")).is_err()
        });
        Ok(Scan { files: self.files, folders, skipped: self.skipped, misnamed: self.misnamed })
    }

    fn visit(&mut self, entry: Entry<'_>) -> Result<Next> {
        match &entry.kind {
            EntryKind::Folder => {
                let first_visit = self.entered.insert(entry.real.into());
                let may_hold_files = !is_private(entry.path)
                    || ScriptKind::of(entry.path).is_some()
                    || !self.project.config.routes.public.is_empty();
                return Ok(Next::enter_if(first_visit || may_hold_files));
            }
            EntryKind::File => self.visit_file(&entry)?,
            EntryKind::Refused(reason) => self.visit_refused(&entry, reason.clone())?,
            EntryKind::Unreadable(error) => self.visit_unreadable(entry.path, error)?,
        }
        Ok(Next::Skip)
    }

    fn visit_file(&mut self, entry: &Entry<'_>) -> Result<()> {
        let Entry { path, name, real, .. } = *entry;
        if self.project.is_bare() {
            self.ensure_no_project_at(path)?;
        }
        if let Some(how) = Misnaming::of(name).filter(|_| !is_in_private_folder(path)) {
            self.misnamed.push((path.to_owned(), how));
        }
        let access = if names::is_script(name) { Access::Compile } else { Access::Serve };
        if !access.allows(path) {
            return Ok(());
        }
        if !self.folder.admits(real, access) {
            return self.visit_refused(entry, SkipReason::LinkToPrivate);
        }
        if let Some(parent) = real.parent().filter(|parent| !self.entered.contains(*parent)) {
            self.linked_folders.insert(parent.into());
        }
        if name == MIDDLEWARE {
            self.visit_middleware(path, true)?;
        } else if ScriptKind::of(path) == Some(ScriptKind::Library)
            && path.strip_suffix(".rex").is_some_and(|stem| stem.contains('.'))
        {
            self.skip(path, SkipReason::UncallableName);
        } else if self.is_wanted(path, name) {
            self.files.push(path.to_owned());
        }
        Ok(())
    }

    /// A folder that is served whole would publish the data and tests of a project inside it.
    fn ensure_no_project_at(&self, path: &str) -> Result<()> {
        let config_in =
            path.strip_suffix(rex_config::FILE_NAME).and_then(|it| it.strip_suffix('/'));
        // A routes folder may well have URLs with that word in them.
        let is_routes_folder = self.project.folder().ends_with("routes");
        let script_in = path.split_once("/routes/").map(|(folder, _)| folder);
        let script_in = script_in.filter(|_| names::is_script(path) && !is_routes_folder);
        if let Some(inner) = config_in.or(script_in).filter(|inner| !is_private(inner)) {
            let (outer, inner) = (self.project.folder(), self.project.folder().join(inner));
            bail!(
                "{} is no project, but holds one, whose files it would publish; use --dir {}",
                outer.display(),
                inner.display()
            );
        }
        Ok(())
    }

    fn is_wanted(&self, path: &str, name: &str) -> bool {
        if !names::is_script(name) {
            return self.project.has_url(path);
        }
        let is_error_page = name == ERROR_PAGE && !is_in_private_folder(path);
        !is_private(path) || is_error_page || ScriptKind::of(path).is_some()
    }

    fn visit_refused(&mut self, entry: &Entry<'_>, reason: SkipReason) -> Result<()> {
        if entry.name == MIDDLEWARE {
            return self.visit_middleware(entry.path, false);
        }
        // Scripts read the files in `_` folders, so a link out of the project matters there too.
        let is_missed = self.is_wanted(entry.path, entry.name)
            || ScriptKind::of(entry.path).is_some()
            || reason == SkipReason::LinkLeavesProject;
        if is_missed {
            self.skip(entry.path, reason);
        }
        Ok(())
    }

    fn visit_unreadable(&mut self, path: &str, error: &io::Error) -> Result<()> {
        if !self.project.has_url(path) && ScriptKind::of(path).is_none() {
            return Ok(());
        }
        if error.kind() != ErrorKind::PermissionDenied || path.is_empty() {
            bail!("cannot list the folder {}: {error}", self.project.shown_path(path));
        }
        if path.rsplit('/').next() != Some(LOST_AND_FOUND) {
            self.skip(path, SkipReason::NoPermission);
        }
        Ok(())
    }

    fn visit_middleware(&mut self, path: &str, is_readable: bool) -> Result<()> {
        if is_in_private_folder(path) {
            self.private_middleware.push((path.to_owned(), is_readable));
            return Ok(());
        }
        self.add_middleware(path, is_readable)
    }

    fn add_middleware(&mut self, path: &str, is_readable: bool) -> Result<()> {
        // Leaving it out would open everything that it guards.
        if !is_readable {
            bail!(
                "{} is not a script inside the project; a symlink must end in the project or \
                 routes folder",
                self.project.shown_path(path)
            );
        }
        self.files.push(path.to_owned());
        Ok(())
    }

    fn skip(&mut self, path: &str, reason: SkipReason) {
        self.skipped.push(Skipped { path: self.project.shown_path(path), reason });
    }
}

fn is_private(path: &str) -> bool {
    path.split('/').any(names::is_private)
}

fn is_in_private_folder(path: &str) -> bool {
    path.rsplit_once('/').is_some_and(|(folder, _)| is_private(folder))
}

fn add_project_folders(folder: &Folder, folders: &mut HashSet<PathBuf>) -> Result<()> {
    if !folders.insert(folder.root(Root::Project).into()) {
        return Ok(());
    }
    folder.walk(Root::Project, "", |entry| {
        let wanted = matches!(entry.kind, EntryKind::Folder) && !is_build_product(&entry);
        Ok(Next::enter_if(wanted && folders.insert(entry.real.into())))
    })
}
