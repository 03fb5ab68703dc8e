//! A project in a temporary folder.

use super::{BINARY, Launch, Outcome, Server, command, run};
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use tempfile::TempDir;

/// The folder is deleted when the last clone drops.
#[derive(Clone)]
pub(crate) struct Project(Arc<TempDir>);

impl Project {
    /// From pairs of a path and its text.
    pub(crate) fn new(files: &[(&str, &str)]) -> Self {
        let project =
            Self(Arc::new(tempfile::Builder::new().prefix("rex-test-").tempdir().unwrap()));
        files.iter().for_each(|(path, text)| project.write(path, text));
        project
    }

    /// A copy, so that the test leaves no database in `folder`.
    pub(crate) fn copy_of(folder: impl AsRef<Path>) -> Self {
        let project = Self::new(&[]);
        copy_folder(folder.as_ref(), project.root());
        project
    }

    pub(crate) fn root(&self) -> &Path {
        self.0.path()
    }

    pub(crate) fn path(&self, relative: &str) -> PathBuf {
        self.root().join(relative)
    }

    /// Writes in place, making any missing folders.
    pub(crate) fn write(&self, relative: &str, contents: impl AsRef<[u8]>) {
        let path = self.path(relative);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, contents).unwrap();
    }

    /// Writes by rename, so that no reader sees half of it.
    pub(crate) fn save(&self, relative: &str, contents: impl AsRef<[u8]>) {
        let path = self.path(relative);
        let draft = path.with_file_name(".draft");
        fs::write(&draft, contents).unwrap();
        fs::rename(draft, path).unwrap();
    }

    /// Makes `link` point to `target`, replacing any earlier link in one step.
    pub(crate) fn link(&self, link: &str, target: impl AsRef<Path>) {
        let path = self.path(link);
        let draft = path.with_file_name(".draft-link");
        std::os::unix::fs::symlink(target, &draft).unwrap();
        fs::rename(draft, path).unwrap();
    }

    /// A file of zeros that takes no room on disk.
    pub(crate) fn sparse_file(&self, relative: &str, size: u64) {
        fs::File::create(self.path(relative)).unwrap().set_len(size).unwrap();
    }

    pub(crate) fn read(&self, relative: &str) -> String {
        fs::read_to_string(self.path(relative)).unwrap()
    }

    /// Runs `rex-supervisor ARGUMENTS` in this folder, to its end.
    pub(crate) fn rex(&self, arguments: &[&str]) -> Outcome {
        run(command(BINARY).args(arguments).current_dir(self.root()), "")
    }

    pub(crate) fn launch(&self) -> Launch {
        Launch::new(self.clone())
    }

    #[track_caller]
    pub(crate) fn serve(&self) -> Server {
        self.launch().start()
    }
}

fn copy_folder(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        let target = to.join(entry.file_name());
        if entry.path().is_dir() {
            copy_folder(&entry.path(), &target);
        } else if !entry.file_name().to_string_lossy().starts_with("data.db") {
            fs::copy(entry.path(), target).unwrap();
        }
    }
}
