//! The files on which this process holds POSIX locks, which are those of its SQLite databases.
//!
//! Closing any descriptor of a file drops all of the process's locks on it, and another process may
//! then corrupt the database. So nothing else may open such a file, by whatever name. A hard link or
//! a mount gives it another path, so the files are known by device and inode.

use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::sync::{PoisonError, RwLock};

/// A file is here once for each of its [`LockedFile`]s.
static LOCKED: RwLock<Vec<(u64, u64)>> = RwLock::new(Vec::new());

/// Marks a file until it is dropped.
pub struct LockedFile((u64, u64));

impl LockedFile {
    pub fn new(file: &Metadata) -> Self {
        LOCKED.write().unwrap_or_else(PoisonError::into_inner).push(identity(file));
        Self(identity(file))
    }

    pub fn is(&self, file: &Metadata) -> bool {
        self.0 == identity(file)
    }
}

impl Drop for LockedFile {
    fn drop(&mut self) {
        let mut locked = LOCKED.write().unwrap_or_else(PoisonError::into_inner);
        if let Some(index) = locked.iter().position(|file| *file == self.0) {
            locked.swap_remove(index);
        }
    }
}

/// Ask before opening a file whose path a user chose.
pub fn is_locked(file: &Metadata) -> bool {
    LOCKED.read().unwrap_or_else(PoisonError::into_inner).contains(&identity(file))
}

fn identity(file: &Metadata) -> (u64, u64) {
    (file.dev(), file.ino())
}
