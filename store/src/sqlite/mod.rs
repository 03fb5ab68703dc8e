//! The backend that keeps everything in one SQLite file.
//!
//! SQLite blocks, so writes, lists and large reads each have threads of their own. In WAL mode none
//! of them waits for another. A small read takes less time than waking a thread would, so it runs on
//! the caller's.

mod backend;
mod brief;
mod disk;
mod exchange;
mod file;
mod follower;
mod group;
mod peers;
mod pool;
mod queue;
mod reader;
mod schema;
mod side_files;
mod sql;
mod tables;
mod writer;

pub(crate) use backend::Sqlite;
pub(crate) use sql::{Hold, InMemory, Keys};
