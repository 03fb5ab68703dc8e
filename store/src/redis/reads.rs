//! Gets, lists, counts and checks.
//!
//! Each starts on the shared connection with a limit on the size of its reply. What proves larger
//! goes on with a pooled connection, and only if the caller has room for it.

use super::client::Client;
use super::connections::{Request, SMALL_BYTES, first};
use super::failure::Failure;
use super::index::Repair;
use super::node::parse;
use super::scripts::{CHECK, COUNT, GET_MANY, GUESS, RANGE, Script, add_checks, add_range};
use super::server::Server;
use super::shared_reads;
use crate::batch::Batch;
use crate::error::StoreError;
use crate::key::{Key, Range};
use crate::listing::{Listing, PAGE_BYTES, PAGE_ROWS, Row, check_room};
use crate::moment::Moment;
use bytes::Bytes;
use futures_util::FutureExt;
use redis::Value;
use std::slice;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Route {
    Shared,
    Pooled,
}

pub(crate) struct Reads {
    client: Arc<Client>,
    repair: Repair,
    /// Whether the last `get` found nothing, so that the next may well do the same.
    last_get_missed: AtomicBool,
}

impl Reads {
    pub(super) fn new(client: Arc<Client>) -> Self {
        Self { client, repair: Repair::default(), last_get_missed: AtomicBool::new(false) }
    }

    fn server(&self) -> &Server {
        &self.client.server
    }

    pub(crate) async fn get(&self, key: &Key, room: usize) -> Result<Option<Bytes>, StoreError> {
        match shared_reads::get_many(&self.client, slice::from_ref(key), room).await {
            Some(values) => Ok(values?.pop().flatten()),
            None => self.get_alone(key, room).boxed().await,
        }
    }

    pub(crate) async fn get_many(
        &self,
        keys: &[Key],
        room: usize,
    ) -> Result<Vec<Option<Bytes>>, StoreError> {
        self.read_many(&GET_MANY, keys, room).await
    }

    /// Refuses a key of another type.
    pub(crate) async fn guess(
        &self,
        keys: &[Key],
        room: usize,
    ) -> Result<Vec<Option<Bytes>>, StoreError> {
        self.read_many(&GUESS, keys, room).await
    }

    /// Reads with other callers if it can, and otherwise alone, by `script`.
    async fn read_many(
        &self,
        script: &'static Script,
        keys: &[Key],
        room: usize,
    ) -> Result<Vec<Option<Bytes>>, StoreError> {
        match shared_reads::get_many(&self.client, keys, room).await {
            Some(values) => values,
            None => self.get_many_alone(script, keys, room).boxed().await,
        }
    }

    /// `GET` has no limit on its reply. `GETRANGE` has, and costs Redis less than a script, but it
    /// gives the same for an absent key and an empty one. `EXISTS` tells them apart in the same trip,
    /// and is sent only while gets miss, so that a run of hits takes one command each.
    async fn get_alone(&self, key: &Key, room: usize) -> Result<Option<Bytes>, StoreError> {
        let name = self.server().names.of(key);
        let most = room.min(SMALL_BYTES);
        let mut command = redis::cmd("GETRANGE");
        command.arg(&name).arg(0).arg(most);
        let mut request = Request::new(command);
        if self.last_get_missed.load(Ordering::Relaxed) {
            request.commands.cmd("EXISTS").arg(&name);
        }
        let mut replies = match self.send(Route::Shared, &request).await {
            Ok(replies) => replies.into_iter(),
            Err(failure) if failure.has_code("WRONGTYPE") => {
                return Err(StoreError::not_a_string(key));
            }
            Err(failure) => return Err(self.server().error(failure)),
        };
        let value = match (replies.next(), replies.next()) {
            (Some(Value::BulkString(value)), _) if (1..=most).contains(&value.len()) => {
                Some(value.into())
            }
            (_, Some(Value::Int(0))) => None,
            _ => self
                .get_many_alone(&GUESS, slice::from_ref(key), room)
                .boxed()
                .await?
                .pop()
                .flatten(),
        };
        self.last_get_missed.store(value.is_none(), Ordering::Relaxed);
        Ok(value)
    }

    async fn get_many_alone(
        &self,
        script: &'static Script,
        keys: &[Key],
        room: usize,
    ) -> Result<Vec<Option<Bytes>>, StoreError> {
        let server = self.server();
        let mut route = if keys.len() <= PAGE_ROWS { Route::Shared } else { Route::Pooled };
        let mut most = room.min(SMALL_BYTES);
        loop {
            let mut request = Request::script(server, script, |command| {
                command.arg(most);
                for key in keys {
                    command.arg(server.names.of(key));
                }
            });
            request.bytes = most;
            let replies = self.send(route, &request).await.map_err(|it| server.error(it))?;
            let size = match replies.into_iter().next() {
                Some(Value::Int(size)) => size as usize,
                Some(Value::Nil) => {
                    return Err(StoreError::Refused("in Redis, a value is not a string".into()));
                }
                values => {
                    let values: Vec<Option<Vec<u8>>> =
                        parse(values).map_err(|it| server.error(it))?;
                    return Ok(values.into_iter().map(|value| value.map(Bytes::from)).collect());
                }
            };
            check_room(size, room)?;
            route = Route::Pooled;
            // The values may be growing.
            most = room.min(size + size / 4);
        }
    }

    /// Reads a page at a time, since Redis does nothing else while a script runs.
    pub(crate) async fn list(&self, listing: &Listing) -> Result<Vec<Row>, StoreError> {
        let server = self.server();
        let mut rows = listing.start();
        let mut range = listing.range.clone();
        let mut route = if listing.is_export { Route::Pooled } else { Route::Shared };
        let mut content = if listing.wants_expiries { "expiries" } else { "values" };
        let mut entries = rows.rows_left().min(PAGE_ROWS);
        let mut page_bytes = PAGE_BYTES;
        while !rows.is_full() {
            let most_bytes = page_bytes.min(rows.room_left());
            let request = || {
                let mut request = Request::script(server, &RANGE, |command| {
                    add_range(command, &range);
                    command.arg(listing.reverse).arg(entries).arg(rows.rows_left());
                    command.arg(most_bytes).arg(content);
                });
                request.bytes = most_bytes;
                request
            };
            let page = self.send_with_index(route, request).await.and_then(Page::read);
            let page = page.map_err(|failure| server.error(failure))?;
            let mut cells = page.cells.into_iter();
            while let Some(cell) = cells.next() {
                match cell {
                    Value::Int(size) => rows.measure(size as usize),
                    name => {
                        let row = read_row(name, &mut cells).map_err(|it| server.error(it))?;
                        rows.offer(row.name.len() + row.value.len(), || row);
                    }
                }
            }
            if page.has_ended {
                break;
            }
            if let Some(last) = page.last {
                range.skip_past(&last, listing.reverse);
            }
            if page.next_size > rows.room_left() {
                content = "sizes";
            }
            page_bytes = PAGE_BYTES.max(page.next_size);
            // Dead index entries take up a page's room, so later pages look at as many as they may.
            entries = PAGE_ROWS;
            route = Route::Pooled;
        }
        rows.finish()
    }

    pub(crate) async fn count(&self, ranges: &[Range]) -> Result<Vec<u64>, StoreError> {
        let request = || {
            Request::script(self.server(), &COUNT, |command| {
                for range in ranges {
                    add_range(command, range);
                }
            })
        };
        let counts = self.send_with_index(Route::Shared, request).await.and_then(first);
        counts.map_err(|failure| self.server().error(failure))
    }

    pub(crate) async fn check(&self, batch: &Batch) -> Result<Option<usize>, StoreError> {
        let server = self.server();
        let mut request =
            Request::script(server, &CHECK, |command| add_checks(command, server, batch));
        request.bytes = batch.expected_bytes();
        let is_small = request.bytes <= SMALL_BYTES && batch.expected.len() <= PAGE_ROWS;
        let route = if is_small { Route::Shared } else { Route::Pooled };
        self.send(route, &request).await.and_then(first).map_err(|failure| server.error(failure))
    }

    async fn send(&self, route: Route, request: &Request) -> Result<Vec<Value>, Failure> {
        let attempt = self.client.retrying(|connections| async move {
            match route {
                Route::Shared => connections.send(request).await,
                Route::Pooled => connections.send_long(request).boxed().await,
            }
        });
        attempt.await
    }

    /// Sends a script that needs an index, which it has rebuilt if need be.
    async fn send_with_index(
        &self,
        route: Route,
        request: impl Fn() -> Request,
    ) -> Result<Vec<Value>, Failure> {
        match self.send(route, &request()).await {
            Err(Failure::NoIndex) => {
                self.repair.run(&self.client).await?;
                self.send(route, &request()).await
            }
            result => result,
        }
    }
}

/// The reply of `scripts/range.lua`.
struct Page {
    has_ended: bool,
    last: Option<Vec<u8>>,
    /// The size of the row that didn't fit, or 0.
    next_size: usize,
    cells: Vec<Value>,
}

impl Page {
    fn read(replies: Vec<Value>) -> Result<Self, Failure> {
        let mut parts = first::<Vec<Value>>(replies)?.into_iter();
        Ok(Self {
            has_ended: parse(parts.next())?,
            last: parse(parts.next())?,
            next_size: parse::<Option<usize>>(parts.next())?.unwrap_or(0),
            cells: parse(parts.next())?,
        })
    }
}

fn read_row(name: Value, cells: &mut impl Iterator<Item = Value>) -> Result<Row, Failure> {
    Ok(Row {
        name: parse(Some(name))?,
        value: parse::<Vec<u8>>(cells.next())?.into(),
        expires: parse::<Option<i64>>(cells.next())?.map(Moment),
    })
}
