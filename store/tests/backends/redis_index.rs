//! An index that Redis has evicted, or that an older server kept.

use crate::calls::*;
use crate::redis_groups::replica_of;
use crate::redis_server::RedisServer;
use rex_store::{ANY_SIZE, Key, Options, Query, Store, Write};

const BOOKKEEPING: &str = "rex:index.__rex__ rex:system-index.__rex__ rex:format.__rex__";

async fn filled(redis: &RedisServer) -> Store {
    let store = open(&redis.location()).await;
    store.set("a", "v").await;
    store.set_for("b.__rex__", "v", HOUR).await;
    let job = Write::Set { key: Key::system("job"), value: bytes("v"), ttl: None };
    store.try_write(job).await.unwrap();
    store
}

#[tokio::test]
async fn a_lost_index_is_rebuilt_even_if_a_write_has_begun_a_new_one() {
    let redis = RedisServer::new().await;
    let store = filled(&redis).await;
    let whole = exported(&store).await;
    let lose = async || {
        redis.run::<()>(&format!("DEL {BOOKKEEPING}")).await;
        store.set("a", "v").await;
    };
    lose().await;
    assert_eq!(store.keys("").await, ["a", "b.__rex__"]);
    lose().await;
    assert_eq!(exported(&store).await, whole);
    lose().await;
    assert_eq!(store.count(&[Key::system("")]).await, Ok(vec![1]));
    lose().await;
    redis.run::<()>("CONFIG SET maxmemory 1").await;
    assert_eq!(store.list(&Query::prefix(Key::system("")), ANY_SIZE).await.unwrap().len(), 1);
}

#[tokio::test]
async fn a_lost_index_hides_no_change_from_a_transaction() {
    let redis = RedisServer::new().await;
    let store = filled(&redis).await;
    let mut transaction = store.begin();
    assert_eq!(transaction.list(&under("new"), ANY_SIZE).await, Ok(Vec::new()));
    store.set("new", "v").await;
    redis.run::<()>(&format!("DEL {BOOKKEEPING}")).await;
    assert_eq!(transaction.validate().await, Ok(false));
}

#[tokio::test]
async fn an_export_from_a_replica_is_complete_or_fails() {
    let primary = RedisServer::new().await;
    let whole = exported(&filled(&primary).await).await;
    let replica = replica_of(&primary).await;
    let mut unmark = redis::cmd("ZREM");
    primary.send::<()>(unmark.arg("rex:index.__rex__").arg(b"\xFF")).await;
    until("the replica", async || replica.run::<u8>("ZCARD rex:index.__rex__").await == 2).await;
    assert_eq!(exported(&open(&replica.location()).await).await, whole);

    primary.run::<()>("DEL rex:index.__rex__").await;
    until("the replica", async || replica.run::<u8>("ZCARD rex:index.__rex__").await == 0).await;
    let export = open(&replica.location()).await.export(&mut Vec::new()).await;
    assert!(outage(export).contains("db reindex"));
}

#[tokio::test]
async fn a_redis_that_may_evict_any_key_is_refused_unless_that_is_allowed() {
    let mut redis =
        RedisServer::with_options(&["--maxmemory", "1gb", "--maxmemory-policy", "allkeys-lru"])
            .await;
    refusal(try_open(&redis.location()).await, "allow_eviction");
    let allowing = Options { allow_eviction: true, ..Options::default() };
    Store::open(&redis.location(), allowing).await.unwrap().set("k", "v").await;

    redis.stop();
    let early = open(&redis.location()).await;
    redis.restart().await;
    until("the refusal", async || outage(early.try_get("k").await).contains("allkeys-lru")).await;
    redis.run::<()>("CONFIG SET maxmemory 0").await;
    until("service to begin", async || early.try_get("k").await.is_ok()).await;
}

#[tokio::test]
async fn settings_that_can_lose_keys_get_a_warning() {
    let redis = RedisServer::new().await;
    let store = open(&redis.location()).await;
    assert!(store.warnings().await.concat().contains("appendonly yes"));
    redis.run::<()>("CONFIG SET appendonly yes").await;
    redis.run::<()>("CONFIG SET maxmemory-policy volatile-lru").await;
    assert_eq!(store.warnings().await, [""; 0]);
    redis.run::<()>("CONFIG SET maxmemory 1gb").await;
    assert!(store.warnings().await.concat().contains("maxmemory-policy is volatile-lru"));
}
