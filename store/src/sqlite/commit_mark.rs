//! Tells, without a lock or a system call, whether anyone has committed to the database.
//!
//! In WAL mode, every process maps one index of the log, and each commit changes its header before
//! any reader can see the commit. `PRAGMA data_version` rests on the same header, but it takes and
//! releases a file lock, which is most of what a small read costs. The header is part of SQLite's
//! file format: <https://www.sqlite.org/walformat.html#the_wal_index_header>.

#![allow(unsafe_code)]

use super::schema::scalar;
use rusqlite::{Connection, ffi};
use std::ffi::{c_int, c_void};
use std::ptr;
use std::sync::atomic::{AtomicU32, Ordering};

const HEADER_WORDS: usize = 12;
/// The index is mapped in regions of this size.
const REGION_BYTES: c_int = 32 << 10;

/// Two marks are equal only if there was no commit between them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct CommitMark([u32; HEADER_WORDS]);

/// Whether the connection has marks. Once it has, it keeps them, since no process can leave WAL mode
/// while another has the log open.
pub(super) fn has_marks(db: &Connection) -> bool {
    scalar::<String>(db, "PRAGMA journal_mode").is_ok_and(|mode| mode == "wal")
}

impl CommitMark {
    /// For a connection that [`has_marks`]. `None` during a commit, or if the index is read-only.
    pub(super) fn of(db: &Connection) -> Option<Self> {
        // The header is there twice, and a commit writes one copy after the other.
        let [first, second] = header_copies(db)?
            .each_ref()
            .map(|copy| Self(copy.each_ref().map(|word| word.load(Ordering::Acquire))));
        (first == second).then_some(first)
    }
}

/// Asks SQLite for its own mapping. Opening the file would be wrong: closing it again drops all of
/// this process's locks on it.
fn header_copies(db: &Connection) -> Option<&[[AtomicU32; HEADER_WORDS]; 2]> {
    let mut file: *mut ffi::sqlite3_file = ptr::null_mut();
    // SAFETY: the handle is open, and this operation writes one pointer to its argument.
    let status = unsafe {
        let out = (&raw mut file).cast();
        ffi::sqlite3_file_control(db.handle(), ptr::null(), ffi::SQLITE_FCNTL_FILE_POINTER, out)
    };
    if status != ffi::SQLITE_OK {
        return None;
    }
    // SAFETY: the file and its methods live as long as the connection.
    let methods = unsafe { file.as_ref()?.pMethods.as_ref()? };
    if methods.iVersion < 2 {
        return None;
    }
    let mut region: *mut c_void = ptr::null_mut();
    // SAFETY: this is the call that SQLite makes for the first region, and no other thread uses the
    // connection. It maps nothing new, since the last number forbids extending the file.
    let status = unsafe { methods.xShmMap?(file, 0, REGION_BYTES, 0, &raw mut region) };
    if status != ffi::SQLITE_OK {
        return None;
    }
    // SAFETY: a region is aligned, is larger than the two headers, and stays mapped until the
    // connection closes or leaves WAL mode, which ours never do. Others write to it, hence atomics.
    unsafe { region.cast::<[[AtomicU32; HEADER_WORDS]; 2]>().as_ref() }
}
