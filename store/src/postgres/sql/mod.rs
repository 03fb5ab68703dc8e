//! Scripts' SQL and a project's migrations, on PostgreSQL.

mod cells;
mod hold;
mod migrate;
mod parameters;
mod readers;
mod statement;

pub(crate) use hold::Hold;
pub(crate) use migrate::Migrator;
pub(crate) use readers::Readers;
