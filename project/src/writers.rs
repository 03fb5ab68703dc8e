//! Finds out whether another process is in the middle of writing a file.
//!
//! The kernel knows, and says so by refusing a read lease, but only to the file's owner or to root.
//! For other files, the watcher notes here each write that no close has followed yet.

use nix::errno::Errno;
use nix::sys::statfs::fstatfs;
use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::fs::File;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

/// `truncate(2)` and `link(2)` look like writes, and no close follows them. So a noted write counts
/// for only this long.
pub(super) const MAX_SILENCE: Duration = Duration::from_secs(60);
const MAX_NOTED_FILES: usize = 10_000;

/// The same on x86-64 and ARM64; `libc` has it for neither.
const F_SETSIG: libc::c_int = 10;
/// NFS, SMB, SMB2 and CIFS refuse a lease whenever their server has not granted one.
const NETWORK_FILE_SYSTEMS: [u32; 4] = [0x6969, 0x517b, 0xfe53_4d42, 0xff53_4d42];

/// By real path.
static UNCLOSED: Mutex<BTreeMap<PathBuf, Unclosed>> = Mutex::new(BTreeMap::new());

#[derive(Clone, Copy)]
struct Unclosed {
    first_write: Instant,
    last_write: Instant,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Writer {
    Absent,
    Present {
        since: Instant,
    },
    /// The kernel would not say, and no write was noted.
    Unknown,
}

/// Gives the time of the first write since the file was last closed.
pub fn note_write(real: &Path) -> Instant {
    let now = Instant::now();
    let mut unclosed = UNCLOSED.lock();
    if let Some(known) = unclosed.get_mut(real) {
        known.last_write = now;
        return known.first_write;
    }
    if unclosed.len() >= MAX_NOTED_FILES {
        let stalest = unclosed.iter().min_by_key(|(_, it)| it.last_write);
        if let Some(path) = stalest.map(|(path, _)| path.clone()) {
            unclosed.remove(&path);
        }
    }
    unclosed.insert(real.into(), Unclosed { first_write: now, last_write: now });
    now
}

/// Also for a file that has lost this name. Gives whether it was being written.
pub fn note_close(real: &Path) -> bool {
    UNCLOSED.lock().remove(real).is_some()
}

pub(super) fn is_noted(real: &Path) -> bool {
    UNCLOSED.lock().contains_key(real)
}

/// `file` is open for reading only.
pub(super) fn writer_of(file: &File, real: &Path) -> Writer {
    if rex_system::fault_is_set("REX_FAULT_NO_LEASE") {
        return noted_writer(real);
    }
    match try_read_lease(file) {
        Ok(()) => {
            note_close(real);
            Writer::Absent
        }
        Err(Errno::EAGAIN) if is_local(file) => Writer::Present { since: note_write(real) },
        Err(_) => noted_writer(real),
    }
}

fn noted_writer(real: &Path) -> Writer {
    match UNCLOSED.lock().get(real) {
        Some(it) if it.last_write.elapsed() < MAX_SILENCE => {
            Writer::Present { since: it.first_write }
        }
        _ => Writer::Unknown,
    }
}

fn is_local(file: &File) -> bool {
    fstatfs(file).is_ok_and(|it| !NETWORK_FILE_SYSTEMS.contains(&(it.filesystem_type().0 as u32)))
}

/// Takes a lease and gives it straight back. Fails with `EAGAIN` if the file is open for writing.
#[allow(unsafe_code)]
fn try_read_lease(file: &File) -> nix::Result<()> {
    let control = |command, argument: libc::c_int| {
        // SAFETY: `file` keeps the descriptor open, and these commands take an integer.
        Errno::result(unsafe { libc::fcntl(file.as_raw_fd(), command, argument) })
    };
    // A writer that comes during the lease raises this signal. The default, SIGIO, would be fatal.
    control(F_SETSIG, libc::SIGURG)?;
    control(libc::F_SETLEASE, libc::F_RDLCK)?;
    control(libc::F_SETLEASE, libc::F_UNLCK)?;
    Ok(())
}
