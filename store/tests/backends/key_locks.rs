//! Transactions queue for a key that has had a conflict.
//!
//! The clock is paused, so it moves only when every task is waiting for it.

use crate::calls::*;
use rex_store::{ANY_SIZE, Commit, Key, Location, Options, Safeguard, Store};
use std::time::Duration;
use tokio::task::{JoinSet, yield_now};
use tokio::time::Instant;

/// A store in which each of the keys has had a conflict.
async fn after_conflicts(keys: &[&str], disabled: Option<Safeguard>) -> Store {
    let options = Options { disabled, ..Options::default() };
    let store = Store::open(&Location::Memory, options).await.unwrap();
    for key in keys {
        let mut transaction = store.begin();
        transaction.write(incr(key), 0).await.unwrap();
        store.set(key, "0").await;
        assert_eq!(transaction.commit().await, Ok(Commit::Conflict));
        transaction.retry().await.unwrap();
    }
    store
}

/// Adds one to each key, and lets other tasks run in between. Gives the number of conflicts.
async fn add_one(store: Store, keys: &[&str]) -> usize {
    let mut transaction = store.begin();
    let mut conflicts = 0;
    loop {
        for key in keys {
            transaction.write(incr(key), 0).await.unwrap();
            yield_now().await;
        }
        if transaction.commit().await.unwrap() == Commit::Done {
            return conflicts;
        }
        conflicts += 1;
        transaction.retry().await.unwrap();
    }
}

async fn conflicts_among_twenty(disabled: Option<Safeguard>) -> usize {
    let store = after_conflicts(&["a"], disabled).await;
    let clients: JoinSet<_> = (0..20).map(|_| add_one(store.clone(), &["a"])).collect();
    let conflicts = clients.join_all().await.into_iter().sum();
    assert_eq!(store.value("a").await.as_deref(), Some("20"));
    conflicts
}

#[tokio::test(start_paused = true)]
async fn transactions_on_a_busy_key_run_once_each() {
    assert_eq!(conflicts_among_twenty(None).await, 0);
    assert!(conflicts_among_twenty(Some(Safeguard::Locks)).await >= 19);
}

#[tokio::test(start_paused = true)]
async fn two_that_want_each_others_key_do_not_wait() {
    let store = after_conflicts(&["a", "b"], None).await;
    let start = Instant::now();
    tokio::join!(add_one(store.clone(), &["a", "b"]), add_one(store.clone(), &["b", "a"]));
    assert_eq!(start.elapsed(), Duration::ZERO);
    assert_eq!(store.value("a").await.as_deref(), Some("2"));
    assert_eq!(store.value("b").await.as_deref(), Some("2"));
}

#[tokio::test(start_paused = true)]
async fn a_slow_holder_delays_others_once_and_briefly() {
    let store = after_conflicts(&["a"], None).await;
    let mut slow = store.begin();
    slow.write(incr("a"), 0).await.unwrap();
    let start = Instant::now();
    for _ in 0..5 {
        assert_eq!(add_one(store.clone(), &["a"]).await, 0);
    }
    assert_eq!(start.elapsed(), Duration::from_millis(100));
    assert_eq!(slow.commit().await, Ok(Commit::Conflict));
}

#[tokio::test(start_paused = true)]
async fn one_that_is_dropped_gives_up_its_lock_or_its_place() {
    let store = after_conflicts(&["a"], None).await;
    let mut holder = store.begin();
    holder.write(incr("a"), 0).await.unwrap();
    let gives_up = tokio::time::timeout(Duration::from_millis(1), add_one(store.clone(), &["a"]));
    assert!(gives_up.await.is_err());
    drop(holder);
    let start = Instant::now();
    assert_eq!(add_one(store, &["a"]).await, 0);
    assert_eq!(start.elapsed(), Duration::ZERO);
}

#[tokio::test(start_paused = true)]
async fn readers_stop_queueing_once_one_has_only_read() {
    let store = after_conflicts(&["a"], None).await;
    let read = async || {
        let mut transaction = store.begin();
        transaction.get(&Key::user("a"), ANY_SIZE).await.unwrap();
        transaction
    };
    assert_eq!(read().await.commit().await, Ok(Commit::Done));
    let start = Instant::now();
    let _both_open = (read().await, read().await);
    assert_eq!(start.elapsed(), Duration::ZERO);
}
