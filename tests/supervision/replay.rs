//! One request and the death of its worker: what a replay keeps, and when it gives up.

use super::{Start, gated_project};
use crate::harness::*;

needs_replay!(
    request_survives_a_dozen_kills_from_outside,
    frozen_worker_is_killed_and_its_requests_replayed,
    replay_reads_the_file_that_the_first_run_read,
    replay_runs_the_code_that_the_request_began_with,
    fetch_under_way_is_finished_and_not_sent_again,
    published_event_is_not_published_again,
    journal_that_outgrows_memory_is_replayed_from_disk,
);

fn request_survives_a_dozen_kills_from_outside(start: Start) {
    let server = start(gated_project("", &[]).launch());
    let held = server.hold(1, "/held");
    for kill in 1..=12 {
        server.kill(&server.busy_workers());
        until("the request is replayed", || {
            assert_lacks(&server.log(), "worker_crashed");
            server.count("/replays") == kill
        });
    }
    assert_eq!(server.release(held), ["done"]);
    assert_eq!(
        server.project.rex(&["db", "list"]).success(),
        "arrived\t1\nfinished\t1\nopen\tyes\n"
    );
    assert_eq!(server.count("/restarts/crash"), 12);
}

fn frozen_worker_is_killed_and_its_requests_replayed(start: Start) {
    let server = start(gated_project("workers.stall_ms = 1000", &[]).launch().workers(1));
    let (held, frozen) = (server.hold(3, "/held"), server.workers()[0]);
    frozen.signal(Signal::SIGSTOP);
    assert_eq!(server.release(held), ["done"; 3]);
    assert!(!frozen.is_running());
    assert!(server.count("/replays") >= 3);
    assert_contains(&server.log_line("cause=stall"), &format!("pid={}", frozen.0));
    assert_eq!(server.project.stored("finished").unwrap(), "3");
}

fn replay_reads_the_file_that_the_first_run_read(start: Start) {
    let script = format!("text = fs.read('note.txt') db.incr(text) {GATE} text");
    let files = [("routes/read.rex", &*script), ("routes/note.txt", "old")];
    let server = start(Project::patient("", &files).launch());
    let held = server.hold(1, "/read");
    server.project.save("routes/note.txt", "new");
    server.until_serves("/note.txt", "new");
    server.kill(&server.busy_workers());
    assert_eq!(server.release(held), ["old"]);
    assert_eq!(server.count("/replays"), 1);
    server.until_serves("/read", "new");
}

fn replay_runs_the_code_that_the_request_began_with(start: Start) {
    let server = start(gated_project("", &[]).launch());
    let held = server.hold(1, "/held");
    server.project.save("routes/held.rex", "'new'");
    server.reload().expect(200);
    server.kill(&server.busy_workers());
    assert_eq!(server.get("/held").ok(), "new");
    assert_eq!(server.release(held), ["done"]);
    assert_eq!(server.count("/replays"), 1);
    until("the old generation's worker has left", || server.pid().children().len() == 2);
}

fn fetch_under_way_is_finished_and_not_sent_again(start: Start) {
    let upstream = gated_project("", &[]).serve();
    let settings =
        format!("fetch.allow_private = ['{}']\nfetch.timeout_ms = 60_000", upstream.address);
    let script = format!("http.fetch('{}', {{method: 'POST'}}).body", upstream.url("/held"));
    let server = start(Project::patient(&settings, &[("routes/call.rex", &script)]).launch());
    let mut call = server.request("GET", "/call").begin();
    until("the fetch has arrived", || upstream.project.stored("arrived").is_some());
    server.kill(&server.busy_workers());
    upstream.open_gate();
    assert_eq!(call.response().unwrap().ok(), "done");
    assert_eq!(server.count("/replays"), 1);
    assert_eq!(upstream.project.stored("arrived").unwrap(), "1");
}

fn published_event_is_not_published_again(start: Start) {
    let script = format!("events.publish('news', 'first') {GATE} events.publish('news', 'last')");
    let files = [("routes/tell.rex", &*script), ("routes/listen.rex", "res.subscribe('news')")];
    let server = start(Project::patient("", &files).launch());
    let mut listener = server.request("GET", "/listen").begin();
    listener.head().unwrap().expect(200);
    let held = server.hold(1, "/tell");
    server.kill(&server.busy_workers());
    server.release(held);
    assert_eq!(server.count("/replays"), 1);
    assert_eq!(listener.chunks_until("data: last").matches("data: first").count(), 1);
}

/// A server that can't keep on disk what outgrows its memory.
fn without_temporary_files(project: &Project) -> Launch {
    project.launch().env("TMPDIR", project.path("no-such-folder"))
}

/// Kills the worker of a request that has run `prelude`, expects a 502, and gives its log line.
fn refused_replay(prelude: &str) -> String {
    let script = format!("db.incr('before') {prelude} {GATE} db.incr('after')");
    let project = Project::patient("server.gas_limit = 0", &[("routes/index.rex", &script)]);
    let server = without_temporary_files(&project).start();
    let mut held = server.hold(1, "/");
    server.kill(&server.busy_workers());
    let id = held[0].response().unwrap().failure(502, "worker_crashed");
    let counts = ["before", "arrived", "after"].map(|key| server.project.stored(key));
    assert_eq!(counts, [Some("1".to_owned()), Some("1".to_owned()), None]);
    assert!(server.project.rex(&["db", "list", "key:"]).success().lines().count() <= 1);
    server.log_line(&id)
}

#[test]
fn replay_that_diverges_is_a_502_and_repeats_nothing() {
    let line = refused_replay("db.set(`key:${fault.nondeterministic()}`, 1)");
    assert_contains(&line, "same calls");
}

/// Puts 20 MiB of answers in the journal.
const BIG_READS: &str = r#"
big = "x"
for i in 1..20 do big += big end
db.set("big", big)
for i in 1..20 do db.get("big") end
"#;

#[test]
fn outgrown_journal_is_a_502_and_repeats_nothing() {
    assert_contains(&refused_replay(BIG_READS), "journal");
}

#[test]
fn outgrown_journal_is_harmless_while_the_worker_lives() {
    let script = format!("{BIG_READS} big.size");
    let project = Project::patient("server.gas_limit = 0", &[("routes/index.rex", &script)]);
    assert_eq!(without_temporary_files(&project).start().get("/").ok(), "1048576");
}

#[test]
fn run_that_cannot_be_replayed_is_never_shed() {
    overfill_a_worker(|launch| launch.start());
}

#[test]
#[should_panic(expected = "worker_crashed")]
fn run_that_cannot_be_replayed_fails_if_it_may_be_shed() {
    overfill_a_worker(|launch| launch.env("REX_FAULT_SHED_ANY", "1").start());
}

/// Ten requests hold 80 MiB on a worker whose budget is 64, and no journal has room for their read.
fn overfill_a_worker(start: Start) {
    let fill = "s = 'x' for i in 1..21 do s += s end db.set('big', s)";
    let script = format!("big = db.get('big') big += big big += big {GATE} big.size");
    let settings = "server.gas_limit = 0\nserver.memory_limit_mb = 16\nserver.buffer_limit_mb = 1";
    let files = [("routes/fill.rex", fill), ("routes/index.rex", &script)];
    let server = start(without_temporary_files(&Project::patient(settings, &files)).workers(1));
    server.get("/fill").expect(200);
    let mut held = Vec::new();
    for count in 1..=10 {
        held.push(server.request("GET", "/").begin());
        until("the request is at the gate", || {
            assert_lacks(&server.log(), "worker_crashed");
            server.project.stored("arrived") == Some(count.to_string())
        });
    }
    assert_eq!(server.release(held), ["8388608"; 10]);
}

fn journal_that_outgrows_memory_is_replayed_from_disk(start: Start) {
    let script = format!("{BIG_READS} {GATE} db.incr('after')");
    let project = Project::patient("server.gas_limit = 0", &[("routes/index.rex", &script)]);
    let server = start(project.launch());
    let held = server.hold(1, "/");
    server.kill(&server.busy_workers());
    assert_eq!(server.release(held), ["1"]);
    assert_eq!(server.project.stored("arrived").unwrap(), "1");
}

#[test]
fn client_that_hangs_up_does_not_cut_a_handler_off_between_two_writes() {
    let streaming =
        format!("res.write('a') {GATE} res.write('b') res.write('c') db.incr('finished')");
    let server = gated_project("", &[("routes/stream.rex", &streaming)]).serve();
    let held = [server.hold(1, "/held"), server.hold(1, "/stream")];
    drop(held);
    // Only HTTP/2 notices at once, and drops the request.
    let (mut multiplexed, arrived) = (server.connect(), || server.project.stored("arrived"));
    multiplexed.write(HTTP2_OPENING);
    multiplexed.write(b"\0\0\x0c\x01\x05\0\0\0\x01\x82\x86\x04\x05/held\x01\x01x");
    until("the third request arrives", || arrived().as_deref() == Some("3"));
    multiplexed.0.get_ref().shutdown(std::net::Shutdown::Write).unwrap();
    multiplexed.until_closed();
    server.open_gate();
    until("all handlers finish", || server.project.stored("finished").as_deref() == Some("3"));
}

#[test]
fn client_that_closes_only_its_sending_side_gets_its_answer() {
    let server = gated_project("", &[]).serve();
    let held = server.hold(1, "/held");
    held[0].0.get_ref().shutdown(std::net::Shutdown::Write).unwrap();
    assert_eq!(server.release(held), ["done"]);
}

#[test]
fn request_waits_on_one_frozen_worker_and_not_on_each_in_turn() {
    let server = gated_project("workers.stall_ms = 1000", &[]).launch().workers(8).start();
    let frozen = server.workers();
    frozen.iter().for_each(|worker| worker.signal(Signal::SIGSTOP));
    assert_eq!(server.get("/health").ok(), "ok");
    assert_eq!(server.count("/replays"), 1);
    until("all are killed", || frozen.iter().all(|worker| !worker.is_running()));
}
