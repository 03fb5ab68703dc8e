//! Runs statements that only read, outside any hold.

use super::statement::{self, Rows};
use crate::batch::Batch;
use crate::error::StoreError;
use crate::listing::check_room;
use crate::postgres::failure::Failure;
use crate::postgres::fetched::Fetch;
use crate::postgres::pipeline::Pipeline;
use crate::postgres::pool::Purpose;
use crate::postgres::server::Server;
use crate::sql::{Queried, Read, SqlQuery};
use crate::table::{NoTables, View};
use tokio_postgres::error::SqlState;

/// A statement that starts otherwise surely writes.
const MAY_ONLY_READ: [&str; 5] = ["select", "with", "values", "table", "explain"];

pub(crate) struct Readers<'a>(pub(in crate::postgres) &'a Server);

impl Readers<'_> {
    /// The connections are read-only, so the server itself says if a statement writes.
    pub(crate) async fn read(
        &self,
        query: &SqlQuery,
        room: usize,
    ) -> Result<Option<Queried>, StoreError> {
        let text = statement::render(&query.statement).map_err(|it| query.refused(it))?.text;
        if !MAY_ONLY_READ.contains(&&*rex_sql::first_word(&text)) {
            return Ok(None);
        }
        let read = self.0.retrying(Purpose::ReadSql, |connection| async move {
            let mut queried = Queried::default();
            let mut pipeline = Pipeline::new(&connection);
            statement::add(&mut pipeline, query, Rows::KeptIn(&mut queried)).await?;
            let sent = pipeline.send().await;
            drop(pipeline);
            match sent {
                Err(Failure::Rejected(it)) if *it.code() == SqlState::READ_ONLY_SQL_TRANSACTION => {
                    Ok(None)
                }
                sent => sent.map(|()| Some(queried)),
            }
        });
        let queried = read.await?;
        check_room(queried.as_ref().map_or(0, |queried| queried.rows.size()), room)?;
        Ok(queried)
    }

    pub(crate) async fn reads_agree(
        &self,
        reads: &[Read],
        checks: &Batch,
    ) -> Result<bool, StoreError> {
        let server = self.0;
        let read = server.retrying(Purpose::ReadSql, |connection| async move {
            let has_keys = checks.has_checks() && server.has_tables(&connection).await?;
            let mut pipeline = Pipeline::new(&connection);
            let agree = async {
                pipeline.begin("BEGIN".to_owned());
                for read in reads {
                    statement::add(&mut pipeline, &read.query, Rows::ComparedWith(read)).await?;
                }
                if !has_keys {
                    pipeline.commit().await?;
                    return Ok(NoTables.failed_check(checks)?.is_none());
                }
                let fetch = Fetch::add(&mut pipeline, &server.sql, &[checks]).await?;
                pipeline.commit().await?;
                Ok(fetch.read(&mut pipeline)?.0.failed_check(checks)?.is_none())
            };
            match agree.await {
                Err(Failure::Conflict) => Ok(false),
                result => result,
            }
        });
        read.await
    }
}
