//! The command line: a file for each command, and here what they share. Start at [`entry`].

mod bundle;
mod check;
mod db;
mod db_blobs;
pub(crate) mod entry;
mod eval;
mod fmt;
mod init;
mod jobs;
mod remote;
mod replay;
mod routes;
mod serve;
mod sql;
mod target;
mod terminal;
mod test;
mod traces;

/// A mistake in how the command was called, found after its arguments were parsed.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct WrongUsage(String);

fn block_on<T>(work: impl Future<Output = anyhow::Result<T>>) -> anyhow::Result<T> {
    let runtime = rex_engine::threads::runtime()?;
    let result = runtime.block_on(work);
    // A name lookup that hangs must not keep the process from exiting.
    runtime.shutdown_background();
    result
}
