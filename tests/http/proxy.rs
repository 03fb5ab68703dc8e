//! What `res.proxy` and `http.fetch` do with headers, codings and connections.

use super::compression::encode;
use crate::harness::*;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener};
use std::sync::mpsc;

/// Answers each request with `answer(its number on its connection)`, or hangs up for `None`. Also
/// gives the requests, as they came.
fn upstream(
    answer: impl Fn(usize) -> Option<Vec<u8>> + Clone + Send + 'static,
) -> (SocketAddr, mpsc::Receiver<Vec<u8>>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let (seen, requests) = mpsc::channel();
    std::thread::spawn(move || {
        for socket in listener.incoming().map_while(Result::ok) {
            let (seen, answer) = (seen.clone(), answer.clone());
            std::thread::spawn(move || {
                let mut reader = BufReader::new(&socket);
                for number in 1.. {
                    seen.send(read_request(&mut reader)?).ok();
                    (&socket).write_all(&answer(number)?).ok()?;
                }
                Some(())
            });
        }
    });
    (address, requests)
}

fn read_request(reader: &mut impl BufRead) -> Option<Vec<u8>> {
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        reader.read_line(&mut head).ok().filter(|&count| count > 0)?;
    }
    let length = head.lines().find_map(|line| line.strip_prefix("content-length: "));
    let mut request = head.clone().into_bytes();
    reader.take(length.map_or(0, |it| it.parse().unwrap())).read_to_end(&mut request).ok()?;
    Some(request)
}

fn answer(headers: &str, body: &[u8]) -> Option<Vec<u8>> {
    let head = format!("HTTP/1.1 200 OK\r\n{headers}content-length: {}\r\n\r\n", body.len());
    Some([head.as_bytes(), body].concat())
}

/// `script` has the upstream's URL as `up`. One thread, since each has its own connections.
fn gateway(upstream: SocketAddr, settings: &str, script: &str) -> Server {
    let settings = format!("server.threads = 1\nfetch.allow_private = ['{upstream}']\n{settings}");
    let script = format!("up = 'http://{upstream}'\n{script}");
    Project::patient(&settings, &[("routes/[...all].rex", &script)]).serve()
}

fn sorted_lines(request: Vec<u8>) -> Vec<String> {
    let text = String::from_utf8(request).unwrap();
    let mut lines: Vec<_> =
        text.lines().filter(|line| !line.is_empty()).map(str::to_owned).collect();
    lines.sort_unstable();
    lines
}

#[test]
fn script_sets_and_removes_the_upstreams_headers_and_the_client_cannot_undo_that() {
    let (address, requests) = upstream(|_| answer("", b""));
    let script = "res.proxy(up + req.target, {headers: {x-user: 'ann', x-role: null, x-unset: none, host: 'inner.test'}})";
    let server = gateway(address, "", script);
    let sent = "x-user:eve x_user:eve x-role:admin x_role:admin x-unset:1 connection:x-user,x-hop x-hop:1 \
        te:trailers upgrade:h2c proxy:evil x-real-ip:1.1.1.1 x_real_ip:1.1.1.1 x-forwarded-prefix:/evil \
        x-scheme:https x-script-name:/evil x-original-uri:/evil \
        x-forwarded-for:1.1.1.1 forwarded:for=1.1.1.1 x-original-url:/admin host:site.test";
    let fields = sent.split(' ').filter_map(|field| field.split_once(':'));
    let request = server.request("GET", "/a%2Fb?q=c+t");
    fields.fold(request, |request, (name, value)| request.header(name, value)).send().expect(200);
    let expected = [
        "GET /a%2Fb?q=c+t HTTP/1.1",
        "host: inner.test",
        "x-forwarded-for: 127.0.0.1",
        "x-forwarded-host: site.test",
        "x-forwarded-proto: http",
        "x-user: ann",
    ];
    assert_eq!(sorted_lines(requests.recv().unwrap()), expected);
}

#[test]
fn what_a_trusted_proxy_says_about_the_client_is_passed_on() {
    let (address, requests) = upstream(|_| answer("", b""));
    let server = gateway(address, "server.trusted_proxies = ['127.0.0.1']", "res.proxy(up)");
    let request = server.request("GET", "/a").header("x-real-ip", "192.0.2.1");
    request.header("x-forwarded-for", "192.0.2.1").send().expect(200);
    let lines = sorted_lines(requests.recv().unwrap()).join("\n");
    assert_contains(&lines, "x-real-ip: 192.0.2.1");
    assert_contains(&lines, "x-forwarded-for: 192.0.2.1, 127.0.0.1");
}

#[test]
fn vary_and_cookies_add_up_and_other_headers_are_the_scripts() {
    let headers = "vary: Cookie, origin\r\nset-cookie: a=1\r\nx-a: upstream\r\n";
    let (address, _requests) = upstream(|_| answer(headers, b""));
    let script = "res.headers.vary = 'origin, accept' res.headers.set-cookie = 'b=2' res.headers.x-a = 'own' res.proxy(up)";
    let response = gateway(address, "", script).get("/a");
    assert_eq!(response.headers("vary"), ["Cookie, origin, accept"]);
    assert_eq!(response.headers("set-cookie"), ["a=1", "b=2"]);
    assert_eq!(response.headers("x-a"), ["own"]);
}

#[test]
fn idempotent_request_that_meets_a_closing_connection_is_sent_once_more_and_a_post_never() {
    for script in ["res.proxy(up)", "res.status = http.fetch(up, {method: method}).status or 502"] {
        let (address, requests) = upstream(|number| answer("", b"ok").filter(|_| number == 1));
        let server = gateway(address, "", script);
        for method in ["GET", "GET", "PUT", "DELETE"] {
            server.request(method, "/a").send().expect(200);
        }
        assert_eq!(requests.try_iter().count(), 1 + 3 * 2);
        server.post("/a", "once").expect(502);
        assert_eq!(requests.try_iter().count(), 1);
    }
    let (address, requests) = upstream(|_| None);
    gateway(address, "", "res.proxy(up)").get("/a").failure(502, "upstream_failed");
    assert_eq!(requests.try_iter().count(), 1, "a new connection's failure is no race");
}

#[test]
fn connection_to_an_upstream_outlives_a_reload() {
    let (address, _requests) = upstream(|number| answer("", number.to_string().as_bytes()));
    let server = gateway(address, "", "res.proxy(up)");
    until("one connection has been used on both sides of a reload", || {
        let before: usize = server.get("/a").ok().parse().unwrap();
        server.reload().expect(200);
        server.get("/a").ok() == (before + 1).to_string()
    });
}

#[test]
fn fetch_decodes_an_answer_within_the_limit_and_the_proxy_passes_it_on_as_it_is() {
    let script = "when path == '/proxy' do res.proxy(up) end
        answer = http.fetch(up)
        [answer.body.size, answer.headers.content-encoding]";
    for (coding, size, expected) in [
        ("gzip", 1000, json!([1000, null])),
        ("br", 10, json!([10, null])),
        ("zstd", 1001, json!([null, null])),
    ] {
        let encoded = encode(coding, &vec![b'a'; size]);
        let reply = answer(&format!("content-encoding: {coding}\r\n"), &encoded);
        let (address, requests) = upstream(move |_| reply.clone());
        let server = gateway(address, "fetch.max_response_bytes = 1000", script);
        let request = server.request("POST", "/proxy").header("content-encoding", coding);
        assert_eq!(request.body(&encoded).send().body, encoded);
        assert!(requests.recv().unwrap().ends_with(&encoded));
        assert_eq!(server.get("/fetch").json(), expected);
    }
}

#[test]
fn bytes_pass_through_a_fetch_and_a_stream_unchanged() {
    let bytes: Vec<u8> = (0..=255).collect();
    let reply = answer("content-type: text/plain; charset=latin1\r\n", &bytes);
    let (address, requests) = upstream(move |_| reply.clone());
    let script = "res.write(http.fetch(up, {method: 'POST', body: req.bytes}).bytes)";
    assert_eq!(gateway(address, "", script).post("/a", &bytes).body, bytes);
    assert!(requests.recv().unwrap().ends_with(&bytes));
}

#[test]
fn manual_redirect_gives_the_3xx_itself() {
    let moved = b"HTTP/1.1 302 Found\r\nlocation: /next\r\ncontent-length: 0\r\n\r\n";
    let (address, requests) = upstream(|_| Some(moved.to_vec()));
    let script =
        "answer = http.fetch(up, {redirect: 'manual'})\n[answer.status, answer.headers.location]";
    assert_eq!(gateway(address, "", script).get("/a").json(), json!([302, "/next"]));
    assert_eq!(requests.try_iter().count(), 1);
}

#[test]
fn time_for_which_the_server_was_stopped_is_not_blamed_on_the_upstream() {
    for script in ["res.proxy(up)", "http.fetch(up).body"] {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let server = gateway(listener.local_addr().unwrap(), "fetch.timeout_ms = 2000", script);
        let mut client = server.request("GET", "/a").begin();
        let (socket, _) = listener.accept().unwrap();
        read_request(&mut BufReader::new(&socket)).unwrap();
        server.pid().signal(Signal::SIGSTOP);
        // The length of the stop is the behaviour under test.
        std::thread::sleep(std::time::Duration::from_millis(2200));
        server.pid().signal(Signal::SIGCONT);
        server.status();
        (&socket).write_all(&answer("", b"late").unwrap()).unwrap();
        assert_eq!(client.response().unwrap().ok(), "late");
    }
}
