//! A browser shows a page the status of a failure only if the answer has its CORS headers.

use crate::harness::*;

#[test]
fn cors_headers_and_vary_are_kept_on_every_failure_after_they_were_set() {
    let (_reserved, closed) = closed_port();
    let middleware = "unless path == '/after-rewrite' do
        res.headers.access-control-allow-origin = '*' res.headers.vary = 'origin'
        end
        res.headers.x-other = 1";
    let proxy = format!("res.proxy('http://{closed}/')");
    let files = [
        ("routes/_middleware.rex", middleware),
        ("routes/error.rex", "missing()"),
        ("routes/spin.rex", "while true do end"),
        ("routes/nap.rex", "time.sleep(600000)"),
        ("routes/crash.rex", "db.get('a') fault.crash()"),
        ("routes/proxy.rex", &proxy),
        ("routes/bad-rewrite.rex", "res.rewrite('/../a')"),
        ("routes/rewrite.rex", "res.rewrite('/after-rewrite')"),
        ("routes/after-rewrite.rex", "missing()"),
        ("routes/socket.rex", "res.websocket('a')"),
        ("routes/_sockets/a.rex", "1"),
        ("routes/page/_error.rex", "'rendered'"),
        ("routes/page/error.rex", "missing()"),
    ];
    let settings = "server.timeout_ms = 3000\nfetch.allow_private = ['127.0.0.1']";
    let server = Project::patient(settings, &files).serve();
    for (target, status) in [
        ("/error", 500),
        ("/spin", 500),
        ("/nap", 504),
        ("/proxy", 502),
        ("/bad-rewrite", 500),
        ("/rewrite", 500),
        ("/socket", 426),
        ("/page/error", 500),
        ("/crash", 502),
    ] {
        let response = server.get(target).expect(status);
        let headers =
            ["access-control-allow-origin", "vary", "x-other"].map(|it| response.header(it));
        assert_eq!(headers, [Some("*"), Some("origin"), None], "{target}");
    }
}
