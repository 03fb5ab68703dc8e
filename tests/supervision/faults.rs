//! Workers that crash, hang or lie. `fault.*` exists only in test builds.

use super::{Start, gated_project};
use crate::harness::*;

needs_replay!(
    request_that_crashes_workers_spares_its_neighbours,
    worker_that_sends_garbage_is_replaced,
    worker_that_sends_an_oversized_frame_is_replaced,
    worker_that_sends_an_unknown_request_id_is_replaced,
    worker_that_sends_a_forbidden_header_is_replaced,
);

/// Runs `fault` on the one worker that four other requests are on.
fn poison_among_neighbours(start: Start, fault: &str) {
    let poison = format!("db.incr('poisoned') db.commit() {fault} 'survived'");
    let server = start(gated_project("", &[("routes/poison.rex", &poison)]).launch().workers(1));
    let (neighbours, first) = (server.hold(4, "/held"), server.workers()[0]);
    server.get("/poison").failure(502, "worker_crashed");
    assert_eq!(server.release(neighbours), ["done"; 4]);

    assert!(server.count("/replays") >= 4);
    assert!((1..=3).contains(&server.count("/restarts/crash")), "{}", server.status());
    let counts = ["poisoned", "arrived", "finished"].map(|key| server.project.stored(key).unwrap());
    assert_eq!(counts, ["1", "4", "4"]);
    assert_contains(&server.log_line(&format!("pid={} cause=crash", first.0)), "poison.rex");
    assert_eq!(server.get("/health").ok(), "ok");
}

fn request_that_crashes_workers_spares_its_neighbours(start: Start) {
    poison_among_neighbours(start, "fault.crash()");
}

fn worker_that_sends_garbage_is_replaced(start: Start) {
    poison_among_neighbours(start, "fault.garbage()");
}

fn worker_that_sends_an_oversized_frame_is_replaced(start: Start) {
    poison_among_neighbours(start, "fault.oversize()");
}

fn worker_that_sends_an_unknown_request_id_is_replaced(start: Start) {
    poison_among_neighbours(start, "fault.foreign-id(1000)");
}

fn worker_that_sends_a_forbidden_header_is_replaced(start: Start) {
    poison_among_neighbours(start, "fault.bad-header()");
}

#[test]
fn worker_cannot_answer_for_a_request_on_another_worker() {
    // An id is a run's number and its slot, 32 bits each. The held request is one less in both.
    let forger = format!("fault.foreign-id({})", -(1i64 << 32) - 1);
    let server =
        gated_project("workers.max_in_flight = 1", &[("routes/forge.rex", &forger)]).serve();
    let (held, honest) = (server.hold(1, "/held"), server.busy_workers());
    server.get("/forge").failure(502, "worker_crashed");
    server.log_line("a request id that it was not given");
    assert_eq!(server.busy_workers(), honest);
    assert_eq!(server.release(held), ["done"]);
}

#[test]
fn poison_requests_under_load_cost_at_most_three_workers_each() {
    let files =
        [("routes/poison.rex", "fault.crash()"), ("routes/work.rex", "time.sleep(5) db.incr('n')")];
    let server = Project::patient("", &files).launch().workers(1).start();
    let load = Load::start(&server, 8, "/work");
    for _ in 0..5 {
        load.advance(8);
        server.get("/poison").failure(502, "worker_crashed");
    }
    let answers = load.finish_without_failures();
    assert_eq!(server.project.stored("n"), Some(answers.len().to_string()));
    assert!(server.count("/restarts/crash") <= 15, "{}", server.status());
}

#[test]
fn request_that_hangs_workers_is_a_502_and_spares_its_neighbours() {
    let project = gated_project("workers.stall_ms = 1000", &[("routes/hang.rex", "fault.hang()")]);
    let server = project.launch().workers(1).start();
    let neighbours = server.hold(2, "/held");
    server.get("/hang").failure(502, "worker_crashed");
    assert_eq!(server.release(neighbours), ["done"; 2]);
    assert_contains(&server.log_line("cause=stall"), "hang.rex");
}

#[test]
fn worker_that_does_not_yield_at_the_deadline_is_killed() {
    let settings = "server.timeout_ms = 500\nworkers.stall_ms = 1500";
    let server =
        gated_project(settings, &[("routes/hang.rex", "fault.hang()")]).launch().workers(1).start();
    let stuck = server.workers()[0];
    server.get("/hang").failure(504, "timeout");
    until("the worker is killed", || !stuck.is_running());
    server.until_serves("/health", "ok");
}

#[test]
fn panic_is_a_500_and_its_worker_drains() {
    let server =
        gated_project("", &[("routes/panic.rex", "fault.panic()")]).launch().workers(1).start();
    let (neighbours, first) = (server.hold(2, "/held"), server.workers()[0]);
    server.get("/panic").failure(500, "script_error");
    assert_eq!(server.release(neighbours), ["done"; 2]);
    until("the worker has left", || !first.is_running());
    assert_eq!(server.count("/replays"), 0);
}

#[test]
fn many_poison_requests_at_once_spare_their_neighbours() {
    let server =
        gated_project("", &[("routes/poison.rex", "time.sleep(20) fault.crash()")]).serve();
    let neighbours = server.hold(8, "/held");
    let poisons = [(); 12].map(|()| server.request("GET", "/poison").begin());
    for mut poison in poisons {
        poison.response().unwrap().failure(502, "worker_crashed");
    }
    assert_eq!(server.release(neighbours), ["done"; 8]);
    assert!(server.count("/restarts/crash") <= 36, "{}", server.status());
    until("the spare workers have left", || server.pid().children().len() == 2);
}

#[test]
fn faults_are_in_test_builds_only() {
    let worker_features = |edges| {
        let mut tree = command(env!("CARGO"));
        tree.args([
            "tree",
            "--offline",
            "--package=rex-supervisor",
            "--format",
            "{p} [{f}]",
            "--edges",
            edges,
        ]);
        run(tree.current_dir(env!("CARGO_MANIFEST_DIR")), "").success()
    };
    assert_contains(&worker_features("normal,dev"), "faults");
    assert_lacks(&worker_features("normal"), "faults");
}

#[test]
fn panic_in_a_workers_task_costs_that_worker_and_no_request() {
    let project = Project::patient("", &[("routes/index.rex", "db.incr('n')")]);
    let server = project.launch().workers(1).env("REX_FAULT_PANIC_IN_LINK", "1").start();
    assert_eq!(server.get("/").ok(), "1");
    assert_contains(&server.log_line("its task panicked"), "script=none");
    assert_eq!([server.count("/replays"), server.count("/restarts/crash")], [1, 1]);
}

#[test]
fn deadlines_hold_after_a_panic_in_the_clock() {
    let project = gated_project("server.timeout_ms = 200", &[]);
    let server = project.launch().env("REX_FAULT_PANIC_IN_CLOCK", "1").start();
    server.get("/held").failure(504, "timeout");
    server.log_line("the pool's clock panicked");
}
