//! Sends each call to the thread that should make it.

use super::disk;
use super::file::File;
use super::queue::Queue;
use super::reader::{Reader, Snapshot};
use super::writer::{Task, Writer};
use crate::batch::{Applied, Batch, Outcome};
use crate::error::StoreError;
use crate::key::{Key, Range, Space};
use crate::listeners::Listeners;
use crate::listing::{Listing, Row};
use crate::options::Options;
use crate::table::View;
use crate::write::Written;
use bytes::Bytes;
use parking_lot::Mutex;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::oneshot;

const GET_THREADS: usize = 2;
const LIST_THREADS: usize = 4;

/// The most that is read on the caller's thread.
const INLINE_KEYS: usize = 128;
const INLINE_BYTES: usize = 256 << 10;
/// A read this slow has waited for the disk. Callers then leave reads to the threads for a while.
const SLOW_READ: Duration = Duration::from_millis(20);
const SLOW_READ_PAUSE: Duration = Duration::from_secs(1);

pub(crate) struct Sqlite {
    file: Arc<File>,
    inline: Mutex<InlineReaders>,
    gets: Queue<Reader>,
    lists: Queue<Reader>,
    writes: Arc<Queue<Writer>>,
    listeners: Arc<Listeners>,
}

/// At most one for each thread that calls the store.
#[derive(Default)]
struct InlineReaders {
    idle: Vec<Reader>,
    paused_until: Option<Instant>,
}

impl Sqlite {
    pub(crate) async fn open(
        path: &Path,
        options: &Options,
        listeners: Arc<Listeners>,
    ) -> Result<Self, StoreError> {
        let file = Arc::new(File::new(path, options.sync_fully)?);
        let new_writer = {
            let (file, listeners) = (file.clone(), listeners.clone());
            move || Writer::new(file.clone(), listeners.clone())
        };
        let writes = Arc::new(Queue::new("db-write", 1, new_writer));
        let new_reader = {
            let (file, writes) = (file.clone(), writes.clone());
            move || Reader::new(file.clone(), writes.clone())
        };
        let mut checker = new_reader();
        let check = tokio::task::spawn_blocking(move || checker.check_file());
        check.await.map_err(StoreError::thread_failed)??;
        Ok(Self {
            file,
            inline: Mutex::default(),
            gets: Queue::new("db-get", GET_THREADS, new_reader.clone()),
            lists: Queue::new("db-list", LIST_THREADS, new_reader),
            writes,
            listeners,
        })
    }

    pub(crate) async fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        if let Err(cause) = self.get_many(&[Key::system("")], 0).await {
            warnings.push(format!("db.* calls get 503 for now: {cause}"));
        }
        // A site in a read-only folder that has no database is unlikely to want one.
        let matters = self.file.path.exists() || disk::is_full(&self.file);
        if let Some(cause) = disk::obstacle_to_writing(&self.file).filter(|_| matters) {
            warnings.push(format!("writes get 503 for now: {cause}"));
        }
        warnings
    }

    pub(crate) async fn get_many(
        &self,
        keys: &[Key],
        room: usize,
    ) -> Result<Vec<Option<Bytes>>, StoreError> {
        let space = last_space(keys.iter().map(|key| key.space));
        if keys.len() <= INLINE_KEYS {
            let inline_room = room.min(INLINE_BYTES);
            match self.read_inline(|reader| reader.get_at_once(space, keys, inline_room)) {
                Some(Ok(values)) => return Ok(values),
                Some(Err(StoreError::NeedsRoom(bytes))) if bytes > room => {
                    return Err(StoreError::NeedsRoom(bytes));
                }
                Some(Err(_)) | None => {}
            }
        }
        let queue = if keys.len() <= INLINE_KEYS { &self.gets } else { &self.lists };
        let keys = keys.to_vec();
        read(queue, space, move |view| view.get_many(&keys, room)).await
    }

    pub(crate) async fn list(&self, listing: Listing) -> Result<Vec<Row>, StoreError> {
        // The supervisor's own lists are short, and must not wait behind those of scripts.
        let space = listing.range.space;
        let queue = if space == Space::System { &self.gets } else { &self.lists };
        read(queue, space, move |view| view.list(&listing)).await
    }

    pub(crate) async fn count(&self, ranges: Vec<Range>) -> Result<Vec<u64>, StoreError> {
        let space = last_space(ranges.iter().map(|range| range.space));
        read(&self.lists, space, move |view| view.count_each(&ranges)).await
    }

    pub(crate) async fn check(&self, batch: Arc<Batch>) -> Result<Option<usize>, StoreError> {
        let ranges = batch.counted.iter().map(|(range, _)| range.space);
        let space = last_space(batch.expected.iter().map(|(key, _)| key.space).chain(ranges));
        let keys = batch.expected.len();
        if batch.counted.is_empty()
            && keys <= INLINE_KEYS
            && batch.expected_bytes() <= INLINE_BYTES
            && let Some(Ok(failed)) = self.read_inline(|reader| {
                reader.read_at_once(space, keys > 1, |view| view.failed_check(&batch))
            })
        {
            return Ok(failed);
        }
        read(&self.gets, space, move |view| view.failed_check(&batch)).await
    }

    pub(crate) async fn apply(&self, batch: Arc<Batch>) -> Result<Outcome, StoreError> {
        if !batch.may_write() {
            // Events alone need no file, and no lock on it.
            if batch.has_checks()
                && let Some(index) = self.check(batch.clone()).await?
            {
                return Ok(Outcome::Applied(Applied::Unexpected(index)));
            }
            self.listeners.announce(&batch);
            return Ok(Outcome::Applied(Applied::Done(Written::Done)));
        }
        let (reply, answer) = oneshot::channel();
        self.writes.submit(Task::Apply { batch, reply })?;
        answer.await.map_err(StoreError::thread_failed)?
    }

    pub(crate) fn snapshot(&self) -> Snapshot {
        Snapshot::new(self.new_reader())
    }

    pub(crate) fn backup(&self, target: &Path) -> Result<(), StoreError> {
        self.new_reader().backup(target)
    }

    /// The writer goes last, since the last connection to close removes the side files.
    pub(crate) async fn close(&self) {
        self.inline.lock().idle.clear();
        self.gets.drain().await;
        self.lists.drain().await;
        self.writes.drain().await;
    }

    fn new_reader(&self) -> Reader {
        Reader::new(self.file.clone(), self.writes.clone())
    }

    /// Reads without waiting for any lock. After `None` or an error, a thread should try.
    fn read_inline<T>(
        &self,
        read_at_once: impl FnOnce(&mut Reader) -> Result<T, StoreError>,
    ) -> Option<Result<T, StoreError>> {
        let start = Instant::now();
        let idle = {
            let mut readers = self.inline.lock();
            if readers.paused_until.is_some_and(|end| start < end) {
                return None;
            }
            readers.idle.pop()
        };
        let mut reader = idle.unwrap_or_else(|| self.new_reader());
        let result = read_at_once(&mut reader);
        let end = Instant::now();
        let mut readers = self.inline.lock();
        readers.idle.push(reader);
        if end - start > SLOW_READ {
            readers.paused_until = Some(end + SLOW_READ_PAUSE);
        }
        Some(result)
    }
}

/// A file that has the table of the last space has those of the others too.
fn last_space(spaces: impl Iterator<Item = Space>) -> Space {
    spaces.max().unwrap_or(Space::User)
}

async fn read<T: Send + 'static>(
    queue: &Queue<Reader>,
    space: Space,
    query: impl Fn(&dyn View) -> Result<T, StoreError> + Send + 'static,
) -> Result<T, StoreError> {
    let (reply, answer) = oneshot::channel();
    queue.submit(Box::new(move |reader| {
        if !reply.is_closed() {
            let _ = reply.send(reader.read(space, query));
        }
    }))?;
    answer.await.map_err(StoreError::thread_failed)?
}
