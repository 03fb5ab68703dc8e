//! An open file of a project, which in a bundle is a stretch of the executable.

use std::fs::File;
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::sync::Arc;
use std::time::SystemTime;

#[derive(Clone, Debug)]
pub(crate) struct OpenFile {
    /// May be shared: read it by position, never through its cursor.
    pub(crate) file: Arc<File>,
    pub(crate) offset: u64,
    pub(crate) len: u64,
    pub(crate) modified: SystemTime,
    /// Changes whenever the content may have.
    pub(crate) identity: u64,
}

impl OpenFile {
    /// Anything but a regular file is `NotFound`.
    pub(super) fn whole(file: File) -> io::Result<Self> {
        let meta = file.metadata()?;
        if !meta.is_file() {
            return Err(io::ErrorKind::NotFound.into());
        }
        let times = [meta.mtime(), meta.mtime_nsec(), meta.ctime(), meta.ctime_nsec()];
        let [a, b, c, d] = times.map(i64::to_le_bytes);
        let facts = [meta.ino().to_le_bytes(), meta.len().to_le_bytes(), a, b, c, d];
        Ok(Self {
            file: Arc::new(file),
            offset: 0,
            len: meta.len(),
            modified: meta.modified()?,
            identity: xxhash_rust::xxh3::xxh3_64(facts.as_flattened()),
        })
    }

    /// Up to `len` bytes: fewer if the file has shrunk since it was opened.
    pub(crate) fn read_all(&self) -> io::Result<Vec<u8>> {
        self.read(0, self.len)
    }

    pub(crate) fn read(&self, position: u64, count: u64) -> io::Result<Vec<u8>> {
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
