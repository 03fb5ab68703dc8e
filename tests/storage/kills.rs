//! Transactions are whole or absent, and happen once, whatever is killed.

use crate::harness::*;
use std::collections::BTreeSet;

/// Request number N moves money between two of four accounts, and leaves a record of itself.
const MOVE: &str = r#"
    n = number.parse(query.n)
    from = `account:${n % 4}`
    db.begin()
    balance = number.parse(db.get(from)) or 0
    db.set(from, balance - 7)
    db.incr(`account:${(n + 1) % 4}`, 7)
    db.set(`moved:${params.client}:${n}`, 1)
    db.incr("count")"#;

const TOTAL: &str = r#"
    db.begin()
    total = 0
    for n in 0..3 do total += number.parse(db.get(`account:${n}`)) or 0 end
    total"#;

const RECORDS: &str = r#"[number.parse(db.get("count")), [row.key for row in db.list("moved:")]]"#;

fn bank() -> Project {
    let files = [
        ("routes/move/[client].rex", MOVE),
        ("routes/total.rex", TOTAL),
        ("routes/records.rex", RECORDS),
    ];
    Project::patient("server.gas_limit = 100_000_000", &files)
}

/// Once the load has ended: asserts that no transfer is half done, and gives their records.
fn audit(server: &Server) -> BTreeSet<String> {
    let records = server.get("/records").expect(200).json();
    let (count, moved): (usize, BTreeSet<String>) = serde_json::from_value(records).unwrap();
    assert_eq!((server.get("/total").ok(), count), ("0".to_owned(), moved.len()));
    moved
}

fn transfers_survive_worker_kills(database: &str, supervisors: usize) {
    let project = bank();
    let servers: Vec<Server> =
        (0..supervisors).map(|_| project.launch().flag("--db", database).start()).collect();
    let start = |(index, server)| Load::start(server, 4, &format!("/move/{index}"));
    let loads: Vec<Load> = servers.iter().enumerate().map(start).collect();
    for round in 0..4 {
        let (server, load) = (&servers[round % supervisors], &loads[round % supervisors]);
        load.advance(10);
        let victim = until_some("a worker is ready", || server.workers().pop());
        server.kill(&[victim]);
        assert_eq!(server.get("/total").ok(), "0");
    }
    let sums = loads.into_iter().flat_map(Load::finish_without_failures);
    let mut sums: Vec<usize> = sums.map(|(_, response)| response.text().parse().unwrap()).collect();
    sums.sort();
    assert_eq!(sums, Vec::from_iter(1..=audit(&servers[0]).len()));
}

#[test]
fn transfers_in_memory_survive_worker_kills() {
    transfers_survive_worker_kills("memory", 1);
}

#[test]
fn transfers_of_two_supervisors_on_sqlite_survive_worker_kills() {
    transfers_survive_worker_kills("data.db", 2);
}

#[test]
fn transfers_of_two_supervisors_on_redis_survive_worker_kills() {
    let redis = Redis::start();
    transfers_survive_worker_kills(&redis.url(), 2);
}

fn transfers_are_whole_after_supervisor_kills(database: &str) {
    let project = bank();
    let start = || project.launch().flag("--db", database).start();
    let survivor = start();
    let steady = Load::start(&survivor, 2, "/move/steady");
    let mut acknowledged = BTreeSet::new();
    for round in 0..3 {
        let victim = start();
        let load = Load::start(&victim, 6, &format!("/move/{round}"));
        load.advance(20);
        victim.pid().signal(Signal::SIGKILL);
        for (n, response) in load.finish() {
            if let Some(response) = response {
                response.expect(200);
                acknowledged.insert(format!("moved:{round}:{n}"));
            }
        }
        assert_eq!(survivor.get("/total").ok(), "0");
    }
    steady.advance(5);
    steady.finish_without_failures();
    assert!(audit(&survivor).is_superset(&acknowledged));
}

#[test]
fn transfers_on_sqlite_are_whole_after_supervisor_kills() {
    transfers_are_whole_after_supervisor_kills("data.db");
}

#[test]
fn transfers_on_redis_are_whole_after_supervisor_kills() {
    let redis = Redis::start();
    transfers_are_whole_after_supervisor_kills(&redis.url());
}

#[test]
fn transfers_of_two_supervisors_on_postgres_survive_worker_kills() {
    let postgres = Postgres::start();
    transfers_survive_worker_kills(&postgres.url(), 2);
}

#[test]
fn transfers_on_postgres_are_whole_after_supervisor_kills() {
    let postgres = Postgres::start();
    transfers_are_whole_after_supervisor_kills(&postgres.url());
}
