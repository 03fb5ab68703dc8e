//! `blobs.*` in scripts: its results, and its part in transactions, replay and jobs.

use super::*;

const TOUR: &str = r#"
    assert-equal(blobs.put("a/1", "héllo"), {key: "a/1", size: 6, type: "application/octet-stream", sha256: crypto.hash("sha256", "héllo")})
    blobs.put("a/2", bytes.from-hex("00ff"), {type: "image/png"})
    blobs.put("a/3", "")
    blobs.put("../b", "outside")
    assert-equal(blobs.meta("a/2").type, "image/png")
    assert-equal([blobs.read("a/2").hex(), blobs.read("a/3").size], ["00ff", 0])
    parts = [{from: 1, to: 3}, {from: 4}, {to: 99}, {from: 9}, {from: 3, to: 2}]
    assert-equal([blobs.read("a/1", part).hex() for part in parts], ["c3a9", "6c6f", "68c3a96c6c6f", "", ""])
    assert-equal([it.key for it in blobs.list("a/")], ["a/1", "a/2", "a/3"])
    assert-equal([it.key for it in blobs.list("", {after: "a/1", limit: 1})], ["a/2"])
    assert-equal([it.key for it in blobs.list("", {after: "a/2", reverse: true})], ["a/1", "../b"])
    assert-equal([blobs.delete("a/1"), blobs.delete("never")], [true, true])
    assert-equal([blobs.meta("a/1") or 0, blobs.read("a/1") or 0, db.list("").size], [0, 0, 0])
    assert-equal(request("POST", "/put?key=sent", {body: "by a test"}).json.size, 9)
    assert-equal(request("GET", "/get?key=sent").body, "by a test")
"#;

#[test]
fn tests_of_a_project_have_blobs_of_their_own() {
    let empty = "assert-equal(blobs.list(''), [])";
    let project = project("blobs.dir = 'real'", &[("tests/a.rex", TOUR), ("tests/b.rex", empty)]);
    let temporary = Project::new(&[]);
    let mut test = command(BINARY);
    run(test.arg("test").current_dir(project.root()).env("TMPDIR", temporary.root()), "").success();
    assert!(!project.path("real").exists() && !project.path("blobs").exists());
    assert_eq!(temporary.root().read_dir().unwrap().count(), 0);
    project.rex(&["check", "--strict"]).success();
}

#[test]
fn bad_arguments_are_named() {
    let cases = [
        ("blobs.put('k', {a: 1})", "must be req, an upload"),
        ("blobs.put('k', 'v', {type: 'png'})", "must be a media type"),
        ("blobs.put('k', 'v', {type: 'a/b;\\r\\nx: y'})", "must be a media type"),
        ("blobs.put('k', 'v', {typ: 'a/b'})", "unknown option"),
        ("blobs.put(`k${query.absent}`, 'v')", "none"),
        ("blobs.read('k', {from: -1})", "from"),
    ];
    for (script, expected) in cases {
        let project = project("", &[("tests/a.rex", script)]);
        assert_contains(&project.rex(&["test"]).failure(1), expected);
    }
}

#[test]
fn read_that_is_over_the_scripts_memory_says_what_to_do() {
    let read = "blobs.read('k', {to: number.parse(query.to)}).size";
    let server = project("server.memory_limit_mb = 4", &[("routes/read.rex", read)]).serve();
    server.post("/put?key=k", noise(5_000_000)).expect(200);
    assert_eq!(server.get("/read?to=1000000").ok(), "1000000");
    server.get("/read").failure(500, "memory_exhausted");
    server.log_line("read a part with {from, to}");
}

fn changes_go_with_the_transaction(db: &str) {
    let routes = [
        ("routes/fail.rex", "blobs.put('k', 'failed') blobs.delete('other') absent.key = 1"),
        ("routes/refuse.rex", "db.begin() blobs.put('k', 'refused') res.abort(409)"),
        ("routes/undo.rex", "blobs.put('k', 'undone') db.rollback() blobs.read('k')"),
        ("routes/own.rex", "db.begin() blobs.put('own', 'mine') res.blob(query.key)"),
    ];
    let server = project("blobs.dir = 'blobs'", &routes).launch().flag("--db", db).start();
    server.post("/put?key=k", "old").expect(200);
    server.post("/put?key=other", "other").expect(200);
    server.get("/fail").failure(500, "script_error");
    server.get("/refuse").expect(409);
    assert_eq!(server.get("/undo").ok(), "old");
    server.get("/own?key=absent").failure(404, "not_found");
    server.get("/get?key=own").expect(404);
    assert_eq!(server.get("/own?key=own").ok(), "mine");
    for (key, text) in [("k", "old"), ("other", "other"), ("own", "mine")] {
        assert_eq!(server.get(&format!("/get?key={key}")).ok(), text);
    }
    until("failed puts are removed", || contents(&server.project) == ["mine", "old", "other"]);
}

#[test]
fn changes_go_with_the_transaction_on_every_backend() {
    let (redis, postgres) = (Redis::start(), Postgres::start());
    for db in ["data.db", "memory", &redis.url(), &postgres.url()] {
        changes_go_with_the_transaction(db);
    }
}

#[test]
fn concurrent_appends_to_one_blob_lose_nothing() {
    let append =
        "blobs.put('log', (blobs.read('log') or bytes.from-text('')) + bytes.from-text('x'))";
    let server = project("", &[("routes/append.rex", append)]).serve();
    let all: Vec<_> = (0..20).map(|_| server.request("GET", "/append").begin()).collect();
    for mut connection in all {
        connection.response().unwrap().expect(200);
    }
    assert_eq!(server.get("/get?key=log").ok(), "x".repeat(20));
}

#[test]
fn put_after_a_sql_write_commits_even_if_its_content_differs_in_each_try() {
    let add = "row = sql`insert into notes (text) values ('a') returning id`.0
        blobs.put(`same/${row.id}`, 'same')
        for n in 1..5 do blobs.put(`new/${n}`, `${sql`select random() as n`.0.n}`) end
        [sql`select count(*) as n from notes`.0.n, blobs.list('').size]";
    let postgres = Postgres::start();
    for (db, id) in [("data.db", "integer"), (&postgres.url(), "serial")] {
        let table = format!("create table notes (id {id} primary key, text text)");
        let files = [("routes/add.rex", add), ("migrations/1.sql", &table)];
        let server = project("blobs.dir = 'blobs'", &files).launch().flag("--db", db).start();
        assert_eq!(server.get("/add").json(), json!([1, 6]));
        until("only the last try's content is left", || contents(&server.project).len() == 6);
    }
}

#[test]
fn killed_worker_and_conflict_do_not_write_the_content_again() {
    let server = project("", &[]).serve();
    let put = SlowPut::begin(&server, "k", "once");
    let written = files_in(&server.project.path("blobs"));
    server.kill(&server.workers());
    server.get("/get?key=k").expect(404);
    // The script has read this key, so its first try can't commit.
    server.project.rex(&["db", "set", "read", "changed"]).success();
    assert_eq!(put.finish().expect(200).json()["sha256"], sha256("once!"));
    assert_eq!(server.get("/get?key=k").ok(), "once!");
    assert_eq!(files_in(&server.project.path("blobs")), written);
}

#[test]
fn job_that_is_taken_over_does_not_put_again() {
    let job = format!(
        "put = blobs.put('k', `try ${{db.incr('puts')}}`) read = blobs.read('k') {GATE}
        db.set('done', [put.size, read.hex(), blobs.meta('k').size])"
    );
    let files = [("routes/_jobs/work.rex", &*job), ("routes/go.rex", "jobs.enqueue('work')")];
    let project = project("jobs.lease_ms = 600", &files);
    let mut first = project.serve();
    first.get("/go").expect(200);
    until("the job is at the gate", || project.stored("arrived").is_some());
    kill(&mut first);
    let second = project.serve();
    second.open_gate();
    let done = until_some("the job is done", || project.stored("done"));
    assert_eq!(done, r#"[5,"7472792031",5]"#);
    assert_eq!(contents(&project), ["try 1"]);
}

#[test]
fn variable_named_blobs_is_still_the_scripts_own() {
    let redis = Redis::start();
    let files = [
        ("routes/_middleware.rex", "blobs = {size: 2}"),
        ("routes/a.rex", "blobs.size"),
        ("routes/b.rex", "blobs = {list: [1]} blobs.list"),
    ];
    let server = Project::new(&files).launch().flag("--db", redis.url()).start();
    assert_eq!([server.get("/a").ok(), server.get("/b").ok()], ["2", "[1]"]);
}
