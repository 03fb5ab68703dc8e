//! `test`.

use crate::harness::*;
use std::os::unix::fs::PermissionsExt;

#[track_caller]
fn assert_passes(files: &[(&str, &str)], test: &str) {
    let project = Project::new(files);
    project.write("tests/a.rex", test);
    assert_contains(&project.rex(&["test"]).success(), "1 passed");
}

#[test]
fn each_test_file_runs_against_the_routes_on_a_fresh_database() {
    let test = r#"
        db.incr("n", 10)
        reply = request("POST", "/bump", {headers: {x-who: "me"}, body: {by: 2}})
        assert-equal([reply.status, reply.headers.x-seen, reply.json], [200, "me", {n: 12}])
        assert(db.get("n") == "12", "the write is stored")"#;
    let bump = "res.headers.x-seen = headers.x-who {n: db.incr('n', json.parse(body).by)}";
    let project = Project::new(&[
        ("routes/bump.rex", bump),
        ("tests/a.rex", test),
        ("tests/deep/b.rex", test),
    ]);
    assert_contains(&project.rex(&["test"]).success(), "2 passed, 0 failed");
    assert!(!project.path("data.db").exists());
}

#[test]
fn failing_test_shows_its_line_and_both_values() {
    let project = Project::new(&[
        ("routes/index.rex", "'got' + ' this'"),
        ("tests/a.rex", "wanted = 'not' + ' that'\nassert-equal(request('GET', '/').body, wanted)"),
        ("tests/b.rex", "assert(none, 'my' + ' message')"),
        ("tests/c.rex", "when"),
        ("tests/d.rex", "assert(1, 'fine')"),
    ]);
    let text = project.rex(&["test"]).failure(1);
    for part in ["a.rex:2:", "got this", "not that", "my message", "c.rex:1:", "1 passed, 3 failed"]
    {
        assert_contains(&text, part);
    }
}

#[test]
fn test_functions_are_not_there_for_routes() {
    Server::of(&[("routes/index.rex", "request('GET', '/')")])
        .get("/")
        .failure(500, "script_error");
}

#[test]
fn a_failure_shows_the_bodies_of_the_latest_answers() {
    let project = Project::new(&[
        ("routes/a.rex", "res.abort(422, {error: `no ${query.n}`})"),
        ("routes/long.rex", "'\\x1b' + ['x' for n in 1..5000].join('')"),
        (
            "tests/a.rex",
            "for n in 1..6 do a = request('GET', `/a?n=${n}`) end\n\
          request('GET', '/long')\nassert-equal(a.status, 200)",
        ),
    ]);
    let text = project.rex(&["test"]).failure(1);
    assert_contains(&text, "GET /a?n=6 -> 422\n    {\"error\":\"no 6\"}");
    assert_contains(&text, "x… (5001 bytes in all)");
    assert_lacks(&text, "no 2");
    assert_lacks(&text, "\x1b");
}

#[test]
fn each_jar_keeps_its_own_cookies_until_they_are_removed() {
    let routes = [
        ("routes/in.rex", "res.cookie('who', req.form.name)"),
        ("routes/out.rex", "res.cookie('who', '', {max-age: 0})"),
        ("routes/me.rex", "cookies"),
    ];
    let test = r#"
        request("POST", "/in", {form: {name: "a & é;"}, jar: "one"})
        request("POST", "/in", {form: {name: "old"}, jar: "two"})
        request("POST", "/in", {form: {name: "bo"}, jar: "two"})
        request("POST", "/in", {form: {name: "nobody"}})
        assert-equal(request("GET", "/me", {jar: "one"}).json, {who: "a & é;"})
        assert-equal(request("GET", "/me", {jar: "two", headers: {cookie: "x=1"}}).json, {x: "1", who: "bo"})
        assert-equal(request("GET", "/me").json, {})
        request("POST", "/out", {jar: "one"})
        assert-equal(request("GET", "/me", {jar: "one"}).json, {})"#;
    assert_passes(&routes, test);
}

#[test]
fn a_jar_obeys_a_cookies_path_domain_and_expiry() {
    let set = "res.headers.set-cookie = ['here=1', 'wide=1; Path=/; Domain=a.test',
        'alien=1; Path=/; Domain=b.test', 'old=1; Path=/; Expires=Thu, 01 Jan 1970 00:00:01 GMT']";
    let routes =
        [("routes/shop/set.rex", set), ("routes/[...rest].rex", "[name for name of cookies]")];
    let test = r#"
        request("GET", "/shop/set", {jar: "j", headers: {host: "A.test:80"}})
        for case in [
          ["a.test", "/shop/cart", ["here", "wide"]], ["a.test", "/shopping", ["wide"]],
          ["www.a.test", "/shop/cart", ["wide"]], ["b.test", "/shop/cart", []], ["aa.test", "/x", []]
        ] do
          assert-equal(request("GET", case.1, {jar: "j", headers: {host: case.0}}).json, case.2)
        end"#;
    assert_passes(&routes, test);
}

#[test]
fn stubs_answer_fetches_and_every_fetch_is_listed() {
    let (_socket, closed) = closed_port();
    let send = "http.fetch(query.to, {method: 'POST', headers: {x-key: 'k'}, body: 'hello'})";
    let test = r#"
        stub("http://ADDRESS/mail/send", {status: 202, headers: {x-id: "7"}, body: {ok: true}})
        stub("http://ADDRESS/mail/", {body: "replaced"})
        stub("http://ADDRESS/mail/", {status: 404, body: "other"})
        sent = request("GET", "/send?to=http://ADDRESS/mail/send").json
        assert-equal([sent.status, sent.headers.x-id, sent.body], [202, "7", '{"ok":true}'])
        both = http.all(["http://ADDRESS/mail/x", "http://ADDRESS/mail/send"])
        assert-equal([both.0.body, both.1.status], ["other", 202])
        first = fetched().0
        assert-equal([first.method, first.headers.x-key, first.body], ["POST", "k", "hello"])
        assert-equal([it.url.split("/").pop() for it in fetched()], ["send", "x", "send"])"#;
    assert_passes(&[("routes/send.rex", send)], &test.replace("ADDRESS", &closed.to_string()));
}

#[test]
fn a_fetch_with_no_stub_stays_off_the_network_and_fails_the_test() {
    let upstream = Server::of(&[("routes/a.rex", "db.incr('reached')")]);
    let url = upstream.url("/a");
    let project = Project::new(&[
        ("rex-serve.toml", &format!("config.up = '{url}'\nfetch.allow_private = ['127.0.0.1']")),
        ("routes/fetch.rex", "http.fetch(config.up) 'ok'"),
        ("routes/proxy.rex", "res.proxy(config.up)"),
        ("routes/_jobs/a.rex", "http.fetch(config.up)"),
        ("tests/route.rex", "request('GET', '/fetch')"),
        ("tests/proxy.rex", "request('GET', '/proxy')"),
        ("tests/job.rex", "jobs.enqueue('a') run-jobs()"),
        ("tests/own.rex", "http.all([config.up])"),
        ("tests/own-assert.rex", "assert(http.fetch(config.up))"),
    ]);
    let report = project.rex(&["test"]).stdout;
    assert_contains(&report, "0 passed, 5 failed");
    assert_eq!(report.matches(&format!("no stub matches {url},")).count(), 5, "{report}");
    assert_eq!(upstream.project.stored("reached"), None);
}

#[test]
fn a_stub_stands_in_for_a_proxys_upstream_and_a_jobs_fetch() {
    let (_socket, closed) = closed_port();
    let files = [
        ("rex-serve.toml", &*format!("config.up = 'http://{closed}'")),
        ("routes/api.rex", "res.proxy(config.up + req.target)"),
        ("routes/_jobs/ping.rex", "db.set('got', http.fetch(config.up).body)"),
    ];
    let test = r#"
        stub(config.up, {body: "pong"})
        assert-equal(request("GET", "/api?q=1").body, "pong")
        assert-equal(fetched().0.url, config.up + "/api?q=1")
        jobs.enqueue("ping")
        assert-equal([run-jobs(), db.get("got")], [1, "pong"])"#;
    assert_passes(&files, test);
}

#[test]
fn a_test_can_call_shared_code_that_uses_a_test_functions_name() {
    let files = [
        ("routes/_lib/text/twice.rex", "extern text: string\nrequest = text + text\nrequest"),
        ("routes/index.rex", "stub = 1"),
    ];
    assert_passes(&files, "assert-equal(lib.text.twice('a'), 'aa')");
}

#[test]
fn jobs_wait_for_run_jobs_which_skips_delays_and_counts_successes() {
    let files = [
        (
            "rex-serve.toml",
            "jobs.backoff_ms = 3_600_000\nschedule = [{job = 'last', cron = '* * * * * *'}]",
        ),
        (
            "routes/go.rex",
            "jobs.enqueue('flaky', 1, {at: time.now() + 3600000}) jobs.enqueue('bad')",
        ),
        (
            "routes/_jobs/flaky.rex",
            "when job.attempt < 3 do jobs.fail('no') end jobs.enqueue('last')",
        ),
        ("routes/_jobs/bad.rex", "db.incr('bad') jobs.fail('never')"),
        ("routes/_jobs/last.rex", "db.incr('last')"),
    ];
    let test = r#"
        request("POST", "/go")
        assert-equal(db.list(""), [])
        assert-equal(run-jobs(), 2)
        assert-equal([db.get("bad"), db.get("last")], ["16", "1"])
        assert-equal(run-jobs(), 0)"#;
    assert_passes(&files, test);
}

#[test]
fn a_test_sees_who_may_open_a_socket() {
    let files = [
        ("routes/_middleware.rex", "unless query.key do res.abort(401, 'no') end"),
        ("routes/chat.rex", "res.websocket('chat', {channels: ['room']})"),
        ("routes/_sockets/chat.rex", "ws.send(event.data)"),
    ];
    let test = r#"
        handshake = {upgrade: "websocket"}
        assert-equal(request("GET", "/chat?key=1", {headers: handshake}).status, 101)
        assert-equal(request("GET", "/chat", {headers: handshake}).status, 401)
        assert-equal(request("GET", "/chat?key=1").status, 426)
        handshake.origin = "https://other.test"
        assert-equal(request("GET", "/chat?key=1", {headers: handshake}).status, 403)"#;
    assert_passes(&files, test);
}

#[test]
fn programs_run_in_tests() {
    let project = Project::new(&[
        ("rex-serve.toml", "exec.enabled = true"),
        ("routes/hi.cgi", "#!/bin/sh\nprintf 'content-type: text/plain\\n\\nhi'\n"),
        ("tests/a.rex", "assert-equal(request('GET', '/hi').body, 'hi')"),
    ]);
    std::fs::set_permissions(project.path("routes/hi.cgi"), PermissionsExt::from_mode(0o755))
        .unwrap();
    project.rex(&["test"]).success();
}

#[test]
fn secrets_come_from_the_env_file_unless_the_environment_has_them() {
    let project = Project::new(&[
        (".env", "REX_SECRET_A=file\nREX_SECRET_B=file\n"),
        ("routes/index.rex", "secrets.A"),
        ("tests/a.rex", "assert-equal([request('GET', '/').body, secrets.B], ['file', 'real'])"),
    ]);
    let mut test = command(BINARY);
    test.arg("test").env("REX_SECRET_B", "real").current_dir(project.root());
    run(&mut test, "").success();
}
