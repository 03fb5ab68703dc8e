//! The key-value backends behind `db.*`: memory, SQLite and Redis, which behave alike.
//!
//! `docs/storage.md` describes what each one stores.

mod error;
mod listing;
mod location;
mod memory;
mod redis;
mod sqlite;
mod table;
mod transfer;

pub use error::StoreError;
pub use location::Location;

use self::redis::Redis;
use memory::Memory;
use rex_protocol::{Answer, DbCall};
use sqlite::Sqlite;
use std::future::ready;
use std::io::{BufRead, Write};
use std::sync::{Arc, OnceLock};

/// The version of what SQLite and Redis hold.
const FORMAT_VERSION: i64 = 1;

/// Takes a channel's name and an event's data.
type Deliver = Arc<dyn Fn(&str, &str) + Send + Sync>;

/// A handle to one database. Clones share it, and may be used from several tokio runtimes at once.
#[derive(Clone)]
pub struct Store(Arc<Shared>);

struct Shared {
    backend: Backend,
    listener: OnceLock<Deliver>,
}

enum Backend {
    Memory(Memory),
    Sqlite(Sqlite),
    Redis(Redis),
}

impl Store {
    /// Creates no file. A Redis that is down is no error here, but a bad URL, a wrong password, a
    /// file that is no database, or a newer format is.
    pub async fn open(location: &Location) -> Result<Store, StoreError> {
        let backend = match location {
            Location::Memory => Backend::Memory(Memory::default()),
            Location::Sqlite(path) => Backend::Sqlite(Sqlite::open(path).await?),
            Location::Redis { url, prefix } => Backend::Redis(Redis::open(url, prefix).await?),
        };
        Ok(Store(Arc::new(Shared { backend, listener: OnceLock::new() })))
    }

    /// Dropping the future is safe: a write then happens whole or not at all.
    pub async fn call(&self, call: DbCall) -> Result<Answer, StoreError> {
        match &self.0.backend {
            Backend::Memory(memory) => memory.call(call),
            Backend::Sqlite(sqlite) => sqlite.call(call).await,
            Backend::Redis(redis) => redis.call(call).await,
        }
    }

    /// Sends an event to every store that listens, this one included.
    pub async fn publish(&self, channel: &str, data: &str) -> Result<(), StoreError> {
        match (&self.0.backend, self.0.listener.get()) {
            (Backend::Redis(redis), _) => redis.publish(channel, data).await?,
            (_, Some(deliver)) => deliver(channel, data),
            (_, None) => {}
        }
        Ok(())
    }

    /// Returns once events reach `deliver`, which must not block. The first callback stays.
    pub async fn listen(&self, deliver: Deliver) -> Result<(), StoreError> {
        let deliver = self.0.listener.get_or_init(|| deliver);
        match &self.0.backend {
            Backend::Redis(redis) => redis.listen(deliver).await,
            Backend::Memory(_) | Backend::Sqlite(_) => Ok(()),
        }
    }

    /// Writes every live key as a line of JSON, in key order, and gives their number.
    pub async fn export(&self, out: &mut impl Write) -> Result<u64, StoreError> {
        match &self.0.backend {
            Backend::Memory(memory) => {
                transfer::export(|at| ready(Ok(memory.page(&at))), out).await
            }
            Backend::Sqlite(sqlite) => transfer::export(|at| sqlite.page(at), out).await,
            Backend::Redis(redis) => {
                let bulk = redis.bulk().await?;
                transfer::export(|at| bulk.page(at), out).await
            }
        }
    }

    /// Sets the keys of an export, and gives their number. Writes nothing if any line is bad.
    pub async fn import(&self, input: impl BufRead) -> Result<u64, StoreError> {
        let records = transfer::read(input)?;
        let count = records.len() as u64;
        if records.is_empty() {
            return Ok(0);
        }
        match &self.0.backend {
            Backend::Memory(memory) => memory.load(records),
            Backend::Sqlite(sqlite) => sqlite.load(records).await?,
            Backend::Redis(redis) => redis.bulk().await?.load(&records).await?,
        }
        Ok(count)
    }

    /// Makes keys that were set in Redis from outside show in `db.list`, and gives their number.
    pub async fn reindex(&self) -> Result<u64, StoreError> {
        match &self.0.backend {
            Backend::Redis(redis) => redis.bulk().await?.reindex().await,
            Backend::Memory(_) | Backend::Sqlite(_) => Ok(0),
        }
    }

    /// Finishes the queued writes, and leaves a SQLite database as one file.
    pub async fn close(&self) {
        if let Backend::Sqlite(sqlite) = &self.0.backend {
            sqlite.close().await;
        }
    }
}
