//! Events that are numbered and kept, and events between stores.

use crate::calls::*;
use crate::every_backend::on_every_backend;
use rex_store::{ANY_SIZE, Commit, KeptQuery, Key, Location, Numbers, Options, Store};
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::mpsc;

const LONG: Option<Duration> = Some(Duration::from_millis(HOUR));

on_every_backend!(
    |database| database.stores(Options::default()).await;
    publishers_get_consecutive_numbers_and_never_conflict,
    a_commit_that_fails_takes_no_number,
    listeners_of_another_store_hear_the_numbers,
    the_counter_outlasts_its_events,
);

async fn kept(store: &Store, channel: &str, after: u64) -> Vec<(u64, String)> {
    let query = KeptQuery { channel, after, limit: None, reverse: false };
    let events = store.kept_events(query, ANY_SIZE).await.unwrap();
    events.into_iter().map(|(number, data)| (number, text(data))).collect()
}

async fn numbers(store: &Store) -> Numbers {
    store.event_numbers("room").await.unwrap().unwrap()
}

async fn publishers_get_consecutive_numbers_and_never_conflict(stores: [Store; 2]) {
    let mut transactions = Vec::new();
    for n in 0..40 {
        let mut transaction = stores[n % 2].begin();
        transaction.get(&Key::user(n.to_string()), ANY_SIZE).await.unwrap();
        for half in ["a", "b"] {
            transaction.publish_and_keep("room", &format!("{n}{half}"), LONG).unwrap();
        }
        transaction.publish_and_keep("room:other", "apart", LONG).unwrap();
        transactions.push(transaction);
    }
    let commits = futures_util::future::join_all(transactions.iter_mut().map(|it| it.commit()));
    assert!(commits.await.into_iter().all(|commit| commit.unwrap() == Commit::Done));

    let (Numbers { first, last }, events) =
        (numbers(&stores[0]).await, kept(&stores[1], "room", 0).await);
    assert_eq!(last - first, 79);
    assert!(events.iter().map(|(number, _)| *number).eq(first..=last));
    assert!(events.chunks(2).all(|pair| pair[0].1.replace('a', "b") == pair[1].1));
    assert_eq!(kept(&stores[0], "room", last - 2).await, events[78..]);
}

async fn a_commit_that_fails_takes_no_number([store, other]: [Store; 2]) {
    let mut transaction = store.begin();
    transaction.get(&Key::user("k"), ANY_SIZE).await.unwrap();
    transaction.publish_and_keep("room", "lost", LONG).unwrap();
    other.set("k", "changed").await;
    assert_eq!(transaction.commit().await.unwrap(), Commit::Conflict);
    assert_eq!(store.event_numbers("room").await.unwrap(), None);
    assert_eq!(kept(&store, "room", 0).await, []);
}

async fn listeners_of_another_store_hear_the_numbers([near, far]: [Store; 2]) {
    let (sender, mut heard) = mpsc::unbounded_channel();
    let deliver = move |channel: &str, data: &str, numbers| {
        drop(sender.send((format!("{channel} {data}"), numbers)));
    };
    far.listen(Arc::new(deliver)).await.unwrap();
    let mut transaction = near.begin();
    for (data, keep) in [("one", LONG), ("plain", None), ("two", LONG)] {
        transaction.publish_and_keep("room", data, keep).unwrap();
    }
    transaction.commit().await.unwrap();
    near.publish("room", "alone").await.unwrap();

    let both = numbers(&near).await;
    let one = Numbers { last: both.first, ..both };
    for (data, numbers) in
        [("one", Some(one)), ("plain", None), ("two", Some(both)), ("alone", None)]
    {
        let event = tokio::time::timeout(Duration::from_secs(60), heard.recv()).await.unwrap();
        assert_eq!(event, Some((format!("room {data}"), numbers)));
    }
}

async fn the_counter_outlasts_its_events([store, _]: [Store; 2]) {
    store.publish_and_keep("room", "brief", Some(Duration::from_millis(1))).await.unwrap();
    until("the event to expire", async || kept(&store, "room", 0).await.is_empty()).await;
    let first = numbers(&store).await.first;
    store.publish_and_keep("room", "next", LONG).await.unwrap();
    assert_eq!(kept(&store, "room", 0).await, [(first + 1, "next".to_owned())]);
}

#[tokio::test]
async fn a_sqlite_store_that_is_alone_writes_nothing_for_its_events() {
    let folder = tempfile::tempdir().unwrap();
    let store = open(&Location::Sqlite(folder.path().join("data.db"))).await;
    let mut events = Events::of(&store).await;
    store.publish("room", "here").await.unwrap();
    events.expect("room", "here").await;
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 0);
}

#[tokio::test]
async fn sqlite_stores_hear_each_event_once_even_if_their_folder_was_not_there() {
    let folder = tempfile::tempdir().unwrap();
    let location = Location::Sqlite(folder.path().join("new/data.db"));
    let stores = [open(&location).await, open(&location).await];
    let mut all = [Events::of(&stores[0]).await, Events::of(&stores[1]).await];
    for (sender, data) in [(0, "one"), (1, "two"), (0, "three"), (1, "four")] {
        stores[sender].publish("room", data).await.unwrap();
        for events in &mut all {
            events.expect("room", data).await;
        }
    }
}
