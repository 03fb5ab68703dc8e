//! When a request's body is read, and what becomes of one that is not.

use crate::harness::*;

fn serve(middleware: &str) -> Server {
    let files = [
        ("routes/_middleware.rex", middleware),
        ("routes/size.post.rex", "body.size"),
        ("routes/a.txt", "static"),
    ];
    Project::patient("server.body_timeout_ms = 600_000", &files).serve()
}

fn announce(server: &Server, method: &str, target: &str) -> Connection {
    let request = server.request(method, target).header("content-length", "3");
    request.header("expect", "100-continue").begin()
}

#[test]
fn refusal_comes_before_a_body_that_no_script_would_see() {
    let server =
        serve("res.headers.x-seen = req.headers.host when query.deny do res.abort(401) end");
    for (method, target, status) in [
        ("POST", "/missing", 404),
        ("PUT", "/size", 405),
        ("POST", "/a.txt?deny", 401),
        ("POST", "/size/", 308),
    ] {
        let mut connection = announce(&server, method, target);
        let response = connection.response().unwrap().expect(status);
        assert_eq!(response.header("connection"), Some("close"));
        assert_eq!(response.header("x-seen").is_some(), status != 308);
    }
    let unfinished = server.request("POST", "/missing").header("content-length", "1000000");
    assert_eq!(
        unfinished.begin().response().unwrap().expect(404).header("connection"),
        Some("close")
    );
}

#[test]
fn body_still_reaches_middleware_that_names_it_and_the_target_of_a_rewrite() {
    for (middleware, expected) in [
        ("res.abort(400, body)", "abc"),
        ("r = req res.abort(400, r.bytes.text())", "abc"),
        ("when path == '/old' do res.rewrite('/size') end", "3"),
    ] {
        let server = serve(middleware);
        let mut connection = announce(&server, "POST", "/old");
        connection.head().unwrap().expect(100);
        connection.write("abc");
        assert_eq!(connection.response().unwrap().text(), expected);
    }
    let server = Server::of(&[("routes/_error.rex", "body")]);
    assert_eq!(server.post("/missing", "abc").expect(404).text(), "abc");
}

#[test]
fn connection_is_kept_after_a_small_unwanted_body_and_says_so_if_it_is_not() {
    let server = serve("");
    let mut connection = server.connect();
    let post = |target, size| server.request("POST", target).body(vec![b'a'; size]);
    let kept = connection.exchange(&post("/missing", 200_000)).unwrap().expect(404);
    assert_eq!(kept.header("connection"), None);
    assert_eq!(connection.exchange(&post("/size", 5)).unwrap().ok(), "5");
    for (target, size, status) in [("/missing", 1 << 20, 404), ("/size", 8 << 20, 413)] {
        let mut connection = server.connect();
        let response = connection.exchange(&post(target, size)).unwrap().expect(status);
        assert_eq!(response.header("connection"), Some("close"));
        assert_eq!(connection.until_closed(), b"");
    }
}

#[test]
fn curl_sees_the_refusal_of_a_large_body_over_http2() {
    let server = serve("");
    server.project.write("large.bin", vec![b'a'; 4 << 20]);
    let file = format!("@{}", server.project.path("large.bin").display());
    let chunked = ["--header", "transfer-encoding: chunked"];
    for (target, extra, status) in [("/size", &[][..], 413), ("/size", &chunked, 413)] {
        let mut curl = command("curl");
        curl.args(["--silent", "--show-error", "--noproxy", "*", "--http2-prior-knowledge"]);
        curl.args(["--write-out", "%{http_code}", "--data-binary", &file]).args(extra);
        let printed = run(curl.arg(server.url(target)), "").success();
        assert!(
            printed.contains("body_too_large") && printed.ends_with(&status.to_string()),
            "{printed}"
        );
    }
}

#[test]
fn target_is_the_path_and_query_as_sent_or_as_rewritten() {
    let server = Server::of(&[
        ("routes/[name].rex", "req.target"),
        ("routes/old.rex", "res.rewrite('/n w?a=%41')"),
    ]);
    for target in ["/caf%C3%A9?q=a+b%20c&q", "/%41", "/a?"] {
        assert_eq!(server.get(target).ok(), target);
    }
    assert_eq!(server.get("/old?gone").ok(), "/n%20w?a=%41");
    assert_eq!(server.get("http://site.test/a?b").ok(), "/a?b");
}

#[test]
fn host_that_is_no_name_or_address_is_a_400() {
    let server = Server::of(&[("routes/index.rex", "domain")]);
    let get = |host| server.request("GET", "/").header("host", host).send();
    for host in
        ["a b/<c>@d", "a.test/x", "me@a.test", "a.test:http", "a:1:2", "[nope]", "é.test", "a,b"]
    {
        get(host).failure(400, "bad_request");
    }
    for (host, domain) in
        [("A_b.test.:80", "a_b.test."), ("[::1]:1", "[::1]"), ("10.0.0.1", "10.0.0.1")]
    {
        assert_eq!(get(host).ok(), domain);
    }
}

#[test]
fn middleware_that_calls_shared_code_asks_for_the_body_only_if_that_reads_it() {
    let server = Server::of(&[
        ("routes/_lib/tag.rex", "// It has no use for the body.\nres.headers.x-path = req.path"),
        ("routes/_lib/echo.rex", "res.abort(400, body)"),
        ("routes/tagged/_middleware.rex", "lib.tag()"),
        ("routes/echoed/_middleware.rex", "lib.echo()"),
    ]);
    announce(&server, "POST", "/tagged/missing").head().unwrap().expect(404);
    assert_eq!(server.post("/echoed/missing", "abc").expect(400).text(), "abc");
}
