//! A primary that is killed, replaced or moved, while writes go on.

use crate::calls::*;
use crate::proxy::{Fault, Proxy};
use crate::redis_groups::*;
use crate::redis_server::*;
use rex_store::{ANY_SIZE, Commit, Location, Options, Safeguard, Store};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;
use tokio::task::JoinSet;

fn patient(replicas: u32) -> Options {
    let sentinel_password = Some(SENTINEL_PASSWORD.into());
    Options { outage_wait: PATIENCE, replicas, sentinel_password, ..Options::default() }
}

fn default_user() -> String {
    format!(":{PASSWORD}")
}

/// Clients that count up, by plain writes and in transactions, and must never fail.
pub(crate) struct Load {
    store: Store,
    stopping: Arc<AtomicBool>,
    done: Arc<AtomicUsize>,
    clients: JoinSet<Vec<i64>>,
}

impl Load {
    pub(crate) async fn start(store: &Store) -> Self {
        let (stopping, done) = (Arc::<AtomicBool>::default(), Arc::<AtomicUsize>::default());
        let client = |index: usize| {
            let (store, stopping, done) = (store.clone(), stopping.clone(), done.clone());
            async move {
                let mut sums = Vec::new();
                while !stopping.load(SeqCst) {
                    sums.push(store.incr("n", 1).await.unwrap());
                    if index == 0 {
                        add_to_both(&store).await;
                    }
                    done.fetch_add(1, SeqCst);
                }
                sums
            }
        };
        let clients = (0..6).map(client).collect();
        let load = Self { store: store.clone(), stopping, done, clients };
        load.advance(30).await;
        load
    }

    pub(crate) async fn advance(&self, count: usize) {
        let goal = self.done.load(SeqCst) + count;
        until("the load to go on", async || self.done.load(SeqCst) >= goal).await;
    }

    /// Asserts that each write took effect once.
    pub(crate) async fn finish(self) {
        self.advance(30).await;
        self.stopping.store(true, SeqCst);
        let mut sums = self.clients.join_all().await.concat();
        sums.sort();
        assert!(sums.iter().copied().eq(1..=sums.len() as i64), "{sums:?}");
        assert_eq!(self.store.value("n").await, Some(sums.len().to_string()));
        assert_eq!(self.store.value("pair:a").await, self.store.value("pair:b").await);
    }
}

async fn add_to_both(store: &Store) {
    let mut transaction = store.begin();
    loop {
        transaction.list(&under("pair:"), ANY_SIZE).await.unwrap();
        transaction.write(incr("pair:a"), 0).await.unwrap();
        transaction.write(incr("pair:b"), 0).await.unwrap();
        if transaction.commit().await.unwrap() == Commit::Done {
            return;
        }
        transaction.retry().await.unwrap();
    }
}

#[tokio::test]
async fn broken_connections_and_flushed_scripts_fail_no_write_even_without_a_wait() {
    let redis = RedisServer::new().await;
    let load = Load::start(&open(&redis.location()).await).await;
    for _ in 0..15 {
        redis.run::<()>("CLIENT KILL TYPE normal").await;
        for _ in 0..5 {
            redis.run::<()>("SCRIPT FLUSH").await;
        }
        load.advance(12).await;
    }
    load.finish().await;
}

#[tokio::test]
async fn a_restart_within_the_wait_fails_no_call_and_no_new_listener() {
    let mut redis = RedisServer::with_options(&["--appendonly", "yes"]).await;
    let store = Store::open(&redis.location(), patient(0)).await.unwrap();
    let load = Load::start(&store).await;
    redis.stop();
    let (mut events, _, ()) = tokio::join!(Events::of(&store), store.value("n"), redis.restart());
    store.publish("room", "back").await.unwrap();
    events.expect("room", "back").await;
    load.finish().await;
}

#[tokio::test]
async fn a_write_is_acknowledged_only_once_a_replica_has_it() {
    let primary = RedisServer::new().await;
    let options = Options { replicas: 1, ..Options::default() };
    let store = Store::open(&primary.location(), options).await.unwrap();
    assert!(outage(store.incr("n", 1).await).contains("0 replicas have the write"));
    assert_eq!(store.value("n").await.as_deref(), Some("1"), "it was sent twice, and made once");

    let store = Store::open(&primary.location(), patient(1)).await.unwrap();
    let (sum, replica) = tokio::join!(store.incr("n", 1), replica_of(&primary));
    assert_eq!((sum, replica.run::<i64>("GET rex:n").await), (Ok(2), 2));
}

#[tokio::test]
async fn only_the_first_write_to_a_primary_waits_for_all_of_its_replicas() {
    let primary = RedisServer::new().await;
    let _replicas = [replica_of(&primary).await, replica_of(&primary).await];
    let proxy = Proxy::to(&primary).await;
    let store = Store::open(&proxy.location, patient(1)).await.unwrap();
    store.set("k", "first").await;
    store.set("k", "second").await;
    let awaited = proxy.awaited_replicas();
    assert_eq!((awaited.first(), awaited.last()), (Some(&2), Some(&1)));
}

#[tokio::test]
async fn a_late_copy_of_a_write_is_refused() {
    let redis = RedisServer::new().await;
    let proxy = Proxy::to(&redis).await;
    let store = open(&proxy.location).await;
    store.set("warm", "v").await;
    proxy.inject(Fault::CutReplyTo("EVALSHA"));
    assert_eq!(store.incr("n", 1).await, Ok(1));
    let copy = proxy.last_cut();
    assert!(redis.send_raw(&copy).await.contains("S1"));
    assert_eq!(store.incr("n", 1).await, Ok(2));
    assert!(redis.send_raw(&copy).await.contains("EXPIRED the write was given up"));

    // Its id expires only after the time in the copy has passed.
    let writers: Vec<String> = redis.run("KEYS rex:writer.*").await;
    assert_eq!(writers.len(), 1);
    let id_expires: u64 = redis.run(&format!("PEXPIRETIME {}", writers[0])).await;
    let expires = copy.split("\r\n").skip_while(|part| *part != writers[0]).nth(4).unwrap();
    assert!(expires.parse::<u64>().unwrap() < id_expires);
    redis.run::<()>(&format!("DEL {}", writers[0])).await;
    let overdue = copy.replacen(expires, "1000000000000", 1);
    assert!(redis.send_raw(&overdue).await.contains("EXPIRED the write came too late"));
    assert_eq!(store.value("n").await.as_deref(), Some("2"));
}

#[tokio::test]
async fn with_sentinel_a_killed_primary_loses_nothing() {
    let mut group = Watched::new(&[], 3000).await;
    let store = Store::open(&at(group.url(&default_user()), "rex:"), patient(1)).await.unwrap();
    let mut events = Events::of(&store).await;
    let load = Load::start(&store).await;
    group.primary.stop();
    group.promoted().await;
    load.finish().await;
    store.listen(Arc::new(|_, _, _| ())).await.unwrap();
    store.publish("room", "after").await.unwrap();
    events.expect("room", "after").await;
}

#[tokio::test]
async fn with_sentinel_a_planned_failover_loses_nothing() {
    let group = Watched::new(&[], 60_000).await;
    let store = Store::open(&at(group.url(&default_user()), "rex:"), patient(1)).await.unwrap();
    let load = Load::start(&store).await;
    group.primary.run::<()>("CLIENT PAUSE 60000 WRITE").await;
    group.replicas_caught_up().await;
    group.sentinel.run::<()>("SENTINEL FAILOVER main").await;
    group.promoted().await;
    load.finish().await;
}

#[tokio::test]
async fn the_sentinels_word_moves_every_connection_off_a_primary_that_still_answers() {
    // Without these commands, the old primary can never be demoted.
    let stubborn = ["--rename-command", "SLAVEOF", "", "--rename-command", "REPLICAOF", ""];
    let group = Watched::new(&stubborn, 60_000).await;
    let store = Store::open(&at(group.url(&default_user()), "rex:"), patient(0)).await.unwrap();
    assert!(store.warnings().await.concat().contains("replicas = 0"));
    store.set("k", "before").await;
    let _events = Events::of(&store).await;
    let gaps = count_gaps(&store);
    group.sentinel.run::<()>("SENTINEL FAILOVER main").await;
    let promoted = group.promoted().await;
    until("the listeners to be told", async || gaps.load(SeqCst) > 0).await;
    store.set("k", "after").await;
    assert_eq!(promoted.run::<String>("GET rex:k").await, "after");
    assert_eq!(group.primary.run::<String>("GET rex:k").await, "before");
    promoted.until_says("PUBSUB CHANNELS", "rex:events").await;
}

#[tokio::test]
async fn sentinels_that_were_set_up_anew_are_believed_whatever_their_epoch() {
    let (group, other) = (Watched::new(&[], 60_000).await, RedisServer::new().await);
    let store = Store::open(&at(group.url(&default_user()), "rex:"), patient(0)).await.unwrap();
    store.set("k", "before").await;
    group.sentinel.run::<()>("SENTINEL REMOVE main").await;
    group.sentinel.run::<()>(&format!("SENTINEL MONITOR main 127.0.0.1 {} 1", other.port)).await;
    until("the store to move", async || store.value("k").await.is_none()).await;
    store.set("k", "after").await;
    assert_eq!(other.run::<String>("GET rex:k").await, "after");
}

#[tokio::test]
async fn a_sentinel_with_users_lets_in_the_one_that_the_manual_gives() {
    let group = Watched::new(&[], 60_000).await;
    group
        .sentinel
        .run::<()>(&format!("ACL SETUSER app on >pw {}", acl_in_manual("each sentinel")))
        .await;
    let location = at(group.url(&default_user()), "rex:");
    let options = Options { sentinel_password: Some("pw".into()), ..patient(1) };
    refusal(Store::open(&location, options.clone()).await, "sentinel_user");
    let options = Options { sentinel_user: Some("app".into()), ..options };
    let store = Store::open(&location, options).await.unwrap();
    store.set("k", "v").await;
    group.sentinel.until_says("CLIENT LIST", "sub=1").await;
}

#[tokio::test]
async fn mistakes_with_sentinel_are_named_and_its_acl_is_enough() {
    let group = Watched::new(&[], 60_000).await;
    let url = group.url(&default_user());
    let try_open = async |url: String, options| Store::open(&at(url, "rex:"), options).await;
    refusal(try_open(url.clone(), Options::default()).await, "sentinel_password");
    refusal(try_open(url.replace("/main", "/other"), patient(0)).await, "no service \"other\"");
    refusal(try_open(group.url(":wrong"), patient(0)).await, "password is wrong");
    let direct = crate::redis_server::url(group.sentinel.port, 0);
    refusal(try_open(direct, patient(0)).await, "redis+sentinel://");

    group.primary.run::<()>(&format!("ACL SETUSER app on >pw {}", acl_in_manual("Sentinel"))).await;
    use_every_kind_of_connection(try_open(group.url("app:pw"), patient(1)).await.unwrap()).await;
}

fn in_cluster(cluster: &Cluster) -> Location {
    at(cluster.url(&default_user()), "{rex}:")
}

#[tokio::test]
async fn in_a_cluster_a_planned_failover_and_a_killed_primary_lose_nothing() {
    let mut cluster = Cluster::new(3, 2, 2000).await;
    let store = Store::open(&in_cluster(&cluster), patient(1)).await.unwrap();
    let load = Load::start(&store).await;
    let successor = &cluster.nodes[3];
    until("the planned failover", async || {
        // It is given up if it takes over five seconds.
        successor.says("CLUSTER FAILOVER").await;
        load.advance(30).await;
        successor.says("INFO replication").await.contains("role:master")
    })
    .await;
    successor.until_says("INFO replication", "slave1:").await;
    for replica in [&cluster.nodes[0], &cluster.nodes[4]] {
        replica.until_says("INFO replication", "master_link_status:up").await;
    }
    load.advance(30).await;
    cluster.nodes[3].stop();
    load.finish().await;
}

#[tokio::test]
async fn a_slot_that_is_half_moved_is_an_outage_and_loses_nothing() {
    let cluster = Cluster::new(2, 0, 60_000).await;
    let load = Load::start(&Store::open(&in_cluster(&cluster), patient(0)).await.unwrap()).await;
    let slot = cluster.begin_move("{rex}:n").await;
    let options = Options { outage_wait: Duration::from_millis(300), ..Options::default() };
    let hasty = Store::open(&in_cluster(&cluster), options).await.unwrap();
    assert!(outage(hasty.incr("n", 1).await).contains("slot is being moved"));
    outage(hasty.try_get("n").await);
    outage(hasty.rows("", None, None).await);
    cluster.finish_move(slot).await;
    load.finish().await;
}

#[tokio::test]
async fn without_the_guard_a_half_moved_slot_gives_wrong_answers() {
    let cluster = Cluster::new(2, 0, 60_000).await;
    let options = Options { disabled: Some(Safeguard::SlotGuard), ..Options::default() };
    let store = Store::open(&in_cluster(&cluster), options).await.unwrap();
    store.set("n", "1").await;
    cluster.begin_move("{rex}:n").await;
    assert_eq!(store.rows("", None, None).await, Ok(Vec::new()));
}

#[tokio::test]
async fn mistakes_with_a_cluster_are_named_and_its_acl_is_enough() {
    let cluster = Cluster::new(1, 0, 60_000).await;
    let (node, single) = (&cluster.nodes[0], RedisServer::new().await);
    for prefix in ["rex:", "{}rex:", "{rex:"] {
        refusal(try_open(&at(cluster.url(&default_user()), prefix)).await, "needs a tag");
    }
    refusal(try_open(&at(url(node.port, 0), "rex:")).await, "redis+cluster://");
    let not_a_cluster = url(single.port, 0).replace("redis:", "redis+cluster:");
    refusal(try_open(&at(not_a_cluster, "{rex}:")).await, "no node of a cluster");

    node.run::<()>(&format!("ACL SETUSER app on >pw {}", acl_in_manual("Cluster"))).await;
    use_every_kind_of_connection(open(&at(cluster.url("app:pw"), "{rex}:")).await).await;
}
