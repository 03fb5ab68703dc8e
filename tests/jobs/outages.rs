//! Jobs while Redis is away, or fails over.

use super::{Backend, LONG_LEASE, upstream};
use crate::harness::*;

#[test]
fn outage_suspends_an_attempt_and_costs_it_nothing() {
    let settings = format!("{LONG_LEASE}\njobs.attempts = 1");
    let mut app =
        Backend::redis().app(&settings, &format!("{GATE} db.set('attempt', job.attempt)"));
    app.enqueue();
    let server = app.serve();
    app.until_stored("arrived");
    // Nothing may be acknowledged between the save and the kill.
    app.redis().cli(&["shutdown", "save"]);
    app.redis().process.outcome();
    server.log_line("jobs wait for the database");
    assert_eq!(server.status()["jobs"], Value::Null);
    assert_eq!(server.get("/health").ok(), "ok");

    app.redis().restart();
    server.log_line("resuming a job");
    server.open_gate();
    app.until_done();
    assert_eq!([app.value("arrived"), app.value("attempt")], ["1", "1"]);
}

#[test]
fn wait_for_the_database_is_not_charged_to_the_attempt() {
    const TIMEOUT_MS: u128 = 4_000;
    let settings = format!(
        "{LONG_LEASE}\njobs.attempts = 1\njobs.timeout_ms = {TIMEOUT_MS}\ndb.outage_wait_ms = 60_000"
    );
    // One outage outlasts the deadline, and the other ends just before it.
    for outage_ms in [TIMEOUT_MS + 200, TIMEOUT_MS - 800] {
        let mut app = Backend::redis().app(&settings, GATE);
        app.enqueue();
        let server = app.serve();
        app.until_stored("arrived");
        let since = std::time::Instant::now();
        app.redis().cli(&["shutdown", "save"]);
        app.redis().process.outcome();
        until("the outage is long enough", || since.elapsed().as_millis() > outage_ms);
        app.redis().restart();
        until("the timeout would have passed", || since.elapsed().as_millis() > TIMEOUT_MS);
        server.open_gate();
        app.until_done();
        assert_eq!(app.value("arrived"), "1");
    }
}

#[test]
fn fetch_that_ends_during_an_outage_is_not_repeated() {
    let (upstream, settings) = upstream();
    let job = format!("db.set('answer', http.fetch('{}').body)", upstream.url("/held"));
    let mut app = Backend::redis().app(&format!("{LONG_LEASE}\n{settings}"), &job);
    app.enqueue();
    let server = app.serve();
    until("the fetch is under way", || upstream.project.stored("arrived").is_some());
    app.redis().stop();
    upstream.open_gate();
    until("the attempt is suspended", || server.count("/workers/0/in_flight") == 0);

    app.redis().restart();
    assert_eq!(app.until_stored("answer"), "done");
    assert_eq!(upstream.project.stored("arrived").unwrap(), "1");
}

#[test]
fn shutdown_does_not_wait_for_a_database_that_is_down() {
    let mut app =
        Backend::redis().app(&format!("{LONG_LEASE}\nserver.shutdown_grace_ms = 600_000"), GATE);
    app.enqueue();
    let mut server = app.serve();
    app.until_stored("arrived");
    app.redis().stop();
    server.stop().success();
}

/// Makes two replicas of `primary`, and a sentinel that watches it as the service `main`. Gives
/// them, and the URL of the service.
fn watch(primary: &Redis) -> ([Redis; 2], Process, Project, String) {
    let address = primary.address();
    let (host, port) = address.split_once(':').unwrap();
    primary.cli(&["config", "set", "repl-diskless-sync-delay", "0"]);
    let replicas = [(); 2].map(|()| {
        let replica = Redis::start();
        let own_address = replica.address();
        replica.cli(&["config", "set", "repl-diskless-sync-delay", "0"]);
        replica.cli(&[
            "config",
            "set",
            "replica-announce-ip",
            own_address.split(':').next().unwrap(),
        ]);
        replica.cli(&["replicaof", host, port]);
        until("the replica follows", || replica.cli(&["info"]).contains("master_link_status:up"));
        replica
    });

    let free = std::net::TcpListener::bind((host, 0)).unwrap().local_addr().unwrap();
    let config = format!(
        "bind {host}\nport {}\nsentinel monitor main {host} {port} 1\n\
         sentinel down-after-milliseconds main 3000\nsentinel failover-timeout main 5000\n",
        free.port()
    );
    let folder = Project::new(&[("sentinel.conf", &config)]);
    let mut start = command("redis-server");
    start.args(["sentinel.conf", "--sentinel"]).current_dir(folder.root());
    let sentinel = Process::spawn(&mut start).unwrap();
    until("the sentinel knows the replicas", || sentinel.stdout().matches("+slave ").count() >= 2);
    (replicas, sentinel, folder, format!("redis+sentinel://{free}/main"))
}

#[test]
fn jobs_and_schedules_follow_a_new_primary() {
    let primary = Redis::start();
    let (_replicas, _sentinel, _folder, url) = watch(&primary);
    let settings = format!(
        "db.backend = 'redis'\ndb.url = '{url}'\ndb.replicas = 1\ndb.outage_wait_ms = 60_000\n\
         {LONG_LEASE}\njobs.attempts = 1\n[[schedule]]\njob = 'tick'\ncron = '* * * * * *'"
    );
    let app = Backend::sqlite().app(&settings, &format!("{GATE} db.incr('ended')"));
    app.project.write("routes/_jobs/tick.rex", "db.set('tick', job.id)");
    let server = app.serve();
    for _ in 0..4 {
        server.get("/add").expect(200);
    }
    until("the jobs are at the gate", || app.value("arrived") == "4");

    primary.process.pid().signal(Signal::SIGKILL);
    server.get("/add").expect(200);
    let last_tick = app.value("tick");
    server.open_gate();
    until("every job has ended", || app.value("ended") == "5");
    until("the schedule ticks again", || app.value("tick") != last_tick);
    assert_eq!(app.value("arrived"), "5");
    assert_eq!(server.count("/jobs/failed"), 0);
}
