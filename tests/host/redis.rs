//! Redis as the shared backend, and life without it.

use crate::harness::*;

fn launch(url: &str) -> Launch {
    launch_with("", url)
}

fn launch_with(settings: &str, url: &str) -> Launch {
    let files = [
        ("routes/bump.rex", "db.incr('n')"),
        ("routes/read.rex", "db.get('n')"),
        ("routes/health.rex", "'ok'"),
    ];
    Project::patient(settings, &files).launch().flag("--db", url)
}

#[track_caller]
fn assert_only_the_database_is_out(server: &Server) {
    let response = server.get("/read");
    response.failure(503, "db_unavailable");
    assert!(response.header("retry-after").is_some());
    assert_eq!(server.get("/health").ok(), "ok");
}

#[test]
fn outage_fails_only_database_requests_and_ends_without_a_restart() {
    let mut redis = Redis::start();
    let server = launch(&redis.url()).start();
    let workers = server.workers();
    assert_eq!(server.get("/bump").ok(), "1");
    redis.stop();
    assert_only_the_database_is_out(&server);
    server.get("/bump").failure(503, "db_unavailable");
    redis.restart();
    server.until_serves("/read", "1");
    assert_eq!((server.get("/bump").ok(), server.workers()), ("2".to_owned(), workers));
}

#[test]
fn server_starts_while_redis_is_down() {
    let mut redis = Redis::start();
    redis.stop();
    let server = launch(&redis.url()).start();
    assert_only_the_database_is_out(&server);
    redis.restart();
    server.until_serves("/bump", "1");
}

#[test]
fn write_to_a_frozen_redis_times_out_and_is_not_made_twice() {
    let redis = Redis::start();
    // Another thread would have no connection yet, and so would never send the write.
    let server = launch_with("server.threads = 1", &redis.url()).start();
    assert_eq!(server.get("/bump").ok(), "1");
    redis.process.pid().signal(Signal::SIGSTOP);
    server.get("/bump").failure(503, "db_unavailable");
    assert_eq!(server.get("/health").ok(), "ok");
    redis.process.pid().signal(Signal::SIGCONT);
    until("Redis is used again", || server.get("/read").status == 200);
    assert!(["1", "2"].contains(&&*server.get("/read").ok()));
}

#[test]
fn dropped_idle_connections_fail_no_request() {
    let redis = Redis::start();
    let server = launch(&redis.url()).start();
    for count in ["1", "2", "3"] {
        assert_eq!(server.get("/bump").ok(), count);
        assert_ne!(redis.cli(&["client", "kill", "type", "normal"]), "0");
        assert_eq!(server.get("/read").ok(), count);
        redis.cli(&["client", "kill", "type", "normal"]);
    }
}

#[test]
fn two_supervisors_on_one_redis_act_as_one_site() {
    let redis = Redis::start();
    let servers = [(); 2].map(|()| launch(&redis.url()).start());
    let loads = servers.each_ref().map(|server| Load::start(server, 4, "/bump"));
    loads.iter().for_each(|load| load.advance(50));
    let total =
        loads.map(|load| load.finish_without_failures().len()).iter().sum::<usize>().to_string();
    assert_eq!(redis.cli(&["get", "rex:n"]), total);
    redis.cli(&["set", "rex:n", "from outside"]);
    assert_eq!(servers.map(|server| server.get("/read").ok()), ["from outside"; 2]);
}

#[test]
fn password_and_database_number_are_used_and_the_password_is_never_shown() {
    let mut redis = Redis::start();
    redis.cli(&["acl", "setuser", "site", "on", ">hunter2", "~*", "&*", "+@all"]);
    let url = |password| format!("redis://site:{password}@{}/3", redis.address());
    assert_lacks(&launch(&url("hunter3")).refusal(), "hunter3");

    let mut server = launch(&url("hunter2")).start();
    assert_eq!(server.get("/bump").ok(), "1");
    assert_eq!([redis.cli(&["-n", "3", "get", "rex:n"]), redis.cli(&["get", "rex:n"])], ["1", ""]);
    redis.stop();
    assert_only_the_database_is_out(&server);
    assert_lacks(&server.stop().stderr, "hunter2");
}
