//! One unlinked temporary file, for bytes that must be kept but don't fit in memory.
//!
//! It is made at its first use, in `$TMPDIR`. Each [`Spilled`] owns a range of it, and gives the
//! disk space back when it is dropped. One file needs one descriptor, however much is spilled.

use super::meter::{Level, Meter};
use bytes::Bytes;
use nix::fcntl::{FallocateFlags, fallocate};
use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use tokio::runtime::Handle;
use tokio::task::spawn_blocking;

/// Ranges are whole pages, since only those can be given back to the file system.
const PAGE_BYTES: usize = 4096;

#[derive(Default)]
pub(super) struct SpillFile {
    file: Mutex<Option<Arc<File>>>,
    /// The start and length of each range in use.
    ranges: Mutex<BTreeMap<usize, usize>>,
    /// So that a full disk is logged once, and not for each write.
    is_failing: AtomicBool,
}

impl SpillFile {
    /// `None` if the limit is reached or the disk refuses.
    pub(super) async fn write(
        self: &Arc<Self>,
        meter: &Arc<Meter>,
        bytes: Bytes,
    ) -> Option<Spilled> {
        let size = bytes.len().max(1).next_multiple_of(PAGE_BYTES);
        if !meter.try_add(size, Level::Full) {
            return None;
        }
        let range = OwnedRange {
            spill: self.clone(),
            meter: meter.clone(),
            start: self.allocate(size),
            size,
        };
        // The thread owns the range, so that it isn't reused under a write that nobody awaits.
        let write = move || {
            range.spill.open()?.write_all_at(&bytes, range.start as u64)?;
            Ok(Spilled { range: Some(Arc::new(range)), len: bytes.len() })
        };
        let written =
            spawn_blocking(write).await.unwrap_or_else(|cause| Err(io::Error::other(cause)));
        let was_failing = self.is_failing.swap(written.is_err(), Ordering::Relaxed);
        if let Err(cause) = &written
            && !was_failing
        {
            let folder = std::env::temp_dir();
            tracing::warn!(folder = %folder.display(), %cause, "cannot write a temporary file; set TMPDIR");
        }
        written.ok()
    }

    fn open(&self) -> io::Result<Arc<File>> {
        let mut slot = self.file.lock();
        match &*slot {
            Some(file) => Ok(file.clone()),
            None => Ok(slot.insert(Arc::new(tempfile::tempfile()?)).clone()),
        }
    }

    /// Takes the first gap that is large enough.
    fn allocate(&self, size: usize) -> usize {
        let mut ranges = self.ranges.lock();
        let mut start = 0;
        for (&used, &used_size) in ranges.iter() {
            if used - start >= size {
                break;
            }
            start = used + used_size;
        }
        ranges.insert(start, size);
        start
    }
}

/// Dropping it may block on the disk.
struct OwnedRange {
    spill: Arc<SpillFile>,
    meter: Arc<Meter>,
    start: usize,
    size: usize,
}

impl Drop for OwnedRange {
    fn drop(&mut self) {
        let file = self.spill.file.lock().clone();
        if let Some(file) = file {
            // Where the file system can't make holes, the range is still reused.
            let hole = FallocateFlags::FALLOC_FL_PUNCH_HOLE | FallocateFlags::FALLOC_FL_KEEP_SIZE;
            fallocate(&*file, hole, self.start as _, self.size as _).ok();
        }
        let size = self.spill.ranges.lock().remove(&self.start);
        debug_assert_eq!(size, Some(self.size), "a range of the file must have one owner");
        self.meter.remove(self.size);
    }
}

/// Bytes in the temporary file.
pub struct Spilled {
    /// `None` only while it is being dropped.
    range: Option<Arc<OwnedRange>>,
    len: usize,
}

impl Spilled {
    pub fn len(&self) -> usize {
        self.len
    }

    /// The caller has a permit for the part that it asks for.
    pub async fn read(&self, part: Range<usize>) -> io::Result<Bytes> {
        let range = self.range.clone().filter(|_| part.end <= self.len);
        let range = range.ok_or(io::ErrorKind::UnexpectedEof)?;
        let read = move || {
            let mut bytes = vec![0; part.len()];
            range.spill.open()?.read_exact_at(&mut bytes, (range.start + part.start) as u64)?;
            Ok(bytes.into())
        };
        spawn_blocking(read).await?
    }
}

impl Drop for Spilled {
    fn drop(&mut self) {
        let range = self.range.take();
        if let Ok(runtime) = Handle::try_current() {
            runtime.spawn_blocking(move || drop(range));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::meter::Total;
    use super::*;

    #[tokio::test]
    async fn spilled_bytes_read_back_and_stop_at_the_limit() {
        let spill = Arc::new(SpillFile::default());
        let meter = Arc::new(Total::new(4 * PAGE_BYTES, 1).for_site());
        let first = spill.write(&meter, vec![1; PAGE_BYTES + 1].into()).await.unwrap();
        let second = spill.write(&meter, Bytes::from_static(b"abc")).await.unwrap();
        assert!(spill.write(&meter, vec![2; PAGE_BYTES + 1].into()).await.is_none());
        assert_eq!(first.read(0..first.len()).await.unwrap(), vec![1; PAGE_BYTES + 1]);
        assert_eq!(second.read(1..3).await.unwrap(), "bc");
        assert!(second.read(1..4).await.is_err());
    }

    #[test]
    fn a_gap_is_reused_only_by_what_fits_in_it() {
        let spill = SpillFile::default();
        assert_eq!([2, 2, 2].map(|size| spill.allocate(size)), [0, 2, 4]);
        spill.ranges.lock().remove(&2);
        assert_eq!([3, 2, 1].map(|size| spill.allocate(size)), [6, 2, 9]);
    }
}
