//! Gas, memory, time and queue limits, and what each does to the worker.

use super::gated_project;
use crate::harness::*;

const ENDLESS: &str = "while true do end";

/// The worker is replaced first, and leaves once its other requests are done, with no replay.
fn overrun_retires_its_worker(settings: &str, script: &str, error: &str, cause: &str) {
    let server = gated_project(settings, &[("routes/hog.rex", script)]).launch().workers(1).start();
    let (neighbours, first) = (server.hold(3, "/held"), server.workers()[0]);
    let id = server.get("/hog").failure(500, error);
    assert_contains(&server.log_line(&id), "hog.rex:1:");
    until("the replacement is ready", || {
        let ready = server.workers();
        assert!(!ready.is_empty(), "the worker stopped serving before it was replaced");
        !ready.contains(&first)
    });
    assert!(first.is_running());
    assert_eq!(server.release(neighbours), ["done"; 3]);
    until("the worker has left", || !first.is_running());
    assert_eq!([server.count(&format!("/restarts/{cause}")), server.count("/replays")], [1, 0]);
    assert_contains(&server.log_line(&format!("pid={} cause={cause}", first.0)), "hog.rex");
}

#[test]
fn running_out_of_gas_is_a_500_and_retires_the_worker() {
    overrun_retires_its_worker("", ENDLESS, "gas_exhausted", "gas");
}

#[test]
fn running_out_of_memory_is_a_500_and_retires_the_worker() {
    let settings = "server.gas_limit = 0\nserver.memory_limit_mb = 8";
    overrun_retires_its_worker(
        settings,
        "s = 'x' while true do s += s end",
        "memory_exhausted",
        "memory",
    );
}

#[test]
fn computing_at_the_deadline_is_a_504_and_retires_the_worker() {
    let project = gated_project("server.gas_limit = 0", &[("routes/spin.rex", ENDLESS)]);
    let server = project.launch().workers(1).start();
    let (neighbours, first) = (server.hold(3, "/held"), server.workers()[0]);
    // The neighbours keep their long deadline. The body limit shows when the short one is live.
    let settings = project.read("rex-serve.toml").replacen("120_000", "1000", 1);
    project.save("rex-serve.toml", settings + "\nserver.max_body_bytes = 1");
    until("the deadline is short", || server.post("/health", "12").status == 413);

    server.get("/spin").failure(504, "timeout");
    assert_contains(&server.log_line(&format!("pid={} cause=timeout", first.0)), "spin.rex");
    assert_eq!(server.release(neighbours), ["done"; 3]);
    until("the worker has left", || !first.is_running());
    assert_eq!([server.count("/restarts/timeout"), server.count("/replays")], [1, 0]);
}

#[test]
fn waiting_at_the_deadline_is_a_504_and_the_worker_stays() {
    let files = [("routes/nap.rex", "time.sleep(600000)")];
    let server = gated_project("server.timeout_ms = 500", &files).launch().workers(1).start();
    let workers = server.workers();
    server.get("/nap").failure(504, "timeout");
    server.until_serves("/health", "ok");
    assert_eq!((server.workers(), server.count("/restarts/timeout")), (workers, 0));
}

#[test]
fn runtime_error_restarts_nothing() {
    let server = Project::patient("", &[("routes/index.rex", "missing()")]).serve();
    let workers = server.workers();
    server.get("/").failure(500, "script_error");
    assert_eq!(server.workers(), workers);
    assert_eq!(
        server.status()["restarts"],
        json!({"crash": 0, "gas": 0, "timeout": 0, "memory": 0, "stall": 0})
    );
}

#[test]
fn hot_loop_neither_blocks_its_worker_nor_looks_like_a_stall() {
    let settings = "server.gas_limit = 0\nworkers.stall_ms = 1500";
    let files = [("routes/spin.rex", ENDLESS), ("routes/nap.rex", "time.sleep(2500) 'rested'")];
    let server = gated_project(settings, &files).launch().workers(1).start();
    let _spinning = server.request("GET", "/spin").begin();
    let busy = server.busy_workers();
    assert_eq!(server.get("/nap").ok(), "rested");
    assert_eq!((server.busy_workers(), server.count("/restarts/stall")), (busy, 0));
}

#[test]
fn storm_of_overruns_shares_restarts() {
    let server = gated_project("server.gas_limit = 2000", &[("routes/spin.rex", ENDLESS)]).serve();
    let load = Load::start(&server, 16, "/spin");
    load.advance(600);
    assert_eq!(server.get("/health").ok(), "ok");
    let answers = load.finish();
    for (_, response) in &answers {
        response.as_ref().unwrap().failure(500, "gas_exhausted");
    }
    assert!(server.count("/restarts/gas") < answers.len() as u64 / 2, "{}", server.status());
}

#[test]
fn worker_memory_is_bounded_however_many_requests_it_holds() {
    let script =
        format!("db.incr('begun') db.commit() s = 'x' for i in 1..22 do s += s end {GATE} s.size");
    let settings = "server.gas_limit = 0\nserver.memory_limit_mb = 16";
    let launch = Project::patient(settings, &[("routes/big.rex", &script)]).launch().workers(1);
    // The door would keep most of them from the worker, whose own bound this tests.
    let server = launch.env("REX_FAULT_NO_ROUTE_LIMIT", "1").start();
    let worker = server.workers()[0];
    let requests: Vec<_> = (0..64).map(|_| server.request("GET", "/big").begin()).collect();
    until("256 MB of strings are wanted at once", || {
        server.project.stored("begun").as_deref() == Some("64") && server.count("/queued") >= 32
    });
    assert_eq!(server.release(requests), ["4194304"; 64]);
    assert!(worker.peak_memory_mb() < 160, "{} MB", worker.peak_memory_mb());
    assert_eq!(["begun", "arrived"].map(|key| server.project.stored(key).unwrap()), ["64", "64"]);
}

#[test]
fn full_queue_sheds_with_503_and_serves_what_it_took() {
    let settings = "workers.max_in_flight = 2\nworkers.max_queue = 3";
    let server = gated_project(settings, &[("routes/a.txt", "static")]).launch().workers(1).start();
    let mut requests = server.hold(2, "/held");
    requests.extend((0..3).map(|_| server.request("GET", "/held").begin()));
    until("the queue is full", || server.count("/queued") == 3);

    let shed = server.get("/held");
    assert_contains(&server.log_line(&shed.failure(503, "overloaded")), "max_queue");
    assert!(shed.header("retry-after").is_some());
    assert_eq!(server.count("/refused"), 1);
    assert_eq!(server.get("/a.txt").ok(), "static");
    assert_eq!(server.release(requests), ["done"; 5]);
    assert_eq!(server.project.stored("arrived").unwrap(), "5");
}

#[test]
fn one_worker_holds_many_sleeping_requests() {
    let server = gated_project("", &[]).launch().workers(1).start();
    let held = server.hold(100, "/held");
    assert_eq!(server.count("/workers/0/in_flight"), 100);
    assert_eq!(server.release(held), ["done"; 100]);
}

#[test]
fn max_in_flight_of_one_gives_each_request_a_process() {
    let server = gated_project("workers.max_in_flight = 1", &[]).launch().workers(3).start();
    let held = server.hold(3, "/held");
    assert_eq!(server.busy_workers().len(), 3);
    assert_eq!(server.release(held), ["done"; 3]);
}

#[test]
fn large_call_counts_against_the_budget_until_it_is_answered() {
    let upstream = gated_project("server.max_body_bytes = 8_000_000", &[]).serve();
    let settings = format!(
        "server.gas_limit = 0\nfetch.allow_private = ['{}']\nfetch.timeout_ms = 60_000",
        upstream.address
    );
    let script = format!(
        "s = 'x' for i in 1..22 do s += s end http.fetch('{}', {{method: 'POST', body: s}}).body",
        upstream.url("/held")
    );
    let server = Project::patient(&settings, &[("routes/index.rex", &script)]).serve();
    let mut request = server.request("GET", "/").begin();
    until("the fetch has arrived", || upstream.project.stored("arrived").is_some());
    assert!(server.count("/budgets/buffer_bytes") >= 4 << 20);
    upstream.open_gate();
    assert_eq!(request.response().unwrap().ok(), "done");
    until("the room is given back", || server.count("/budgets/buffer_bytes") == 0);
}
