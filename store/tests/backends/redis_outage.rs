//! A Redis that stops, freezes, forgets or hangs up.

use crate::calls::*;
use crate::proxy::{Fault, Proxy};
use crate::redis_server::{PASSWORD, RedisServer};
use rex_store::{Store, StoreError};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};
use tokio::task::JoinSet;

async fn many_gets(store: &Store) -> Vec<Result<Option<String>, StoreError>> {
    let get = async |store: Store| store.try_get("k").await;
    (0..200).map(|_| get(store.clone())).collect::<JoinSet<_>>().join_all().await
}

#[tokio::test]
async fn a_store_opens_while_redis_is_down_and_heals_after_each_outage() {
    let mut redis = RedisServer::new().await;
    redis.stop();
    let store = open(&redis.location()).await;
    for _ in 0..2 {
        let message = outage(store.try_get("k").await);
        assert!(message.contains(&redis.port.to_string()) && !message.contains(PASSWORD));
        outage(store.incr("n", 1).await);
        outage(store.publish("room", "lost").await);
        outage(store.export(&mut Vec::new()).await);
        redis.restart().await;
        until("service to resume", async || store.try_get("k").await.is_ok()).await;
        assert_eq!(store.incr("n", 1).await, Ok(1));
        redis.stop();
    }
}

#[tokio::test]
async fn once_one_runtime_is_served_again_all_are() {
    let mut redis = RedisServer::new().await;
    redis.stop();
    let store = open(&redis.location()).await;
    let healed = Arc::new(AtomicBool::new(false));
    let (failed, failures) = std::sync::mpsc::channel();
    let callers = [(); 4].map(|()| {
        let (store, healed, failed) = (store.clone(), healed.clone(), failed.clone());
        let call_until_served = async move || {
            until("service to resume", async || {
                let was_healed = healed.load(Ordering::SeqCst);
                let result = store.try_get("k").await;
                assert!(result.is_ok() || !was_healed, "{result:?}");
                healed.fetch_or(result.is_ok(), Ordering::SeqCst);
                result.map_err(|error| failed.send(error)).is_ok()
            })
            .await;
        };
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let caller = std::thread::spawn(move || runtime.block_on(call_until_served()));
        // Staggers the runtimes' pauses.
        failures.try_iter().for_each(drop);
        assert_eq!(failures.iter().take(5).count(), 5);
        caller
    });
    redis.restart().await;
    callers.into_iter().for_each(|caller| caller.join().unwrap());
}

#[tokio::test]
async fn a_frozen_redis_fails_calls_without_a_storm_of_connections() {
    let redis = RedisServer::new().await;
    let proxy = Proxy::to(&redis).await;
    let store = open(&proxy.location).await;
    assert!(many_gets(&store).await.iter().all(Result::is_ok));
    assert_eq!(proxy.connections(), 1);

    proxy.inject(Fault::Freeze);
    until("an attempt to connect again", async || {
        for result in many_gets(&store).await {
            assert!(outage(result).contains("no answer within 2 s"));
        }
        proxy.connections() > 1
    })
    .await;
    assert_eq!(proxy.connections(), 2);

    proxy.inject(Fault::None);
    until("service to resume", async || store.try_get("k").await.is_ok()).await;
}

#[tokio::test]
async fn the_first_call_after_redis_hangs_up_succeeds() {
    let redis = RedisServer::new().await;
    let store = open(&redis.location()).await;
    for round in 1..=3 {
        redis.run::<()>("CLIENT KILL TYPE normal").await;
        assert_eq!(store.incr("n", 1).await, Ok(round));
        redis.run::<()>("CLIENT KILL TYPE normal").await;
        assert_eq!(store.get("n").await, Some(round.to_string()));
    }
}

#[tokio::test]
async fn the_first_call_on_a_silently_dropped_connection_succeeds() {
    let redis = RedisServer::new().await;
    let proxy = Proxy::to(&redis).await;
    let store = open(&proxy.location).await;
    proxy.inject(Fault::Forget);
    assert_eq!(store.get("n").await, None);
    assert!(proxy.fault_has_hit());

    let last_use = Instant::now();
    until("the connection to be idle", async || last_use.elapsed() > Duration::from_secs(1)).await;
    proxy.inject(Fault::Forget);
    assert_eq!(store.incr("n", 1).await, Ok(1));
    assert!(proxy.fault_has_hit());
}

#[tokio::test]
async fn a_write_whose_reply_is_lost_is_not_sent_again() {
    let redis = RedisServer::new().await;
    let proxy = Proxy::to(&redis).await;
    let store = open(&proxy.location).await;
    assert_eq!(store.incr("n", 1).await, Ok(1));
    proxy.inject(Fault::CutReplyTo("EVALSHA"));
    outage(store.incr("n", 1).await);
    assert_eq!(store.get("n").await.as_deref(), Some("2"));

    let mut events = Events::of(&store).await;
    proxy.inject(Fault::CutReplyTo("PUBLISH"));
    outage(store.publish("room", "once").await);
    store.publish("room", "next").await.unwrap();
    events.expect("room", "once").await;
    events.expect("room", "next").await;
}

#[tokio::test]
async fn flushing_the_scripts_does_no_harm() {
    let redis = RedisServer::new().await;
    let store = open(&redis.location()).await;
    for round in 1..=2 {
        assert_eq!(store.incr("n", 1).await, Ok(round));
        assert_eq!(store.keys("").await, ["n"]);
        redis.run::<()>("SCRIPT FLUSH").await;
    }
}

#[tokio::test]
async fn a_full_redis_still_reads_and_deletes() {
    let redis = RedisServer::new().await;
    let store = open(&redis.location()).await;
    store.set("k", "v").await;
    redis.run::<()>("CONFIG SET maxmemory 1").await;
    assert!(outage(store.try_set("more", "v", None).await).contains("OOM"));
    assert!(outage(store.incr("more", 1).await).contains("OOM"));
    assert_eq!(store.keys("").await, ["k"]);
    store.delete("k").await;
    assert_eq!(store.get("k").await, None);
}

#[tokio::test]
async fn events_resume_by_themselves_after_an_outage() {
    let mut redis = RedisServer::new().await;
    let store = open(&redis.location()).await;
    let mut events = Events::of(&store).await;
    redis.stop();
    until("the outage to show", async || store.listen(Arc::new(|_, _| ())).await.is_err()).await;
    redis.restart().await;
    let subscriptions = async || redis.run::<Vec<String>>("PUBSUB CHANNELS").await;
    until("the subscription", async || subscriptions().await == ["rex:events.2.__rex__"]).await;
    for data in ["back", "and only once"] {
        store.publish("room", data).await.unwrap();
        events.expect("room", data).await;
    }
    drop(store);
    until("the subscription to end", async || subscriptions().await.is_empty()).await;
}
