//! Middleware, replies and failures.

use crate::harness::*;

fn traced_server() -> Server {
    Server::of(&[
        ("routes/_middleware.rex", "trail = 'root' res.headers.x-trail = trail return 'ignored'"),
        (
            "routes/admin/_middleware.rex",
            r#"
            trail += ">admin"
            res.headers.x-trail = trail
            unless headers.key do
              res.status = 401
              "who are you?"
            end"#,
        ),
        ("routes/admin/index.rex", "db.incr('entered') trail"),
        ("routes/admin/a.txt", "static"),
        ("routes/admin/deep/_middleware.rex", "res.headers.x-trail = trail += '>deep'"),
        ("routes/admin/deep/page.rex", "trail"),
        ("routes/[any]/public.rex", "trail"),
    ])
}

#[test]
fn middleware_runs_from_the_root_down_and_shares_variables() {
    let response = traced_server().request("GET", "/admin/deep/page").header("key", "1").send();
    assert_eq!(response.ok(), "root>admin>deep");
}

#[test]
fn middleware_that_refuses_stops_the_chain_for_scripts_and_files() {
    let server = traced_server();
    for target in ["/admin", "/%61dmin", "/admin/a.txt", "/admin/deep/page", "/admin/missing"] {
        let response = server.get(target).expect(401);
        assert_eq!(
            (&*response.text(), response.header("x-trail")),
            ("who are you?", Some("root>admin"))
        );
    }
    assert_eq!(server.project.stored("entered"), None);
}

#[test]
fn chain_has_the_middleware_of_the_urls_folders_too() {
    let server = traced_server();
    assert_eq!(server.get("/other/public").ok(), "root");
    assert_eq!(server.request("GET", "/admin/public").header("key", "1").send().ok(), "root>admin");
}

#[test]
fn static_file_and_404_keep_the_headers_that_middleware_set() {
    let server = traced_server();
    let get = |target| server.request("GET", target).header("key", "1").send();
    assert_eq!(get("/admin/a.txt").expect(200).header("x-trail"), Some("root>admin"));
    let missing = get("/admin/deep/no/such");
    missing.failure(404, "not_found");
    assert_eq!(missing.header("x-trail"), Some("root>admin>deep"));
}

#[test]
fn nothing_carries_over_to_another_request() {
    let script = "seen = [count, res.headers.x-a] count = 1 res.headers.x-a = 1 body = 'x' seen";
    let server = Project::new(&[("routes/index.rex", script)]).launch().workers(1).start();
    assert_eq!([server.get("/").ok(), server.get("/").ok()], ["[null,null]"; 2]);
}

#[test]
fn middleware_and_handler_share_one_gas_budget() {
    let work = "for i in 1..number.parse(query.n) do end";
    let server = Project::patient(
        "server.gas_limit = 20_000",
        &[
            ("routes/alone.rex", work),
            ("routes/both/_middleware.rex", work),
            ("routes/both/index.rex", work),
        ],
    )
    .serve();
    let fits = |n: &u32| server.get(&format!("/alone?n={n}")).status == 200;
    let most = (1..40).map(|n| n * 1000).take_while(fits).last().unwrap();
    server.get(&format!("/both?n={most}")).failure(500, "gas_exhausted");
}

/// Serves each script at its index.
fn serve_each<'a>(scripts: impl IntoIterator<Item = &'a str>) -> Server {
    let project = Project::new(&[]);
    for (index, script) in scripts.into_iter().enumerate() {
        project.write(&format!("routes/{index}.rex"), script);
    }
    project.serve()
}

#[test]
fn reply_is_the_return_or_else_the_latest_offer() {
    let cases = [
        ("'a' return 'b' 'c'", "b"),
        ("when 1 do 'a' end when none do 'b' end", "a"),
        ("when 1 do 'a' end when 1 do 'b' end", "b"),
        ("when none do 'a' else 'b' end x = 1", "b"),
        ("when 1 do 'a' end delete x for i in 1..2 do 'b' end", "a"),
        ("when 1 do when 1 do 'a' end y = 2 end", "a"),
        ("when 1 do 'a' end none", ""),
        ("when 1 do 'a' end return", ""),
        ("'a' x = 1", ""),
        ("", ""),
    ];
    let server = serve_each(cases.map(|(script, _)| script));
    for (index, (script, reply)) in cases.into_iter().enumerate() {
        assert_eq!(server.get(&format!("/{index}")).ok(), reply, "{script}");
    }
}

#[test]
fn reply_decides_the_content_type_unless_the_script_does() {
    let cases = [
        ("'\u{e9}'", "\u{e9}", Some("text/plain; charset=utf-8")),
        ("none", "", None),
        ("{b: [1, null], a: 1.5}", r#"{"b":[1,null],"a":1.5}"#, Some("application/json")),
        ("false", "false", Some("application/json")),
        ("res.headers.Content-Type = 'text/html' 'x'", "x", Some("text/html; charset=utf-8")),
        (
            "res.headers.content-type = 'text/csv; charset=ascii' 'x'",
            "x",
            Some("text/csv; charset=ascii"),
        ),
        ("res.headers.content-type = 'image/svg+xml' 'x'", "x", Some("image/svg+xml")),
    ];
    let server = serve_each(cases.map(|(script, ..)| script));
    for (index, (script, body, kind)) in cases.into_iter().enumerate() {
        let response = server.get(&format!("/{index}"));
        assert_eq!((&*response.text(), response.header("content-type")), (body, kind), "{script}");
    }
}

#[test]
fn front_owns_the_framing_so_the_connection_stays_in_step() {
    let liar = "res.headers.content-length = 1 res.headers.transfer-encoding = 'chunked' \
                res.headers.connection = 'close' res.headers.upgrade = 'x' method";
    let server = serve_each([liar, "status = 204 'body'", "res.status = 304 'body'"]);
    let mut connection = server.connect();
    let mut send = |method, target| connection.exchange(&server.request(method, target)).unwrap();
    assert_eq!(send("HEAD", "/0").expect(200).header("content-length"), Some("3"));
    assert_eq!([send("GET", "/1").status, send("GET", "/2").status], [204, 304]);
    let last = send("GET", "/0");
    assert_eq!(["transfer-encoding", "upgrade"].map(|name| last.header(name)), [None, None]);
    assert_eq!(last.ok(), "GET");
}

#[test]
fn response_headers_can_be_repeated_and_removed() {
    let server =
        serve_each(["res.headers.X-A = [1, 'b'] res.headers.x-b = 1 res.headers.X-B = none"]);
    let response = server.get("/0");
    assert_eq!((response.headers("x-a"), response.header("x-b")), (vec!["1", "b"], None));
}

#[test]
fn misuse_of_the_request_or_response_is_a_script_error() {
    let scripts = [
        "res.status = 199",
        "res.status = 600",
        "res.status = '200'",
        r"res.headers.x = 'a\r\nset-cookie: b'",
        r"res.headers.x = 'a\0'",
        "res.headers.('a b') = 1",
        r"res.redirect('/a\r\nx: y')",
        "req.method = 'PUT'",
        "config.a = 1",
        "secrets.a = 1",
        "db.set('k', none)",
        "crypto.random(1000000000)",
    ];
    let server = serve_each(scripts);
    for (index, script) in scripts.into_iter().enumerate() {
        let response = server.get(&format!("/{index}"));
        assert_eq!(response.status, 500, "{script}");
        let line = server.log_line(&response.failure(500, "script_error"));
        assert_contains(&line, &format!("{index}.rex:1:"));
    }
}

#[test]
fn redirect_and_abort_end_the_chain() {
    let server = Server::of(&[
        (
            "routes/_middleware.rex",
            r#"
            res.headers.x-kept = "yes"
            when query.go == "away" do res.redirect("/login") end
            when query.go == "for-good" do res.redirect("/new", 301) end
            when query.go == "abort" do res.abort(202, {queued: true}) end
            db.incr("went-on")"#,
        ),
        ("routes/index.rex", "db.incr('went-on')"),
    ]);
    let found = server.get("/?go=away").expect(302);
    assert_eq!([found.header("location"), found.header("x-kept")], [Some("/login"), Some("yes")]);
    assert_eq!(server.get("/?go=for-good").expect(301).header("location"), Some("/new"));
    assert_eq!(server.get("/?go=abort").expect(202).json(), json!({"queued": true}));
    assert_eq!(server.project.stored("went-on"), None);
}

#[test]
fn rewrite_routes_again_with_the_targets_middleware() {
    let server = Server::of(&[
        ("routes/go.rex", "res.rewrite(query.to) db.incr('went-on')"),
        ("routes/new/_middleware.rex", "unless headers.key do res.abort(403, 'no') end"),
        ("routes/new/[id].rex", "[method, path, params.id, query.q, body]"),
        ("routes/a.txt", "static"),
        ("routes/_private.txt", "private"),
        (
            "routes/down.rex",
            "n = number.parse(query.n) when n > 0 do res.rewrite(`/down?n=${n - 1}`) end 'end'",
        ),
    ]);
    let request = server.request("PUT", "/go?to=/new/7%3Fq=1").body("text");
    request.send().expect(403);
    assert_eq!(
        request.header("key", "1").send().json(),
        json!(["PUT", "/new/7", "7", "1", "text"])
    );
    assert_eq!(server.get("/go?to=/a.txt").ok(), "static");
    server.get("/go?to=/_private.txt").failure(404, "not_found");
    assert_eq!(server.get("/down?n=10").ok(), "end");
    server.get("/down?n=11").failure(500, "script_error");
    assert_eq!(server.project.stored("went-on"), None);
}

#[test]
fn cause_of_a_failure_goes_to_the_log_and_only_with_dev_to_the_client() {
    let project = Project::new(&[("routes/index.rex", "x = 1\n  hidden-name()")]);
    let server = project.serve();
    let response = server.get("/");
    let id = response.failure(500, "script_error");
    assert_eq!(response.json(), json!({"ok": false, "error": "script_error", "request_id": id}));
    assert_contains(&server.log_line(&id), "index.rex:2:");
    assert_ne!(server.get("/").failure(500, "script_error"), id);

    let dev = project.launch().without("--host").switch("--dev").start();
    assert!(dev.address.ip().is_loopback());
    assert_contains(&dev.get("/").expect(500).text(), "index.rex:2:");
}

#[test]
fn redirect_status_from_middleware_applies_to_static_files_too() {
    let moved = "res.status = 301 res.headers.location = '/new'";
    let server = Server::of(&[("routes/_middleware.rex", moved), ("routes/a.txt", "old")]);
    let answer = server.get("/a.txt").expect(301);
    assert_eq!((answer.header("location"), answer.text().as_str()), (Some("/new"), ""));
}
