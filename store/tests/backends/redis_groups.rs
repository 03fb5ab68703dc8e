//! Real Redis processes that work together: replicas, a sentinel, a cluster.

use crate::calls::until;
use crate::redis_server::{PASSWORD, RedisServer};

pub(crate) const SENTINEL_PASSWORD: &str = PASSWORD;
const REPLICATION: [&str; 4] = ["--masterauth", PASSWORD, "--repl-diskless-sync-delay", "0"];

pub(crate) async fn replica_of(primary: &RedisServer) -> RedisServer {
    let replica = RedisServer::with_options(&REPLICATION).await;
    primary.run::<()>("CONFIG SET repl-diskless-sync-delay 0").await;
    replica.run::<()>(&format!("REPLICAOF 127.0.0.1 {}", primary.port)).await;
    replica.until_says("INFO replication", "master_link_status:up").await;
    replica
}

async fn replication_offset(server: &RedisServer) -> u64 {
    let info: String = server.run("INFO replication").await;
    info.lines().find_map(|line| line.strip_prefix("master_repl_offset:")).unwrap().parse().unwrap()
}

/// A primary, two replicas and a sentinel, for the service `main`.
pub(crate) struct Watched {
    pub(crate) primary: RedisServer,
    pub(crate) replicas: [RedisServer; 2],
    pub(crate) sentinel: RedisServer,
}

impl Watched {
    pub(crate) async fn new(primary_options: &[&str], down_after_ms: u32) -> Self {
        let primary = RedisServer::with_options(&[&REPLICATION, primary_options].concat()).await;
        let replicas = [replica_of(&primary).await, replica_of(&primary).await];
        let config = format!(
            "sentinel monitor main 127.0.0.1 {} 1\nsentinel auth-pass main {PASSWORD}\n\
             sentinel down-after-milliseconds main {down_after_ms}\n\
             sentinel failover-timeout main 10000\n",
            primary.port
        );
        let sentinel = RedisServer::with_config(&config, &["--sentinel"], 0).await;
        until("the sentinel to know the replicas", async || {
            sentinel.says("SENTINEL REPLICAS main").await.matches("\"ok\"").count() == 2
        })
        .await;
        let group = Self { primary, replicas, sentinel };
        // A new replica reports its link as up for as much as a second before it is sent any write.
        group.primary.run::<()>("SET replicated 1").await;
        group.replicas_caught_up().await;
        group
    }

    /// Waits until both replicas have all that the primary had been sent.
    pub(crate) async fn replicas_caught_up(&self) {
        let goal = replication_offset(&self.primary).await;
        for replica in &self.replicas {
            until("a replica to catch up", async || replication_offset(replica).await >= goal)
                .await;
        }
    }

    /// The first sentinel in it is dead.
    pub(crate) fn url(&self, login: &str) -> String {
        format!("redis+sentinel://{login}@127.0.0.1:1,127.0.0.1:{}/main/2", self.sentinel.port)
    }

    /// Waits until the sentinel names one of the replicas.
    pub(crate) async fn promoted(&self) -> &RedisServer {
        let mut named = None;
        until("the failover", async || {
            let (_, port): (String, u16) =
                self.sentinel.run("SENTINEL GET-MASTER-ADDR-BY-NAME main").await;
            named = self.replicas.iter().find(|replica| replica.port == port);
            named.is_some()
        })
        .await;
        named.unwrap()
    }
}

/// A cluster whose first node has every slot but the few that make the other primaries count.
pub(crate) struct Cluster {
    pub(crate) nodes: Vec<RedisServer>,
}

impl Cluster {
    /// The replicas are the first node's, and come last.
    pub(crate) async fn new(primaries: usize, replicas: usize, node_timeout_ms: u32) -> Self {
        let mut nodes = Vec::new();
        for _ in 0..primaries + replicas {
            let config = format!(
                "cluster-enabled yes\ncluster-node-timeout {node_timeout_ms}\n\
                 cluster-port ANY_PORT\ncluster-replica-validity-factor 0\n"
            );
            nodes.push(RedisServer::with_config(&config, &REPLICATION, 0).await);
        }
        nodes[0].run::<()>(&format!("CLUSTER ADDSLOTSRANGE {primaries} 16383 0 0")).await;
        for (index, node) in nodes.iter().enumerate() {
            node.run::<()>(&format!("CLUSTER SET-CONFIG-EPOCH {}", index + 1)).await;
        }
        for (index, node) in nodes.iter().enumerate().skip(1) {
            if index < primaries {
                node.run::<()>(&format!("CLUSTER ADDSLOTS {index}")).await;
            }
            let (_, bus_port): (String, u16) = nodes[0].run("CONFIG GET cluster-port").await;
            let port = nodes[0].port;
            node.run::<()>(&format!("CLUSTER MEET 127.0.0.1 {port} {bus_port}")).await;
        }
        let first: String = nodes[0].run("CLUSTER MYID").await;
        for replica in &nodes[primaries..] {
            replica.until_says("CLUSTER NODES", &first).await;
            replica.run::<()>(&format!("CLUSTER REPLICATE {first}")).await;
        }
        for (index, node) in nodes.iter().enumerate() {
            node.until_says("CLUSTER INFO", "cluster_state:ok").await;
            if index >= primaries {
                node.until_says("INFO replication", "master_link_status:up").await;
            }
            let known = async || node.says("CLUSTER NODES").await.matches("slave").count();
            until("the replicas to be known", async || known().await == replicas).await;
        }
        Self { nodes }
    }

    /// It names only the first node.
    pub(crate) fn url(&self, login: &str) -> String {
        format!("redis+cluster://{login}@127.0.0.1:{}", self.nodes[0].port)
    }

    /// Begins to move the slot of `key` from the first node to the second, and moves just that key.
    pub(crate) async fn begin_move(&self, key: &str) -> u16 {
        let [source, target] = [&self.nodes[0], &self.nodes[1]];
        let slot = source.run(&format!("CLUSTER KEYSLOT {key}")).await;
        let source_id: String = source.run("CLUSTER MYID").await;
        let target_id: String = target.run("CLUSTER MYID").await;
        target.run::<()>(&format!("CLUSTER SETSLOT {slot} IMPORTING {source_id}")).await;
        source.run::<()>(&format!("CLUSTER SETSLOT {slot} MIGRATING {target_id}")).await;
        self.migrate(key).await;
        slot
    }

    pub(crate) async fn finish_move(&self, slot: u16) {
        let [source, target] = [&self.nodes[0], &self.nodes[1]];
        for key in source.run::<Vec<String>>(&format!("CLUSTER GETKEYSINSLOT {slot} 1000")).await {
            self.migrate(&key).await;
        }
        let target_id: String = target.run("CLUSTER MYID").await;
        for node in [target, source] {
            node.run::<()>(&format!("CLUSTER SETSLOT {slot} NODE {target_id}")).await;
        }
    }

    async fn migrate(&self, key: &str) {
        let port = self.nodes[1].port;
        self.nodes[0]
            .run::<()>(&format!("MIGRATE 127.0.0.1 {port} {key} 0 30000 AUTH {PASSWORD}"))
            .await;
    }
}
