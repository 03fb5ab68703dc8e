//! The few things that each backend must do. All else in the store is built on them.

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
use futures_util::FutureExt;
use std::slice;
use std::sync::Arc;

pub(crate) enum Backend {
    Memory(Memory),
    Sqlite(Sqlite),
    Postgres(Postgres),
    Redis(Redis),
}

impl Backend {
    pub(crate) async fn open(
        location: &Location,
        options: &Options,
        listeners: Arc<Listeners>,
    ) -> Result<Self, StoreError> {
        Ok(match location {
            Location::Memory => Self::Memory(Memory::new(listeners)),
            Location::Sqlite(path) => Self::Sqlite(Sqlite::open(path, options, listeners).await?),
            Location::Postgres { url, schema } => {
                Self::Postgres(Postgres::open(url, schema, options, listeners).boxed().await?)
            }
            Location::Redis { url, prefix } => {
                Self::Redis(Redis::open(url, prefix, options, listeners).await?)
            }
        })
    }

    pub(crate) async fn get(&self, key: &Key, room: usize) -> Result<Option<Bytes>, StoreError> {
        let mut values = match self {
            Self::Memory(memory) => {
                memory.read(|it| it.view().get_many(slice::from_ref(key), room)).await?
            }
            Self::Sqlite(sqlite) => sqlite.get_many(slice::from_ref(key), room).await?,
            Self::Postgres(postgres) => {
                postgres.get_many(slice::from_ref(key), room).boxed().await?
            }
            Self::Redis(redis) => return redis.reads.get(key, room).await,
        };
        Ok(values.pop().flatten())
    }

    /// Reads all the keys at one moment.
    pub(crate) async fn get_many(
        &self,
        keys: &[Key],
        room: usize,
    ) -> Result<Vec<Option<Bytes>>, StoreError> {
        match self {
            Self::Memory(memory) => memory.read(|it| it.view().get_many(keys, room)).await,
            Self::Sqlite(sqlite) => sqlite.get_many(keys, room).await,
            Self::Postgres(postgres) => postgres.get_many(keys, room).boxed().await,
            Self::Redis(redis) => redis.reads.get_many(keys, room).await,
        }
    }

    pub(crate) async fn list(&self, listing: Listing) -> Result<Vec<Row>, StoreError> {
        match self {
            Self::Memory(memory) => memory.read(|it| it.list(&listing)).await,
            Self::Sqlite(sqlite) => sqlite.list(listing).await,
            Self::Postgres(postgres) => postgres.list(&listing).boxed().await,
            Self::Redis(redis) => redis.reads.list(&listing).boxed().await,
        }
    }

    pub(crate) async fn count(&self, ranges: Vec<Range>) -> Result<Vec<u64>, StoreError> {
        match self {
            Self::Memory(memory) => memory.read(|it| it.view().count_each(&ranges)).await,
            Self::Sqlite(sqlite) => sqlite.count(ranges).await,
            Self::Postgres(postgres) => postgres.count(&ranges).boxed().await,
            Self::Redis(redis) => redis.reads.count(&ranges).await,
        }
    }

    /// Makes the batch's checks at one moment, without writing. Gives the first that fails.
    pub(crate) async fn check(&self, batch: Arc<Batch>) -> Result<Option<usize>, StoreError> {
        match self {
            Self::Memory(memory) => memory.read(|it| it.view().failed_check(&batch)).await,
            Self::Sqlite(sqlite) => sqlite.check(batch).await,
            Self::Postgres(postgres) => postgres.check(&batch).boxed().await,
            Self::Redis(redis) => redis.reads.check(&batch).boxed().await,
        }
    }

    /// If the future is dropped, the batch is applied whole or not at all, events included.
    pub(crate) async fn apply(&self, batch: Arc<Batch>) -> Result<Outcome, StoreError> {
        match self {
            Self::Memory(memory) => memory.write(batch).await,
            Self::Sqlite(sqlite) => sqlite.apply(batch).await,
            Self::Postgres(postgres) => postgres.apply(batch).await,
            Self::Redis(redis) => redis.apply(batch).await,
        }
    }
}
