//! What a script sees of `db.begin()`: when that commits, and what a conflict does and doesn't repeat.

use super::{after_conflict, launch, stored};
use crate::harness::*;

/// Counts its arrival, opens a transaction and reads a key into `seen`. If the key is absent, it
/// waits inside the transaction until `/write` has set it, which makes that try conflict.
const READ_AND_WAIT: &str = r#"
db.incr(`before:${query.key}`)
db.begin()
seen = db.get(query.key)
while true do when seen or kv.get(query.key) do break end end
"#;

#[test]
fn conflict_goes_back_to_begin_and_repeats_nothing_before_it() {
    let script = format!(
        r#"tries = 0 id = time.uuid() db.set(`id:${{query.key}}`, id)
        {READ_AND_WAIT}
        tries += 1
        unless seen do res.headers.x-stale = "yes" end
        log.info(`saw ${{seen or "nothing"}}`)
        db.incr(`inside:${{query.key}}`)
        [seen, tries, id]"#
    );
    let server = launch(&[("routes/a.rex", &script)]).start();
    let (key, response) = after_conflict(&server, "/a");
    assert_eq!(response.json(), json!(["new", 1, stored(&server, &format!("id:{key}"))]));
    assert_eq!(response.header("x-stale"), None);
    assert_eq!(stored(&server, &format!("before:{key}")), "1");
    assert_eq!(stored(&server, &format!("inside:{key}")), "1");
    assert_contains(&server.log(), "saw new");
    assert_lacks(&server.log(), "saw nothing");
    assert_eq!(server.count("/replays"), 0);
}

#[test]
fn without_the_retry_a_stale_read_reaches_the_client() {
    let script = format!("{READ_AND_WAIT} db.incr('inside') [seen]");
    let server = launch(&[("routes/a.rex", &script)]).env("REX_FAULT_NO_RETRY", "1").start();
    let mut tries = 0;
    until("an answer rests on a stale read", || {
        tries += 1;
        let mut request = server.request("GET", &format!("/a?key=k{tries}")).begin();
        until("the request has begun", || !stored(&server, &format!("before:k{tries}")).is_null());
        server.get(&format!("/write?key=k{tries}")).ok();
        request.response().unwrap().json() == json!([null])
    });
}

#[test]
fn every_ending_that_rests_on_a_stale_read_is_tried_again() {
    for ending in [
        "db.commit() return 'stale'",
        "db.rollback() return 'stale'",
        "res.abort(409)",
        "absent.key = 1",
        "text = 'x' while true do text += text end",
    ] {
        let script = format!("{READ_AND_WAIT} unless seen do {ending} end seen");
        let server = launch(&[("routes/a.rex", &script)]).start();
        assert_eq!(after_conflict(&server, "/a").1.ok(), "new", "{ending}");
    }
}

#[test]
fn conflict_after_a_rewrite_goes_back_to_the_chain_that_began_the_transaction() {
    let first = format!("{READ_AND_WAIT} res.rewrite(`/${{seen or 'stale'}}?key=${{query.key}}`)");
    let server = launch(&[
        ("routes/entry.rex", "db.incr(`entry:${query.key}`) res.rewrite(`/a?key=${query.key}`)"),
        ("routes/a.rex", &first),
        ("routes/stale.rex", "db.incr('stale') 'stale'"),
        ("routes/new.rex", "db.incr(`new:${query.key}`) 'fresh'"),
    ])
    .start();
    let (key, response) = after_conflict(&server, "/entry");
    assert_eq!(response.ok(), "fresh");
    let counts = ["entry", "before", "new"].map(|name| stored(&server, &format!("{name}:{key}")));
    assert_eq!(counts, ["1"; 3]);
    assert_eq!(stored(&server, "stale"), Value::Null);
}

#[test]
fn conflict_in_middleware_before_a_static_file_runs_the_middleware_again() {
    let middleware =
        format!("{READ_AND_WAIT} db.incr('served') res.headers.x-seen = seen or 'stale'");
    let server =
        launch(&[("routes/files/_middleware.rex", &middleware), ("routes/files/a.txt", "text")])
            .start();
    let (_, response) = after_conflict(&server, "/files/a.txt");
    assert_eq!(response.header("x-seen"), Some("new"));
    assert_eq!(response.ok(), "text");
}

#[test]
fn open_transaction_is_committed_just_when_the_answer_is_a_success() {
    let middleware = "when query.end do db.begin() db.set(query.end, 'kept') end";
    let cases = [
        ("reply", "1", 200, true),
        ("redirect", "res.redirect('/')", 302, true),
        ("rewrite", "res.rewrite('/reply')", 200, true),
        ("rewrite-to-file", "res.rewrite('/file.txt')", 200, true),
        ("rewrite-to-nothing", "res.rewrite('/nothing')", 404, false),
        ("refusal", "res.abort(400)", 400, false),
        ("status", "status = 503", 503, false),
        ("error", "absent.key = 1", 500, false),
    ];
    let launch = launch(&[("routes/_middleware.rex", middleware), ("routes/file.txt", "text")]);
    let server = launch.start();
    for (name, script, ..) in cases {
        server.project.write(&format!("routes/{name}.rex"), script);
    }
    server.reload().expect(200);
    let others = [("file.txt", "", 200, true), ("nothing", "", 404, false)];
    for (name, _, status, kept) in cases.into_iter().chain(others) {
        server.get(&format!("/{name}?end={name}")).expect(status);
        assert_eq!(stored(&server, name) == "kept", kept, "{name}");
    }
}

#[test]
fn deadline_drops_the_transaction_and_keeps_its_log_lines() {
    let script = "db.begin() db.set('a', 1) log.info('inside') while true do kv.get('a') end";
    let project = Project::patient(
        "server.gas_limit = 0\nserver.timeout_ms = 2000",
        &[("routes/a.rex", script)],
    );
    let server = project.serve();
    server.get("/a").failure(504, "timeout");
    server.log_line("inside");
    assert_eq!(project.stored("a"), None);
}

#[test]
fn what_cannot_be_taken_back_is_an_error_that_names_the_function() {
    let calls = [
        ("time.sleep(1)", "time.sleep: can't be used inside a transaction"),
        ("http.fetch('http://127.0.0.1:1/')", "http.fetch: can't be used inside"),
        ("http.all(['http://127.0.0.1:1/'])", "http.all: can't be used inside"),
        ("res.write('a')", "res.write: can't be used inside"),
        ("kv.incr('a')", "kv.incr: can't be used inside"),
        ("db.begin()", "db.begin: a transaction is open already"),
    ];
    let project = Project::new(&[]);
    for (index, (call, _)) in calls.iter().enumerate() {
        project.write(&format!("routes/{index}.rex"), format!("db.begin() db.set('a', 1) {call}"));
    }
    let server = project.serve();
    for (index, (_, message)) in calls.iter().enumerate() {
        server.get(&format!("/{index}")).failure(500, "script_error");
        server.log_line(message);
    }
    assert_eq!(project.stored("a"), None);
}

#[test]
fn events_are_published_with_the_commit_or_not_at_all() {
    let server = Server::of(&[
        ("routes/listen.rex", "res.subscribe('news')"),
        (
            "routes/dropped.rex",
            "db.begin() events.publish('news', 'dropped') kv.publish('news', 'dropped') res.abort(409)",
        ),
        ("routes/kept.rex", "db.begin() events.publish('news', 'kept') 1"),
    ]);
    let mut subscriber = server.request("GET", "/listen").begin();
    subscriber.head().unwrap().expect(200);
    server.get("/dropped").expect(409);
    server.get("/kept").ok();
    assert_lacks(&subscriber.chunks_until("kept"), "dropped");
}

#[test]
fn kv_outlives_workers_and_reloads_and_a_replay_repeats_no_write() {
    let script = format!("count = kv.incr('n') {GATE} [count, kv.get('n')]");
    let server = Project::patient("", &[("routes/a.rex", &script)]).serve();
    let held = server.hold(1, "/a");
    server.kill(&server.busy_workers());
    server.reload().expect(200);
    assert_eq!(server.release(held), [r#"[1,"1"]"#]);
    assert_eq!(server.get("/a").ok(), r#"[2,"2"]"#);
}

#[test]
fn fetches_of_http_all_are_made_at_once_and_a_replay_repeats_none() {
    let upstream = Project::patient("", &[("routes/a.rex", &format!("{GATE} query.n"))]).serve();
    let settings =
        format!("fetch.allow_private = ['{}']\nfetch.timeout_ms = 60_000", upstream.address);
    let script = format!(
        "[row.body for row in http.all([`{}?n=${{n}}` for n in 1..3])]",
        upstream.url("/a")
    );
    let server = Project::patient(&settings, &[("routes/all.rex", &script)]).serve();
    let mut request = server.request("GET", "/all").begin();
    until("all three are under way", || upstream.project.stored("arrived").as_deref() == Some("3"));
    server.kill(&server.busy_workers());
    upstream.open_gate();
    assert_eq!(request.response().unwrap().json(), json!(["1", "2", "3"]));
    assert_eq!(upstream.project.stored("arrived").unwrap(), "3");
}

#[test]
fn keys_that_are_never_read_take_no_room_in_a_transaction() {
    let double = |times| format!("s = '{}' for i in 1..{times} do s += s end", "x".repeat(21));
    let fill = format!("{} db.set(query.k, s) 1", double(18));
    let script = format!(
        "db.begin() when db.get('none') do all = [db.get('p'), db.get('q'), db.get('r')] end
         {} db.set('z', s) 1",
        double(15)
    );
    let files = [("routes/fill.rex", &*fill), ("routes/a.rex", &script)];
    let server = Project::patient("server.memory_limit_mb = 64", &files).serve();
    for key in ["p", "q", "r"] {
        server.get(&format!("/fill?k={key}")).expect(200);
    }
    server.get("/a").expect(200);
}
