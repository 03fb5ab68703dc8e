//! Projects in temporary folders, seen through the module's own interface.

mod bundles;
mod layout;
mod reading;
mod serving;

use super::{Project, ProjectSource};
use rex_protocol::{Answer, FileCall};
use std::fs;
use std::path::PathBuf;

/// A temporary folder, in which `app` is the project.
struct Disk(tempfile::TempDir);

impl Disk {
    /// Each file holds its own path.
    fn with(paths: &[&str]) -> Self {
        let disk = Self(tempfile::tempdir().unwrap());
        paths.iter().for_each(|path| disk.write(path, path));
        disk
    }

    fn path(&self, path: &str) -> PathBuf {
        self.0.path().canonicalize().unwrap().join("app").join(path).components().collect()
    }

    fn write(&self, path: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(path).parent().unwrap()).unwrap();
        fs::write(self.path(path), content).unwrap();
    }

    fn link(&self, path: &str, target: &str) {
        let _ = fs::remove_file(self.path(path));
        std::os::unix::fs::symlink(target, self.path(path)).unwrap();
    }

    fn open(&self, dir: &str) -> Project {
        self.try_open(dir).unwrap()
    }

    fn try_open(&self, dir: &str) -> Result<Project, String> {
        let project = Project::open(&ProjectSource::Folder(self.path(dir)), |config| config);
        project.map_err(|error| format!("{error:#}"))
    }
}

fn read(project: &Project, path: &str) -> Option<String> {
    match project.answer(&FileCall::Read(path.into()), 1000) {
        Answer::Text(text) => Some(text),
        Answer::None => None,
        other => panic!("{path}: {other:?}"),
    }
}

fn glob(project: &Project, pattern: &str) -> Vec<String> {
    match project.answer(&FileCall::Glob(pattern.into()), 1000) {
        Answer::Paths(paths) => paths,
        other => panic!("{pattern}: {other:?}"),
    }
}

fn serve(project: &Project, path: &str) -> Option<String> {
    match project.open_static(path) {
        Ok(file) => Some(String::from_utf8(file.read_all().unwrap()).unwrap()),
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => None,
        Err(error) => panic!("{path}: {error}"),
    }
}
