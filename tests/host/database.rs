//! `db.*` from scripts, on each backend.

use crate::harness::*;

fn on_each_backend(script: &str, check: impl Fn(&Server)) {
    let redis = Redis::start();
    for backend in ["memory", "data.db", &redis.url()] {
        println!("on {backend}");
        check(
            &Project::patient("", &[("routes/index.rex", script)])
                .launch()
                .flag("--db", backend)
                .start(),
        );
    }
}

#[test]
fn every_call_behaves_alike() {
    let script = r#"
        for key in ["a%1", "a%2", "a%3", "ab", "b"] do db.set(key, key) end
        {
          set: [db.set("k", {n: 1}), db.get("k"), db.delete("k"), db.del("k"), db.get("k")]
          incr: [db.incr("n"), db.incr("n", -5), db.get("n")]
          cas: [db.cas("c", none, "1"), db.cas("c", none, "2"), db.cas("c", "1", "3"), db.get("c")]
          list: [row.key for row in db.list("a%")]
          page: db.list("a", {after: "a%1", limit: 1})
        }"#;
    let expected = json!({
        "set": [true, "{\"n\":1}", true, true, null],
        "incr": [1, -4, "-4"],
        "cas": [true, null, true, "3"],
        "list": ["a%1", "a%2", "a%3"],
        "page": [{"key": "a%2", "value": "a%2"}],
    });
    on_each_backend(script, |server| assert_eq!(server.get("/").json(), expected));
}

#[test]
fn keys_expire() {
    let script = r#"
        when query.set do
          db.set("short", 1, {ttl: 0.2})
          db.incr("count", 1, {ttl: 0.2})
          db.set("long", 1, {ttl: 600})
        end
        [row.key for row in db.list("")].join()"#;
    on_each_backend(script, |server| {
        server.get("/?set").expect(200);
        server.until_serves("/", "long");
    });
}

#[test]
fn incr_and_cas_are_atomic_across_workers() {
    let script = r#"
        while true do
          old = db.get("swapped")
          new = (number.parse(old) or 0) + 1
          when db.cas("swapped", old, `${new}`) do break end
        end
        [db.incr("counted"), new]"#;
    on_each_backend(script, |server| {
        let load = Load::start(server, 8, "/");
        load.advance(60);
        let next = load.finish_without_failures().len() + 1;
        assert_eq!(server.get("/").json(), json!([next, next]));
    });
}

#[test]
fn incr_of_text_is_a_script_error_that_changes_nothing() {
    on_each_backend(
        "when query.bump do db.set('k', 'text') db.commit() db.incr('k') end db.get('k')",
        |server| {
            let id = server.get("/?bump").failure(500, "script_error");
            assert_contains(&server.log_line(&id), "db.incr");
            assert_eq!(server.get("/").ok(), "text");
        },
    );
}

#[test]
fn sqlite_file_is_made_on_first_write_and_outlives_the_server() {
    let files = [("routes/read.rex", "db.get('n')"), ("routes/bump.rex", "db.incr('n')")];
    // The trace of a slow request would be a write.
    let project = Project::patient("trace.keep = 0", &files);
    let mut server = project.serve();
    assert_eq!(server.get("/read").ok(), "");
    assert!(!project.path("data.db").exists());
    assert_eq!(server.get("/bump").ok(), "1");
    server.stop().success();
    assert_eq!(project.serve().get("/bump").ok(), "2");
}

#[test]
fn long_list_fits_the_default_gas_and_one_too_long_is_an_error() {
    let project = Project::patient("", &[("routes/index.rex", "db.list(query.prefix).size")]);
    let rows = (0..=100_000).map(|n| format!("{{\"key\":\"k{n:06}\",\"value\":\"v\"}}\n"));
    project.write("rows.jsonl", rows.collect::<String>());
    project.rex(&["db", "import", "rows.jsonl"]).success();
    let server = project.serve();
    assert_eq!(server.get("/?prefix=k00").ok(), "10000");
    let id = server.get("/?prefix=k").failure(500, "script_error");
    assert_contains(&server.log_line(&id).replace(',', ""), "100000");
}
