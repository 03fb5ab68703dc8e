//! The store through its public API, on memory, SQLite, and real PostgreSQL and Redis servers.
//!
//! They use the `redis-server` on the `PATH`, so another version or Valkey can be put there.

mod batches;
mod calls;
mod conformance;
mod every_backend;
mod format1;
mod kept;
mod model;
mod postgres;
#[path = "../../../tests/harness/postgres.rs"]
mod postgres_server;
mod proxy;
mod redis_data;
mod redis_failover;
mod redis_groups;
mod redis_index;
mod redis_outage;
mod redis_server;
mod redis_sharing;
mod sqlite;
mod transactions;
mod transfer;
mod turns;
