//! `.cgi` routes.

use super::support::{FORKS_AND_HANGS, project, serve, started, until_gone};
use crate::harness::{Connection, Pid, Server, Signal, assert_contains, json, until, until_some};
use std::io::{self, Read};

const SHOW: &str = r#"#!/usr/bin/python3
import json, os, sys
print("Content-Type: application/json\n")
json.dump({**os.environ, "input": sys.stdin.read(), "folder": os.getcwd()}, sys.stdout)
"#;

/// A server whose `/print` prints the request's body as its own output.
fn printer() -> Server {
    serve(
        "",
        &[
            ("routes/print.cgi", "#!/bin/sh\ncat"),
            ("routes/other.get.rex", "[method, query.a, body]"),
        ],
    )
}

#[test]
fn a_program_is_told_of_the_request_as_the_rfc_says() {
    let server = serve("", &[("routes/tools/show.cgi", SHOW)]);
    let mut request = server.request("PUT", "/tools/show/a%20b/c/?q=%41&r").body("sent");
    for (name, value) in [
        ("host", "example.test:8080"),
        ("content-type", "text/plain"),
        ("x-twice", "1"),
        ("x-twice", "2"),
        ("cookie", "a=1"),
        ("cookie", "b=2"),
        ("x_twice", "forged"),
        ("proxy", "http://127.0.0.1:1"),
    ] {
        request = request.header(name, value);
    }
    let seen = request.send().expect(200).json();
    let expected = json!({
        "GATEWAY_INTERFACE": "CGI/1.1",
        "SERVER_PROTOCOL": "HTTP/1.1",
        "SERVER_NAME": "example.test",
        "SERVER_PORT": "8080",
        "REMOTE_ADDR": "127.0.0.1",
        "REQUEST_METHOD": "PUT",
        "SCRIPT_NAME": "/tools/show",
        "PATH_INFO": "/a b/c/",
        "QUERY_STRING": "q=%41&r",
        "CONTENT_TYPE": "text/plain",
        "CONTENT_LENGTH": "4",
        "HTTP_X_TWICE": "1, 2",
        "HTTP_COOKIE": "a=1; b=2",
        "HTTP_PROXY": null,
        "input": "sent",
        "folder": server.project.path("routes/tools").canonicalize().unwrap(),
    });
    for (name, value) in expected.as_object().unwrap() {
        assert_eq!(&seen[name], value, "{name}");
    }
    let bare = server.get("/tools/show").expect(200).json();
    assert_eq!((&bare["PATH_INFO"], &bare["CONTENT_LENGTH"]), (&json!(""), &json!(null)));
}

#[test]
fn middleware_guards_a_program_and_its_source_is_never_served() {
    let guard = "res.headers.x-seen = 'yes'\nunless headers.x-key do res.abort(401) end";
    let files = [("routes/show.get.cgi", SHOW), ("routes/_middleware.rex", guard)];
    let project = project("", &files);
    project.write("routes/no-run-bit.cgi", SHOW);
    let server = project.serve();
    let send = |method, target| server.request(method, target).header("x-key", "k").send();

    server.get("/show").expect(401);
    assert_eq!(send("GET", "/show").expect(200).header("x-seen"), Some("yes"));
    send("HEAD", "/show").expect(200);
    send("POST", "/show").expect(405);
    send("GET", "/show.get.cgi").expect(404);
    send("GET", "/no-run-bit.cgi").expect(404);
    send("GET", "/no-run-bit").failure(502, "upstream_failed");
    server.log_line("routes/no-run-bit.cgi has no run bit");
}

#[test]
fn a_head_sets_the_status_and_headers() {
    let server = printer();
    let head =
        "Status: 418 Teapot\r\nSet-Cookie: a=1\r\nSet-Cookie: b=2\nTransfer-Encoding: gzip\n";
    let answer = server.post("/print", format!("{head}\nbody")).expect(418);
    assert_eq!((answer.headers("set-cookie"), answer.header("status")), (vec!["a=1", "b=2"], None));
    assert_eq!(answer.text(), "body");

    let sized = server.post("/print", "Content-Type: text/plain\nContent-Length: 2\n\nabcdef");
    assert_eq!(sized.ok(), "ab");
    assert!(server.post("/print", "Status: 204\n\nunwanted").expect(204).body.is_empty());
    let large = "0123456789".repeat(60_000);
    assert!(server.post("/print", format!("Content-Type: a/b\n\n{large}")).ok() == large);
}

#[test]
fn a_location_redirects_the_client_unless_it_is_a_path_alone() {
    let server = printer();
    assert_eq!(server.post("/print", "Location: /other?a=1\n\n").ok(), r#"["GET","1",""]"#);
    for (head, status, location) in [
        ("Location: https://example.test/\n\n", 302, "https://example.test/"),
        ("Location: /other\nSet-Cookie: a=1\n\n", 302, "/other"),
        ("Status: 303\nLocation: /other\n\n", 303, "/other"),
    ] {
        assert_eq!(server.post("/print", head).expect(status).header("location"), Some(location));
    }
}

#[test]
fn bad_output_gives_502_and_the_log_says_what_was_wrong() {
    let server = printer();
    let endless = format!("X-Long: {}", "x".repeat(100_000));
    for (output, cause) in [
        ("", "exited with status 0 before it had printed a head"),
        ("Content-Type: text/plain\n", "before it had printed a head"),
        ("Hello, world\n\n", "something other than lines of `Name: value`"),
        ("X-Only: this\n\nbody", "no Content-Type, Location or Status"),
        ("Status: 101\n\n", "Status that is not one number from 200 to 599"),
        ("Status: 200\nContent-Length: 1\nContent-Length: 2\n\nab", "Content-Length that is not"),
        (&endless, "a head of over 64 KiB"),
    ] {
        server.post("/print", output).failure(502, "upstream_failed");
        assert_contains(&server.log_line(cause), "routes/print.cgi");
    }
    let short = server.request("POST", "/print").body("Status: 200\nContent-Length: 9\n\nabc");
    assert!(short.try_send().is_err());
    server.log_line("6 bytes fewer than its Content-Length");
}

#[test]
fn output_is_streamed_and_a_crash_never_passes_for_its_end() {
    let script = r#"#!/bin/sh
        [ "$QUERY_STRING" = early ] && kill -SEGV $$
        printf 'Content-Type: text/plain\n\nfirst'
        until [ -e ../out/open ]; do sleep 0.02; done
        kill -SEGV $$"#;
    let server = serve("", &[("routes/crash.cgi", script)]);
    server.get("/crash?early").failure(502, "upstream_failed");
    server.log_line("routes/crash.cgi was killed by SIGSEGV");

    let mut request = server.request("GET", "/crash").begin();
    request.head().unwrap().expect(200);
    request.chunks_until("first");
    server.project.write("out/open", "");
    assert!(request.chunk().is_err());
    server.log_line("the answer is cut short");
}

#[test]
fn a_program_may_finish_its_work_after_a_whole_answer() {
    let script = r#"#!/bin/sh
        printf 'Content-Type: text/plain\nContent-Length: 2\n\nok'
        until [ -e ../out/open ]; do sleep 0.02; done
        echo > "../out/$REQUEST_METHOD""#;
    let server = serve("exec.concurrency = 2", &[("routes/late.cgi", script)]);
    assert_eq!(server.get("/late").ok(), "ok");
    server.request("HEAD", "/late").send().expect(200);
    server.project.write("out/open", "");
    for mark in ["out/GET", "out/HEAD"] {
        until("the program has finished", || server.project.path(mark).exists());
    }
}

#[test]
fn stderr_goes_to_the_log_up_to_a_limit() {
    let script = "#!/bin/sh\necho 'a warning' >&2\nseq 100000 >&2\nprintf 'Status: 204\\n\\n'";
    let server = serve("", &[("routes/noisy.cgi", script)]);
    server.get("/noisy").expect(204);
    assert_contains(&server.log_line("a warning"), "routes/noisy.cgi");
    server.log_line("more bytes of stderr are left out");
    assert!(server.log().lines().count() < 300);
}

const DOWNLOAD_BYTES: usize = 24_000_000;
const DOWNLOADS: [(&str, &str); 3] = [
    (
        "routes/big.cgi",
        "#!/bin/sh\nprintf 'Status: 200\\nContent-Length: 24000000\\n\\n'\nexec head -c 24000000 /dev/zero",
    ),
    ("routes/small.cgi", "#!/bin/sh\nprintf 'Status: 200\\n\\nsmall'"),
    ("routes/stuck.cgi", "#!/bin/sh\nprintf 'Status: 200\\n\\nstart'\nexec sleep 600"),
];

/// Three clients take nothing of their downloads until other programs have run, and one of those
/// has reached its deadline. Gives how many of them then get all of it.
fn whole_slow_downloads(server: &Server) -> usize {
    let begin = |_| {
        until_some("a download begins", || {
            let mut download = server.request("GET", "/big").begin_with_small_buffer();
            (download.head().unwrap().status == 200).then_some(download)
        })
    };
    let downloads: Vec<_> = (0..3).map(begin).collect();
    server.until_serves("/small", "small");
    until("a program is cut at its deadline", || {
        server.request("GET", "/stuck").try_send().is_err()
    });
    let size = |download: Connection| {
        io::copy(&mut download.0.take(DOWNLOAD_BYTES as u64), &mut io::sink()).unwrap_or(0) as usize
    };
    downloads.into_iter().map(size).filter(|&size| size == DOWNLOAD_BYTES).count()
}

#[test]
fn a_wait_for_a_slow_client_costs_a_program_no_time_and_others_no_place() {
    let settings =
        "exec.concurrency = 1\nserver.timeout_ms = 3000\nserver.write_timeout_ms = 120_000";
    let project = project(settings, &DOWNLOADS);
    assert_eq!(whole_slow_downloads(&project.serve()), 3);
    let without = project.launch().env("REX_FAULT_PROGRAMS_WAIT_IN_PLACE", "1").start();
    assert_eq!(whole_slow_downloads(&without), 0);
}

#[test]
fn a_program_is_told_of_https_that_a_trusted_proxy_has_ended() {
    for (proxies, expected) in
        [("['127.0.0.1']", json!(["https", "443", "on"])), ("[]", json!(["http", "80", null]))]
    {
        let settings = format!("server.trusted_proxies = {proxies}");
        let server = serve(&settings, &[("routes/show.cgi", SHOW)]);
        let request = server.request("GET", "/show").header("host", "example.test");
        let seen = request.header("x-forwarded-proto", "https").send().json();
        assert_eq!(json!([seen["REQUEST_SCHEME"], seen["SERVER_PORT"], seen["HTTPS"]]), expected);
    }
}

#[test]
fn routes_and_check_name_what_keeps_a_program_from_running() {
    let project = project("", &[("routes/good.cgi", SHOW)]);
    project.write("routes/good.cgi.bak", SHOW);
    let routes = project.rex(&["routes"]).success();
    assert!(routes.contains("good.cgi") && !routes.contains(".bak"), "{routes}");
    project.rex(&["check"]).success();

    project.write("routes/plain.cgi", SHOW);
    project.write("routes/good.cgi", "#!/usr/bin/no-such-shell\n");
    for command in ["routes", "check"] {
        let outcome = project.rex(&[command]);
        let report = outcome.stdout + &outcome.stderr;
        assert_contains(&report, "has no run bit");
        assert_contains(&report, "/usr/bin/no-such-shell, which is missing");
    }
}

#[test]
fn a_large_body_is_a_stream_that_the_program_may_take_or_leave() {
    let head = "#!/bin/sh\nprintf 'Content-Type: text/plain\\n\\n'\n";
    let count = format!("{head}echo $CONTENT_LENGTH $(wc -c)");
    let files = [
        ("routes/count.cgi", &*count),
        ("routes/ignore.cgi", &*format!("{head}echo ignored")),
        ("routes/hang.cgi", FORKS_AND_HANGS),
    ];
    let mut server = serve("server.max_body_bytes = 100_000_000", &files);
    let (before, body) = (server.pid().peak_memory_mb(), vec![b'a'; 60_000_000]);
    assert_eq!(server.post("/count", &body).ok(), "60000000 60000000\n");
    assert_eq!(server.post("/ignore", &body).ok(), "ignored\n");
    assert!(server.pid().peak_memory_mb() - before < 32);

    let _held = server.request("POST", "/hang").body(&body).begin();
    let pids = started(&server.project);
    let monitor = Pid(pids[0].status("PPid").unwrap().parse().unwrap());
    assert!(monitor.peak_memory_mb() < 50);
    server.pid().signal(Signal::SIGKILL);
    server.process.outcome();
    until_gone(&pids);
}
