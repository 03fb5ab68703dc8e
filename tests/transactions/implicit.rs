//! What a script gets without asking for a transaction.

use super::{after_conflict, launch, stored};
use crate::harness::*;

/// Commits its arrival, and reads a key into `seen`. If the key is absent, it waits until `/write`
/// has set it, so that a write of this try conflicts.
const READ_AND_WAIT: &str = r#"
db.incr(`before:${query.key}`)
db.commit()
seen = db.get(query.key)
while true do when seen or kv.get(query.key) do break end end
"#;
const FAIL: &str = "absent.key = 1";

/// Serves each script as `/0`, `/1` and so on, with `config.up` for a URL that answers 200.
fn serve_each(scripts: &[String], upstream: &Server) -> Server {
    let settings = format!(
        "fetch.allow_private = ['{}']\nconfig.up = '{}'",
        upstream.address,
        upstream.url("/hit")
    );
    let project = Project::patient(&settings, &[("routes/get.rex", "[db.get(query.key)]")]);
    project.write("routes/file.txt", "text");
    project.write("routes/only.post.rex", "1");
    for (index, script) in scripts.iter().enumerate() {
        project.write(&format!("routes/{index}.rex"), script);
    }
    project.serve()
}

fn upstream() -> Server {
    Server::of(&[("routes/hit.rex", "db.incr('hits')")])
}

#[test]
fn each_way_to_end_commits_or_drops_as_the_manual_says() {
    let post = "http.fetch(config.up, {method: 'POST'})";
    // `@` is a write of the case's own key.
    let cases = [
        ("@ 1", 200, true),
        ("@ res.abort(401)", 401, true),
        ("@ status = 503", 503, true),
        ("@ res.rewrite('/file.txt')", 200, true),
        ("@ res.rewrite('/nothing')", 404, true),
        ("@ res.rewrite('/only')", 405, true),
        ("@ res.proxy(config.up)", 200, true),
        ("@ db.rollback() 1", 200, false),
        (&format!("@ {FAIL}"), 500, false),
        ("@ while true do end", 500, false),
        ("@ res.rewrite(path)", 500, false),
        (&format!("@ db.commit() {FAIL}"), 500, true),
        (&format!("db.commit() @ {FAIL}"), 500, false),
        ("@ db.begin() res.abort(400)", 400, true),
        (&format!("@ time.sleep(1) {FAIL}"), 500, true),
        (&format!("@ kv.incr('n') {FAIL}"), 500, true),
        (&format!("@ http.fetch(config.up) {FAIL}"), 500, true),
        (&format!("http.fetch(config.up) @ {FAIL}"), 500, false),
        (&format!("{post} @ {FAIL}"), 500, true),
        (&format!("{post} @ while true do end"), 500, true),
        (&format!("{post} @ db.rollback() {FAIL}"), 500, false),
        (&format!("{post} db.begin() @ {FAIL}"), 500, false),
        // Only the first call, if it adds 1 and its sum is used, is a counter that is never undone.
        (&format!("when db.incr($) > 0 do {FAIL} end"), 500, true),
        (&format!("db.incr($) {FAIL}"), 500, false),
        (&format!("when db.incr($, 2) > 0 do {FAIL} end"), 500, false),
        (&format!("when db.get('k') or db.incr($) > 0 do {FAIL} end"), 500, false),
        (&format!("when db.incr('id') + db.incr($) > 0 do {FAIL} end"), 500, false),
        (&format!("db.get('k') time.sleep(1) when db.incr($) > 0 do {FAIL} end"), 500, true),
    ];
    let scripts = cases.iter().enumerate().map(|(index, (script, ..))| {
        script.replace('@', "db.set($, 1)").replace('$', &format!("'key{index}'"))
    });
    let scripts: Vec<_> = scripts.collect();
    let upstream = upstream();
    let server = serve_each(&scripts, &upstream);
    for (index, (script, status, is_kept)) in cases.into_iter().enumerate() {
        assert_eq!(server.get(&format!("/{index}")).status, status, "{script}");
        assert_eq!(!stored(&server, &format!("key{index}")).is_null(), is_kept, "{script}");
    }
}

#[test]
fn without_the_mechanisms_an_error_keeps_a_write_and_a_sleep_commits_none() {
    let files = [
        ("routes/a.rex", &*format!("db.set('a', 1) {FAIL}")),
        ("routes/b.rex", &format!("db.set('b', 1) time.sleep(1) {FAIL}")),
    ];
    for (fault, key, kept) in [("NO_IMPLICIT", "a", true), ("NO_COMMIT_FIRST", "b", false)] {
        let server = launch(&files).env(&format!("REX_FAULT_{fault}"), "1").start();
        server.get(&format!("/{key}")).expect(500);
        assert_eq!(!stored(&server, key).is_null(), kept, "{fault}");
    }
}

#[test]
fn deadline_drops_the_writes_and_keeps_the_log_lines() {
    let script = "db.set('a', 1) log.info('inside') while true do kv.get('a') end";
    let settings = "server.gas_limit = 0\nserver.timeout_ms = 2000";
    let server = Project::patient(settings, &[("routes/a.rex", script)]).serve();
    server.get("/a").failure(504, "timeout");
    server.log_line("inside");
    assert_eq!(server.project.stored("a"), None);
}

#[test]
fn blind_write_that_fails_later_names_its_line_and_stops_what_was_next() {
    let writes = "db.set('a', 1)\ndb.incr('n')\ndb.incr('text')\ndb.set('b', 1)\n";
    let endings = ["http.fetch(config.up, {method: 'POST'})", "1", "db.get('text')"];
    let upstream = upstream();
    let server = serve_each(&endings.map(|ending| format!("{writes}{ending}")), &upstream);
    server.project.rex(&["db", "set", "text", "no number"]).success();
    for index in 0..endings.len() {
        let id = server.get(&format!("/{index}")).failure(500, "script_error");
        assert_contains(&server.log_line(&id), &format!("routes/{index}.rex:3:1: db.incr: "));
    }
    assert!(["a", "n", "b"].iter().all(|key| stored(&server, key).is_null()));
    assert_eq!(upstream.project.stored("hits"), None);
}

#[test]
fn conflict_goes_back_to_the_last_commit_and_logs_once() {
    let script = format!(
        r#"{READ_AND_WAIT}
        log.info(`saw ${{seen or "nothing"}}`)
        db.incr(`inside:${{query.key}}`)
        [seen, kv.incr(`outside:${{query.key}}`)]"#
    );
    let server = launch(&[("routes/a.rex", &script)]).start();
    let (key, response) = after_conflict(&server, "/a");
    assert_eq!(response.json(), json!(["new", 1]));
    assert_eq!(["before", "inside"].map(|it| stored(&server, &format!("{it}:{key}"))), ["1"; 2]);
    assert_contains(&server.log(), "saw new");
    assert_lacks(&server.log(), "saw nothing");
}

#[test]
fn error_that_rests_on_a_stale_read_is_tried_again() {
    let script = format!("{READ_AND_WAIT} db.set('k', 1) unless seen do {FAIL} end seen");
    let server = launch(&[("routes/a.rex", &script)]).start();
    assert_eq!(after_conflict(&server, "/a").1.ok(), "new");
}

#[test]
fn transaction_follows_a_rewrite_and_a_conflict_goes_back_before_it() {
    let first = format!("{READ_AND_WAIT} res.rewrite(`/${{seen or 'stale'}}`)");
    let server = launch(&[
        ("routes/a.rex", &first),
        ("routes/stale.rex", "db.set('stale', 1) 'stale'"),
        ("routes/new.rex", "'fresh'"),
    ])
    .start();
    assert_eq!(after_conflict(&server, "/a").1.ok(), "fresh");
    assert_eq!(stored(&server, "stale"), Value::Null);
}

#[test]
fn readers_and_blind_writers_are_never_tried_again() {
    let reader = "db.get('hot') while true do when db.get('open') do break end end db.get('hot')";
    let writer = "db.get('other') db.set('hot', query.n) lib.count() db.delete('gone') 1";
    let server = launch(&[
        ("routes/read.rex", reader),
        ("routes/blind.rex", writer),
        ("routes/_lib/count.rex", "db.incr('count')"),
    ])
    .start();
    let reader = server.request("GET", "/read").begin();
    let load = Load::start(&server, 8, "/blind");
    load.advance(100);
    let writes = load.finish_without_failures().len();
    server.release(vec![reader]);
    assert_eq!(stored(&server, "count"), writes.to_string());
    assert_lacks(&server.log(), "a transaction again");
}

#[test]
fn transaction_that_passes_a_limit_commits_what_it_has_and_says_where() {
    let fill = format!("for n in 1..10500 do\ndb.set(`k:${{n}}`, n)\nend\n{FAIL}");
    let large = "s = 'x' for i in 1..20 do s += s end for n in 1..20 do db.set(`l:${n}`, s) end 1";
    let server = launch(&[
        ("routes/fill.rex", &fill),
        ("routes/large.rex", large),
        ("routes/more.rex", "db.set('k:more', 1)"),
        ("routes/look.rex", "db.list('k:').size"),
        ("routes/count.rex", "size = db.list('k:').size db.set('size', size) size"),
    ])
    .start();
    server.get("/fill").expect(500);
    assert_contains(&server.log_line("routes/fill.rex:2:1"), "committed in parts");
    server.get("/more").ok();
    assert_eq!([server.get("/look").ok(), server.get("/count").ok()], ["10001"; 2]);
    assert_contains(&server.log_line("routes/count.rex:1:8"), "committed in parts");
    assert_lacks(&server.log(), "routes/look.rex");
    server.get("/large").ok();
    assert_eq!(stored(&server, "l:20").as_str().map(str::len), Some(1 << 20));
}

#[test]
fn job_keeps_its_writes_if_it_gives_up_and_not_if_it_has_an_error() {
    let server = launch(&[
        (
            "routes/go.rex",
            "for name in ['error', 'quit'] do jobs.enqueue(name, 1, {attempts: 1}) end",
        ),
        ("routes/_jobs/error.rex", &format!("db.set('error', 1) {FAIL}")),
        ("routes/_jobs/quit.rex", "db.set('quit', 1) jobs.fail('no use')"),
    ])
    .start();
    server.get("/go").ok();
    server.log_line("routes/_jobs/error.rex:1");
    server.log_line("routes/_jobs/quit.rex:1:19: jobs.fail: no use");
    assert_eq!([stored(&server, "error"), stored(&server, "quit")], [Value::Null, json!("1")]);
}

#[test]
fn late_conflict_in_a_job_gives_the_earlier_steps_the_same_answers() {
    let job = r#"sum = 0
        for n in 1..3000 do
          db.set("step", n)
          sum += number.parse(db.get("step"))
          when n % 500 == 0 do db.incr("commits") db.commit() end
        end
        began = time.now()
        db.set("began", began)
        db.commit()
        seen = db.get("key")
        while true do when seen or kv.get("key") do break end end
        db.set("result", [sum, seen, began - number.parse(db.get("began"))])"#;
    let files = [("routes/go.rex", "jobs.enqueue('j')"), ("routes/_jobs/j.rex", job)];
    let server = launch(&files).start();
    server.get("/go").ok();
    until("the job is at its last step", || !stored(&server, "began").is_null());
    server.get("/write?key=key").ok();
    until("the job has ended", || !stored(&server, "result").is_null());
    assert_eq!(stored(&server, "result"), r#"[4501500,"new",0]"#);
    assert_eq!(stored(&server, "commits"), "6");
}
