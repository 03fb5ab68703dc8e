//! Sends commands, and decides what may be sent again: a read may, a write never.

use super::link::{Line, Link, Links};
use super::server::Server;
use crate::StoreError;
use redis::aio::MultiplexedConnection;
use redis::{RedisError, RedisResult};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// A connection can die without a word, so one unproven for this long is pinged before a write.
const PROOF_LASTS: Duration = Duration::from_secs(1);

pub(super) struct Client {
    pub(super) server: Arc<Server>,
    links: Links,
}

/// Why a command has no result.
pub(super) enum Failure {
    NotSent(StoreError),
    /// Redis answered with an error, or didn't answer.
    Sent(RedisError),
}

impl Client {
    pub(super) fn new(server: Server) -> Self {
        Self { server: Arc::new(server), links: Links::default() }
    }

    /// Makes sure of a connection. `Refused` means that waiting won't help.
    pub(super) async fn connect(&self) -> Result<(), StoreError> {
        self.links.of_this_runtime().line(&self.server).await.map(drop)
    }

    pub(super) async fn read<T, Reply: Future<Output = RedisResult<T>>>(
        &self,
        send: impl Fn(MultiplexedConnection) -> Reply,
    ) -> Result<T, Failure> {
        self.retrying(&self.links.of_this_runtime(), send).await.map(|(_, reply)| reply)
    }

    pub(super) async fn write<T, Reply: Future<Output = RedisResult<T>>>(
        &self,
        send: impl FnOnce(MultiplexedConnection) -> Reply,
    ) -> Result<T, Failure> {
        let link = self.links.of_this_runtime();
        let mut line = link.line(&self.server).await.map_err(Failure::NotSent)?;
        if line.proven.lock().elapsed() > PROOF_LASTS {
            let ping = |mut to| async move { redis::cmd("PING").exec_async(&mut to).await };
            (line, ()) = Box::pin(self.retrying(&link, ping)).await?;
        }
        let reply = send(line.connection.clone()).await;
        match &reply {
            Ok(_) => *line.proven.lock() = Instant::now(),
            Err(error) => link.report(&self.server, &line, error),
        }
        reply.map_err(Failure::Sent)
    }

    /// Tries once more, on a new connection, if the first one broke.
    async fn retrying<T, Reply: Future<Output = RedisResult<T>>>(
        &self,
        link: &Link,
        send: impl Fn(MultiplexedConnection) -> Reply,
    ) -> Result<(Arc<Line>, T), Failure> {
        let mut is_retry = false;
        loop {
            let line = link.line(&self.server).await.map_err(Failure::NotSent)?;
            let error = match send(line.connection.clone()).await {
                Ok(reply) => return Ok((line, reply)),
                Err(error) => error,
            };
            link.report(&self.server, &line, &error);
            if is_retry || error.code().is_some() || error.is_timeout() {
                return Err(Failure::Sent(error));
            }
            is_retry = true;
        }
    }

    pub(super) fn explain(&self, failure: Failure) -> StoreError {
        match failure {
            Failure::NotSent(cause) => cause.into_unavailable(),
            Failure::Sent(error) => self.server.failed(&error),
        }
    }
}
