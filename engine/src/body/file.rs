//! The file of one large body. It has no name, so nothing is left of it however the process ends.

use crate::budget::{BodySpace, Share, Slot, SlotKind};
use crate::failure::{ErrorCode, Failure};
use nix::fcntl::{AT_FDCWD, AtFlags, PosixFadviseAdvice, posix_fadvise};
use nix::sys::statvfs::fstatvfs;
use rex_http::multipart::{FormError, PartPlace};
use std::fs::{File, Permissions};
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::time::Duration;
use tokio::runtime::Handle;
use tokio::task::spawn_blocking;

/// Bodies leave this much of a disk free, or a sixteenth of a small one, since the database may be
/// on it.
const SPARE_BYTES: u64 = 64 << 20;
const SPARE_ONE_IN: u64 = 16;

/// Its methods block on the disk.
pub(super) struct BodyFile {
    /// `None` only while it is being dropped.
    open: Option<Open>,
    folder: PathBuf,
    /// Set once it is whole.
    pub(super) findings: OnceLock<Findings>,
}

struct Open {
    file: File,
    space: BodySpace,
    _slots: [Slot; 2],
}

/// What was learned of the bytes on their way to the file.
pub(super) enum Findings {
    Nothing,
    Sha256([u8; 32]),
    Form(Result<Vec<PartPlace>, FormError>),
}

impl BodyFile {
    /// Refuses at once if `expected` bytes can't fit. `wait` is how long a descriptor is waited for.
    pub(super) async fn create(
        folder: PathBuf,
        expected: u64,
        wait: Duration,
        budget: &Share,
    ) -> Result<Self, Failure> {
        let space = budget.body_space();
        if !space.could_ever_hold(expected) {
            return Err(over_budget());
        }
        let slots = async {
            [budget.slots(SlotKind::BodyFile, 1).await, budget.slots(SlotKind::Descriptor, 1).await]
        };
        let none_free = |_| ErrorCode::Overloaded.because("no descriptor for a large body's file");
        let _slots = tokio::time::timeout(wait, slots).await.map_err(none_free)?;
        blocking(move || {
            let file = tempfile::tempfile_in(&folder).and_then(|file| {
                check_free_space(&file, expected)?;
                Ok(file)
            });
            let file = file.map_err(|error| not_stored(&folder, &error))?;
            let open = Some(Open { file, space, _slots });
            Ok(Self { open, folder, findings: OnceLock::new() })
        })
        .await?
    }

    fn open(&self) -> &Open {
        self.open.as_ref().expect("it is open until it is dropped")
    }

    pub(super) fn write(&self, position: u64, bytes: &[u8]) -> Result<(), Failure> {
        let Open { file, space, .. } = self.open();
        if !space.try_grow(bytes.len()) {
            return Err(over_budget());
        }
        check_free_space(file, bytes.len() as u64)
            .and_then(|()| file.write_all_at(bytes, position))
            .map_err(|error| not_stored(&self.folder, &error))
    }

    /// Starts what was just written on its way to the disk, so that a later sync has little to do.
    pub(super) fn start_flushing(&self, position: u64) {
        let advice = PosixFadviseAdvice::POSIX_FADV_DONTNEED;
        posix_fadvise(&self.open().file, position as i64, 0, advice).ok();
    }

    pub(super) fn read(&self, range: Range<u64>) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; (range.end - range.start) as usize];
        self.open().file.read_exact_at(&mut bytes, range.start)?;
        Ok(bytes)
    }

    pub(super) fn link_to(&self, path: &Path) -> io::Result<()> {
        let file = &self.open().file;
        file.set_permissions(Permissions::from_mode(0o600))?;
        let own = PathBuf::from(format!("/proc/self/fd/{}", file.as_raw_fd()));
        Ok(nix::unistd::linkat(AT_FDCWD, &*own, AT_FDCWD, path, AtFlags::AT_SYMLINK_FOLLOW)?)
    }
}

impl Drop for BodyFile {
    /// Freeing a large file's blocks takes long.
    fn drop(&mut self) {
        let open = self.open.take();
        if let Ok(runtime) = Handle::try_current() {
            runtime.spawn_blocking(move || drop(open));
        }
    }
}

/// Does the work on a thread that may block.
pub(super) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Failure> {
    spawn_blocking(work).await.map_err(|cause| ErrorCode::BodyNotStored.because(cause))
}

fn check_free_space(file: &File, bytes: u64) -> io::Result<()> {
    let disk = fstatvfs(file)?;
    let [size, free] =
        [disk.blocks(), disk.blocks_available()].map(|it| it.saturating_mul(disk.fragment_size()));
    // A file system with no limit gives no size.
    let fits = size == 0 || bytes.saturating_add(SPARE_BYTES.min(size / SPARE_ONE_IN)) <= free;
    if fits { Ok(()) } else { Err(ErrorKind::StorageFull.into()) }
}

fn over_budget() -> Failure {
    ErrorCode::Overloaded.because("no room on disk for the body (body_disk_mb)")
}

fn not_stored(folder: &Path, error: &io::Error) -> Failure {
    let cause = match error.kind() {
        ErrorKind::StorageFull => "the disk is full".to_owned(),
        _ => error.to_string(),
    };
    let advice = if folder == std::env::temp_dir() { "; TMPDIR names that folder" } else { "" };
    let folder = folder.display();
    ErrorCode::BodyNotStored.because(format!("cannot write the body to {folder}: {cause}{advice}"))
}

pub(super) fn unreadable(error: io::Error) -> Failure {
    ErrorCode::BodyNotStored.because(format!("cannot read the body back from its file: {error}"))
}
