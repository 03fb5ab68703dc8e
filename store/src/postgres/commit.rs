//! How a transaction that writes begins and commits, and how a commit whose answer was lost is
//! found out.

use super::connection::{Connection, Mark, in_time};
use super::events;
use super::failure::Failure;
use super::fetched::Fetched;
use super::pipeline::Pipeline;
use super::pool::Purpose;
use super::server::{BEGIN_PLAIN, Server};
use crate::batch::Batch;
use crate::error::StoreError;
use crate::options::Safeguard;
use std::time::Duration;

/// Which other writers of the site a transaction keeps out. PostgreSQL lets any transaction lose
/// every conflict, so one that has lost some asks for more. The lock comes before the transaction's
/// snapshot, and those who wait for it are served in order.
#[derive(Clone, Copy)]
pub(super) enum Lock {
    /// None.
    Shared,
    /// Those that ask for the same.
    InTurn,
    /// All.
    Alone,
}

/// Adds the start of a transaction. The server ends it if it is idle for `patience`, as when this
/// process is frozen. It conflicts if it waits for any lock for longer than `lock_wait`.
pub(super) async fn begin<'a>(
    server: &'a Server,
    pipeline: &mut Pipeline<'a>,
    lock: Lock,
    patience: Duration,
    lock_wait: Duration,
) -> Result<Mark, Failure> {
    let mode = match lock {
        Lock::Shared => "ROW EXCLUSIVE",
        Lock::InTurn => "SHARE UPDATE EXCLUSIVE",
        Lock::Alone => "EXCLUSIVE",
    };
    let statement = pipeline.prepare(&server.sql.mark).await?;
    pipeline.begin(format!(
        "BEGIN ISOLATION LEVEL SERIALIZABLE READ WRITE;
         SET LOCAL idle_in_transaction_session_timeout = {}; SET LOCAL lock_timeout = {};
         LOCK TABLE {}.rex_site IN {mode} MODE",
        patience.as_millis(),
        lock_wait.as_millis(),
        server.sql.schema,
    ));
    let (client, mark) = (&pipeline.connection.client, pipeline.connection.new_mark());
    pipeline.add(async move {
        server.check_format(&client.query(&statement, &[&mark.connection, &mark.number]).await?)?;
        Ok(Vec::new())
    });
    Ok(mark)
}

/// Writes the changes, sends the events of the batches that were `done`, and commits. If the
/// connection is lost meanwhile, ask [`has_committed`].
pub(super) async fn finish(
    server: &Server,
    connection: &Connection,
    fetched: &Fetched,
    done: &[&Batch],
) -> Result<(), Failure> {
    let mut pipeline = Pipeline::new(connection);
    let commit = async {
        fetched.write_back(&mut pipeline, &server.sql).await?;
        events::notify(&mut pipeline, &server.schema, done).await?;
        pipeline.commit().await
    };
    in_time(done.iter().map(|batch| batch.size()).sum(), commit).await
}

/// The mark was stored before the commit was sent, so its row is locked until the transaction ends.
///
/// `pg_xact_status` would need no table, but after a crash or a failover the transaction's id may
/// have gone to another.
pub(super) async fn has_committed(
    server: &Server,
    purpose: Purpose,
    mark: Mark,
) -> Result<bool, StoreError> {
    if !server.options.uses(Safeguard::WriteIds) {
        return Ok(false);
    }
    let ask = server.retrying(purpose, |connection| async move {
        let mut pipeline = Pipeline::new(&connection);
        let ask = async {
            pipeline.begin(BEGIN_PLAIN.to_owned());
            let last =
                pipeline.query(&server.sql.last_mark, vec![Box::new(mark.connection)]).await?;
            pipeline.commit().await?;
            let number = pipeline.rows(last).first().map(|row| row.try_get(0)).transpose()?;
            Ok(number == Some(mark.number))
        };
        in_time(0, ask).await
    });
    ask.await
}
