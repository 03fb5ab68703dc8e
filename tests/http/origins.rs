//! What pages on other origins can have a browser send.

use crate::harness::*;

const OTHER: (&str, &str) = ("origin", "https://other.example");
const CROSS_SITE: (&str, &str) = ("sec-fetch-site", "cross-site");

fn project() -> Project {
    let settings = "server.trusted_origins = ['https://Pay.example:443/']";
    Project::patient(settings, &[("routes/index.rex", "db.incr('runs')")])
}

fn send(server: &Server, method: &str, headers: &[(&str, &str)]) -> Response {
    let request = server.request(method, "/").body("a=1");
    headers.iter().fold(request, |request, (name, value)| request.header(name, value)).send()
}

#[test]
fn post_that_another_origin_could_make_without_a_preflight_is_refused() {
    let server = project().serve();
    for headers in [
        &[OTHER, CROSS_SITE][..],
        &[OTHER],
        &[("origin", "null")],
        &[("origin", "https://blog.example"), ("sec-fetch-site", "same-site")],
        &[("origin", "http://pay.example"), CROSS_SITE],
        &[OTHER, CROSS_SITE, ("content-type", "Text/Plain; x=application/json")],
        &[OTHER, CROSS_SITE, ("content-type", "multipart/form-data; boundary=b")],
        &[OTHER, CROSS_SITE, ("authorization", "Basic YTpi")],
        &[OTHER, CROSS_SITE, ("x-requested-with", "com.example.app")],
        &[OTHER, CROSS_SITE, ("x-forwarded-for", "192.0.2.1"), ("x-edge", "1")],
        &[OTHER, CROSS_SITE, ("sec-fetch-mode", "navigate"), ("x-edge", "1")],
    ] {
        let response = send(&server, "POST", headers);
        assert_eq!(response.status, 403, "{headers:?}");
        response.failure(403, "cross_origin");
    }
    assert_eq!(server.project.stored("runs"), None);
    assert_contains(&server.log_line("other.example"), "[server] trusted_origins");

    let unguarded = project().launch().env("REX_FAULT_ANY_ORIGIN", "1").start();
    send(&unguarded, "POST", &[OTHER, CROSS_SITE]).expect(200);
}

#[test]
fn own_pages_trusted_origins_preflighted_requests_and_other_clients_pass() {
    let server = project().serve();
    for (method, headers) in [
        ("POST", &[][..]),
        ("POST", &[("origin", &*server.url(""))]),
        ("POST", &[("origin", "null"), ("sec-fetch-site", "same-origin")]),
        ("POST", &[("origin", "https://a.example"), ("x-forwarded-host", "a.example")]),
        ("POST", &[("origin", "https://pay.example"), CROSS_SITE]),
        ("POST", &[OTHER, CROSS_SITE, ("content-type", "application/json")]),
        ("POST", &[OTHER, CROSS_SITE, ("authorization", "Bearer 1")]),
        ("POST", &[OTHER, CROSS_SITE, ("x-tenant", "1")]),
        ("POST", &[OTHER, CROSS_SITE, ("x-forwarded-for", "192.0.2.1"), ("x-api-key", "1")]),
        ("GET", &[OTHER, CROSS_SITE]),
        ("DELETE", &[OTHER, CROSS_SITE]),
    ] {
        assert_eq!(send(&server, method, headers).status, 200, "{method} {headers:?}");
    }
}

#[test]
fn admin_and_dev_on_loopback_answer_only_to_names_that_no_stranger_can_point_at_them() {
    let project = Project::new(&[
        ("rex-serve.toml", "sites = [{domains = ['*.shop.test', '*'], dir = 'shop'}]"),
        ("shop/routes/index.rex", "1"),
    ]);
    let server = project.launch().switch("--dev").start();
    for (host, status) in [
        ("rebind.example", 403),
        ("localhost.rebind.example:3000", 403),
        ("LocalHost:3000", 200),
        ("app.localhost.", 200),
        ("[::1]:3000", 200),
        ("192.0.2.1", 200),
        ("www.shop.test", 200),
    ] {
        let requests = [
            server.admin("GET", "/status"),
            server.request("GET", "/"),
            server.request("GET", "/.rex/refresh.js"),
        ];
        assert_eq!(requests.map(|it| it.header("host", host).send().status), [status; 3], "{host}");
    }
    drop(server);
    project.serve().request("GET", "/").header("host", "rebind.example").send().expect(200);
}

#[test]
fn dev_stays_on_loopback_whatever_the_file_or_the_environment_says() {
    let files = [("rex-serve.toml", "server.host = '0.0.0.0'"), ("routes/index.rex", "1")];
    let launch = || Project::new(&files).launch().without("--host").switch("--dev");
    for server in [launch().start(), launch().env("REX_HOST", "::").start()] {
        assert!(server.address.ip().is_loopback(), "{}", server.address);
    }
}

#[test]
fn folder_that_is_no_project_is_published_only_if_it_is_named() {
    let project = Project::new(&[("notes.txt", "1"), ("tests/a.rex", "1")]);
    assert_contains(&project.launch().refusal(), "--dir .");
    for command in [&["routes"][..], &["test"], &["bundle", "-o", "app"]] {
        assert_contains(&project.rex(command).failure(1), "--dir .");
    }
    assert_contains(&project.rex(&["check"]).stdout, "--dir .");
    assert_eq!(project.launch().flag("--dir", ".").start().get("/notes.txt").ok(), "1");

    project.rex(&["init", "my-site"]).success();
    assert_contains(&project.launch().flag("--dir", ".").refusal(), "my-site");
}
