//! The key-value backends behind `db.*`: memory, SQLite, PostgreSQL and Redis, which behave alike.
//!
//! A backend does two things. It reads keys and ranges, and it applies a [`Batch`]: checks and
//! writes that happen in one step. A plain write is a batch of one. A [`Transaction`] records what
//! it reads, and commits as a batch that checks those reads.
//!
//! `docs/storage.md`, `docs/postgres.md` and `docs/redis.md` describe what each backend stores.

mod backend;
mod background;
mod batch;
mod claim;
mod error;
mod event;
mod held_claim;
mod identity;
mod kept;
mod key;
mod listeners;
mod listing;
mod location;
mod memory;
mod migrations;
mod moment;
mod options;
mod patience;
mod pem_file;
mod per_runtime;
mod postgres;
mod redis;
pub mod simulated;
mod sql;
mod sql_backend;
mod sqlite;
mod store;
mod table;
mod transaction;
mod transfer;
mod turn_queue;
mod write;

pub use batch::{Applied, Batch};
pub use error::StoreError;
pub use error::{SqlFailure, SqlLabel};
pub use event::Numbers;
pub use kept::KeptQuery;
pub use key::{Key, Query};
pub use listing::ANY_SIZE;
pub use location::Location;
pub use options::{Options, Safeguard, Use};
pub use sql::{Queried, SqlQuery};
pub use store::Store;
pub use transaction::{Commit, Transaction};
pub use transfer::Imported;
pub use write::{Write, Written};
