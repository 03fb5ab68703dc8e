//! Deletes the keys that have expired, learns of other processes' migrations, and closes connections
//! that nobody uses.

use super::connection::in_time;
use super::failure::Failure;
use super::pipeline::Pipeline;
use super::pool::Purpose;
use super::server::{BEGIN_PLAIN, Server};
use std::sync::Arc;
use std::time::Duration;

const PAUSE: Duration = Duration::from_secs(2);
const KEYS_AT_ONCE: i64 = 5000;

pub(super) async fn keep_sweeping(server: Arc<Server>) {
    loop {
        tokio::time::sleep(PAUSE).await;
        catch_up(&server).await;
        server.pool.close_unused();
    }
}

/// After a failure it just ends. Calls report an outage, and the next sweep tries again.
pub(super) async fn catch_up(server: &Server) {
    while sweep(server).await.is_ok_and(|deleted| deleted == KEYS_AT_ONCE as u64) {}
}

async fn sweep(server: &Server) -> Result<u64, Failure> {
    let swept = server.once(Purpose::ReadKeys, |connection| async move {
        if !server.has_tables(&connection).await? {
            return Ok(0);
        }
        let count = format!("SELECT count(*) FROM {}.rex_migrations", server.sql.schema);
        let mut pipeline = Pipeline::new(&connection);
        let sweep = async {
            pipeline.begin(BEGIN_PLAIN.to_owned());
            let deleted = pipeline.query(&server.sql.sweep, vec![Box::new(KEYS_AT_ONCE)]).await?;
            let migrations = pipeline.query(&count, Vec::new()).await?;
            pipeline.commit().await?;
            for row in pipeline.rows(migrations) {
                server.pool.note_migrations(row.try_get(0)?);
            }
            Ok(pipeline.rows(deleted).len() as u64)
        };
        in_time(0, sweep).await
    });
    swept.await
}
