//! Workers and the supervisor as processes: how they look, start and end.

use super::gated_project;
use crate::harness::*;
use std::time::{Duration, Instant};

#[test]
fn workers_are_named_confined_children_with_nothing_inherited() {
    let server = gated_project("", &[]).launch().workers(3).env("REX_SECRET_KEY", "hush").start();
    let (mut workers, mut children) = (server.workers(), server.pid().children());
    workers.sort();
    children.sort();
    assert_eq!((workers.len(), &workers), (3, &children));
    for worker in workers {
        assert_eq!(worker.proc_file("comm"), "rex-worker\n");
        assert!(worker.proc_file("cmdline").starts_with("rex-worker\0"));
        assert_eq!(worker.proc_file("environ"), "");
        assert_eq!(
            ["Seccomp", "NoNewPrivs", "Threads"].map(|it| worker.status(it).unwrap()),
            ["2", "1", "1"]
        );
    }
    assert_contains(&server.log_line("seccomp=on"), "landlock=");
}

#[test]
fn workers_wake_without_taking_the_supervisors_core() {
    let server = gated_project("", &[]).launch().workers(1).start();
    // The 41st field, of which the first two end with the name.
    let policy = |pid: Pid| {
        let stat = pid.proc_file("stat");
        stat.rsplit_once(')').unwrap().1.split_whitespace().nth(38).unwrap().parse().unwrap()
    };
    let expected = match policy(server.pid()) {
        libc::SCHED_OTHER => libc::SCHED_BATCH,
        chosen => chosen,
    };
    assert_eq!(policy(server.workers()[0]), expected);
}

#[test]
fn kills_and_reloads_leave_no_zombie_and_leak_no_descriptor() {
    // The trace of a slow request would open the database.
    let server = gated_project("trace.keep = 0", &[]).launch().workers(3).start();
    let descriptors = server.pid().descriptors();
    for _ in 0..10 {
        server.kill(&server.workers());
        assert_eq!(server.get("/health").ok(), "ok");
        server.reload().expect(200);
    }
    until("only the workers are left", || server.pid().children().len() == 3);
    until("the descriptors are closed", || server.pid().descriptors() <= descriptors);
}

#[test]
fn crashed_worker_restarts_from_memory_not_from_disk() {
    let server = gated_project("", &[]).serve();
    server.project.save("routes/health.rex", "when");
    server.log_line("health.rex:1");
    server.kill(&server.workers());
    assert_eq!(server.get("/health").ok(), "ok");
}

#[test]
fn workers_restart_from_the_running_binary_after_an_upgrade_on_disk() {
    let project = gated_project("", &[]);
    std::fs::copy(BINARY, project.path("server")).unwrap();
    let server = project.launch().program([project.path("server")]).start();
    project.save("server", "not a program");
    server.kill(&server.workers());
    assert_eq!(server.get("/health").ok(), "ok");
}

#[test]
fn workers_that_cannot_start_back_off_and_then_recover() {
    let server = gated_project("", &[]).launch().workers(1).start();
    let (mut public, mut admin) =
        (server.connect(), Connection::open(server.admin_address()).unwrap());
    let (health, healthz) = (server.request("GET", "/health"), server.admin("GET", "/healthz"));
    public.exchange(&health).unwrap().expect(200);
    admin.exchange(&healthz).unwrap().expect(200);

    let (worker, began) = (server.workers()[0], Instant::now());
    server.pid().limit_descriptors(3);
    worker.signal(Signal::SIGKILL);
    until("eight starts have failed", || server.log().matches("backing off").count() >= 8);
    assert!(began.elapsed() > Duration::from_millis(500), "the pauses did not grow");
    admin.exchange(&healthz).unwrap().expect(503);

    server.pid().limit_descriptors(1024);
    assert_eq!(public.exchange(&health).unwrap().ok(), "ok");
    admin.exchange(&healthz).unwrap().expect(200);
}

fn until_draining(server: &Server) {
    until("the server drains", || server.admin("GET", "/healthz").send().status == 503);
}

#[test]
fn stop_signal_finishes_the_requests_under_way_and_exits_0() {
    for signal in [Signal::SIGTERM, Signal::SIGINT] {
        let mut server = gated_project("", &[]).serve();
        let (held, workers) = (server.hold(4, "/held"), server.workers());
        // As Ctrl-C does, and a service manager that signals every process.
        workers.iter().chain([&server.pid()]).for_each(|process| process.signal(signal));
        until_draining(&server);
        assert_eq!(server.count("/restarts/crash"), 0);
        assert_eq!(server.release(held), ["done"; 4]);
        server.process.outcome().success();
        assert!(!workers.iter().any(|worker| worker.is_running()));
    }
}

#[test]
fn worker_killed_during_the_drain_fails_no_request() {
    let mut server = gated_project("", &[]).launch().workers(1).start();
    let held = server.hold(2, "/held");
    server.pid().signal(Signal::SIGTERM);
    until_draining(&server);
    server.kill(&server.busy_workers());
    assert_eq!(server.release(held), ["done"; 2]);
    server.process.outcome().success();
}

const ENDLESS_GRACE: &str =
    "server.shutdown_grace_ms = 600_000\nserver.header_timeout_ms = 600_000";

#[test]
fn idle_connections_close_while_a_request_is_still_under_way() {
    let server = gated_project(ENDLESS_GRACE, &[]).serve();
    let [silent, mut half_a_head, mut used] = [(); 3].map(|()| server.connect());
    half_a_head.write("GET /hea");
    used.exchange(&server.request("GET", "/health")).unwrap().expect(200);
    let held = server.hold(1, "/held");
    server.pid().signal(Signal::SIGTERM);
    for mut connection in [silent, half_a_head, used] {
        connection.until_closed();
    }
    assert_eq!(server.release(held), ["done"]);
}

#[test]
fn second_signal_ends_the_drain() {
    let mut server = gated_project(ENDLESS_GRACE, &[]).serve();
    let (mut held, workers) = (server.hold(1, "/held"), server.workers());
    server.pid().signal(Signal::SIGTERM);
    until_draining(&server);
    assert_contains(&server.stop().stderr, "second signal");
    assert!(held[0].response().is_err());
    until("the workers are gone", || !workers.iter().any(|worker| worker.is_running()));
}

#[test]
fn grace_running_out_ends_the_drain() {
    let mut server = gated_project("server.shutdown_grace_ms = 200", &[]).serve();
    let mut held = server.hold(1, "/held");
    assert_contains(&server.stop().stderr, "shutdown_grace_ms");
    assert!(held[0].response().is_err());
}

#[test]
fn frozen_idle_worker_does_not_hold_up_the_exit() {
    let mut server = gated_project("", &[]).serve();
    let frozen = server.workers()[0];
    frozen.signal(Signal::SIGSTOP);
    server.stop().success();
    until("the worker is gone", || !frozen.is_running());
}

#[test]
fn handler_whose_client_has_left_is_finished_before_the_exit() {
    let mut server = gated_project("", &[]).serve();
    drop(server.hold(1, "/held"));
    server.pid().signal(Signal::SIGTERM);
    until_draining(&server);
    server.open_gate();
    server.process.outcome().success();
    assert_eq!(server.project.stored("finished").unwrap(), "1");
}
