//! What a socket outlives, and what ends it.

use super::client::*;
use crate::harness::*;

/// Its message script counts in the state and in the database, and waits at the gate in between.
fn counting_project() -> Project {
    let project = echo_project("");
    project.write("routes/index.rex", "res.websocket('echo', {state: {n: 0}})");
    let script = format!(
        "event.state.n += 1 total = db.incr('total') ws.send('begun') {GATE}
        ws.send([event.data, event.state.n, total])"
    );
    project.write("routes/_sockets/echo.rex", script);
    project
}

fn kill_workers_during_a_message(server: &Server) -> Client {
    let mut client = Client::connect(server, "/");
    client.send("first");
    client.send("second");
    assert_eq!(client.receive(), Frame::text("begun"));
    server.kill(&server.workers());
    server.open_gate();
    client
}

#[test]
fn message_whose_worker_is_killed_has_each_effect_once_and_the_next_follows() {
    let server = counting_project().serve();
    let mut client = kill_workers_during_a_message(&server);
    assert_eq!(client.receive_json(), json!(["first", 1, 1]));
    assert_eq!(client.receive(), Frame::text("begun"));
    assert_eq!(client.receive_json(), json!(["second", 2, 2]));
}

#[test]
fn without_replay_that_kill_closes_the_socket() {
    let server = counting_project().launch().env("REX_FAULT_NO_REPLAY", "1").start();
    kill_workers_during_a_message(&server).expect_close(1011);
}

#[test]
fn idle_socket_holds_no_worker_and_its_next_message_runs_the_new_code() {
    let server = counting_project().serve();
    server.open_gate();
    let mut client = Client::connect(&server, "/");
    client.send("old");
    assert_eq!(client.receive(), Frame::text("begun"));
    client.receive();
    let old_workers = server.workers();

    server.project.save("routes/_sockets/echo.rex", "ws.send(`new ${event.state.n}`)");
    server.reload().expect(200);
    until("the old workers are gone", || old_workers.iter().all(|worker| !worker.is_running()));
    client.send("");
    assert_eq!(client.receive(), Frame::text("new 1"));

    std::fs::remove_file(server.project.path("routes/_sockets/echo.rex")).unwrap();
    server.project.save("routes/index.rex", "1");
    server.reload().expect(200);
    client.send("");
    client.expect_close(1011);
}

#[test]
fn shutdown_finishes_the_running_message_closes_with_1001_and_runs_the_close_script() {
    let mut server = counting_project().serve();
    let [mut busy, idle] = [(); 2].map(|()| Client::connect(&server, "/"));
    busy.send("last");
    assert_eq!(busy.receive(), Frame::text("begun"));
    server.pid().signal(Signal::SIGTERM);
    idle.expect_close(1001);
    server.open_gate();
    assert_eq!(busy.receive_json(), json!(["last", 1, 1]));
    busy.expect_close(1001);
    server.process.outcome().success();
    assert_eq!(server.project.stored("closed").as_deref(), Some("1001"));
}

#[test]
fn socket_that_reads_nothing_does_not_hold_up_shutdown() {
    let settings = "server.shutdown_grace_ms = 600_000\nserver.write_timeout_ms = 600_000";
    let mut server = echo_project(settings).serve();
    let _stuck = Client::connect(&server, "/");
    until("it is too far behind", || {
        server.post("/tell", "x".repeat(512 << 10)).expect(200);
        server.get("/closed").text() == "1013"
    });
    server.stop().success();
}

#[test]
fn event_reaches_the_sockets_of_every_supervisor_on_one_redis_and_its_loss_closes_them() {
    let mut redis = Redis::start();
    let servers = [(); 2].map(|()| echo_project("").launch().flag("--db", redis.url()).start());
    let mut clients = servers.each_ref().map(|server| Client::connect(server, "/"));
    servers[0].post("/tell", "to all").expect(200);
    for client in &mut clients {
        assert_eq!(client.receive(), Frame::text("to all"));
    }
    redis.stop();
    for client in clients {
        client.expect_close(1012);
    }
}

#[test]
fn five_thousand_idle_sockets_cost_under_30_mb() {
    allow_open_files(6000);
    let server = echo_project("").launch().switch("--quiet").start();
    let before = server.pid().peak_memory_mb();
    let mut clients: Vec<_> = (0..5000).map(|_| Client::connect(&server, "/")).collect();
    server.post("/tell", "to all").expect(200);
    assert!(clients.iter_mut().all(|client| client.receive() == Frame::text("to all")));
    let cost = server.pid().peak_memory_mb() - before;
    assert!(cost < 30, "{cost} MB");
}
