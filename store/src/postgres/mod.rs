//! The backend that keeps a site in one schema of a PostgreSQL database.
//!
//! Every transaction is serializable, so PostgreSQL keeps keys and tables consistent with each
//! other, and one that it aborts is tried again. A batch takes two trips: the first fetches the keys
//! that it depends on, the store decides it by the same code as for SQLite, and the second writes the
//! result and commits. Each commit leaves a mark, which shows whether it happened if its answer is
//! lost.
//!
//! One thread drives all of a site's connections, so the front threads share a small pool.

mod backend;
mod commit;
mod connection;
mod connector;
mod events;
mod failure;
mod fetched;
mod pipeline;
mod pool;
mod reads;
mod schema;
mod server;
mod sql;
mod sweep;
mod tls;
mod writer;

pub(crate) use backend::Postgres;
pub(crate) use sql::Hold;
