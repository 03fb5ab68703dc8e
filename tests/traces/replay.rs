//! Recordings, and `replay`.

use super::*;

const RECORD: &str = "trace.record = true";

/// Gives the id once the trace is kept.
#[track_caller]
fn failed(server: &Server, request: Request) -> String {
    let id = id_of(&request.send());
    trace(&server.project, &id);
    id
}

fn replay_with(project: &Project, file: &str, script: &str, id: &str) -> Outcome {
    project.write(file, script);
    project.rex(&["replay", id])
}

#[test]
fn a_mended_script_gets_the_same_input_answers_time_and_random_values_and_has_no_effect() {
    let upstream = Server::of(&[("routes/quote.rex", "{order: db.incr('hits')}")]);
    let start = "n = db.incr('tries')
        quote = json.parse(http.fetch(config.up).body)
        seen = [n, quote, params.id, query.q, cookies.c, body, req.id, fs.read('_note.txt'),
                db.get('a'), db.get('b'), sql`select ${n} as n`, time.now(), time.uuid()]
        db.set('seen', json.stringify(seen)) db.commit()\n";
    let settings = format!(
        "{RECORD}\nfetch.allow_private = ['{}']\nconfig.up = '{}'",
        upstream.address,
        upstream.url("/quote")
    );
    let (file, broken) = ("routes/pay/[id].rex", format!("{start}quote.ordre.paid = 1"));
    let files = [
        (file, &*broken),
        ("routes/_note.txt", "as it was"),
        ("routes/_error.rex", "db.get('page')"),
    ];
    let project = project(&settings, &files);
    let mut server = project.launch().workers(1).start();
    let request = || server.request("POST", "/pay/7?q=1").header("cookie", "c=2").body("three");
    // The second is served by a worker that has read the file before.
    let id = [request(), request()].map(|it| failed(&server, it))[1].clone();
    server.stop();
    let seen = project.stored("seen").unwrap();
    project.rex(&["db", "set", "a", "later"]).success();
    project.write("routes/_note.txt", "as it is");

    let again = project.rex(&["replay", &id]).failure(1);
    assert_contains(&again, "routes/pay/[id].rex:1  db.incr(\"tries\", 1) => 2\n");
    assert_contains(&again, "/quote\") => 200 {\"order\":2}\n");
    assert_contains(&again, "sql(\"select $1  as n\", 2) => [{n: 2}]\n");
    assert_contains(&again, "failed: routes/pay/[id].rex:6:");

    let mended = format!("log.info('probe ' + body) {start}log.warning('late') seen");
    let printed = replay_with(&project, file, &mended, &id).success();
    assert_contains(&printed, "routes/pay/[id].rex:1  log.info: probe three\n");
    assert_contains(&printed, "replied 200\n");
    assert_eq!(printed.lines().last(), Some(&*seen));
    let counts = [project.stored("tries"), upstream.project.stored("hits")];
    assert_eq!(counts.map(Option::unwrap), ["2", "2"]);
}

#[test]
fn a_replay_stops_where_the_code_asks_for_what_was_not_recorded() {
    let broken = "db.get('a') db.incr('n') db.set('k', 1) time.sleep(1) absent.a = 1";
    let project = project(RECORD, &[("routes/a.rex", broken), ("routes/_other.txt", "")]);
    let mut server = project.serve();
    let id = failed(&server, server.request("GET", "/a"));
    server.stop();
    for (script, expected) in [
        ("\ndb.get('b')", "a.rex:2:1: db.get: this call was not recorded"),
        ("db.get('a')\ndb.get('a')", "a.rex:2:1: db.get: this call was not recorded"),
        ("\ndb.set('new', 1) 1", "a.rex:2:1: db.set: this call was not recorded"),
        ("fs.read('_other.txt')", "a.rex:1:1: fs.read: this call was not recorded"),
        ("db.incr('n')", "a.rex:1:1: db.incr: its result was not recorded"),
        ("res.abort(503, 'closed')", "replied 503"),
        ("1 + * 2", "routes/a.rex:1:"),
    ] {
        assert_contains(&replay_with(&project, "routes/a.rex", script, &id).failure(1), expected);
    }
    assert_eq!(project.stored("new"), None);
    // A call may be dropped or moved, and may write something else.
    replay_with(&project, "routes/a.rex", "db.set('k', 2) db.get('a') 'fine'", &id).success();
    assert_eq!(project.stored("k").unwrap(), "1");
    std::fs::remove_file(project.path("routes/a.rex")).unwrap();
    assert_contains(&project.rex(&["replay", &id]).failure(1), "no route for GET /a");
}

#[test]
fn a_replay_follows_rewrites_through_the_present_routes() {
    let files = [
        ("routes/old.rex", "db.get('a') res.rewrite('/new/5?q=6')"),
        ("routes/new/[n].rex", "db.get(params.n).a = 1"),
    ];
    let project = project(RECORD, &files);
    let mut server = project.serve();
    let id = failed(&server, server.request("POST", "/old").body("sent"));
    server.stop();
    std::fs::remove_file(project.path("routes/new/[n].rex")).unwrap();
    project.write("routes/new/_middleware.rex", "added = 'yes'");
    let script = "db.get(params.m) [added, params.m, query.q, body]";
    let printed = replay_with(&project, "routes/new/[m].post.rex", script, &id).success();
    assert_eq!(printed.lines().last(), Some(r#"["yes","5","6","sent"]"#));
}

#[test]
fn a_recording_has_only_the_last_run_after_a_lost_worker() {
    let script = format!("first = db.incr('n') {GATE} db.incr('n').a = first");
    let project = project(RECORD, &[("routes/a.rex", &script)]);
    let mut server = project.serve();
    let mut held = server.hold(1, "/a");
    server.kill(&server.busy_workers());
    server.open_gate();
    let id = id_of(&held[0].response().unwrap());
    trace(&project, &id);
    server.stop();
    let mended = format!("first = db.incr('n') {GATE} [first, db.incr('n')]");
    let printed = replay_with(&project, "routes/a.rex", &mended, &id).success();
    assert_eq!(printed.lines().last(), Some("[1,2]"));
}

#[test]
fn a_failure_outside_the_script_is_not_taken_for_mended() {
    let files = [
        ("routes/add.rex", "db.incr('text') 'done'"),
        ("routes/large.rex", "db.get('small')\nfs.read('_large.txt').a = 1"),
    ];
    let project = project(RECORD, &files);
    project.write("routes/_large.txt", "x".repeat(9 << 20));
    project.rex(&["db", "set", "text", "words"]).success();
    let server = project.serve();
    let id = failed(&server, server.request("GET", "/add"));
    assert_contains(&project.rex(&["replay", &id]).failure(1), "is not a 64-bit integer");

    let id = failed(&server, server.request("GET", "/large"));
    let printed = project.rex(&["replay", &id]).failure(1);
    assert_contains(&printed, "db.get(\"small\") => none");
    assert_contains(
        &printed,
        "large.rex:2:1: fs.read: this call was not recorded, for lack of room",
    );
}

#[test]
fn an_attempt_is_replayed_from_the_top_across_its_waits_and_checkpoints() {
    let start = "all = [db.incr('n') for it in 1..5] jobs.checkpoint() signal = jobs.wait('go') last = db.incr('n')\n";
    let (file, broken) = ("routes/_jobs/work.rex", format!("{start}absent.a = 1"));
    let project = project(&format!("{RECORD}\njobs.attempts = 1"), &[(file, &broken)]);
    let mut server = project.serve();
    let job = project.rex(&["jobs", "enqueue", "work", "{\"to\": 9}"]).success();
    until("it waits", || {
        project.rex(&["jobs", "show", job.trim()]).success().contains("waits for")
    });
    project.rex(&["jobs", "signal", job.trim(), "go", "8"]).success();
    let attempt = until_some("it fails", || listed(&project, &[]).pop());
    let id = attempt["id"].as_str().unwrap();
    server.stop();

    assert_contains(&project.rex(&["replay", id]).failure(1), "failed: routes/_jobs/work.rex:2:");
    let mended = format!("{start}log.info(json.stringify([all, last, signal, job.data.to]))");
    assert_contains(
        &replay_with(&project, file, &mended, id).success(),
        "[[1,2,3,4,5],6,8,9]\nfinished",
    );
    assert_eq!(project.stored("n").unwrap(), "6");
}

const SECRET: &str = "hush-hush-hush";

/// The secret is in the request, in a call's arguments, in an answer and in the error.
fn secrets_are_not_stored(launch: impl FnOnce(Launch) -> Launch) {
    let start =
        "unless headers.authorization == `Bearer ${secrets.KEY}` do res.abort(401, 'no') end
        echo = kv.set(`for ${secrets.KEY}`, secrets.KEY)\n";
    let broken = format!("{start}res.(secrets.KEY) = 1");
    let project = project(RECORD, &[("routes/a.rex", &broken)]);
    let mut server = launch(project.launch().env("REX_SECRET_KEY", SECRET)).start();
    let request = server.request("GET", "/a").header("authorization", &format!("Bearer {SECRET}"));
    let id = failed(&server, request);
    server.stop();
    assert!(!is_in_database(&project, SECRET), "the secret is stored");

    let mended = format!("{start}[when echo == secrets.KEY do true end, echo, echo.upper()]");
    let without = replay_with(&project, "routes/a.rex", &mended, &id);
    assert_contains(&without.stderr, "the secret KEY is not set here");
    assert_contains(&without.success(), "[true,\"<secret KEY>\",");
    project.write(".env", format!("REX_SECRET_KEY={SECRET}"));
    let with = project.rex(&["replay", &id]).success();
    assert_contains(&with, "[true,\"<secret KEY>\",\"HUSH-HUSH-HUSH\"]");
    assert_lacks(&with, SECRET);
}

#[test]
fn a_recording_has_no_secret_and_is_replayed_with_or_without_it() {
    secrets_are_not_stored(|launch| launch);
}

#[test]
#[should_panic(expected = "the secret is stored")]
fn but_it_would_have_one_without_blanking() {
    secrets_are_not_stored(|launch| launch.env("REX_FAULT_RECORD_SECRETS", "1"));
}

#[test]
fn streams_and_blobs_are_replayed_like_any_call() {
    let upstream = Server::of(&[(
        "routes/lines.rex",
        "res.write('one\\n') time.sleep(20) res.write('two\\n')",
    )]);
    let settings = format!(
        "{RECORD}\nfetch.allow_private = ['{}']\nconfig.up = '{}'",
        upstream.address,
        upstream.url("/lines")
    );
    let start = "stream = http.open(config.up) lines = [http.read-line(stream) for it in 1..2]
        size = blobs.put('k', 'content').size res.write('begun')\n";
    let project = project(&settings, &[("routes/a.rex", &format!("{start}absent.a = 1"))]);
    let mut server = project.serve();
    server.request("GET", "/a").begin().until_closed();
    let kept = until_some("it fails", || listed(&project, &[]).pop());
    server.stop();
    drop(upstream);
    let mended = format!("{start}log.info(json.stringify([lines, size]))");
    let printed = replay_with(&project, "routes/a.rex", &mended, kept["id"].as_str().unwrap());
    assert_contains(&printed.success(), "[[\"one\",\"two\"],7]\n");
}

#[test]
fn a_large_body_is_recorded_as_far_as_scripts_have_read_it() {
    let files =
        [("routes/_middleware.rex", "db.get('user')"), ("routes/a.rex", "req.form.note.a = 1")];
    let project = project(&format!("{RECORD}\nserver.max_body_bytes = 20_000_000"), &files);
    let mut server = project.serve();
    let part = |name: &str, content: &str| {
        format!("--x\r\ncontent-disposition: form-data; name={name}\r\n\r\n{content}\r\n")
    };
    let form =
        part("note", "hello") + &part("file; filename=a", &"y".repeat(10 << 20)) + "--x--\r\n";
    let request =
        server.request("POST", "/a").header("content-type", "multipart/form-data; boundary=x");
    let id = failed(&server, request.body(form));
    server.stop();
    let printed =
        replay_with(&project, "routes/a.rex", "[req.form.note, req.files.file.size]", &id)
            .success();
    assert_eq!(printed.lines().last(), Some(r#"["hello",10485760]"#));
    let printed = replay_with(&project, "routes/a.rex", "req.files.file.bytes", &id).failure(1);
    assert_contains(
        &printed,
        "a.rex: a script reads bytes of the large body that were not recorded",
    );
}

#[test]
fn a_replay_stops_at_the_call_that_timed_out() {
    let script = "db.get('a')\ntime.sleep(600000)";
    let server =
        project(&format!("{RECORD}\nserver.timeout_ms = 1000"), &[("routes/a.rex", script)])
            .serve();
    // On a busy machine, the time may run out before the script has come to its call.
    let id = until_some("a request times out in its call", || {
        let id = failed(&server, server.request("GET", "/a"));
        (trace(&server.project, &id)["place"] == "routes/a.rex:2:1").then_some(id)
    });
    let printed = server.project.rex(&["replay", &id]).failure(1);
    assert_contains(
        &printed,
        "a.rex:2:1: time.sleep: its answer was not recorded, since it never came",
    );
}

#[test]
fn a_recording_has_only_the_last_try_of_a_transaction_that_conflicted() {
    // The hash keeps the transaction open while others commit. Each failure's value is its own.
    let start = "n = number.parse(db.get('n')) or 0 crypto.password-hash('pause')
        db.set('n', n + 1) db.set(req.id, n) db.commit()\n";
    let project = project(RECORD, &[("routes/a.rex", &format!("{start}absent.a = 1"))]);
    let mut server = project.serve();
    let id = until_some("a transaction conflicts", || {
        let requests = [(); 4].map(|()| server.request("GET", "/a").begin());
        let ids = requests.map(|mut it| id_of(&it.response().unwrap()));
        ids.into_iter()
            .find(|id| calls(&trace(&project, id)).iter().any(|it| it.starts_with("conflict")))
    });
    server.stop();
    let printed = replay_with(&project, "routes/a.rex", &format!("{start}n"), &id).success();
    assert_eq!(printed.lines().last(), project.stored(&id).as_deref());
}
