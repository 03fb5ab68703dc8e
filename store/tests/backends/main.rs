//! The store through its public API, on memory, SQLite and a real `redis-server`.

mod calls;
mod conformance;
mod proxy;
mod redis_data;
mod redis_outage;
mod redis_server;
mod sqlite;
mod transfer;
