//! Sends each call to the thread that should make it.

use super::file::File;
use super::follower::Follower;
use super::pool::Pool;
use super::queue::Queue;
use super::reader::{Reader, Snapshot};
use super::sql::{Hold, Readers};
use super::tables::BRIEF_BYTES;
use super::writer::{Task, Writer};
use super::{disk, exchange};
use crate::batch::{Applied, Batch, Outcome};
use crate::error::StoreError;
use crate::key::{Key, Range, Space};
use crate::listeners::Listeners;
use crate::listing::{Listing, Row};
use crate::options::Options;
use crate::sql::HoldTerms;
use crate::table::View;
use crate::write::Written;
use bytes::Bytes;
use futures_util::FutureExt;
use rex_sql::Migration;
use std::io::ErrorKind;
use std::path::Path;
use std::sync::Arc;
use tokio::sync::{OnceCell, oneshot};

const GET_THREADS: usize = 2;
const LIST_THREADS: usize = 4;

/// The most that are read on the caller's thread.
const BRIEF_KEYS: usize = 128;

pub(crate) struct Sqlite {
    file: Arc<File>,
    pool: Arc<Pool>,
    reader: Reader,
    gets: Queue<Reader>,
    lists: Queue<Reader>,
    sql_readers: Readers<Reader>,
    writes: Arc<Queue<Writer>>,
    listeners: Arc<Listeners>,
    follower: Queue<Follower>,
    is_listening: OnceCell<()>,
}

impl Sqlite {
    pub(crate) async fn open(
        path: &Path,
        options: &Options,
        listeners: Arc<Listeners>,
    ) -> Result<Self, StoreError> {
        let file = Arc::new(File::new(path, options.sync_fully)?);
        let pool = Arc::<Pool>::default();
        let new_writer = {
            let (file, pool, listeners) = (file.clone(), pool.clone(), listeners.clone());
            let ban = options.ban_on_writes.clone();
            move || Writer::new(file.clone(), pool.clone(), listeners.clone(), ban.clone())
        };
        let writes = Arc::new(Queue::new("db-write", 1, new_writer));
        let reader = Reader::new(file.clone(), pool.clone(), writes.clone());
        let new_reader = {
            let reader = reader.clone();
            move || reader.clone()
        };
        let new_follower = {
            let (file, reader, listeners) = (file.clone(), reader.clone(), listeners.clone());
            move || Follower::new(file.clone(), reader.clone(), listeners.clone())
        };
        let checker = reader.clone();
        let check = tokio::task::spawn_blocking(move || checker.check_file());
        check.await.map_err(StoreError::thread_failed)??;
        Ok(Self {
            file,
            pool,
            reader,
            sql_readers: Readers::new(new_reader.clone()),
            gets: Queue::new("db-get", GET_THREADS, new_reader.clone()),
            lists: Queue::new("db-list", LIST_THREADS, new_reader),
            writes,
            listeners,
            follower: Queue::new("db-events", 1, new_follower),
            is_listening: OnceCell::new(),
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
        if keys.len() <= BRIEF_KEYS {
            let get = |view: &dyn View| view.get_many(keys, room.min(BRIEF_BYTES));
            match self.reader.read_briefly(space, keys.len() == 1, get).await {
                Some(Ok(values)) => return Ok(values),
                Some(Err(StoreError::NeedsRoom(bytes))) if bytes > room => {
                    return Err(StoreError::NeedsRoom(bytes));
                }
                Some(Err(_)) | None => {}
            }
        }
        let queue = if keys.len() <= BRIEF_KEYS { &self.gets } else { &self.lists };
        let keys = keys.to_vec();
        read(queue, space, move |view| view.get_many(&keys, room)).await
    }

    pub(crate) async fn list(&self, listing: Listing) -> Result<Vec<Row>, StoreError> {
        let space = listing.range.space;
        let list = |view: &dyn View| view.list(&listing);
        if let Some(Ok(rows)) = self.reader.read_briefly(space, true, list).await {
            return Ok(rows);
        }
        // The supervisor's own lists are short, and must not wait behind those of scripts.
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
        let steps = batch.expected.len() + batch.counted.len();
        let check = |view: &dyn View| view.failed_check(&batch);
        if steps <= BRIEF_KEYS
            && batch.expected_bytes() <= BRIEF_BYTES
            && let Some(Ok(failed)) = self.reader.read_briefly(space, steps == 1, check).await
        {
            return Ok(failed);
        }
        read(&self.gets, space, move |view| view.failed_check(&batch)).await
    }

    pub(crate) async fn apply(&self, batch: Arc<Batch>) -> Result<Outcome, StoreError> {
        if batch.may_write() {
            return self.write(batch).await;
        }
        if exchange::is_needed(&self.file, &batch) {
            match self.write(batch.clone()).await {
                Ok(outcome) => return Ok(outcome),
                Err(error) => tracing::warn!("other supervisors will miss an event: {error}"),
            }
        }
        // Events for this process alone need no file, and no lock on it.
        if batch.has_checks()
            && let Some(index) = self.check(batch.clone()).await?
        {
            return Ok(Outcome::Applied(Applied::Unexpected(index)));
        }
        self.listeners.announce(&batch);
        Ok(Outcome::Applied(Applied::Done(Written::Done)))
    }

    async fn write(&self, batch: Arc<Batch>) -> Result<Outcome, StoreError> {
        let (reply, answer) = oneshot::channel();
        self.writes.submit(Task::Apply { batch, reply })?;
        answer.await.map_err(StoreError::thread_failed)?
    }

    /// Returns once the events of other processes reach the listeners.
    pub(crate) async fn listen(&self) -> Result<(), StoreError> {
        self.is_listening.get_or_try_init(|| self.start_listening().boxed()).await.copied()
    }

    async fn start_listening(&self) -> Result<(), StoreError> {
        let joined = self.file.peers.join().map(drop).or_else(|error| match error.kind() {
            ErrorKind::NotFound => {
                self.file.create().and_then(|()| self.file.peers.join().map(drop))
            }
            _ => Err(error),
        });
        if let Err(error) = joined {
            let path = self.file.path.display();
            tracing::warn!(
                "the events of other supervisors on {path} won't reach this one: {error}"
            );
        }
        // A commit that began before this process joined sends it nothing, so it must end first.
        if self.file.peers.are_there() && self.file.path.exists() {
            let _ = self.write(Arc::default()).await;
        }
        let (reply, has_place) = oneshot::channel();
        self.follower.submit(reply)?;
        has_place.await.map_err(StoreError::thread_failed)
    }

    pub(crate) fn sql_readers(&self) -> &Readers<Reader> {
        &self.sql_readers
    }

    pub(crate) fn hold(&self, terms: HoldTerms) -> Hold {
        let writes = self.writes.clone();
        Hold::new(terms, move |holder| writes.submit(Task::Hold(holder)))
    }

    pub(crate) async fn apply_migration(&self, migration: &Migration) -> Result<bool, StoreError> {
        let (reply, answer) = oneshot::channel();
        self.writes.submit(Task::Migrate { migration: migration.clone(), reply })?;
        answer.await.map_err(StoreError::thread_failed)?
    }

    pub(crate) fn snapshot(&self) -> Result<Snapshot, StoreError> {
        Snapshot::new(self.reader.clone())
    }

    pub(crate) fn backup(&self, target: &Path) -> Result<(), StoreError> {
        self.reader.backup(target)
    }

    /// The writer goes last, since the last connection to close removes the side files.
    pub(crate) async fn close(&self) {
        self.follower.drain().await;
        self.gets.drain().await;
        self.lists.drain().await;
        self.sql_readers.close().await;
        self.pool.clear();
        self.writes.drain().await;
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
