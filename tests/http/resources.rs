//! A file for each method, and a file for each type.

use crate::harness::*;

fn serve_articles() -> Server {
    Server::of(&[
        (
            "routes/_middleware.rex",
            "res.headers.x-seen = 1 when query.deny do res.abort(401, '') end",
        ),
        ("routes/articles.get.rex", "'list'"),
        ("routes/articles.post.rex", "'create'"),
        ("routes/articles/[id].delete.rex", "'delete ' + params.id"),
        ("routes/articles/[id].rex", "'any ' + method"),
        ("routes/index.put.rex", "'put'"),
    ])
}

#[test]
fn method_file_takes_its_method_and_the_plain_file_the_rest() {
    let server = serve_articles();
    for (method, target, answer) in [
        ("GET", "/articles", "list"),
        ("POST", "/articles", "create"),
        ("DELETE", "/articles/7", "delete 7"),
        ("PATCH", "/articles/7", "any PATCH"),
        ("OPTIONS", "/articles/7", "any OPTIONS"),
        ("PUT", "/", "put"),
    ] {
        assert_eq!(server.request(method, target).send().ok(), answer);
    }
    assert_eq!(server.request("HEAD", "/articles").send().header("content-length"), Some("4"));
    server.get("/articles.get").failure(404, "not_found");
}

#[test]
fn other_methods_get_405_and_options_is_answered_after_middleware() {
    let server = serve_articles();
    let [refused, options] =
        ["PUT", "OPTIONS"].map(|method| server.request(method, "/articles").send());
    refused.failure(405, "method_not_allowed");
    for response in [refused, options.expect(204)] {
        let mut allowed: Vec<_> = response.header("allow").unwrap().split(", ").collect();
        allowed.sort_unstable();
        assert_eq!(allowed, ["GET", "HEAD", "OPTIONS", "POST"]);
        assert_eq!(response.header("x-seen"), Some("1"));
    }
    server.request("PUT", "/articles?deny").send().expect(401);
    server.request("OPTIONS", "/articles?deny").send().expect(401);
}

#[test]
fn accept_chooses_among_static_files_of_one_name() {
    let server = Server::of(&[
        ("routes/report.html", "html"),
        ("routes/report.json", "json"),
        ("routes/taken.html", "html"),
        ("routes/taken.rex", "'script'"),
        ("routes/[slug].rex", "'slug'"),
    ]);
    let get = |target, accept| server.request("GET", target).header("accept", accept).send();
    for (accept, body) in [
        ("application/json", "json"),
        ("text/*", "html"),
        ("text/html;q=0.5, application/json;q=0.9", "json"),
        ("*/*, text/html;q=0", "json"),
        ("text/html,application/xhtml+xml,*/*;q=0.8", "html"),
    ] {
        let response = get("/report", accept);
        assert_eq!(response.header("vary").map(str::to_lowercase).as_deref(), Some("accept"));
        assert_eq!(response.ok(), body, "{accept}");
    }
    server.get("/report").expect(200);
    get("/report", "image/png").failure(406, "not_acceptable");
    assert_eq!(get("/report.json", "text/html").ok(), "json");
    assert_eq!(get("/taken", "text/html").ok(), "script");
    assert_ne!(
        get("/report", "text/html").header("etag"),
        get("/report", "application/json").header("etag")
    );
}
