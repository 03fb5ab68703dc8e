//! Tells whether other processes use events on the same database.
//!
//! Each that does holds a shared lock on one byte of the database's folder, which the file's name
//! picks. So no file is made, it works before there is a database and across containers, and the
//! kernel forgets a process that dies. Asking is one system call.

use nix::fcntl::{FcntlArg, fcntl};
use nix::libc::{F_RDLCK, F_UNLCK, F_WRLCK, SEEK_SET, c_int, flock};
use sha2::{Digest, Sha256};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::{fs, io};

pub(super) struct Peers {
    /// Tells this store's events from those of the others.
    pub(super) own_id: u64,
    folder: PathBuf,
    byte: u32,
    locked: OnceLock<fs::File>,
}

impl Peers {
    /// `path` is the same for all who use the database, but for the way to its folder.
    pub(super) fn new(path: &Path) -> Self {
        let hash = Sha256::digest(path.file_name().unwrap_or_default().as_bytes());
        Self {
            own_id: fastrand::u64(..),
            folder: path.parent().unwrap_or(path).to_owned(),
            byte: u32::from_le_bytes(std::array::from_fn(|index| hash[index])),
            locked: OnceLock::new(),
        }
    }

    /// From now on, the others know of this process.
    pub(super) fn join(&self) -> io::Result<&fs::File> {
        if let Some(folder) = self.locked.get() {
            return Ok(folder);
        }
        let folder = fs::File::open(&self.folder)?;
        fcntl(&folder, FcntlArg::F_OFD_SETLK(&self.lock(F_RDLCK)))?;
        Ok(self.locked.get_or_init(|| folder))
    }

    /// Joins, and gives whether another has.
    pub(super) fn are_there(&self) -> bool {
        let mut lock = self.lock(F_WRLCK);
        self.join().is_ok_and(|folder| fcntl(folder, FcntlArg::F_OFD_GETLK(&mut lock)).is_ok())
            && c_int::from(lock.l_type) != F_UNLCK
    }

    fn lock(&self, kind: c_int) -> flock {
        let (l_type, l_whence) = (kind as i16, SEEK_SET as i16);
        flock { l_type, l_whence, l_start: self.byte.into(), l_len: 1, l_pid: 0 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_another_user_of_the_same_file_is_a_peer() {
        let folder = tempfile::tempdir().unwrap();
        let [own, other, stranger] =
            ["a.db", "a.db", "b.db"].map(|name| Peers::new(&folder.path().join(name)));
        assert!(!own.are_there() && !stranger.are_there() && !own.are_there());
        assert!(other.are_there() && own.are_there());
    }
}
