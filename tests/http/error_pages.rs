//! `_error.rex`.

use crate::harness::*;

fn serve(settings: &str) -> Server {
    let files = [
        ("routes/_middleware.rex", "res.headers.x-seen = 1"),
        ("routes/_error.rex", "`root ${error.status} ${error.code}`"),
        ("routes/fail.rex", "missing()"),
        ("routes/spin.rex", "while true do end"),
        ("routes/nap.rex", "time.sleep(600000)"),
        ("routes/crash.rex", "fault.crash()"),
        ("routes/own.rex", "res.status = 404 'my own'"),
        ("routes/a.txt", "static"),
        ("routes/app/_error.rex", "res.status = 200 `app ${path}`"),
        ("routes/app/deep/fail.rex", "missing()"),
        ("routes/broken/_error.rex", "missing()"),
    ];
    Project::patient(settings, &files).serve()
}

#[test]
fn error_page_renders_the_servers_own_404s_and_5xx_with_their_status() {
    let server = serve("");
    for (target, status, code) in [
        ("/missing", 404, "not_found"),
        ("/_error", 404, "not_found"),
        ("/fail", 500, "script_error"),
        ("/spin", 500, "gas_exhausted"),
        ("/crash", 502, "worker_crashed"),
    ] {
        assert_eq!(server.get(target).expect(status).text(), format!("root {status} {code}"));
    }
    assert_eq!(server.get("/missing").header("x-seen"), Some("1"));
    assert_eq!(server.get("/own").expect(404).text(), "my own");
    server.post("/a.txt", "").failure(405, "method_not_allowed");
}

#[test]
fn error_page_has_time_of_its_own() {
    assert_eq!(
        serve("server.timeout_ms = 2000").get("/nap").expect(504).text(),
        "root 504 timeout"
    );
}

#[test]
fn nearest_error_page_wins_and_may_set_the_status() {
    let server = serve("");
    assert_eq!(server.get("/app/deep/fail").ok(), "app /app/deep/fail");
    assert_eq!(server.get("/app/no/such").ok(), "app /app/no/such");
}

#[test]
fn dev_gives_the_cause_of_a_5xx_even_where_there_is_an_error_page() {
    let files = [("routes/_error.rex", "'own page'"), ("routes/fail.rex", "missing()")];
    let server = Project::new(&files).launch().switch("--dev").start();
    assert_contains(
        server.get("/fail").expect(500).json()["cause"].as_str().unwrap(),
        "fail.rex:1:",
    );
    assert_eq!(server.get("/missing").expect(404).text(), "own page");
}

#[test]
fn plain_answer_stands_if_the_error_page_fails() {
    let server = serve("");
    let id = server.get("/broken/missing").failure(404, "not_found");
    assert_contains(&server.log_line(&id), "_error.rex:1:");
}
