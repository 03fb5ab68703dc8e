//! The door, in the real server. The engine's simulation has the tests that need figures.

use super::gated_project;
use crate::harness::{assert_contains, until};
use nix::sys::signal::Signal;

#[test]
fn a_request_that_cannot_finish_in_time_is_refused_before_it_does_anything() {
    let settings = "server.timeout_ms = 5000\nworkers.max_in_flight = 1";
    let server = gated_project(settings, &[]).launch().workers(1).start();
    server.workers()[0].signal(Signal::SIGSTOP);
    let _occupant = server.request("GET", "/health").begin();
    server.busy_workers();

    let refused = server.get("/held");
    let line = server.log_line(&refused.failure(503, "overloaded"));
    assert_contains(&line, "routes/held.rex: it waited too long");
    assert!(refused.header("retry-after").is_some());
    assert_eq!([server.count("/queued"), server.count("/refused")], [0, 1]);
    assert_eq!(server.project.stored("arrived"), None);
}

#[test]
fn a_small_route_passes_one_that_has_filled_the_workers_and_the_queue() {
    let settings = "workers.max_in_flight = 2\nworkers.max_queue = 3";
    let server = gated_project(settings, &[]).launch().workers(1).start();
    let mut requests = server.hold(2, "/held");
    requests.extend((0..3).map(|_| server.request("GET", "/held").begin()));
    until("the queue is full", || server.count("/queued") == 3);

    assert_eq!(server.get("/health").ok(), "ok");
    server.get("/held").failure(503, "overloaded");
    assert_eq!(server.release(requests), ["done"; 5]);
}

#[test]
fn requests_that_only_compute_wait_at_the_door_while_the_worker_has_places() {
    let settings = "server.gas_limit = 0\nworkers.max_in_flight = 100_000";
    let files = [("routes/spin.rex", "while true do end")];
    let server = gated_project(settings, &files).launch().workers(1).start();
    let mut spinning = Vec::new();
    until("one has to wait", || {
        spinning.push(server.request("GET", "/spin").begin());
        server.count("/queued") > 0
    });
    assert_eq!(server.get("/health").ok(), "ok");
}
