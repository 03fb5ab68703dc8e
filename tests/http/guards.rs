//! Middleware guards its URLs whichever file answers them, and what it lets through stays private.

use crate::harness::*;

const GUARD: &str = "unless headers.x-key do res.abort(401) end";

#[test]
fn middleware_runs_for_every_url_that_names_its_folder() {
    let server = Server::of(&[
        ("routes/_middleware.rex", "trail = ['root']"),
        ("routes/api/admin/_middleware.rex", &format!("{GUARD} trail.push('admin')")),
        ("routes/api/_middleware.rex", "trail.push('api')"),
        ("routes/api/[...rest].rex", "trail"),
        ("routes/adm.rex", "'private'"),
        ("routes/adm/_middleware.rex", GUARD),
        ("routes/report.txt", "private"),
        ("routes/report/_middleware.rex", GUARD),
        ("routes/alias.rex", "res.rewrite('/api/admin/x')"),
    ]);
    for target in ["/api/admin", "/api/%61dmin/users", "/adm", "/report", "/alias"] {
        server.get(target).expect(401);
    }
    assert_eq!(server.get("/api/other").json(), json!(["root", "api"]));
    let allowed = server.request("GET", "/api/admin/users").header("x-key", "1").send();
    assert_eq!(allowed.json(), json!(["root", "api", "admin"]));

    let table = server.project.rex(&["routes"]).success();
    assert_contains(&table, "_middleware.rex > adm/_middleware.rex");
    assert_contains(&table, "api/_middleware.rex; under /api/admin also api/admin/_middleware.rex");
}

#[test]
fn cache_control_of_middleware_that_only_the_url_names_counts_only_if_it_answers() {
    let guard = "res.headers.cache-control = 'immutable' res.headers.x-seen = 1
        when query.stop do res.status = 302 res.headers.location = '/in' 'moved' end";
    let server = Server::of(&[
        ("routes/_middleware.rex", "res.headers.cache-control = query.outer"),
        ("routes/assets/_middleware.rex", guard),
        ("routes/assets/a.js", "1"),
        ("routes/assets.txt", "1"),
        (
            "routes/[...rest].rex",
            "when query.own do res.headers.cache-control = query.own end res.abort(404)",
        ),
    ]);
    for (target, status, expected) in [
        ("/assets/a.js", 200, Some("immutable")),
        ("/assets/a.js?stop=1", 302, Some("immutable")),
        ("/assets", 200, None),
        ("/assets/old.js", 404, None),
        ("/assets/old.js?outer=no-store", 404, Some("no-store")),
        ("/assets/old.js?own=immutable", 404, Some("immutable")),
        ("/assets/old.js?stop=1", 302, Some("immutable")),
    ] {
        let response = server.get(target).expect(status);
        let headers = ["cache-control", "x-seen"].map(|name| response.header(name));
        assert_eq!(headers, [expected, Some("1")], "{target}");
    }
}

#[test]
fn dots_cannot_lead_out_of_an_upstreams_prefix() {
    let upstream = Server::of(&[("routes/[...rest].rex", "req.target")]);
    let base = upstream.url("");
    let project = Project::patient(
        "fetch.allow_private = ['127.0.0.1']",
        &[
            ("routes/public/[...rest].rex", &format!("res.proxy('{base}' + req.target)")),
            (
                "routes/get.rex",
                &format!("http.fetch(`{base}/public/${{query.name}}`).body or 'no'"),
            ),
        ],
    );
    let server = project.serve();
    for target in ["/public/..%2Fadmin", "/public/..\\admin", "/public/a%5c%2E%2e", "/public/..;/a"]
    {
        server.get(target).failure(400, "bad_request");
    }
    assert_eq!(server.get("/public/a..b%2Fc").ok(), "/public/a..b%2Fc");
    for name in ["../admin", "%252e%252e/admin", "..%5Cadmin", "..%252Fadmin", "..%3Fa"] {
        assert_eq!(server.get(&format!("/get?name={name}")).ok(), "no", "{name}");
    }
    assert_eq!(server.get("/get?name=a..b%3Fup=../c").ok(), "/public/a..b?up=../c");
}

#[test]
fn file_that_scripts_let_through_for_a_user_is_private_unless_they_say_otherwise() {
    let server = Server::of(&[
        ("routes/open.txt", "1"),
        ("routes/in/_middleware.rex", "res.headers.cache-control = query.cache"),
        ("routes/in/a.txt", "1"),
        ("routes/alias.rex", "res.rewrite('/open.txt')"),
    ]);
    for (target, header, expected) in [
        ("/in/a.txt", "cookie", Some("private")),
        ("/in/a.txt", "authorization", Some("private")),
        ("/in/a.txt", "x-api-key", Some("private")),
        ("/in/a.txt", "accept", None),
        ("/in/a.txt?cache=max-age=9", "cookie", Some("private, max-age=9")),
        ("/in/a.txt?cache=public", "cookie", Some("public")),
        ("/alias", "cookie", Some("private")),
        ("/open.txt", "cookie", None),
    ] {
        let request = server.request("GET", target).header(header, "a=1");
        let whole = request.send().expect(200);
        let cached = request.header("if-none-match", whole.header("etag").unwrap()).send();
        let both = [&whole, &cached.expect(304)].map(|it| it.header("cache-control") == expected);
        assert_eq!(both, [true; 2], "{target} with {header}: {whole:?}");
    }
}

#[test]
fn data_under_the_routes_folder_is_not_served_and_the_log_says_how_to_allow_it() {
    let server = Server::of(&[("routes/prod.env", "A=1"), ("routes/run.cgi", "#!/bin/sh")]);
    server.project.rex(&["db", "set", "k", "v"]).success();
    server.project.rex(&["db", "backup", "routes/copy.bin"]).success();
    server.reload().expect(200);
    for target in ["/prod.env", "/run.cgi", "/copy.bin"] {
        server.get(target).failure(404, "not_found");
    }
    assert_contains(&server.log_line("a SQLite database"), "[routes] public");
    assert_contains(&server.project.rex(&["routes"]).stderr, "prod.env is not served");
    let bundled = server.project.rex(&["bundle", "-o", "app"]);
    assert_contains(&bundled.stderr, "copy.bin\", which looks like a SQLite database");

    server.project.save("rex-serve.toml", "routes.public = ['prod.env']");
    server.until_serves("/prod.env", "A=1");
}
