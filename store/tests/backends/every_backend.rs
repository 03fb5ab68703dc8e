//! Runs one behaviour on each backend.

use crate::postgres_server::Postgres;
use crate::redis_server::RedisServer;
use rex_store::{Location, Options, Store};
use tempfile::TempDir;

/// An empty database, which ends with the test.
pub(crate) enum Database {
    Memory,
    Sqlite(TempDir),
    Postgres(Postgres),
    Redis(RedisServer),
}

impl Database {
    /// Two stores, as two supervisors would have. A memory database has only one.
    pub(crate) async fn stores(&self, options: Options) -> [Store; 2] {
        let location = match self {
            Self::Memory => Location::Memory,
            Self::Sqlite(folder) => Location::Sqlite(folder.path().join("data.db")),
            Self::Postgres(server) => crate::postgres::at(&server.url(), "rex"),
            Self::Redis(redis) => redis.location(),
        };
        let first = Store::open(&location, options.clone()).await.unwrap();
        match self {
            Self::Memory => [first.clone(), first],
            _ => [first, Store::open(&location, options).await.unwrap()],
        }
    }
}

/// Makes four tests of each function. `|database| argument` says what the functions take.
macro_rules! on_every_backend {
    (|$database:ident| $argument:expr; $($behaviour:ident),* $(,)?) => {$(
        mod $behaviour {
            use super::*;
            use crate::every_backend::Database;

            async fn on($database: &Database) {
                $behaviour($argument).await;
            }

            #[tokio::test]
            async fn in_memory() {
                on(&Database::Memory).await;
            }

            #[tokio::test]
            async fn in_sqlite() {
                on(&Database::Sqlite(tempfile::tempdir().unwrap())).await;
            }

            #[tokio::test]
            async fn in_postgres() {
                on(&Database::Postgres(crate::postgres_server::Postgres::start())).await;
            }

            #[tokio::test]
            async fn in_redis() {
                on(&Database::Redis(crate::redis_server::RedisServer::new().await)).await;
            }
        }
    )*};
}

pub(crate) use on_every_backend;
