//! The few things that each backend must do. All else in the store is built on them.
//!
//! Each gives a boxed future. The body of an `async fn` is compiled again in every crate that awaits
//! it, and so would all the backends be.

use crate::batch::{Batch, Outcome};
use crate::error::StoreError;
use crate::key::{Key, Range};
use crate::listeners::Listeners;
use crate::listing::{Listing, Row};
use crate::location::Location;
use crate::memory::Memory;
use crate::options::Options;
use crate::postgres::Postgres;
use crate::redis::Redis;
use crate::sqlite::Sqlite;
use crate::table::View;
use bytes::Bytes;
use futures_util::future::{BoxFuture, FutureExt, TryFutureExt};
use std::slice;
use std::sync::Arc;

pub(crate) type Reply<'a, T> = BoxFuture<'a, Result<T, StoreError>>;

pub(crate) enum Backend {
    Memory(Memory),
    Sqlite(Sqlite),
    Postgres(Postgres),
    Redis(Redis),
}

impl Backend {
    pub(crate) fn open<'a>(
        location: &'a Location,
        options: &'a Options,
        listeners: Arc<Listeners>,
    ) -> Reply<'a, Self> {
        match location {
            Location::Memory => async { Ok(Self::Memory(Memory::new(listeners))) }.boxed(),
            Location::Sqlite(path) => {
                Sqlite::open(path, options, listeners).map_ok(Self::Sqlite).boxed()
            }
            Location::Postgres { url, schema } => {
                Postgres::open(url, schema, options, listeners).map_ok(Self::Postgres).boxed()
            }
            Location::Redis { url, prefix } => {
                Redis::open(url, prefix, options, listeners).map_ok(Self::Redis).boxed()
            }
        }
    }

    pub(crate) fn get<'a>(&'a self, key: &'a Key, room: usize) -> Reply<'a, Option<Bytes>> {
        let only = |mut values: Vec<Option<Bytes>>| values.pop().flatten();
        match self {
            Self::Redis(redis) => redis.reads.get(key, room).boxed(),
            _ => self.get_many(slice::from_ref(key), room).map_ok(only).boxed(),
        }
    }

    /// Reads all the keys at one moment.
    pub(crate) fn get_many<'a>(
        &'a self,
        keys: &'a [Key],
        room: usize,
    ) -> Reply<'a, Vec<Option<Bytes>>> {
        match self {
            Self::Memory(memory) => memory.read(move |it| it.view().get_many(keys, room)).boxed(),
            Self::Sqlite(sqlite) => sqlite.get_many(keys, room).boxed(),
            Self::Postgres(postgres) => postgres.get_many(keys, room).boxed(),
            Self::Redis(redis) => redis.reads.get_many(keys, room).boxed(),
        }
    }

    pub(crate) fn list(&self, listing: Listing) -> Reply<'_, Vec<Row>> {
        match self {
            Self::Memory(memory) => memory.read(move |it| it.list(&listing)).boxed(),
            Self::Sqlite(sqlite) => sqlite.list(listing).boxed(),
            Self::Postgres(postgres) => async move { postgres.list(&listing).await }.boxed(),
            Self::Redis(redis) => async move { redis.reads.list(&listing).await }.boxed(),
        }
    }

    pub(crate) fn count(&self, ranges: Vec<Range>) -> Reply<'_, Vec<u64>> {
        match self {
            Self::Memory(memory) => memory.read(move |it| it.view().count_each(&ranges)).boxed(),
            Self::Sqlite(sqlite) => sqlite.count(ranges).boxed(),
            Self::Postgres(postgres) => async move { postgres.count(&ranges).await }.boxed(),
            Self::Redis(redis) => async move { redis.reads.count(&ranges).await }.boxed(),
        }
    }

    /// Makes the batch's checks at one moment, without writing. Gives the first that fails.
    pub(crate) fn check(&self, batch: Arc<Batch>) -> Reply<'_, Option<usize>> {
        match self {
            Self::Memory(memory) => memory.read(move |it| it.view().failed_check(&batch)).boxed(),
            Self::Sqlite(sqlite) => sqlite.check(batch).boxed(),
            Self::Postgres(postgres) => async move { postgres.check(&batch).await }.boxed(),
            Self::Redis(redis) => async move { redis.reads.check(&batch).await }.boxed(),
        }
    }

    /// If the future is dropped, the batch is applied whole or not at all, events included.
    pub(crate) fn apply(&self, batch: Arc<Batch>) -> Reply<'_, Outcome> {
        match self {
            Self::Memory(memory) => memory.write(batch).boxed(),
            Self::Sqlite(sqlite) => sqlite.apply(batch).boxed(),
            Self::Postgres(postgres) => postgres.apply(batch).boxed(),
            Self::Redis(redis) => redis.apply(batch).boxed(),
        }
    }
}
