//! Short ways to call a store and to wait for it.

use rex_protocol::{Answer, DbCall};
use rex_store::{Location, Store, StoreError};
use std::fmt::Debug;
use std::process::Command;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::mpsc;

pub(crate) const HOUR: u64 = 3_600_000;

pub(crate) async fn open(location: &Location) -> Store {
    Store::open(location).await.unwrap()
}

pub(crate) trait Calls {
    async fn try_call(&self, call: DbCall) -> Result<Answer, StoreError>;

    async fn try_get(&self, key: &str) -> Result<Option<String>, StoreError> {
        Ok(match self.try_call(DbCall::Get { key: key.into() }).await? {
            Answer::Text(text) => Some(text),
            Answer::None => None,
            other => panic!("get gave {other:?}"),
        })
    }

    async fn get(&self, key: &str) -> Option<String> {
        self.try_get(key).await.unwrap()
    }

    async fn try_set(&self, key: &str, value: &str, ttl_ms: Option<u64>) -> Result<(), StoreError> {
        let call = DbCall::Set { key: key.into(), value: value.into(), ttl_ms };
        self.try_call(call).await.map(|answer| assert_eq!(answer, Answer::True))
    }

    async fn set(&self, key: &str, value: &str) {
        self.try_set(key, value, None).await.unwrap();
    }

    async fn set_for(&self, key: &str, value: &str, ttl_ms: u64) {
        self.try_set(key, value, Some(ttl_ms)).await.unwrap();
    }

    async fn delete(&self, key: &str) {
        assert_eq!(self.try_call(DbCall::Delete { key: key.into() }).await, Ok(Answer::True));
    }

    async fn incr_for(&self, key: &str, by: i64, ttl_ms: Option<u64>) -> Result<i64, StoreError> {
        match self.try_call(DbCall::Incr { key: key.into(), by, ttl_ms }).await? {
            Answer::Integer(sum) => Ok(sum),
            other => panic!("incr gave {other:?}"),
        }
    }

    async fn incr(&self, key: &str, by: i64) -> Result<i64, StoreError> {
        self.incr_for(key, by, None).await
    }

    async fn cas(&self, key: &str, old: Option<&str>, new: &str) -> bool {
        let call = DbCall::Cas { key: key.into(), old: old.map(Into::into), new: new.into() };
        match self.try_call(call).await.unwrap() {
            Answer::True => true,
            Answer::None => false,
            other => panic!("cas gave {other:?}"),
        }
    }

    async fn list(
        &self,
        prefix: &str,
        after: Option<&str>,
        limit: Option<u64>,
    ) -> Result<Vec<(String, String)>, StoreError> {
        let call = DbCall::List { prefix: prefix.into(), after: after.map(Into::into), limit };
        match self.try_call(call).await? {
            Answer::Rows(rows) => Ok(rows),
            other => panic!("list gave {other:?}"),
        }
    }

    async fn page(&self, prefix: &str, after: Option<&str>, limit: Option<u64>) -> Vec<String> {
        self.list(prefix, after, limit).await.unwrap().into_iter().map(|(key, _)| key).collect()
    }

    async fn keys(&self, prefix: &str) -> Vec<String> {
        self.page(prefix, None, None).await
    }
}

impl Calls for Store {
    async fn try_call(&self, call: DbCall) -> Result<Answer, StoreError> {
        // Spawning shows that the future is `Send`.
        let store = self.clone();
        tokio::spawn(async move { store.call(call).await }).await.unwrap()
    }
}

pub(crate) async fn exported(store: &Store) -> String {
    let mut out = Vec::new();
    let count = store.export(&mut out).await.unwrap();
    let text = String::from_utf8(out).unwrap();
    assert_eq!(count, text.lines().count() as u64);
    text
}

/// When a key that exists will expire.
pub(crate) async fn expiry(store: &Store, key: &str) -> Option<i64> {
    let export = exported(store).await;
    let mut records = export.lines().map(|line| line.parse::<serde_json::Value>().unwrap());
    records.find(|record| record["key"] == key).expect("the key exists")["expires_at_ms"].as_i64()
}

pub(crate) struct Events(mpsc::UnboundedReceiver<(String, String)>);

impl Events {
    pub(crate) async fn of(store: &Store) -> Self {
        let (sender, receiver) = mpsc::unbounded_channel();
        let deliver =
            move |channel: &str, data: &str| drop(sender.send((channel.into(), data.into())));
        store.listen(Arc::new(deliver)).await.unwrap();
        Self(receiver)
    }

    pub(crate) async fn expect(&mut self, channel: &str, data: &str) {
        let event = tokio::time::timeout(PATIENCE, self.0.recv()).await.expect("an event");
        assert_eq!(event, Some((channel.into(), data.into())));
    }
}

const PATIENCE: Duration = Duration::from_secs(30);

pub(crate) async fn until(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let start = Instant::now();
    while !holds().await {
        assert!(start.elapsed() < PATIENCE, "gave up waiting for {what}");
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
}

#[track_caller]
pub(crate) fn refusal<T>(result: Result<T, StoreError>, naming: &str) -> String {
    match result.err() {
        Some(StoreError::Refused(message)) if message.contains(naming) => message,
        other => panic!("expected a refusal naming {naming:?}, got {other:?}"),
    }
}

#[track_caller]
pub(crate) fn outage<T: Debug>(result: Result<T, StoreError>) -> String {
    match result {
        Err(StoreError::Unavailable(message)) => message,
        other => panic!("expected an outage, got {other:?}"),
    }
}

/// Runs the calling test again in another process, where `variable` tells it its other role.
pub(crate) fn this_test_with(variable: &str, value: impl AsRef<std::ffi::OsStr>) -> Command {
    let mut command = Command::new(std::env::current_exe().unwrap());
    let thread = std::thread::current();
    command.args([thread.name().unwrap(), "--exact", "--nocapture"]).env(variable, value);
    command
}
