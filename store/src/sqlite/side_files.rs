//! Notices when the write-ahead log or its index is deleted or replaced while it is in use.
//!
//! SQLite doesn't. It goes on writing to the deleted log, which ends with the process, while a new
//! connection makes a second log for the same database. So the writer looks at the files around each
//! commit, and at intervals. If they are lost, it copies the log into the database through the
//! descriptors that are still open, and all connections close. None opens before they all have, in
//! every process.

use rex_system::locked_files::LockedFile;
use std::fs::{self, Metadata};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

/// Where the log and its index belong.
#[derive(Clone)]
pub(super) struct SidePaths {
    pub(super) log: PathBuf,
    index: PathBuf,
}

impl SidePaths {
    /// They lie beside the real file.
    pub(super) fn of(database: &Path) -> Self {
        let real = database.canonicalize().unwrap_or_else(|_| database.to_owned());
        let [log, index] = ["-wal", "-shm"].map(|ending| {
            let mut name = real.clone().into_os_string();
            name.push(ending);
            PathBuf::from(name)
        });
        Self { log, index }
    }

    /// `None` unless both are there.
    pub(super) fn files(&self) -> Option<[Metadata; 2]> {
        Some([fs::metadata(&self.log).ok()?, fs::metadata(&self.index).ok()?])
    }
}

/// The side files that this process's connections have open. Each connection holds a reference.
pub(super) struct SideFiles {
    paths: SidePaths,
    /// Unset until the database is in WAL mode.
    files: OnceLock<[LockedFile; 2]>,
    _database: LockedFile,
    /// Until then, the files are another process's, which may be about to remove them as it closes.
    has_connected: AtomicBool,
    is_saved: AtomicBool,
}

impl SideFiles {
    pub(super) fn new(paths: SidePaths, database: &Metadata) -> Self {
        let _database = LockedFile::new(database);
        let [has_connected, is_saved] = [false; 2].map(AtomicBool::new);
        Self { paths, files: OnceLock::new(), _database, has_connected, is_saved }
    }

    /// Takes note of the files, if they are there for the first time. A connection must be open.
    pub(super) fn note(&self) {
        self.has_connected.store(true, Ordering::Release);
        if self.files.get().is_none()
            && let Some(files) = self.paths.files()
        {
            self.files.get_or_init(|| files.each_ref().map(LockedFile::new));
        }
    }

    pub(super) fn are_lost(&self) -> bool {
        if self.has_connected.load(Ordering::Acquire) {
            self.note();
        }
        let Some([log, index]) = self.files.get() else { return false };
        self.is_saved()
            || !self
                .paths
                .files()
                .is_some_and(|[first, second]| log.is(&first) && index.is(&second))
    }

    /// Says that they are lost, and that the database has all that the log had.
    pub(super) fn mark_saved(&self) {
        self.is_saved.store(true, Ordering::Release);
    }

    /// If so, the connections that have them open should close.
    pub(super) fn is_saved(&self) -> bool {
        self.is_saved.load(Ordering::Acquire)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn files_that_another_process_removes_before_a_connection_opens_are_not_lost() {
        let folder = tempfile::tempdir().unwrap();
        let paths = SidePaths::of(&folder.path().join("data.db"));
        // While they are open, the next ones can't have their inodes.
        let make = || [&paths.log, &paths.index].map(|path| fs::File::create_new(path).unwrap());
        let remove = || [&paths.log, &paths.index].map(|path| fs::remove_file(path).unwrap());
        let _theirs = make();
        let files = SideFiles::new(paths.clone(), &folder.path().metadata().unwrap());
        assert!(!files.are_lost());

        remove();
        let _ours = make();
        files.note();
        assert!(!files.are_lost());
        remove();
        assert!(files.are_lost());
    }
}
