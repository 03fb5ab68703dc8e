//! Calls that are made together share a Redis command, and each still gets its own answer.

use crate::calls::*;
use crate::redis_server::{RedisServer, at, url};
use futures_util::future::join_all;
use rex_store::{ANY_SIZE, Key, Store, StoreError, Written};

async fn start() -> (RedisServer, Store) {
    let server = RedisServer::with_config("", &[], 0).await;
    let store = open(&at(url(server.port, 0), "p:")).await;
    (server, store)
}

async fn get_together(
    store: &Store,
    reads: &[(&str, usize)],
) -> Vec<Result<Option<String>, StoreError>> {
    let get = async |&(key, room): &(&str, usize)| {
        store.get(&Key::user(key), room).await.map(|value| value.map(text))
    };
    join_all(reads.iter().map(get)).await
}

#[tokio::test]
async fn reads_share_one_command() {
    let (server, store) = start().await;
    store.set("a", "one").await;
    store.set("empty", "").await;
    server.run::<()>("CONFIG RESETSTAT").await;
    let answers = get_together(&store, &[("a", 3), ("empty", 0), ("none", 0), ("a", 2)]).await;
    let needs_room = Err(StoreError::NeedsRoom(3));
    assert_eq!(answers, [Ok(Some("one".into())), Ok(Some(String::new())), Ok(None), needs_room]);
    let commands = server.says("INFO commandstats").await;
    assert!(commands.contains("cmdstat_mget:calls=1,"), "{commands}");
    assert!(!commands.contains("cmdstat_getrange"), "{commands}");
}

#[tokio::test]
async fn an_odd_key_fails_only_its_own_read() {
    let (server, store) = start().await;
    store.set("a", "one").await;
    server.run::<()>("RPUSH p:list x").await;
    let answers = get_together(&store, &[("list", 9), ("a", 9), ("none", 9)]).await;
    refusal(answers[0].clone(), "list");
    assert_eq!(answers[1..], [Ok(Some("one".into())), Ok(None)]);
}

#[tokio::test]
async fn reads_that_outgrow_their_group_are_all_answered() {
    let (_server, store) = start().await;
    let value = |n: usize| if n == 40 { "x".repeat(2 << 20) } else { n.to_string() };
    let keys: Vec<_> = (0..2500).map(|n| format!("k{n:04}")).collect();
    let writes = keys.iter().enumerate().map(|(n, key)| store.write(set(key, &value(n)), 0));
    assert!(join_all(writes).await.iter().all(|written| *written == Ok(Written::Done)));
    assert_eq!(store.keys("").await, keys);

    let pages: Vec<Vec<_>> =
        keys.chunks(7).map(|page| page.iter().map(Key::user).collect()).collect();
    let answers = join_all(pages.iter().map(|page| store.get_many(page, ANY_SIZE))).await;
    let values = answers.into_iter().flat_map(Result::unwrap).map(|value| text(value.unwrap()));
    assert!(values.eq((0..keys.len()).map(value)));
}

#[tokio::test]
async fn plain_sets_keep_their_order_among_other_writes() {
    let (_server, store) = start().await;
    let writes = [set("a", "1"), set("b", "5"), incr("a"), incr("b"), set("a", "7"), incr("a")];
    let results = join_all(writes.map(|write| store.write(write, 0))).await;
    let (done, sum) = (Written::Done, Written::Sum);
    assert_eq!(results, [done.clone(), done.clone(), sum(2), sum(6), done, sum(8)].map(Ok));
}
