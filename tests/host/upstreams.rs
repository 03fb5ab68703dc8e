//! `http.fetch` and `res.proxy`, against servers that the test starts on loopback.

use crate::harness::*;
use std::fmt::Display;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

fn upstream_project(settings: &str) -> Project {
    let stream = format!("res.write('one') {GATE} res.write('two')");
    let project = Project::patient(
        settings,
        &[
            (
                "routes/echo.rex",
                r#"
            db.incr("hits")
            res.status = 201
            res.headers.x-upstream = "yes"
            {method: method, query: query, headers: headers, body: body}"#,
            ),
            (
                "routes/hop.rex",
                "n = number.parse(query.n) when n > 0 do res.redirect(`/hop?n=${n - 1}`) end 'landed'",
            ),
            ("routes/away.rex", "res.redirect(query.to)"),
            ("routes/nap.rex", "time.sleep(600000)"),
            ("routes/stream.rex", &stream),
            ("routes/broken.rex", "res.write('one') missing()"),
        ],
    );
    project.write("routes/bytes.bin", all_bytes());
    project
}

fn all_bytes() -> Vec<u8> {
    (0..=255).cycle().take(100_000).collect()
}

/// A server that fetches or proxies the URL in the `url` header, and may reach `allowed`.
fn caller(allowed: impl Display, settings: &str) -> Launch {
    let settings = format!("fetch.allow_private = ['{allowed}']\n{settings}");
    let files = [
        ("routes/fetch.rex", "http.fetch(headers.url, json.parse(body) or {}) or {failed: true}"),
        ("routes/proxy.rex", "res.headers.x-own = 'kept' res.proxy(headers.url)"),
    ];
    Project::patient(&settings, &files).launch()
}

fn fetch(server: &Server, url: &str, options: &Value) -> Value {
    server.request("POST", "/fetch").header("url", url).json(options).send().expect(200).json()
}

fn get(server: &Server, url: &str) -> Value {
    fetch(server, url, &json!({}))
}

fn proxy(server: &Server, url: &str) -> Request {
    server.request("GET", "/proxy").header("url", url)
}

fn echoed(fetched: &Value) -> Value {
    serde_json::from_str(fetched["body"].as_str().unwrap()).unwrap()
}

#[test]
fn fetch_sends_what_it_is_given_and_gives_what_came_back() {
    let upstream = upstream_project("").serve();
    let server = caller(upstream.address, "").start();
    let options = json!({"method": "PUT", "headers": {"x-token": "t"}, "body": {"n": 1}});
    let fetched = fetch(&server, &upstream.url("/echo?q=1"), &options);
    assert_eq!(
        [&fetched["status"], &fetched["headers"]["x-upstream"]],
        [&json!(201), &json!("yes")]
    );
    let seen = echoed(&fetched);
    assert_eq!([&seen["method"], &seen["query"]["q"], &seen["body"]], ["PUT", "1", r#"{"n":1}"#]);
    assert_eq!(
        [&seen["headers"]["x-token"], &seen["headers"]["content-type"]],
        ["t", "application/json"]
    );
    assert_eq!(get(&server, &upstream.url("/missing"))["status"], 404);
}

#[test]
fn fetch_reuses_its_connection() {
    // It answers with the number of requests that the connection has carried.
    let upstream = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = upstream.local_addr().unwrap();
    std::thread::spawn(move || {
        for socket in upstream.incoming().map_while(Result::ok) {
            let lines = BufReader::new(&socket).lines().map_while(Result::ok);
            for (count, _) in (1..=9).zip(lines.filter(String::is_empty)) {
                write!(&socket, "HTTP/1.1 200 OK\r\ncontent-length: 1\r\n\r\n{count}").ok();
            }
        }
    });
    // Each thread keeps its own connections.
    let server = caller(address, "server.threads = 1").start();
    until("one connection has carried five requests", || {
        get(&server, &format!("http://{address}/"))["body"] == "5"
    });
}

#[test]
fn fetch_follows_at_most_five_redirects() {
    let upstream = upstream_project("").serve();
    let server = caller(upstream.address, "").start();
    assert_eq!(get(&server, &upstream.url("/hop?n=5"))["body"], "landed");
    assert_eq!(get(&server, &upstream.url("/hop?n=6"))["failed"], true);
    server.log_line("redirects");
}

#[test]
fn private_address_is_refused_unless_listed_even_after_a_redirect() {
    let [listed, unlisted] = [(); 2].map(|()| upstream_project("").serve());
    let server = caller(listed.address, "").start();
    let by_name = format!("http://localhost:{}/echo", unlisted.address.port());
    for url in [&unlisted.url("/echo"), &by_name] {
        assert_eq!(get(&server, url)["failed"], true);
        assert_eq!(get(&server, &listed.url(&format!("/away?to={url}")))["failed"], true);
        proxy(&server, url).send().failure(502, "upstream_failed");
    }
    server.log_line("allow_private");
    assert_eq!(unlisted.project.stored("hits"), None);
}

#[test]
fn credentials_do_not_follow_a_redirect_to_another_server() {
    let [first, second] = [(); 2].map(|()| upstream_project("").serve());
    let server = caller("127.0.0.1/32", "").start();
    let options = json!({"headers": {"authorization": "Bearer t", "cookie": "a=1"}});
    let seen =
        echoed(&fetch(&server, &first.url(&format!("/away?to={}", second.url("/echo"))), &options));
    assert_eq!([&seen["headers"]["authorization"], &seen["headers"]["cookie"]], [&Value::Null; 2]);
}

#[test]
fn fetch_that_fails_gives_none_and_logs_the_cause() {
    let (upstream, (_reserved, closed)) = (upstream_project("").serve(), closed_port());
    let server = caller("127.0.0.1", "fetch.max_response_bytes = 99_999").start();
    assert_eq!(get(&server, &upstream.url("/bytes.bin"))["failed"], true);
    server.log_line("max_response_bytes");
    assert_eq!(get(&server, &format!("http://{closed}/"))["failed"], true);
    server.log_line("refused");
    assert_eq!(get(&server, &upstream.url("/broken"))["failed"], true);
    assert_eq!(fetch(&server, &upstream.url("/nap"), &json!({"timeout": 100}))["failed"], true);
}

#[test]
fn https_upstream_must_have_a_trusted_certificate() {
    let project = upstream_project(Certificate::SETTINGS);
    let stranger = Project::new(&[]);
    let (_, _, upstream) =
        (Certificate::issue(&project), Certificate::issue(&stranger), project.serve());
    let url = format!("https://{}/hop?n=1", upstream.address);
    let trusting = |who: &Project| {
        caller(upstream.address, "").env("SSL_CERT_FILE", who.path("cert.pem")).start()
    };
    let server = trusting(&project);
    assert_eq!(get(&server, &url)["body"], "landed");
    proxy(&server, &url).send().expect(302);
    assert_eq!(get(&trusting(&stranger), &url)["failed"], true);
}

#[test]
fn proxy_forwards_the_request_to_exactly_its_url() {
    let upstream = upstream_project("").serve();
    let server = caller(upstream.address, "").start();
    let request =
        server.request("PATCH", "/proxy?dropped=1").header("url", &upstream.url("/echo?q=1"));
    let request = request.header("host", "site.test").header("x-forwarded-for", "203.0.113.9");
    let request = request
        .header("connection", "x-hop")
        .header("x-hop", "1")
        .header("keep-alive", "timeout=5");
    let response = request.header("x-end", "1").body("text").send().expect(201);
    assert_eq!(
        [response.header("x-own"), response.header("x-upstream")],
        [Some("kept"), Some("yes")]
    );

    let seen = response.json();
    assert_eq!(
        json!([seen["method"], seen["query"], seen["body"]]),
        json!(["PATCH", {"q": "1"}, "text"])
    );
    let names = [
        "host",
        "x-end",
        "x-hop",
        "keep-alive",
        "x-forwarded-for",
        "x-forwarded-host",
        "x-forwarded-proto",
    ];
    let expected =
        json!([upstream.address.to_string(), "1", null, null, "127.0.0.1", "site.test", "http"]);
    assert_eq!(json!(names.map(|name| &seen["headers"][name])), expected);
}

#[test]
fn proxy_streams_the_answer_back_byte_for_byte() {
    let upstream = upstream_project("").serve();
    let server = caller(upstream.address, "fetch.max_response_bytes = 1000").start();
    assert!(proxy(&server, &upstream.url("/bytes.bin")).send().body == all_bytes());
    assert!(proxy(&server, &upstream.url("/broken")).try_send().is_err());

    let mut connection = proxy(&server, &upstream.url("/stream")).begin();
    connection.head().unwrap().expect(200);
    assert_eq!(connection.chunks_until("one"), "one");
    upstream.open_gate();
    assert_eq!(connection.chunks_until("two"), "two");
    assert_eq!(connection.chunk().unwrap(), None);
}

#[test]
fn proxy_is_a_502_if_upstream_is_down_and_a_504_if_it_is_silent() {
    let (upstream, (_reserved, closed)) = (upstream_project("").serve(), closed_port());
    let server = caller("127.0.0.1", "fetch.timeout_ms = 1000").start();
    proxy(&server, &format!("http://{closed}/")).send().failure(502, "upstream_failed");
    proxy(&server, &upstream.url("/nap")).send().failure(504, "upstream_failed");
}
