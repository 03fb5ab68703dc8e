//! What invocations hold in the supervisor, and all of its budgets under pressure at once.

use crate::harness::*;

const MIB: u64 = 1 << 20;
const MEGABYTE: (&str, &str) =
    ("routes/_lib/megabyte.rex", "s = 'x' for n in 1..20 do s += s end s");

/// In memory and in the temporary file.
fn held_bytes(server: &Server) -> u64 {
    server.count("/budgets/buffer_bytes") + server.count("/budgets/spill_bytes")
}

#[test]
fn request_that_reads_no_file_pins_none_of_those_that_others_read() {
    let files =
        [("routes/held.rex", GATE), ("routes/read.rex", "fs.read('_large.txt').slice(0, 1)")];
    let server = Project::patient("", &files).serve();
    let mut held = Vec::new();
    for version in 0..8 {
        // The held request begins under the very snapshot that then reads this version.
        server.project.save("routes/_large.txt", version.to_string().repeat(2 * MIB as usize));
        held.push(server.request("GET", "/held").begin());
        server.until_serves("/read", &version.to_string());
    }
    until("only the latest snapshot is left", || held_bytes(&server) < 4 * MIB);
    server.release(held);
}

/// Reads more than a snapshot keeps in memory, and then a note, which is edited before a kill.
fn replay_after_large_reads(launch: fn(&Project) -> Launch) -> Response {
    let script = format!(
        "for n in 1..3 do fs.read(`_${{n}}.txt`) end note = fs.read('note.txt') {GATE} note"
    );
    let project = Project::patient("", &[("routes/read.rex", &script), ("routes/note.txt", "old")]);
    for n in 1..=3 {
        project.write(&format!("routes/_{n}.txt"), "x".repeat(9 * MIB as usize));
    }
    let server = launch(&project).start();
    let mut held = server.hold(1, "/read");
    project.save("routes/note.txt", "new");
    server.until_serves("/note.txt", "new");
    server.kill(&server.busy_workers());
    server.open_gate();
    held[0].response().unwrap()
}

#[test]
fn replay_reads_the_old_files_however_large_they_are() {
    assert_eq!(replay_after_large_reads(Project::launch).ok(), "old");
}

#[test]
fn replay_whose_files_could_not_be_kept_is_a_502() {
    let launch = |project: &Project| project.launch().env("TMPDIR", project.path("absent"));
    replay_after_large_reads(launch).failure(502, "worker_crashed");
}

#[test]
fn uploads_lists_unread_replies_subscribers_and_kills_at_once_stay_in_budget_and_lose_nothing() {
    const LISTS: usize = 16;
    let list = format!("db.incr('begun') rows = db.list('row:') {GATE} db.incr('ended') rows.size");
    let files = [
        MEGABYTE,
        ("routes/fill.rex", "for n in 1..4 do db.set(`row:${n}`, lib.megabyte()) end"),
        ("routes/list.rex", &list),
        ("routes/reply.rex", "s = lib.megabyte() s += s s += s s + s"),
        ("routes/upload.rex", "body.size"),
        ("routes/listen.rex", "res.subscribe('news')"),
        ("routes/publish.rex", "events.publish('news', lib.megabyte())"),
        ("routes/small.rex", "'small'"),
    ];
    let project = Project::patient("server.buffer_limit_mb = 32", &files);
    let server = project.launch().program(["prlimit", "--nofile=512:512", BINARY]).start();
    server.get("/fill").ok();

    let mut stalled = Vec::new();
    for _ in 0..12 {
        stalled.push(server.request("GET", "/listen").begin());
        stalled.push(server.request("GET", "/reply").begin());
    }
    for _ in 0..60 {
        let mut upload = server.connect();
        upload.write("POST /upload HTTP/1.1\r\nhost: x\r\ncontent-length: 1000000\r\n\r\nbegun");
        stalled.push(upload);
    }
    let lists = server.hold(LISTS, "/list");
    for _ in 0..3 {
        server.get("/publish").ok();
        server.kill(&server.busy_workers());
        assert_eq!(server.get("/small").ok(), "small");
    }
    assert!(held_bytes(&server) > 64 * MIB, "the load is too light to prove anything");
    until("what is in memory fits the budget", || {
        server.count("/budgets/buffer_bytes") <= 32 * MIB
    });

    assert_eq!(server.release(lists), ["4"; LISTS]);
    assert_eq!(
        [project.stored("begun"), project.stored("ended")],
        [Some(LISTS.to_string()), Some(LISTS.to_string())]
    );
    drop(stalled);
    until("everything is given back", || held_bytes(&server) < MIB);
}

#[test]
fn transactions_that_together_outgrow_the_budget_all_commit() {
    let write = "db.begin() n = db.get('n') s = lib.megabyte()
        for i in 1..6 do db.set(`large:${i}`, s) end
        db.incr('n') db.commit() 'done'";
    let files = [MEGABYTE, ("routes/write.rex", write)];
    let server = Project::patient("server.buffer_limit_mb = 16", &files).serve();
    let requests: Vec<_> = (0..24).map(|_| server.request("GET", "/write").begin()).collect();
    for mut request in requests {
        assert_eq!(request.response().unwrap().ok(), "done");
    }
    assert_eq!(server.project.stored("n").as_deref(), Some("24"));
}

#[test]
fn large_replies_wait_in_their_worker_and_hold_up_no_small_request() {
    const REPLIES: u64 = 5;
    let files = [
        MEGABYTE,
        ("routes/reply.rex", "s = lib.megabyte() s += s s += s s + s"),
        ("routes/small.rex", "'small'"),
    ];
    let project = Project::patient("server.buffer_limit_mb = 4", &files);
    let server = project.launch().workers(1).env("TMPDIR", project.path("absent")).start();
    let begin = |_| server.request("GET", "/reply").begin_with_small_buffer();
    let _replies: Vec<_> = (0..REPLIES).map(begin).collect();
    // A worker that was blocked on a write would have only one frame waiting.
    until("several wait at once", || server.count("/budgets/buffer_waiters") >= 2);
    assert_eq!(server.get("/small").ok(), "small");
    assert!(server.count("/budgets/buffer_bytes") < 32 * MIB);
}
