//! Content as files in a folder.

use super::record::ContentId;
use crate::body::Extent;
use crate::budget::{Share, Slot, SlotKind};
use crate::entropy::random_bytes;
use bytes::Bytes;
use nix::fcntl::{PosixFadviseAdvice, posix_fadvise};
use nix::unistd::geteuid;
use rustix::io::{ReadWriteFlags, preadv2};
use std::fs::{self, DirBuilder, File};
use std::io::{self, ErrorKind, IoSliceMut, Write};
use std::os::unix::fs::{DirBuilderExt, FileExt, MetadataExt, OpenOptionsExt, lchown};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use tokio::task::spawn_blocking;

/// It is made at the first put.
pub(super) struct Folder {
    root: PathBuf,
    is_temporary: bool,
}

/// A file, which blocking threads may go on using after its request has ended.
pub(super) struct OpenFile {
    file: File,
    path: PathBuf,
    _descriptor: Slot,
}

impl Folder {
    pub(super) fn at(root: PathBuf) -> Self {
        Self { root, is_temporary: false }
    }

    pub(super) fn temporary() -> Self {
        let name = format!("rex-blobs-{}", hex::encode(random_bytes::<16>()));
        Self { root: std::env::temp_dir().join(name), is_temporary: true }
    }

    pub(super) fn root(&self) -> &Path {
        &self.root
    }

    /// Makes it if need be. Blocks.
    pub(super) fn made(&self) -> io::Result<&Path> {
        make_folder(&self.root).map(|()| self.root())
    }

    pub(super) async fn create(&self, id: ContentId, budget: &Share) -> io::Result<Arc<OpenFile>> {
        self.open_with(id, budget, |path| {
            make_folder(folder_of(path))?;
            let file =
                File::options().write(true).create(true).truncate(true).mode(0o600).open(path)?;
            inherit_owner(path)?;
            Ok(file)
        })
        .await
    }

    /// Makes the body's own file the content. `None` if it has none on this file system.
    pub(super) async fn link(
        &self,
        id: ContentId,
        body: Extent,
        budget: &Share,
    ) -> io::Result<Option<Arc<OpenFile>>> {
        let link = move |path: &Path| {
            make_folder(folder_of(path))?;
            if !body.link_to(path) {
                return Err(ErrorKind::CrossesDevices.into());
            }
            inherit_owner(path)?;
            File::open(path)
        };
        match self.open_with(id, budget, link).await {
            Err(error) if error.kind() == ErrorKind::CrossesDevices => Ok(None),
            linked => linked.map(Some),
        }
    }

    pub(super) async fn open(&self, id: ContentId, budget: &Share) -> io::Result<Arc<OpenFile>> {
        self.open_with(id, budget, |path| File::open(path)).await
    }

    async fn open_with(
        &self,
        id: ContentId,
        budget: &Share,
        open: impl FnOnce(&Path) -> io::Result<File> + Send + 'static,
    ) -> io::Result<Arc<OpenFile>> {
        let path = self.root.join(id.path());
        let _descriptor = budget.slots(SlotKind::Descriptor, 1).await;
        spawn_blocking(move || Ok(Arc::new(OpenFile { file: open(&path)?, path, _descriptor })))
            .await?
    }

    pub(super) async fn size(&self, id: ContentId) -> io::Result<u64> {
        let path = self.root.join(id.path());
        spawn_blocking(move || Ok(fs::metadata(path)?.len())).await?
    }

    pub(super) async fn remove(&self, id: ContentId) -> io::Result<()> {
        let path = self.root.join(id.path());
        spawn_blocking(move || fs::remove_file(path)).await?
    }

    pub(super) fn close(&self) {
        if self.is_temporary {
            fs::remove_dir_all(&self.root).ok();
        }
    }
}

impl OpenFile {
    /// `position` is the size so far.
    pub(super) async fn append(
        self: Arc<Self>,
        position: u64,
        pieces: Arc<[Bytes]>,
    ) -> io::Result<()> {
        self.write_with(move |this| {
            pieces.iter().try_for_each(|piece| (&this.file).write_all(piece))?;
            // On pages that were just written, this only starts their way to the disk. So that
            // overlaps the upload, and the last sync has little left to do.
            let advice = PosixFadviseAdvice::POSIX_FADV_DONTNEED;
            posix_fadvise(&this.file, position as i64, 0, advice).ok();
            Ok(())
        })
        .await
    }

    /// Returns once the file and its name would survive a power cut.
    pub(super) async fn finish(self: Arc<Self>) -> io::Result<()> {
        self.write_with(|this| {
            this.file.sync_all()?;
            File::open(folder_of(&this.path))?.sync_all()
        })
        .await
    }

    /// A failure frees the file's space at once: on a full disk, the sweep needs some for its rows.
    async fn write_with(
        self: Arc<Self>,
        write: impl FnOnce(&Self) -> io::Result<()> + Send + 'static,
    ) -> io::Result<()> {
        let remove = |path: &Path| drop(fs::remove_file(path));
        spawn_blocking(move || write(&self).inspect_err(|_| remove(&self.path))).await?
    }

    /// Gives from one byte up to `most`.
    pub(super) async fn read(self: Arc<Self>, position: u64, most: usize) -> io::Result<Bytes> {
        let mut buffer = vec![0; most];
        // What the kernel has in memory is read here, since that is quicker than waking a thread.
        let into = &mut [IoSliceMut::new(&mut buffer)];
        if let Ok(count @ 1..) = preadv2(&self.file, into, position, ReadWriteFlags::NOWAIT) {
            buffer.truncate(count);
            return Ok(buffer.into());
        }
        spawn_blocking(move || {
            self.file.read_exact_at(&mut buffer, position).map(|()| buffer.into())
        })
        .await?
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().unwrap_or(path)
}

/// Makes it and those above it, each private and with its name on the disk.
fn make_folder(path: &Path) -> io::Result<()> {
    let missing: Vec<_> = path.ancestors().take_while(|folder| !folder.is_dir()).collect();
    for folder in missing.into_iter().rev() {
        match DirBuilder::new().mode(0o700).create(folder) {
            Err(error) if error.kind() != ErrorKind::AlreadyExists => return Err(error),
            _ => inherit_owner(folder)?,
        }
        File::open(folder_of(folder))?.sync_all()?;
    }
    Ok(())
}

/// What root makes, as in an import, must stay usable for the user whose folder it is in.
fn inherit_owner(path: &Path) -> io::Result<()> {
    if geteuid().is_root() {
        let owner = fs::metadata(folder_of(path))?;
        // Some file systems have no owners.
        lchown(path, Some(owner.uid()), Some(owner.gid())).ok();
    }
    Ok(())
}
