//! Bytes, reads of many keys, the room for a result, system keys and batches, on every backend.

use crate::calls::*;
use crate::every_backend::on_every_backend;
use bytes::Bytes;
use rex_store::StoreError::NeedsRoom;
use rex_store::{ANY_SIZE, Applied, Batch, Key, Options, Query, Store, Write, Written};
use std::time::Duration;

on_every_backend!(
    |database| database.stores(Options::default()).await[0].clone();
    any_bytes_are_a_value,
    get_many_gives_a_value_or_none_for_each_key,
    only_one_caller_takes_a_value,
    a_reverse_list_pages_from_the_last_key,
    cas_with_a_ttl_sets_it_only_if_it_swaps,
    a_result_over_its_room_gives_its_size_and_changes_nothing,
    system_keys_are_apart_from_user_keys,
    a_batch_with_an_unmet_expectation_does_nothing,
    a_receipt_holds_the_result_of_its_write,
);

fn users<const N: usize>(names: [&str; N]) -> [Key; N] {
    names.map(Key::user)
}

async fn any_bytes_are_a_value(store: Store) {
    let (key, value) = (Key::user("k"), Bytes::from_iter(0..=255));
    store
        .try_write(Write::Set { key: key.clone(), value: value.clone(), ttl: None })
        .await
        .unwrap();
    assert_eq!(store.get(&key, ANY_SIZE).await, Ok(Some(value.clone())));
    assert_eq!(store.list(&under(""), ANY_SIZE).await, Ok(vec![("k".into(), value.clone())]));

    let lookalike = Bytes::from_iter((0..255).chain([254]));
    for (old, swapped) in [(lookalike, false), (value, true)] {
        let swap =
            Write::Cas { key: key.clone(), old: Some(old), new: vec![0xFF].into(), ttl: None };
        assert_eq!(store.try_write(swap).await, Ok(Written::Swapped(swapped)));
    }
    let export = exported(&store).await;
    assert_eq!(export, "{\"key\":\"k\",\"value_base64\":\"/w==\"}\n");
    store.delete("k").await;
    assert_eq!(store.import(export.as_bytes()).await, imported(1));
    assert_eq!(store.get(&key, ANY_SIZE).await, Ok(Some(vec![0xFF].into())));
}

async fn get_many_gives_a_value_or_none_for_each_key(store: Store) {
    store.set("a", "1").await;
    store.set("empty", "").await;
    let values = store.get_many(&users(["x", "a", "empty", "a", "x"]), ANY_SIZE).await;
    assert_eq!(values.unwrap(), [None, Some("1"), Some(""), Some("1"), None].map(|v| v.map(bytes)));
    assert_eq!(store.get_many(&[], 0).await, Ok(Vec::new()));

    let many: Vec<Key> = (0..3000).map(|n| Key::user(if n % 7 == 0 { "a" } else { "x" })).collect();
    let values = store.get_many(&many, ANY_SIZE).await.unwrap();
    assert!(values.iter().map(Option::is_some).eq((0..3000).map(|n| n % 7 == 0)));

    store.set("a", &"x".repeat(1 << 20)).await;
    refusal(store.get_many(&vec![Key::user("a"); 65], 100).await, "64 MiB");
    refusal(store.get_many(&vec![Key::user("x"); 100_001], 100).await, "100,000 keys");
}

async fn only_one_caller_takes_a_value(store: Store) {
    store.set_for("token", "secret", HOUR).await;
    let takes = (0..20).map(|_| store.try_write(Write::Take { key: Key::user("token") }));
    let mut results = futures_util::future::join_all(takes).await;
    results.retain(|result| *result != Ok(Written::Taken(None)));
    assert_eq!(results, [Ok(Written::Taken(Some(bytes("secret"))))]);
    assert_eq!(exported(&store).await, "");
}

async fn a_reverse_list_pages_from_the_last_key(store: Store) {
    for key in ["a", "k", "k1", "k1\0", "k2", "l"] {
        store.set(key, "v").await;
    }
    let all = ["k2", "k1\0", "k1", "k"];
    for (after, limit, expected) in [
        (None, None, &all[..]),
        (None, Some(1), &all[..1]),
        (Some("z"), None, &all),
        (Some("k2"), Some(2), &all[1..3]),
        (Some("k1\0"), None, &all[2..]),
        (Some("k"), None, &[]),
        (Some("a"), None, &[]),
    ] {
        let query = Query { after: after.map(Into::into), limit, reverse: true, ..under("k") };
        let rows = store.list(&query, ANY_SIZE).await.unwrap();
        assert_eq!(Vec::from_iter(rows.iter().map(|(key, _)| key)), expected, "{after:?}");
    }
}

async fn cas_with_a_ttl_sets_it_only_if_it_swaps(store: Store) {
    let lock = |old: Option<&str>, hours: u64| Write::Cas {
        key: Key::user("lock"),
        old: old.map(bytes),
        new: bytes("mine"),
        ttl: Some(Duration::from_millis(hours * HOUR)),
    };
    assert_eq!(store.try_write(lock(None, 1)).await, Ok(Written::Swapped(true)));
    let first = expiry(&store, "lock").await.unwrap();
    assert_eq!(store.try_write(lock(None, 5)).await, Ok(Written::Swapped(false)));
    assert_eq!(expiry(&store, "lock").await, Some(first));
    assert_eq!(store.try_write(lock(Some("mine"), 5)).await, Ok(Written::Swapped(true)));
    assert!(expiry(&store, "lock").await.unwrap() >= first + 4 * HOUR as i64);
}

async fn a_result_over_its_room_gives_its_size_and_changes_nothing(store: Store) {
    const SIZE: usize = 1_500_000;
    for key in ["a", "b", "c"] {
        store.set(key, &"x".repeat(SIZE)).await;
    }
    let keys = users(["a", "b", "c"]);
    assert_eq!(store.get(&keys[0], SIZE - 1).await, Err(NeedsRoom(SIZE)));
    assert_eq!(store.get(&keys[0], SIZE).await.unwrap().unwrap().len(), SIZE);
    assert_eq!(store.write(Write::Take { key: Key::user("a") }, 10).await, Err(NeedsRoom(SIZE)));
    for room in [0, 2 * SIZE] {
        assert_eq!(store.get_many(&keys, room).await, Err(NeedsRoom(3 * SIZE)));
        assert_eq!(store.list(&under(""), room).await, Err(NeedsRoom(3 * SIZE + 3)));
        assert_eq!(store.begin().list(&under(""), room).await, Err(NeedsRoom(3 * SIZE + 3)));
    }
    let two = Query { limit: Some(2), ..under("") };
    assert_eq!(store.list(&two, 0).await, Err(NeedsRoom(2 * SIZE + 2)));
    assert_eq!(store.get_many(&keys, 3 * SIZE).await.unwrap().iter().flatten().count(), 3);
    assert_eq!(store.list(&under(""), 3 * SIZE + 3).await.unwrap().len(), 3);
}

async fn system_keys_are_apart_from_user_keys(store: Store) {
    let jobs = Query::prefix(Key::system("job:"));
    assert_eq!(store.list(&jobs, ANY_SIZE).await, Ok(Vec::new()));
    store.set("job:1", "the user's").await;
    let mut batch = Batch::default();
    batch.set(Key::system("job:2"), bytes("b"), None).set(Key::system("job:1"), bytes("a"), None);
    batch.set(Key::system("job:3"), bytes("gone"), Some(Duration::ZERO));
    store.apply(batch).await.unwrap();

    assert_eq!(store.rows("", None, None).await.unwrap(), [("job:1".into(), "the user's".into())]);
    let rows = store.list(&jobs, ANY_SIZE).await.unwrap();
    assert_eq!(rows, [("job:1".into(), bytes("a")), ("job:2".into(), bytes("b"))]);
    assert_eq!(store.count(&[Key::system(""), Key::system("x")]).await, Ok(vec![2, 0]));

    let export = exported(&store).await;
    assert!(export.ends_with("{\"system_key\":\"job:2\",\"value\":\"b\"}\n"), "{export}");
    let mut batch = Batch::default();
    batch.delete(Key::system("job:1")).delete(Key::system("job:2"));
    store.apply(batch).await.unwrap();
    assert_eq!(exported(&store).await.lines().count(), 1);
    assert_eq!(store.import(export.as_bytes()).await, imported(3));
    assert_eq!(store.list(&jobs, ANY_SIZE).await, Ok(rows));
}

async fn a_batch_with_an_unmet_expectation_does_nothing(store: Store) {
    store.set("lease", "").await;
    let mut events = Events::of(&store).await;
    let mut wakes = store.wakes();
    let fenced = |lease: Option<&str>, word: &str| {
        let mut batch = Batch::default();
        batch.expect(Key::user("absent"), None).expect(Key::user("lease"), lease.map(bytes));
        batch
            .write(incr("n"), 0)
            .set(Key::user(word), bytes("v"), None)
            .publish("room", word)
            .wake();
        batch
    };
    for lease in [None, Some("theirs")] {
        assert_eq!(store.apply(fenced(lease, "lost")).await, Ok(Applied::Unexpected(1)));
    }
    assert_eq!(store.apply(fenced(Some(""), "won")).await, Ok(Applied::Done(Written::Sum(1))));
    assert_eq!(store.keys("").await, ["lease", "n", "won"]);
    events.expect("room", "won").await;
    wakes.changed().await.unwrap();
}

async fn a_receipt_holds_the_result_of_its_write(store: Store) {
    let receipt = Key::system("receipt");
    let with_receipt = |write| {
        let mut batch = Batch::default();
        batch.write(write, ANY_SIZE).receipt(receipt.clone(), bytes("head"));
        batch
    };
    let key = || Key::user("k");
    let swap = || Write::Cas { key: key(), old: Some(bytes("1")), new: bytes("x"), ttl: None };
    let take = || Write::Take { key: key() };
    for (write, expected) in [
        (incr("k"), Written::Sum(1)),
        (swap(), Written::Swapped(true)),
        (swap(), Written::Swapped(false)),
        (take(), Written::Taken(Some(bytes("x")))),
        (take(), Written::Taken(None)),
        (set("k", "text"), Written::Done),
    ] {
        assert_eq!(store.apply(with_receipt(write)).await, Ok(Applied::Done(expected.clone())));
        let stored = store.get(&receipt, ANY_SIZE).await.unwrap().unwrap();
        assert_eq!(Written::decode(stored.strip_prefix(b"head").unwrap()), Some(expected));
    }
    let mut refused = with_receipt(incr("k"));
    refused.delete(receipt.clone());
    refusal(store.apply(refused).await, "not a 64-bit integer");
    assert_eq!(store.get(&receipt, ANY_SIZE).await, Ok(Some(bytes("headD"))));
}
