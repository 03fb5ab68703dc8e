//! The settings for Redis, as a server applies them.

use crate::harness::*;

const BUMP: [(&str, &str); 1] = [("routes/bump.rex", "db.incr('n')")];

#[test]
fn request_waits_for_redis_as_long_as_the_config_says() {
    let mut redis = Redis::start();
    let project = Project::patient("db.outage_wait_ms = 60_000\nserver.threads = 1", &BUMP);
    let server = project.launch().flag("--db", redis.url()).start();
    assert_eq!(server.get("/bump").ok(), "1");
    redis.stop();
    let mut waiting = server.request("GET", "/bump").begin();
    until("the request runs", || !server.busy_workers().is_empty());
    redis.restart();
    assert_eq!(waiting.response().unwrap().ok(), "2");
}

#[test]
fn deadline_that_ends_the_wait_for_redis_gives_503_and_any_other_504() {
    let mut redis = Redis::start();
    let files = [
        BUMP[0],
        ("routes/read.rex", "db.get('n')"),
        ("routes/commit.rex", "db.begin() db.set('n', 1)"),
        ("routes/static/_middleware.rex", "db.begin() db.set('n', 1)"),
        ("routes/static/a.txt", "a"),
        ("routes/rewrite.rex", "db.begin() db.set('n', 1) res.rewrite('/b.txt')"),
        ("routes/b.txt", "b"),
        ("routes/sleep.rex", "time.sleep(60000)"),
    ];
    let project = Project::patient("db.outage_wait_ms = 60_000\nserver.timeout_ms = 2000", &files);
    let server = project.launch().flag("--db", redis.url()).start();
    redis.stop();
    let [mut sleeping, waiting @ ..] =
        ["/sleep", "/bump", "/read", "/commit", "/static/a.txt", "/rewrite"]
            .map(|path| server.request("GET", path).begin());
    for mut request in waiting {
        let id = request.response().unwrap().failure(503, "db_unavailable");
        assert_contains(&server.log_line(&id), &redis.address());
    }
    sleeping.response().unwrap().failure(504, "timeout");
}

#[test]
fn write_that_too_few_replicas_have_gets_503() {
    let redis = Redis::start();
    let project = Project::patient("db.replicas = 1", &BUMP);
    let server = project.launch().flag("--db", redis.url()).start();
    let id = server.get("/bump").failure(503, "db_unavailable");
    assert_contains(&server.log_line(&id), "0 replicas have the write");
}

#[test]
fn redis_that_evicts_stops_start_up_but_not_an_export() {
    let (redis, project) = (Redis::start(), Project::new(&[("routes/a.rex", "1")]));
    redis.cli(&["config", "set", "maxmemory-policy", "allkeys-lru", "maxmemory", "1gb"]);
    assert_contains(&project.rex(&["--db", &redis.url(), "--port", "0"]).failure(1), "allkeys-lru");
    project.rex(&["db", "--db", &redis.url(), "export"]).success();
    project.write("rex-serve.toml", "db.allow_eviction = true");
    project.launch().flag("--db", redis.url()).start().get("/a").expect(200);
}

#[test]
fn subscribers_are_closed_when_the_subscription_breaks_and_can_come_back() {
    let redis = Redis::start();
    let files = [
        ("routes/listen.rex", "res.subscribe('room')"),
        ("routes/say.rex", "events.publish('room', 'hi')"),
    ];
    let server = Project::patient("", &files).launch().flag("--db", redis.url()).start();
    let listen = || {
        let mut connection = server.request("GET", "/listen").begin();
        connection.head().unwrap().expect(200);
        connection
    };
    let mut first = listen();
    assert_eq!(redis.cli(&["client", "kill", "type", "pubsub"]), "1");
    until("the stream ends", || first.chunk().unwrap().is_none());
    server.log_line("the subscription for events broke");

    let mut second = listen();
    server.get("/say").expect(200);
    second.chunks_until("data: hi");
}
