//! Gets, lists, counts and checks. The server leaves out values that the caller has no room for.

use super::connection::{Connection, in_time};
use super::failure::Failure;
use super::fetched::{Fetch, read_found};
use super::pipeline::{Parameter, Pipeline};
use super::pool::{Loan, Purpose};
use super::schema::{bounds, identity, key_columns, range_columns};
use super::server::Server;
use crate::batch::Batch;
use crate::error::StoreError;
use crate::key::{Key, Range};
use crate::listing::{Listing, MAX_BYTES, PAGE_BYTES, Row, check_room};
use crate::moment::Moment;
use crate::table::{NoTables, View, values_of};
use bytes::Bytes;
use std::sync::Arc;

/// Sends one statement. Before the tables are made, it gives no rows.
async fn ask<'a>(
    server: &'a Server,
    connection: &'a Connection,
    text: &str,
    parameters: Vec<Parameter<'a>>,
    room: usize,
) -> Result<Vec<tokio_postgres::Row>, Failure> {
    if !server.has_tables(connection).await? {
        return Ok(Vec::new());
    }
    in_time(room.min(MAX_BYTES) / 4, Pipeline::new(connection).ask(text, parameters)).await
}

fn as_parameter<'a>(size: usize) -> Parameter<'a> {
    Box::new(i64::try_from(size).unwrap_or(i64::MAX))
}

pub(super) async fn get_many(
    server: &Server,
    keys: &[Key],
    room: usize,
) -> Result<Vec<Option<Bytes>>, StoreError> {
    let read = server.retrying(Purpose::ReadKeys, |connection| async move {
        let (text, mut parameters) = match keys {
            [key] => {
                let (space, start, hash) = identity(key);
                (
                    &server.sql.get,
                    vec![Box::new(space) as Parameter, Box::new(start), Box::new(hash)],
                )
            }
            _ => (&server.sql.get_many, key_columns(keys)),
        };
        parameters.push(as_parameter(room));
        read_found(&ask(server, &connection, text, parameters, room).await?, keys.len())
    });
    let all = read.await?;
    check_room(all.iter().flatten().map(|found| found.size).sum(), room)?;
    Ok(values_of(all))
}

pub(super) async fn list(server: &Server, listing: &Listing) -> Result<Vec<Row>, StoreError> {
    let read =
        |connection: Arc<Connection>| async move { list_on(server, &connection, listing).await };
    server.retrying(Purpose::ReadKeys, read).await
}

async fn list_on(
    server: &Server,
    connection: &Connection,
    listing: &Listing,
) -> Result<Vec<Row>, Failure> {
    let mut rows = listing.start();
    let (space, a, b, c, d) = bounds(&listing.range);
    let mut parameters: Vec<Parameter> =
        vec![Box::new(space), Box::new(a), Box::new(b), Box::new(c), Box::new(d)];
    let most_bytes = if listing.is_export { PAGE_BYTES } else { MAX_BYTES };
    parameters.extend([rows.rows_left(), most_bytes, rows.room_left()].map(as_parameter));
    let text = &server.sql.list[usize::from(listing.reverse)];
    for row in ask(server, connection, text, parameters, rows.room_left()).await? {
        let size = row.try_get::<_, i32>(0)? as usize;
        let expires = row.try_get::<_, Option<i64>>(1)?.map(Moment);
        match (row.try_get(2)?, row.try_get::<_, Option<&[u8]>>(3)?) {
            (Some(name), Some(value)) => {
                rows.offer(size, || Row { name, value: Bytes::copy_from_slice(value), expires });
            }
            _ => rows.measure(size),
        }
    }
    Ok(rows.finish()?)
}

pub(super) async fn count(server: &Server, ranges: &[Range]) -> Result<Vec<u64>, StoreError> {
    let read = server.retrying(Purpose::ReadKeys, |connection| async move {
        let parameters = range_columns(ranges.iter().map(|range| (range, i64::MAX)));
        let rows = ask(server, &connection, &server.sql.count, parameters, MAX_BYTES).await?;
        let mut counts = vec![0; ranges.len()];
        for (count, row) in counts.iter_mut().zip(rows) {
            *count = row.try_get::<_, i64>(0)? as u64;
        }
        Ok(counts)
    });
    read.await
}

pub(super) async fn check(server: &Server, batch: &Batch) -> Result<Option<usize>, StoreError> {
    let read = server.retrying(Purpose::ReadKeys, |connection| async move {
        if !server.has_tables(&connection).await? {
            return Ok(NoTables.failed_check(batch)?);
        }
        let mut pipeline = Pipeline::new(&connection);
        let check = async {
            pipeline.begin("BEGIN".to_owned());
            let fetch = Fetch::add(&mut pipeline, &server.sql, &[batch]).await?;
            pipeline.commit().await?;
            Ok(fetch.read(&mut pipeline)?.0.failed_check(batch)?)
        };
        in_time(batch.expected_bytes(), check).await
    });
    read.await
}

/// Lists that all see the database at one moment.
pub(crate) struct Snapshot {
    server: Arc<Server>,
    loan: Loan,
}

impl Snapshot {
    pub(super) async fn new(server: Arc<Server>) -> Result<Self, StoreError> {
        let loan = server.borrow(Purpose::ReadKeys).await?;
        // A serializable one could be aborted half way.
        let begun =
            loan.connection().client.batch_execute("BEGIN ISOLATION LEVEL REPEATABLE READ").await;
        begun.map_err(|error| server.error(error.into()))?;
        Ok(Self { server, loan })
    }

    pub(crate) async fn list(&self, listing: &Listing) -> Result<Vec<Row>, StoreError> {
        let rows = list_on(&self.server, &self.loan.connection(), listing).await;
        rows.map_err(|failure| self.server.error(failure))
    }
}
