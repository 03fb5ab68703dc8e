//! `init`, `check`, `routes` and `test`.

use crate::harness::*;

#[test]
fn new_project_checks_passes_its_test_and_serves() {
    let project = Project::new(&[]);
    project.rex(&["init", "my site"]).success();
    assert_lacks(&project.rex(&["check", "--dir", "my site"]).success(), "warning");
    assert_contains(&project.rex(&["test", "--dir", "my site"]).success(), "1 passed");
    assert_contains(&project.read("my site/rex-serve.rexd"), "extern db.get(");
    assert_lacks(&project.read("my site/rex-serve.rexd"), "extern fault.");
    let server = project.launch().flag("--dir", "my site").start();
    assert_contains(server.get("/").expect(200).header("content-type").unwrap(), "text/html");
}

#[test]
fn init_overwrites_nothing() {
    let project = Project::new(&[("routes/index.rex", "'mine'")]);
    project.rex(&["init", "."]).success();
    project.write("rex-serve.toml", "# mine");
    project.rex(&["init", "."]).failure(1);
    assert_eq!(
        ["routes/index.rex", "rex-serve.toml"].map(|path| project.read(path)),
        ["'mine'", "# mine"]
    );
}

#[test]
fn check_reports_every_error_at_once_as_text_or_json() {
    let project = Project::new(&[
        ("routes/a.rex", "1 + )"),
        ("routes/b.rex", "\nbreak"),
        ("routes/[x].rex", "1"),
        ("routes/[y].rex", "2"),
        ("routes/types.rexd", "not ) read"),
    ]);
    let text = project.rex(&["check"]).failure(1);
    for part in ["a.rex:1:5", "b.rex:2:1", "[x].rex", "[y].rex", "3 errors"] {
        assert_contains(&text, part);
    }
    let outcome = project.rex(&["check", "--format", "json"]);
    let report: Value = serde_json::from_str(&outcome.stdout).unwrap();
    assert_eq!((outcome.code, &report["errors"]), (Some(1), &json!(3)));
    let first = report["diagnostics"]
        .as_array()
        .unwrap()
        .iter()
        .find(|it| it["file"] == "routes/a.rex")
        .unwrap();
    assert_eq!([&first["line"], &first["column"]], [1, 5]);
}

#[test]
fn check_warns_of_likely_mistakes_with_their_fix_and_exits_0() {
    for (script, fix) in [
        ("db.gte('k')", "db.get"),
        ("db.get()", "argument"),
        ("usr.name", "usr"),
        ("a = 2 b = 1 a-b", "a - b"),
        ("x = [1] x[0]", "x.0"),
        ("when headers.key != 'secret' do res.abort(401, 'no') end", "!="),
        ("when query.a do {error: 'no'} end\n{ok: true}", "return"),
    ] {
        let text = Project::new(&[("routes/index.rex", script)]).rex(&["check"]).success();
        assert_contains(&text, "warning: routes/index.rex:1:");
        assert_contains(&text, fix);
    }
}

#[test]
fn check_knows_the_variables_of_a_scripts_own_chain_only() {
    let files = [
        ("routes/a/_middleware.rex", "user = 1"),
        ("routes/a/page.rex", "user"),
        ("routes/b.rex", "user"),
    ];
    let text = Project::new(&files).rex(&["check"]).success();
    assert_contains(&text, "b.rex:1:1");
    assert_lacks(&text, "page.rex");
}

#[test]
fn routes_lists_url_methods_file_and_middleware() {
    let files = [
        "_middleware.rex",
        "users/_middleware.rex",
        "users/[id].post.rex",
        "a.css",
        "_private.rex",
    ];
    let project = Project::new(&[]);
    files.iter().for_each(|file| project.write(&format!("routes/{file}"), ""));
    let table = project.rex(&["routes"]).success().replace("routes/", "");
    let rows: Vec<_> =
        table.lines().map(|row| row.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
    assert_eq!(
        rows,
        [
            "URL METHODS FILE MIDDLEWARE",
            "/a GET, HEAD a.css _middleware.rex",
            "/a.css GET, HEAD a.css _middleware.rex",
            "/users/[id] POST users/[id].post.rex _middleware.rex > users/_middleware.rex",
        ]
    );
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
