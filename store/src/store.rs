//! The handle through which every backend is used.

use crate::backend::{Backend, Reply};
use crate::batch::{Applied, Batch, Outcome};
use crate::claim::Ticket;
use crate::error::StoreError;
use crate::event::Event;
use crate::key::{Key, Query, Range};
use crate::listeners::{Deliver, Listeners, MARKS, OnGap};
use crate::listing::{ANY_SIZE, Listing, MAX_BYTES, MAX_ROWS, Row, too_many_bytes, too_many_keys};
use crate::location::Location;
use crate::options::Options;
use crate::transfer::{self, Imported};
use crate::turn_queue::TurnQueue;
use crate::write::{Write, Written};
use bytes::Bytes;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::watch;

/// A batch that a claim holds back looks again after the first pause, and then less and less often.
const FIRST_CLAIM_PAUSE: Duration = Duration::from_millis(1);
const LONGEST_CLAIM_PAUSE: Duration = Duration::from_millis(16);
/// An event that takes longer than this to come back is taken to be lost.
const LONGEST_EVENT_DELAY: Duration = Duration::from_secs(2);

/// A handle to one database. Clones share it, and may be used from several tokio runtimes at once.
///
/// A `room` is the most bytes of keys and values that the caller will take. A larger result gives
/// [`StoreError::NeedsRoom`] without being held in memory.
///
/// Any future may be dropped. A write that has not begun is then dropped too, and one that has
/// happens whole or not at all.
#[derive(Clone)]
pub struct Store(pub(crate) Arc<Shared>);

pub(crate) struct Shared {
    pub(crate) location: Location,
    pub(crate) backend: Backend,
    pub(crate) options: Options,
    pub(crate) turns: TurnQueue,
    listeners: Arc<Listeners>,
}

impl Store {
    /// Creates no file. A server that is down or a full disk is no error here. A bad URL, a wrong
    /// password, a file that is no database, or a newer format is.
    pub async fn open(location: &Location, options: Options) -> Result<Store, StoreError> {
        let listeners = Arc::<Listeners>::default();
        let backend = Backend::open(location, &options, listeners.clone()).await?;
        Ok(Self::of(location.clone(), backend, options, listeners))
    }

    pub(crate) fn of(
        location: Location,
        backend: Backend,
        options: Options,
        listeners: Arc<Listeners>,
    ) -> Self {
        Self(Arc::new(Shared {
            location,
            backend,
            options,
            turns: TurnQueue::default(),
            listeners,
        }))
    }

    /// What an operator should know of the database's state and settings.
    pub fn warnings(&self) -> BoxFuture<'_, Vec<String>> {
        Box::pin(async move {
            match &self.0.backend {
                Backend::Memory(_) => Vec::new(),
                Backend::Sqlite(sqlite) => sqlite.warnings().await,
                Backend::Postgres(postgres) => postgres.warnings().await,
                Backend::Redis(redis) => redis.warnings().await,
            }
        })
    }

    pub async fn get(&self, key: &Key, room: usize) -> Result<Option<Bytes>, StoreError> {
        self.0.backend.get(key, room).await
    }

    /// Reads all the keys at one moment.
    pub async fn get_many(
        &self,
        keys: &[Key],
        room: usize,
    ) -> Result<Vec<Option<Bytes>>, StoreError> {
        if keys.is_empty() {
            return Ok(Vec::new());
        }
        if keys.len() > MAX_ROWS {
            return Err(too_many_keys("100,000 keys"));
        }
        match self.0.backend.get_many(keys, room.min(MAX_BYTES)).await {
            Err(StoreError::NeedsRoom(bytes)) => Err(too_many_bytes(bytes)),
            result => result,
        }
    }

    /// The same for a few keys, in place of a [`get`](Self::get) of each. So it fails if one of those
    /// would, where `get_many` takes a key of another type in Redis for absent.
    pub fn guess<'a>(&'a self, keys: &'a [Key], room: usize) -> Reply<'a, Vec<Option<Bytes>>> {
        match &self.0.backend {
            Backend::Redis(redis) if !keys.is_empty() => redis.reads.guess(keys, room).boxed(),
            _ => self.get_many(keys, room).boxed(),
        }
    }

    pub async fn list(
        &self,
        query: &Query,
        room: usize,
    ) -> Result<Vec<(String, Bytes)>, StoreError> {
        let rows = self.0.backend.list(Listing::new(query, room)).await?;
        Ok(rows.into_iter().map(Row::into_pair).collect())
    }

    /// The number of keys under each prefix, at one moment. Redis may count keys that have just
    /// expired.
    pub async fn count(&self, prefixes: &[Key]) -> Result<Vec<u64>, StoreError> {
        self.0.backend.count(prefixes.iter().map(Range::under).collect()).await
    }

    pub async fn write(&self, write: Write, room: usize) -> Result<Written, StoreError> {
        let mut batch = Batch::default();
        batch.write(write, room);
        match self.apply(batch).await? {
            Applied::Done(written) => Ok(written),
            Applied::Unexpected(_) => unreachable!("the batch has no checks"),
        }
    }

    /// Applies all of the batch or none of it, after any transaction whose turn it is.
    pub async fn apply(&self, batch: Batch) -> Result<Applied, StoreError> {
        self.apply_as(Ticket::now(), batch).await
    }

    pub(crate) async fn apply_as(
        &self,
        ticket: Ticket,
        mut batch: Batch,
    ) -> Result<Applied, StoreError> {
        batch.ticket = ticket;
        let batch = Arc::new(batch);
        loop {
            match self.apply_once(batch.clone()).await? {
                Outcome::Applied(applied) => return Ok(applied),
                Outcome::Blocked(claim) => self.outwait(&claim).boxed().await?,
            }
        }
    }

    pub(crate) async fn apply_once(&self, batch: Arc<Batch>) -> Result<Outcome, StoreError> {
        if batch.may_write() || batch.notifies() {
            return self.0.backend.apply(batch).await;
        }
        let failed = if batch.has_checks() { self.0.backend.check(batch).await? } else { None };
        Ok(Outcome::Applied(failed.map_or(Applied::Done(Written::Done), Applied::Unexpected)))
    }

    /// Returns when a claim has been given up, or has expired with its process.
    pub(crate) async fn outwait(&self, claim: &Key) -> Result<(), StoreError> {
        let mut pause = FIRST_CLAIM_PAUSE;
        while self.get(claim, ANY_SIZE).await?.is_some() {
            tokio::time::sleep(pause).await;
            pause = LONGEST_CLAIM_PAUSE.min(pause + pause / 4);
        }
        Ok(())
    }

    /// Sends an event to every store that listens, this one included.
    pub async fn publish(&self, channel: &str, data: &str) -> Result<(), StoreError> {
        self.publish_and_keep(channel, data, None).await
    }

    /// The same. With `keep`, it is numbered and stored for that long.
    pub async fn publish_and_keep(
        &self,
        channel: &str,
        data: &str,
        keep: Option<Duration>,
    ) -> Result<(), StoreError> {
        let events = vec![Event::new(channel.to_owned(), data.to_owned(), keep)];
        self.apply(Batch { events, ..Batch::default() }).await?;
        Ok(())
    }

    /// Returns once the events that this store has published so far have reached its own listener,
    /// or have been lost.
    pub async fn catch_up_on_events(&self) {
        if self.0.listeners.deliver.get().is_some() {
            let (mark, heard) = self.0.listeners.new_mark();
            if self.publish(MARKS, &mark).await.is_ok() {
                let _ = tokio::time::timeout(LONGEST_EVENT_DELAY, heard).await;
            }
        }
    }

    /// Returns once events reach `deliver`, which must not block. The first callback stays.
    pub fn listen(&self, deliver: Deliver) -> Reply<'_, ()> {
        Box::pin(async move {
            self.0.listeners.deliver.get_or_init(|| deliver);
            match &self.0.backend {
                Backend::Postgres(postgres) => postgres.listen().await,
                Backend::Redis(redis) => redis.listen().await,
                Backend::Sqlite(sqlite) => sqlite.listen().await,
                Backend::Memory(_) => Ok(()),
            }
        })
    }

    /// Sets what is called when events may have been missed: as the subscription to a server breaks,
    /// and again just before it is back, or when SQLite's have expired unread. It must not block. The first callback stays.
    pub fn on_gap(&self, callback: OnGap) {
        self.0.listeners.on_gap.get_or_init(|| callback);
    }

    /// Changes after a batch that [wakes](Batch::wake) is applied: by any store on a server, and by
    /// this one elsewhere. It also changes when such a batch may have been missed.
    pub fn wakes(&self) -> watch::Receiver<()> {
        let receiver = self.0.listeners.wakes.subscribe();
        match &self.0.backend {
            Backend::Postgres(postgres) => postgres.subscribe(),
            Backend::Redis(redis) => redis.subscribe(),
            Backend::Memory(_) | Backend::Sqlite(_) => {}
        }
        receiver
    }

    /// Why calls have had to wait for the server to be back, if any has since `start`.
    pub fn outage_since(&self, start: std::time::Instant) -> Option<StoreError> {
        match &self.0.backend {
            Backend::Postgres(postgres) => postgres.outage_since(start),
            Backend::Redis(redis) => redis.outage_since(start),
            Backend::Memory(_) | Backend::Sqlite(_) => None,
        }
    }

    /// Writes every live key as a line of JSON, and gives their number. This blocks.
    pub fn export<'a>(&'a self, out: &'a mut (dyn io::Write + Send)) -> Reply<'a, u64> {
        transfer::export(&self.0.backend, out).boxed()
    }

    /// Sets the keys of an export. Writes nothing if any line is bad.
    pub async fn import(&self, input: impl io::BufRead) -> Result<Imported, StoreError> {
        transfer::import(&self.0.backend, input).await
    }

    /// Copies a SQLite database, as it is at one moment, into an empty file. This blocks.
    pub fn backup(&self, file: &Path) -> Result<(), StoreError> {
        let Backend::Sqlite(sqlite) = &self.0.backend else {
            return Err(StoreError::Refused(
                "only a SQLite database can be backed up this way; use `db export`, `pg_dump` \
                 for PostgreSQL, or `redis-cli --rdb FILE` for a snapshot of Redis"
                    .to_owned(),
            ));
        };
        sqlite.backup(file)
    }

    /// Makes keys that were set in Redis from outside show in lists, and gives their number.
    pub fn reindex(&self) -> Reply<'_, u64> {
        Box::pin(async move {
            match &self.0.backend {
                Backend::Redis(redis) => redis.reindex().await,
                Backend::Memory(_) | Backend::Sqlite(_) | Backend::Postgres(_) => Ok(0),
            }
        })
    }

    /// Finishes the writes that are still awaited, and leaves a SQLite database as one file.
    pub fn close(&self) -> BoxFuture<'_, ()> {
        Box::pin(async move {
            match &self.0.backend {
                Backend::Sqlite(sqlite) => sqlite.close().await,
                Backend::Postgres(postgres) => postgres.close().await,
                Backend::Memory(_) | Backend::Redis(_) => {}
            }
        })
    }
}
