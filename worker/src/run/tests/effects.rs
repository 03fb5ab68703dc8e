//! Calls to the supervisor, the clock and random values.

use super::*;
use rex_protocol::{
    DbCall, FileCall, Head, HttpRequest, HttpResponse, LogLevel, Redirect, TestCall,
};

#[test]
fn database_calls_carry_their_checked_arguments() {
    let key = || "k".to_string();
    for (source, expected) in [
        (
            "db.set('k', {a: 1}, {ttl: 1.5})",
            DbCall::Set { key: key(), value: r#"{"a":1}"#.into(), ttl_ms: Some(1500) },
        ),
        (
            "db.set('k', '', {ttl: 0.0001})",
            DbCall::Set { key: key(), value: "".into(), ttl_ms: Some(1) },
        ),
        ("db.del('k')", DbCall::Delete { key: key() }),
        (
            "db.list('k', {after: 'k', limit: 2})",
            DbCall::List { prefix: key(), after: Some(key()), limit: Some(2), reverse: false },
        ),
        ("db.incr('k')", DbCall::Incr { key: key(), by: 1, ttl_ms: None }),
        ("db.incr('k', -2, {ttl: 1})", DbCall::Incr { key: key(), by: -2, ttl_ms: Some(1000) }),
        (
            "db.cas('k', none, null)",
            DbCall::Cas { key: key(), old: None, new: "null".into(), ttl_ms: None },
        ),
    ] {
        assert_eq!(script(source).run().calls, [Call::Db(expected)]);
    }
}

#[test]
fn a_read_of_none_gives_none_without_a_call() {
    let reads = "[db.get(x) db.list(x) fs.read(x) http.fetch(x) crypto.password-verify('a', x)]";
    let ending = script(reads).run();
    assert_eq!((ending.body(), ending.calls.len()), ("[null,null,null,null,null]", 0));
}

#[test]
fn a_wrong_argument_names_the_function_and_the_argument() {
    for (source, message) in [
        ("db.set(none, 1)", "db.set: key must be a string, not none"),
        ("db.set('k', none)", "db.set: value must be a value, not none"),
        ("db.set('k', 1, {ttl: 0})", "db.set: ttl must be a positive number of seconds"),
        ("db.set('k', 1, 60)", "db.set: options must be an object, not 60"),
        ("db.delete(none)", "db.delete: key must be"),
        ("db.incr('k', 1.5)", "db.incr: by must be an integer, not 1.5"),
        ("db.incr('k', none)", "db.incr: by must be an integer, not none"),
        ("db.cas('k', 1, none)", "db.cas: new must be"),
        ("db.list('k', {limit: -1})", "db.list: limit must be 0 or more"),
        ("time.sleep(-1)", "time.sleep: ms must be"),
        ("crypto.random(65537)", "crypto.random: bytes must be an integer from 0 to 65536"),
        ("http.fetch('http://x.test', {method: 'A B'})", "http.fetch: method must be"),
        (
            r"http.fetch('http://x.test', {headers: {a: '\n'}})",
            "http.fetch: the value of the header a",
        ),
    ] {
        script(source).fails(message);
    }
}

#[test]
fn an_error_from_the_supervisor_is_raised_at_the_call() {
    script("db.incr('k')")
        .answering([Answer::Error("no integer".into())])
        .fails("db.incr: no integer");
}

#[test]
fn ten_thousand_rows_fit_the_default_gas() {
    let rows = (0..10_000).map(|n| (format!("row:{n}"), "value".into())).collect();
    script("rows = db.list('row:') [[row.key for row in rows].size, rows.1]")
        .answering([Answer::Rows(rows)])
        .gives(r#"[10000,{"key":"row:1","value":"value"}]"#);
}

#[test]
fn fetch_sends_an_object_as_json_and_decodes_the_answer() {
    let head =
        Head { status: 201, headers: block(&[("content-type", "text/plain;charset=latin1")]) };
    let ending = script(
        "http.fetch('http://x.test/é', {method: 'post', headers: {A: 1}, body: {}, timeout: 50})",
    )
    .answering([Answer::Response(rex_protocol::HttpResponse { head, body: vec![0xe9].into() })])
    .run();
    let request = HttpRequest {
        method: "POST".into(),
        url: "http://x.test/%C3%A9".into(),
        headers: block(&[("a", "1"), ("content-type", "application/json")]),
        body: "{}".into(),
    };
    assert_eq!(
        ending.calls,
        [Call::Fetch(rex_protocol::Fetch {
            request,
            timeout_ms: Some(50),
            redirect: rex_protocol::Redirect::Follow
        })]
    );
    let expected =
        r#"{"status":201,"headers":{"content-type":"text/plain;charset=latin1"},"body":"é"}"#;
    assert_eq!(ending.body(), expected);
}

#[test]
fn any_value_can_be_logged() {
    let log = |level, text: &str| Call::Log { level, text: text.into() };
    assert_eq!(
        script("log.info('a') log.warning([1]) log.error(none)").run().calls,
        [log(LogLevel::Info, "a"), log(LogLevel::Warning, "[1]"), log(LogLevel::Error, "none")]
    );
}

#[test]
fn the_clock_moves_only_across_a_call_that_waits() {
    script("t = time.now() fs.read('a') a = time.now() - t time.sleep(0) [a, time.now() - t]")
        .gives("[0,10]");
}

#[test]
fn random_values_follow_from_the_seed_alone() {
    let draw = |seed| {
        let trial =
            script("[time.uuid(), crypto.random(16)]").starting(|start| start.seed = [seed; 32]);
        trial.run().body().to_owned()
    };
    assert_eq!(draw(1), draw(1));
    assert_ne!(draw(1), draw(2));
}

#[test]
fn uuids_are_version_7_and_sorted() {
    let trial = script("[time.uuid() for i in 1..5000].join(' ')");
    let ending = trial.starting(|start| start.began_micros = Some(NOW_MS * 1000 + 500)).run();
    let ids: Vec<uuid::Uuid> = ending.body().split(' ').map(|id| id.parse().unwrap()).collect();
    assert!(ids.is_sorted_by(|a, b| a < b));
    assert!(
        ids.iter()
            .all(|id| id.get_version_num() == 7 && id.get_variant() == uuid::Variant::RFC4122)
    );
    assert_eq!(ids[0].as_u64_pair().0 >> 16, NOW_MS);
}

#[test]
fn uuids_sort_across_runs_within_a_millisecond() {
    let id = |source: &str, micros: u64| {
        let trial = script(source).starting(|start| {
            (start.now_ms, start.began_micros) = (micros / 1000, Some(micros));
            start.seed[..8].copy_from_slice(&micros.to_le_bytes());
        });
        trial.run().body().to_owned()
    };
    let mut ids: Vec<_> = (990..1000).map(|at| id("time.uuid()", NOW_MS * 1000 + at)).collect();
    // This one ends 10 ms later, just before the next begins.
    ids.push(id("time.sleep(10) time.uuid()", NOW_MS * 1000 + 999));
    ids.push(id("time.uuid()", (NOW_MS + 10) * 1000 + 1));
    assert!(ids.is_sorted_by(|a, b| a < b), "{ids:?}");
}

#[test]
fn a_cached_read_costs_the_same_and_lasts_for_one_version() {
    let source = "fs.read('a')";
    let (mut run, mut code) = (Run::default(), LoadedCode::new(setup(&[source])));
    let mut read = |version, on_disk: &str| {
        let trial = script(source).starting(|start| start.files_version = version);
        trial.answering([Answer::Text(on_disk.repeat(999))]).run_in(&mut run, &mut code)
    };
    let (first, cached) = (read(1, "a"), read(1, "unasked"));
    assert_eq!(first.calls, [Call::File(FileCall::Read("a".into()))]);
    assert_eq!((cached.calls.len(), cached.body(), cached.gas), (0, first.body(), first.gas));
    assert!(read(2, "b").body().starts_with('b'));
    assert!(read(1, "a").body().starts_with('a'), "an older run calls through");
    assert!(read(2, "unasked").body().starts_with('b'), "and leaves the cache alone");
}

/// A cached read doesn't end the slice, so the pauses fall elsewhere among the collections.
#[test]
fn gas_does_not_depend_on_where_slices_end() {
    let source = "s = '' for i in 1..20000 do
        when i % 777 == 0 do s = fs.read('a') end
        longer = s + `${i}` junk = [longer {n: i}] s += 'ab'
    end s.size";
    let gas = |files_version| {
        let mut code = LoadedCode::new(setup(&[source]));
        code.file_answers.advance_to(1);
        let trial = script(source).starting(|start| start.files_version = files_version);
        let trial = trial.answering(vec![Answer::Text("text".into()); 25]);
        let ending = trial.run_in(&mut Run::default(), &mut code);
        (ending.calls.len(), ending.body().to_owned(), ending.gas)
    };
    let (cached, uncached) = (gas(1), gas(0));
    assert_eq!((cached.0, uncached.0), (1, 25));
    assert_eq!((cached.1, cached.2), (uncached.1, uncached.2));
}

#[test]
fn a_token_holds_only_with_its_key_and_in_its_time() {
    let verified =
        |claims: &str, key| script(&format!("[jwt.verify(jwt.sign({claims}, 'k'), '{key}')]"));
    verified("{exp: 1700000001, nbf: 1700000000}", "k")
        .gives(r#"[{"exp":1700000001,"nbf":1700000000}]"#);
    verified("{}", "other").gives("[null]");
    for claims in ["{exp: 1700000000}", "{nbf: 1700000001}", "{exp: 'never'}"] {
        verified(claims, "k").gives("[null]");
    }
    // The last two say `"alg":"none"`, without a signature and with a correct one.
    for token in [
        "",
        "a.b.c",
        "eyJhbGciOiJub25lIn0.e30.",
        "eyJhbGciOiJub25lIn0.e30.nQECNYnu8-DSlB0WxcW5pX0hHKCVU2nD_do30prz46I",
    ] {
        script(&format!("[jwt.verify('{token}', 'k')]")).gives("[null]");
    }
}

#[test]
fn only_tests_can_request_and_assert() {
    let test = |source| script(source).in_a_test();
    let head = Head { status: 200, headers: block(&[]) };
    let answer = Answer::Response(rex_protocol::HttpResponse { head, body: r#"{"n":1}"#.into() });
    test("assert-equal(request('GET', '/a').json, {n: 1.0})")
        .answering([answer])
        .gives(r#"{"n":1}"#);
    test("assert-equal([1], none)").fails("expected none, but got [1]");
    test("assert(0) assert(none, 'why')").fails("assert: why");
    test("assert(false)").fails("the value is false");
    script("[request, assert]").gives("[null,null]");
}

#[test]
fn fetches_at_once_keep_their_order_and_their_gaps() {
    let ok = |body: &'static str| {
        Some(HttpResponse { head: Head { status: 200, headers: block(&[]) }, body: body.into() })
    };
    let source = "[[r.body] for r in http.all(['http://a.test', none, 'http://b.test', {url: 'http://c.test', redirect: 'manual'}])]";
    let ending = script(source).answering([Answer::Responses(vec![ok("a"), None, ok("c")])]).run();
    assert_eq!(ending.body(), r#"[["a"],[null],[null],["c"]]"#);
    let [Call::FetchAll(fetches)] = &ending.calls[..] else { panic!("{:?}", ending.calls) };
    let asked: Vec<_> = fetches.iter().map(|one| (&one.request.url[7..8], one.redirect)).collect();
    assert_eq!(asked, [("a", Redirect::Follow), ("b", Redirect::Follow), ("c", Redirect::Manual)]);

    script("http.all(['http://a.test' for n in 0..64])").fails("65 items, and the limit is 64");
    script("http.all([{}])").fails("an item of requests has no url");
    script("http.all([1])").fails("an item of requests must be a URL or an object, not 1");
    script("http.fetch('http://a.test', {redirect: 'error'})")
        .fails(r#"must be "follow" or "manual""#);
}

#[test]
fn a_proxy_sets_and_removes_request_headers() {
    let source =
        "res.proxy('http://a.test', {headers: {X-User: 'ada', Cookie: null, a: [], b: none}})";
    let Outcome::Proxy(proxy) = script(source).run().outcome else { panic!("no proxy") };
    assert_eq!(proxy.request_headers, block(&[("x-user", "ada")]));
    assert_eq!(proxy.removed_headers, ["b", "cookie", "a"]);
    script(r"res.proxy('http://a.test', {headers: {a: 'b\nc: d'}})").fails("holds CR, LF");
}

#[test]
fn options_that_are_no_object_are_an_error() {
    for source in ["res.proxy('http://a.test', 200)", "db.cas('k', 1, 2, 60)"] {
        script(source).fails("options must be an object");
    }
}

#[test]
fn an_error_about_none_names_the_secret_that_is_unset() {
    script("jwt.sign({}, secrets.jwt-key)").fails("the secret REX_SECRET_JWT_KEY is unset");
    let ending = script("secrets.OTHER jwt.sign({}, 1)").run();
    let Outcome::Failed { cause, .. } = ending.outcome else { panic!("no failure") };
    assert_eq!(cause.message, "jwt.sign: key must be a string or bytes, not 1");
}

#[test]
fn a_stub_carries_its_answer() {
    let calls = script("stub('https://a.test/', {body: {ok: 1}})").in_a_test().run().calls;
    let head = Head { status: 200, headers: block(&[("content-type", "application/json")]) };
    let stub =
        TestCall::Stub { prefix: "https://a.test/".into(), head, body: r#"{"ok":1}"#.into() };
    assert_eq!(calls, [Call::Test(stub)]);
}

#[test]
fn a_pattern_costs_the_same_whether_or_not_the_worker_has_it() {
    let gas = |source: &str| script(source).run().gas;
    let once = "regex.match('(?i)[a-z]\\\\w{8}', 'a')".to_owned();
    let first = gas(&once);
    assert!(first > 1000, "compiling cost only {first}");
    assert_eq!(gas(&once), first);
    assert!(gas(&format!("{once} {once}")) < first + 50, "a run paid twice");
}

#[test]
fn searching_again_and_again_to_the_end_of_a_text_is_paid_for() {
    let source = "s = 'A' for i in 1..12 do s += s end regex.match-all('.*[^A-Z]|[A-Z]', s)";
    script(source).starting(|start| start.gas = 50_000).fails("out of gas");
}
