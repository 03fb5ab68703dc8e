//! Rebuilds the indexes of keys from a scan of the database.
//!
//! Scripts that rely on an index refuse one that lacks its mark of being complete. That is so if
//! Redis has evicted it, and for data that a server from before the mark wrote.

use super::client::Client;
use super::connections::{Connections, Request, first};
use super::failure::Failure;
use super::scripts::{REINDEX, space_arg};
use super::server::Server;
use crate::key::Key;
use crate::listing::PAGE_ROWS;
use parking_lot::Mutex;
use redis::aio::MultiplexedConnection;
use std::sync::Arc;
use tokio::sync::watch;

/// How often a rebuild starts again because the index was lost while it ran.
const MAX_TRIES: usize = 3;

type Outcome = Option<Result<(), Failure>>;

/// The rebuild that is under way, if any. All calls that need one share it.
#[derive(Default)]
pub(super) struct Repair(Mutex<Option<watch::Receiver<Outcome>>>);

impl Repair {
    /// It runs as a task of its own, since on a large database it may outlast any one request.
    pub(super) async fn run(&self, client: &Arc<Client>) -> Result<(), Failure> {
        let mut outcome = {
            let mut running = self.0.lock();
            running.take_if(|outcome| outcome.has_changed().is_err());
            running.get_or_insert_with(|| start(client.clone())).clone()
        };
        let outcome = outcome.wait_for(Option::is_some).await;
        outcome.ok().and_then(|outcome| outcome.clone()).unwrap_or(Err(Failure::NoIndex))
    }
}

fn start(client: Arc<Client>) -> watch::Receiver<Outcome> {
    let (sender, receiver) = watch::channel(None);
    tokio::spawn(async move {
        let outcome = rebuild(&client).await.map(|gained| {
            if gained > 0 {
                let redis = client.server.url.to_string();
                tracing::warn!(
                    redis,
                    keys = gained,
                    "keys were missing from the index; rebuilt it"
                );
            }
        });
        sender.send_replace(Some(outcome));
    });
    receiver
}

/// Gives the number of keys that the indexes lacked.
pub(super) async fn rebuild(client: &Client) -> Result<u64, Failure> {
    let server = &*client.server;
    let mut gained = 0;
    for _ in 0..MAX_TRIES {
        let pass =
            client.retrying(|connections| async move { one_pass(server, &connections).await });
        let (added, is_complete) = pass.await?;
        gained += added;
        if is_complete {
            return Ok(gained);
        }
    }
    Err(Failure::NoIndex)
}

/// A scan's cursor is good only on its own node, so a pass keeps to one connection.
async fn one_pass(server: &Server, connections: &Connections) -> Result<(u64, bool), Failure> {
    let mut borrowed = connections.borrow().await?;
    let token = format!("{:x}", fastrand::u64(..));
    let mut pass = Pass { server, connections, connection: &mut borrowed.connection, token };
    let is_writable = pass.step("begin", &[]).await? == 1;
    let mut gained = 0;
    let mut cursor = 0;
    loop {
        let (next, keys) = pass.scan(cursor).await?;
        if !keys.is_empty() {
            gained += pass.step("add", &keys).await?;
        }
        cursor = next;
        if cursor == 0 {
            break;
        }
    }
    if !is_writable {
        // No key was missing, or a step would have failed.
        server.trust_index();
        return Ok((gained, true));
    }
    Ok((gained, pass.step("finish", &[]).await? == 1))
}

struct Pass<'a> {
    server: &'a Server,
    connections: &'a Connections,
    connection: &'a mut MultiplexedConnection,
    token: String,
}

impl Pass<'_> {
    async fn scan(&mut self, cursor: u64) -> Result<(u64, Vec<Key>), Failure> {
        let names = &self.server.names;
        let mut scan = redis::cmd("SCAN");
        scan.arg(cursor).arg("MATCH").arg(names.pattern());
        scan.arg("COUNT").arg(PAGE_ROWS).arg("TYPE").arg("string");
        let replies = self.connections.send_on(self.connection, &Request::new(scan)).await?;
        let (next, found): (u64, Vec<Vec<u8>>) = first(replies)?;
        Ok((next, found.iter().filter_map(|name| names.key_at(name)).collect()))
    }

    async fn step(&mut self, step: &str, keys: &[Key]) -> Result<u64, Failure> {
        let request = Request::script(self.server, &REINDEX, |command| {
            command.arg(step).arg(&self.token);
            for key in keys {
                command.arg(space_arg(key.space)).arg(&key.name);
            }
        });
        first(self.connections.send_on(self.connection, &request).await?)
    }
}
