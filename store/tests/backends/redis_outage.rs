//! A Redis that stops, freezes, forgets or hangs up.

use crate::calls::*;
use crate::proxy::{Fault, Proxy};
use crate::redis_server::{PASSWORD, RedisServer};
use rex_store::{Commit, Key, Options, Safeguard, Store, StoreError, Write, Written};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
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
        assert_eq!(store.value("n").await, Some(round.to_string()));
    }
}

#[tokio::test]
async fn the_first_call_on_a_silently_dropped_connection_succeeds() {
    let redis = RedisServer::new().await;
    let proxy = Proxy::to(&redis).await;
    let store = open(&proxy.location).await;
    proxy.inject(Fault::Forget);
    assert_eq!(store.value("n").await, None);
    assert!(proxy.fault_has_hit());

    proxy.inject(Fault::Forget);
    assert_eq!(store.incr("n", 1).await, Ok(1));
    assert!(proxy.fault_has_hit());
}

#[tokio::test]
async fn a_write_whose_reply_is_lost_takes_effect_once_and_gives_its_first_result() {
    let redis = RedisServer::new().await;
    let proxy = Proxy::to(&redis).await;
    let store = open(&proxy.location).await;
    store.try_write(set("token", "once")).await.unwrap();
    let swap = Write::Cas { key: Key::user("lock"), old: None, new: bytes("mine"), ttl: None };
    for (write, expected) in [
        (incr("n"), Written::Sum(1)),
        (swap, Written::Swapped(true)),
        (Write::Take { key: Key::user("token") }, Written::Taken(Some(bytes("once")))),
    ] {
        proxy.inject(Fault::CutReplyTo("EVALSHA"));
        assert_eq!(store.try_write(write).await, Ok(expected));
        assert!(proxy.fault_has_hit());
    }

    let mut events = Events::of(&store).await;
    proxy.inject(Fault::CutReplyTo("EVALSHA"));
    store.publish("room", "plain").await.unwrap();
    let mut transaction = store.begin();
    assert_eq!(transaction.write(incr("n"), 0).await, Ok(Written::Sum(2)));
    transaction.publish("room", "committed").unwrap();
    proxy.inject(Fault::CutReplyTo("committed"));
    assert_eq!(transaction.commit().await, Ok(Commit::Done));
    assert!(proxy.fault_has_hit());
    store.publish("room", "last").await.unwrap();
    for data in ["plain", "committed", "last"] {
        events.expect("room", data).await;
    }
    assert_eq!(store.value("n").await.as_deref(), Some("2"));
}

#[tokio::test]
async fn without_write_ids_a_write_whose_reply_is_lost_is_repeated() {
    let redis = RedisServer::new().await;
    let proxy = Proxy::to(&redis).await;
    let options = Options { disabled: Some(Safeguard::WriteIds), ..Options::default() };
    let store = Store::open(&proxy.location, options).await.unwrap();
    store.set("n", "0").await;
    proxy.inject(Fault::CutReplyTo("EVALSHA"));
    assert_eq!(store.incr("n", 1).await, Ok(2));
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
    store.publish("room", "needs no memory").await.unwrap();
    // A delete in the same group must not let a write past the limit.
    let take = store.write(Write::Take { key: Key::user("absent") }, 0);
    let (taken, refused) = tokio::join!(take, store.write(set("more", "v"), 0));
    assert_eq!(taken, Ok(Written::Taken(None)));
    outage(refused);
    store.delete("k").await;
    assert_eq!(store.value("k").await, None);
}

#[tokio::test]
async fn events_resume_by_themselves_after_an_outage() {
    let mut redis = RedisServer::new().await;
    let store = open(&redis.location()).await;
    let mut events = Events::of(&store).await;
    let gaps = count_gaps(&store);
    redis.stop();
    until("the listeners to be told", async || gaps.load(Ordering::SeqCst) == 1).await;
    until("the outage to show", async || store.listen(Arc::new(|_, _, _| ())).await.is_err()).await;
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

#[tokio::test]
async fn writes_and_events_follow_an_address_from_a_demoted_server_to_the_new_primary() {
    let (old, new) = (RedisServer::new().await, RedisServer::new().await);
    let proxy = Proxy::to(&old).await;
    let (writer, publisher) = (open(&proxy.location).await, open(&proxy.location).await);
    let direct = open(&new.location()).await;
    let mut events = Events::of(&direct).await;
    let listener = open(&proxy.location).await;
    let _events = Events::of(&listener).await;
    writer.set("k", "old").await;
    publisher.publish("room", "old").await.unwrap();

    proxy.switch_to(&new);
    old.run::<()>(&format!("REPLICAOF 127.0.0.1 {}", new.port)).await;
    writer.set("k", "new").await;
    assert_eq!(new.run::<String>("GET rex:k").await, "new");
    publisher.publish("room", "new").await.unwrap();
    events.expect("room", "new").await;
    let subscribers =
        async || new.run::<(String, u8)>("PUBSUB NUMSUB rex:events.2.__rex__").await.1;
    until("the subscription to move", async || subscribers().await == 2).await;
}

#[tokio::test]
async fn a_redis_that_cannot_save_still_reads_and_carries_events() {
    let redis = RedisServer::new().await;
    let store = open(&redis.location()).await;
    store.set("k", "v").await;
    let mut events = Events::of(&store).await;
    let gaps = count_gaps(&store);
    std::fs::create_dir(redis.file("dump.rdb")).unwrap();
    redis.send::<()>(redis::cmd("CONFIG").arg(&["SET", "save", "3600 1"])).await;
    redis.run::<()>("BGSAVE").await;
    redis.until_says("PING", "MISCONF").await;

    assert!(outage(store.try_set("k", "w", None).await).contains("MISCONF"));
    assert_eq!(store.rows("", None, None).await.unwrap(), [("k".into(), "v".into())]);
    let greetings = async || {
        let stats: String = redis.run("INFO commandstats").await;
        stats.split("cmdstat_hello:calls=").nth(1).unwrap().split(',').next().unwrap().to_owned()
    };
    let before = greetings().await;
    until("a heartbeat of the subscription", async || greetings().await != before).await;
    store.publish("room", "still").await.unwrap();
    events.expect("room", "still").await;
    assert_eq!(gaps.load(Ordering::SeqCst), 0);
}

#[tokio::test]
async fn a_write_that_is_given_up_during_an_outage_is_never_made() {
    let mut redis = RedisServer::new().await;
    redis.stop();
    let options = Options { outage_wait: PATIENCE, ..Options::default() };
    let store = Store::open(&redis.location(), options).await.unwrap();
    let abandoned = store.write(set("abandoned", "v"), 0);
    assert!(tokio::time::timeout(Duration::from_millis(50), abandoned).await.is_err());
    tokio::join!(store.set("awaited", "v"), redis.restart());
    assert_eq!(store.keys("").await, ["awaited"]);
}
