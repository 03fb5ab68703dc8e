//! Writes a bundle.

use super::contents;
use crate::bundle::OWN_EXECUTABLE;
use crate::bundle::format::{self, HashingWriter, Index, PackedFile, PackedProject};
use crate::file::OpenFile;
use crate::folder::{Folder, resolve};
use crate::names::{self, Access, Root};
use crate::opened::{FileTree, Project};
use crate::sensitive;
use anyhow::{Context, Result, bail, ensure};
use std::collections::{BTreeMap, HashMap};
use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::UNIX_EPOCH;

/// The files that were left out as databases or secrets, with what each looks like.
type LeftOut = BTreeMap<PathBuf, &'static str>;

/// A project and its sites, ready to be written as a bundle.
pub struct BundlePlan {
    /// The server's project, then each site with its name.
    projects: Vec<(Option<String>, Project)>,
}

impl BundlePlan {
    /// Fails if writing to `output` would harm the project.
    pub fn new(project: &Project, output: &Path) -> Result<Self> {
        let cannot_write = || format!("cannot write {}", output.display());
        let target = resolve(&std::path::absolute(output).with_context(cannot_write)?);
        let sites = project.config.sites.iter().map(|site| Some(site.name.clone()));
        let mut projects: Vec<_> = sites.zip(project.open_sites()?).collect();
        projects.insert(0, (None, project.clone()));
        for (_, project) in &mut projects {
            check_target(folder_of(project)?, &target).with_context(cannot_write)?;
            contents::config_text(project)?;
            project.hide([&target]);
        }
        Ok(Self { projects })
    }

    /// Writes this executable, with the projects after it.
    pub fn write(self, sink: impl Write) -> Result<LeftOut> {
        let mut out = HashingWriter::new(sink);
        out.write_all(&stamped_executable()?)?;
        let mut index = Index { executable_len: out.len, projects: Vec::new() };
        let mut packer = Packer { out, stored: HashMap::new(), left_out: LeftOut::new() };
        for (site, project) in self.projects {
            index.projects.push(packer.pack(site, &project)?);
        }
        packer.out.finish(&index)?;
        Ok(packer.left_out)
    }
}

fn folder_of(project: &Project) -> Result<&Folder> {
    match &project.files {
        FileTree::Folder(folder) => Ok(folder),
        FileTree::Packed(_) => {
            bail!("this project is a bundle already; give its folder with --dir")
        }
    }
}

fn check_target(folder: &Folder, target: &Path) -> Result<()> {
    let is_source =
        target.file_name().is_some_and(|name| names::is_source(&name.to_string_lossy()));
    if let Some(parent) = target.parent() {
        ensure!(parent.is_dir(), "the folder {} does not exist; create it", parent.display());
    }
    ensure!(!target.is_dir(), "it is a folder; name the file to create");
    ensure!(
        !(folder.is_hidden(target) || (is_source && target.exists())),
        "it is one of the project's own files; choose another name"
    );
    Ok(())
}

fn stamped_executable() -> Result<Vec<u8>> {
    let mut executable = fs::read(OWN_EXECUTABLE).context("cannot read this executable")?;
    if format::is_stamped() {
        let index = format::read_index(&File::open(OWN_EXECUTABLE)?)?;
        executable.truncate(index.executable_len.try_into()?);
    } else {
        format::stamp(&mut executable)?;
    }
    Ok(executable)
}

struct Packer<W> {
    out: HashingWriter<W>,
    /// By device and inode: a file that has several paths is stored once.
    stored: HashMap<(u64, u64), PackedFile>,
    left_out: LeftOut,
}

impl<W: Write> Packer<W> {
    fn pack(&mut self, site: Option<String>, project: &Project) -> Result<PackedProject> {
        let folder = folder_of(project)?;
        let mut packed = PackedProject {
            site,
            config: contents::config_text(project)?,
            routes_label: project.routes_label.clone(),
            ..PackedProject::default()
        };
        // A server with sites runs no scripts of its own.
        if project.config.sites.is_empty() {
            let routed = project.scan()?.files;
            packed.routes = self.store_all(project, Root::Routes, &routed, Access::Compile)?;
            packed.routed = packed.routes.keys().cloned().collect();
            let readable = contents::readable(folder, Root::Routes)?;
            packed.routes.extend(self.store_all(project, Root::Routes, &readable, Access::Read)?);
            let readable = contents::readable(folder, Root::Project)?;
            packed.project = self.store_all(project, Root::Project, &readable, Access::Read)?;
        }
        Ok(packed)
    }

    fn store_all(
        &mut self,
        project: &Project,
        root: Root,
        paths: &[String],
        access: Access,
    ) -> Result<BTreeMap<String, PackedFile>> {
        let folder = folder_of(project)?;
        let mut files = BTreeMap::new();
        for path in paths {
            let failed = || format!("cannot bundle {}", folder.root(root).join(path).display());
            let file = folder.open(root, path, access).with_context(failed)?;
            if format::has_trailer(&file.file, file.len) {
                continue;
            }
            let real = resolve(&folder.root(root).join(path));
            let kind = match access {
                Access::Read if self.holds(&file).with_context(failed)? => Ok(None),
                Access::Read => sensitive::kind(&real, &file),
                _ if names::is_script(path) => Ok(None),
                _ => project.withheld_kind(path, &file),
            };
            if let Some(kind) = kind.with_context(failed)? {
                self.left_out.insert(real, kind);
            } else if !self.left_out.contains_key(&real) {
                files.insert(path.clone(), self.store(&file).with_context(failed)?);
            }
        }
        Ok(files)
    }

    /// Routed files are stored first, and what may be served may be read.
    fn holds(&self, file: &OpenFile) -> Result<bool> {
        let meta = file.file.metadata()?;
        Ok(self.stored.contains_key(&(meta.dev(), meta.ino())))
    }

    fn store(&mut self, file: &OpenFile) -> Result<PackedFile> {
        let meta = file.file.metadata()?;
        if let Some(stored) = self.stored.get(&(meta.dev(), meta.ino())) {
            return Ok(*stored);
        }
        let offset = self.out.len;
        let mut content = HashingWriter::new(&mut self.out);
        content.copy_from(&file.file, file.len)?;
        let modified = file.modified.duration_since(UNIX_EPOCH).unwrap_or_default();
        let modified_ms = modified.as_millis().try_into()?;
        let stored = PackedFile { offset, len: file.len, modified_ms, hash: content.hash() };
        self.stored.insert((meta.dev(), meta.ino()), stored);
        Ok(stored)
    }
}
