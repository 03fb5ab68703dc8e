//! Short ways to call a store and to wait for it.

use bytes::Bytes;
use rex_store::{
    ANY_SIZE, Imported, Key, Location, Options, Query, Store, StoreError, Write, Written,
};
use std::fmt::Debug;
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};
use tokio::sync::mpsc;

pub(crate) const HOUR: u64 = 3_600_000;

pub(crate) async fn try_open(location: &Location) -> Result<Store, StoreError> {
    Store::open(location, Options::default()).await
}

pub(crate) async fn open(location: &Location) -> Store {
    try_open(location).await.unwrap()
}

pub(crate) fn bytes(text: &str) -> Bytes {
    Bytes::copy_from_slice(text.as_bytes())
}

pub(crate) fn text(bytes: Bytes) -> String {
    String::from_utf8_lossy(&bytes).into_owned()
}

pub(crate) fn set(key: &str, value: &str) -> Write {
    Write::Set { key: Key::user(key), value: bytes(value), ttl: None }
}

pub(crate) fn incr(key: &str) -> Write {
    Write::Incr { key: Key::user(key), by: 1, ttl: None }
}

pub(crate) fn under(prefix: &str) -> Query {
    Query::prefix(Key::user(prefix))
}

/// The calls of scripts, with text for values.
pub(crate) trait Calls {
    fn store(&self) -> &Store;

    async fn try_write(&self, write: Write) -> Result<Written, StoreError> {
        // Spawning shows that the future is `Send`.
        let store = self.store().clone();
        tokio::spawn(async move { store.write(write, ANY_SIZE).await }).await.unwrap()
    }

    async fn try_get(&self, key: &str) -> Result<Option<String>, StoreError> {
        Ok(self.store().get(&Key::user(key), ANY_SIZE).await?.map(text))
    }

    async fn value(&self, key: &str) -> Option<String> {
        self.try_get(key).await.unwrap()
    }

    async fn try_set(&self, key: &str, value: &str, ttl_ms: Option<u64>) -> Result<(), StoreError> {
        let ttl = ttl_ms.map(Duration::from_millis);
        let written = self.try_write(Write::Set { key: Key::user(key), value: bytes(value), ttl });
        written.await.map(|written| assert_eq!(written, Written::Done))
    }

    async fn set(&self, key: &str, value: &str) {
        self.try_set(key, value, None).await.unwrap();
    }

    async fn set_for(&self, key: &str, value: &str, ttl_ms: u64) {
        self.try_set(key, value, Some(ttl_ms)).await.unwrap();
    }

    async fn delete(&self, key: &str) {
        assert_eq!(self.try_write(Write::Delete { key: Key::user(key) }).await, Ok(Written::Done));
    }

    async fn incr_for(&self, key: &str, by: i64, ttl_ms: Option<u64>) -> Result<i64, StoreError> {
        let ttl = ttl_ms.map(Duration::from_millis);
        match self.try_write(Write::Incr { key: Key::user(key), by, ttl }).await? {
            Written::Sum(sum) => Ok(sum),
            other => panic!("incr gave {other:?}"),
        }
    }

    async fn incr(&self, key: &str, by: i64) -> Result<i64, StoreError> {
        self.incr_for(key, by, None).await
    }

    async fn cas(&self, key: &str, old: Option<&str>, new: &str) -> bool {
        let swap =
            Write::Cas { key: Key::user(key), old: old.map(bytes), new: bytes(new), ttl: None };
        match self.try_write(swap).await.unwrap() {
            Written::Swapped(swapped) => swapped,
            other => panic!("cas gave {other:?}"),
        }
    }

    async fn rows(
        &self,
        prefix: &str,
        after: Option<&str>,
        limit: Option<u64>,
    ) -> Result<Vec<(String, String)>, StoreError> {
        let query = Query { after: after.map(Into::into), limit, ..under(prefix) };
        let rows = self.store().list(&query, ANY_SIZE).await?;
        Ok(rows.into_iter().map(|(key, value)| (key, text(value))).collect())
    }

    async fn page(&self, prefix: &str, after: Option<&str>, limit: Option<u64>) -> Vec<String> {
        self.rows(prefix, after, limit).await.unwrap().into_iter().map(|(key, _)| key).collect()
    }

    async fn keys(&self, prefix: &str) -> Vec<String> {
        self.page(prefix, None, None).await
    }
}

impl Calls for Store {
    fn store(&self) -> &Store {
        self
    }
}

pub(crate) async fn exported(store: &Store) -> String {
    let mut out = Vec::new();
    let count = store.export(&mut out).await.unwrap();
    let text = String::from_utf8(out).unwrap();
    assert_eq!(count, text.lines().count() as u64);
    text
}

pub(crate) fn imported(keys: u64) -> Result<Imported, StoreError> {
    Ok(Imported { keys, expired: 0 })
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
            move |channel: &str, data: &str, _| drop(sender.send((channel.into(), data.into())));
        store.listen(Arc::new(deliver)).await.unwrap();
        Self(receiver)
    }

    pub(crate) async fn expect(&mut self, channel: &str, data: &str) {
        let event = tokio::time::timeout(PATIENCE, self.0.recv()).await.expect("an event");
        assert_eq!(event, Some((channel.into(), data.into())));
    }
}

/// Counts how often the store says that events may have been missed.
pub(crate) fn count_gaps(store: &Store) -> Arc<AtomicUsize> {
    let gaps = Arc::<AtomicUsize>::default();
    let counter = gaps.clone();
    store.on_gap(Arc::new(move || {
        counter.fetch_add(1, Ordering::SeqCst);
    }));
    gaps
}

pub(crate) async fn use_every_kind_of_connection(store: Store) {
    // Spawning shows that the store's futures are `Send`.
    let task = tokio::spawn(async move {
        assert_eq!(store.import(&br#"{"key":"imported","value":""}"#[..]).await, imported(1));
        store.set_for("k", "v", HOUR).await;
        assert!(expiry(&store, "k").await.is_some());
        assert_eq!(store.reindex().await, Ok(0));
        assert_eq!(store.value("imported").await.as_deref(), Some(""));
        let mut events = Events::of(&store).await;
        let mut transaction = store.begin();
        assert_eq!(transaction.list(&under(""), ANY_SIZE).await.unwrap().len(), 2);
        assert_eq!(transaction.validate().await, Ok(true));
        transaction.publish("room", "hello").unwrap();
        transaction.write(incr("n"), 0).await.unwrap();
        assert_eq!(transaction.commit().await, Ok(rex_store::Commit::Done));
        events.expect("room", "hello").await;
        store.close().await;
    });
    task.await.unwrap();
}

pub(crate) const PATIENCE: Duration = Duration::from_secs(60);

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
