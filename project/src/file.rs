//! An open file of a project, which in a bundle is a stretch of the executable.

use super::writers::{self, Writer};
use std::fs::File;
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// How long after its first write a file's readers wait for it to be closed. A log never is.
const MAX_WAIT_FOR_WRITER: Duration = Duration::from_secs(2);
const WRITER_POLL: Duration = Duration::from_millis(5);

#[derive(Clone, Debug)]
pub struct OpenFile {
    /// May be shared: read it by position, never through its cursor.
    pub file: Arc<File>,
    pub offset: u64,
    pub len: u64,
    pub modified: SystemTime,
    /// Changes whenever the content may have.
    pub identity: u64,
    /// The inode's time of change, which unlike `modified` no tool can set.
    pub(super) changed: SystemTime,
    /// `None` in a bundle.
    pub(super) real: Option<PathBuf>,
}

/// Such a file must not be opened, even under another name, since closing it drops SQLite's locks.
pub(super) fn is_database_in_use(path: &Path) -> bool {
    path.metadata().is_ok_and(|file| rex_system::locked_files::is_locked(&file))
}

impl OpenFile {
    /// For a path that has been checked already.
    pub(super) fn at(real: &Path) -> io::Result<Self> {
        if is_database_in_use(real) {
            return Err(io::ErrorKind::NotFound.into());
        }
        // Without O_NONBLOCK, opening a FIFO waits for a writer.
        let file = File::options().read(true).custom_flags(libc::O_NONBLOCK).open(real)?;
        Self::whole(file, real.into())
    }

    /// Anything but a regular file is `NotFound`.
    pub(super) fn whole(file: File, real: PathBuf) -> io::Result<Self> {
        let mut whole = Self {
            file: Arc::new(file),
            offset: 0,
            len: 0,
            modified: UNIX_EPOCH,
            identity: 0,
            changed: UNIX_EPOCH,
            real: Some(real),
        };
        whole.refresh()?;
        Ok(whole)
    }

    /// Reads the size and times of a file on disk again.
    pub(super) fn refresh(&mut self) -> io::Result<()> {
        let meta = self.file.metadata()?;
        if !meta.is_file() {
            return Err(io::ErrorKind::NotFound.into());
        }
        let times = [meta.mtime(), meta.mtime_nsec(), meta.ctime(), meta.ctime_nsec()];
        let [a, b, c, d] = times.map(i64::to_le_bytes);
        let facts = [meta.ino().to_le_bytes(), meta.len().to_le_bytes(), a, b, c, d];
        self.identity = xxhash_rust::xxh3::xxh3_64(facts.as_flattened());
        self.len = meta.len();
        self.modified = meta.modified()?;
        self.changed =
            UNIX_EPOCH + Duration::new(meta.ctime().max(0) as u64, meta.ctime_nsec() as u32);
        Ok(())
    }

    /// A time in the future counts by its distance too, as the clock may have been set back.
    pub(super) fn changed_within(&self, span: Duration) -> bool {
        self.changed.elapsed().unwrap_or_else(|ahead| ahead.duration()) < span
    }

    /// If the file is being overwritten in place, waits a little for the whole of it.
    pub(super) fn wait_for_writer(&mut self) -> io::Result<()> {
        let Some(real) = &self.real else { return Ok(()) };
        if !self.changed_within(MAX_WAIT_FOR_WRITER) {
            return Ok(());
        }
        while let Writer::Present { since } = writers::writer_of(&self.file, real)
            && since.elapsed() < MAX_WAIT_FOR_WRITER
        {
            std::thread::sleep(WRITER_POLL);
        }
        self.refresh()
    }

    /// Up to `len` bytes: fewer if the file has shrunk since it was opened.
    pub fn read_all(&self) -> io::Result<Vec<u8>> {
        self.read(0, self.len)
    }

    pub fn read(&self, position: u64, count: u64) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; usize::try_from(count).map_err(io::Error::other)?];
        let mut filled = 0;
        while filled < bytes.len() {
            match self.file.read_at(&mut bytes[filled..], self.offset + position + filled as u64) {
                Ok(0) => bytes.truncate(filled),
                Ok(count) => filled += count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(bytes)
    }
}
