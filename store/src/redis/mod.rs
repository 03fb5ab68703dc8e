//! The backend that several supervisors can share: plain Redis strings, with an index beside them.

mod bulk;
mod client;
mod events;
mod link;
mod names;
mod scripts;
mod server;

use crate::error::quoted;
use crate::listing::Listing;
use crate::table::MAX_TTL_MS;
use crate::transfer::{PAGE_BYTES, PAGE_ROWS};
use crate::{Deliver, StoreError};
use client::{Client, Failure};
use events::Subscription;
use names::Names;
use redis::{Cmd, FromRedisValue, ParsingError, ScriptInvocation, Value};
use rex_protocol::{Answer, DbCall};
use server::Server;

pub(crate) struct Redis {
    client: Client,
    subscription: Subscription,
}

impl Redis {
    pub(crate) async fn open(url: &str, prefix: &str) -> Result<Self, StoreError> {
        let client = Client::new(Server::new(url, prefix)?);
        match client.connect().await {
            Err(refusal @ StoreError::Refused(_)) => Err(refusal),
            _ => Ok(Self { client, subscription: Subscription::default() }),
        }
    }

    pub(crate) async fn call(&self, call: DbCall) -> Result<Answer, StoreError> {
        let names = &self.client.server.names;
        let capped = |ttl_ms: Option<u64>| ttl_ms.map(|ms| ms.min(MAX_TTL_MS));
        match call {
            DbCall::Get { key } => {
                Ok(self.get(&key).await?.map_or(Answer::None, |value| Answer::Text(text(value))))
            }
            DbCall::List { prefix, after, limit } => {
                self.list(Listing::new(prefix, after, limit)).await
            }
            DbCall::Set { key, value, ttl_ms } => {
                let mut script = scripts::SET.on(names);
                script.arg(&key).arg(value).arg(capped(ttl_ms));
                self.write(&key, &script).await.map(|()| Answer::True)
            }
            DbCall::Delete { key } => {
                self.write(&key, scripts::DELETE.on(names).arg(&key)).await.map(|()| Answer::True)
            }
            DbCall::Incr { key, by, ttl_ms } => {
                let mut script = scripts::INCR.on(names);
                script.arg(&key).arg(by).arg(capped(ttl_ms));
                self.write(&key, &script).await.map(Answer::Integer)
            }
            DbCall::Cas { key, old, new } => self.cas(&key, old, new).await,
        }
    }

    async fn get(&self, key: &str) -> Result<Option<Vec<u8>>, StoreError> {
        let name = self.client.server.names.of(key);
        let mut command = Cmd::with_capacity(2, "GET".len() + name.len());
        let command = &*command.arg("GET").arg(name);
        let reply = self.client.read(|mut to| async move { command.query_async(&mut to).await });
        reply.await.map_err(|failure| self.explain(key, failure))
    }

    async fn cas(&self, key: &str, old: Option<String>, new: String) -> Result<Answer, StoreError> {
        let old = match old {
            // A value from outside that is not UTF-8 must equal the text that `get` gives for it.
            Some(old) if old.contains(char::REPLACEMENT_CHARACTER) => {
                let stored = self.get(key).await?;
                stored.filter(|bytes| String::from_utf8_lossy(bytes) == old).or(Some(old.into()))
            }
            old => old.map(String::into_bytes),
        };
        let mut script = scripts::CAS.on(&self.client.server.names);
        let swapped = self.write(key, script.arg(key).arg(new).arg(old)).await?;
        Ok(if swapped { Answer::True } else { Answer::None })
    }

    /// Reads a page at a time, since Redis does nothing else while a script runs.
    async fn list(&self, mut listing: Listing) -> Result<Answer, StoreError> {
        let mut from = Some(listing.start.clone().into_bytes());
        // Dead index entries take up a page's room, so a page that fell short is followed by a
        // full one.
        let mut page_rows = listing.room().min(PAGE_ROWS);
        while let Some(start) = from.filter(|_| listing.room() > 0) {
            let script = &range(&self.client.server.names, &start, &listing.end, page_rows);
            let reply =
                self.client.read(|mut to| async move { script.invoke_async(&mut to).await });
            let Stretch { rows, next } = reply.await.map_err(|f| self.client.explain(f))?;
            for (key, value, _) in rows.into_iter().take(listing.room()) {
                listing.push(text(key), text(value))?;
            }
            (from, page_rows) = (next, PAGE_ROWS);
        }
        Ok(listing.finish())
    }

    /// A script that Redis has forgotten didn't run, so the client loads it and calls it again.
    async fn write<T: FromRedisValue>(
        &self,
        key: &str,
        script: &ScriptInvocation<'_>,
    ) -> Result<T, StoreError> {
        let reply = self.client.write(|mut to| async move { script.invoke_async(&mut to).await });
        reply.await.map_err(|failure| self.explain(key, failure))
    }

    fn explain(&self, key: &str, failure: Failure) -> StoreError {
        let said = match &failure {
            Failure::Sent(error) => error.detail().unwrap_or_default(),
            Failure::NotSent(_) => "",
        };
        if said.contains("not an integer") {
            StoreError::not_an_integer(key)
        } else if said.contains("would overflow") {
            StoreError::overflow(key)
        } else if said.contains("wrong kind of value") {
            StoreError::Refused(format!("in Redis, the value of {} is not a string", quoted(key)))
        } else {
            self.client.explain(failure)
        }
    }

    pub(crate) async fn publish(&self, channel: &str, data: &str) -> Result<(), StoreError> {
        // Just after an outage our own subscription may lag behind, and would miss this event.
        // Other stores should get the event even if ours can't.
        self.client.connect().await.map_err(StoreError::into_unavailable)?;
        let _ = self.subscription.settle().await;
        let mut command = redis::cmd("PUBLISH");
        command.arg(&self.client.server.names.events).arg(events::encode(channel, data));
        let reply = self.client.write(|mut to| async move { command.exec_async(&mut to).await });
        reply.await.map_err(|failure| self.client.explain(failure))
    }

    pub(crate) async fn listen(&self, deliver: &Deliver) -> Result<(), StoreError> {
        self.subscription.start(&self.client.server, deliver)?;
        self.subscription.settle().await
    }
}

fn range(names: &Names, start: &[u8], end: &[u8], rows: usize) -> ScriptInvocation<'static> {
    let mut script = scripts::RANGE.on(names);
    script.arg([b"[", start].concat()).arg([b"(", end].concat()).arg(rows).arg(PAGE_BYTES);
    script
}

/// The reply of [`scripts::RANGE`].
struct Stretch {
    /// Key, value and expiry time.
    rows: Vec<(Vec<u8>, Vec<u8>, Option<i64>)>,
    /// Where to go on from.
    next: Option<Vec<u8>>,
}

impl FromRedisValue for Stretch {
    fn from_redis_value(reply: Value) -> Result<Self, ParsingError> {
        let (last, rows): (Option<Vec<u8>>, _) = FromRedisValue::from_redis_value(reply)?;
        Ok(Self { rows, next: last.map(|key| [key.as_slice(), &[0]].concat()) })
    }
}

/// Values set from outside may be any bytes.
fn text(bytes: Vec<u8>) -> String {
    String::from_utf8(bytes)
        .unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into_owned())
}
