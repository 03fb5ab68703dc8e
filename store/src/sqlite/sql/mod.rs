//! Scripts' SQL on SQLite, in a file or in memory.

mod guard;
mod hold;
mod in_memory;
mod migrate;
mod readers;
mod statement;

pub(super) use guard::Guard;
pub(crate) use hold::Hold;
pub(super) use hold::{Finished, Holder};
pub(super) use in_memory::empty_database;
pub(crate) use in_memory::{InMemory, Keys};
pub(super) use migrate::apply_migration;
pub(crate) use readers::{CheckKeys, Readers, Source};
pub(super) use statement::Guarded;

fn unavailable(error: rusqlite::Error) -> crate::StoreError {
    crate::StoreError::Unavailable(error.to_string())
}
