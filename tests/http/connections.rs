//! What keeps slow, large and numerous clients from holding the server.

use crate::harness::*;
use std::io::{Read, Write};
use std::time::Duration;

/// Every timeout is too long to matter, but for any that `settings` names.
fn serve(settings: &str) -> Server {
    let keys = ["header", "body", "idle", "write"].map(|it| format!("server.{it}_timeout_ms"));
    let unset = keys.iter().filter(|key| !settings.contains(*key));
    let settings = unset.map(|key| format!("{key} = 600_000\n")).collect::<String>() + settings;
    let files =
        [("routes/index.rex", "body.size"), ("routes/nap.rex", "time.sleep(1500) 'rested'")];
    let project = Project::patient(&settings, &files);
    project.sparse_file("routes/big.bin", 1 << 30);
    project.serve()
}

const CHUNKED_HEAD: &str = "POST / HTTP/1.1\r\nhost: a\r\ntransfer-encoding: chunked\r\n\r\n";

#[test]
fn head_that_never_ends_is_cut_off() {
    let server = serve("server.header_timeout_ms = 300");
    let [silent, mut half, mut half_a_preface, mut dripping] = [(); 4].map(|()| server.connect());
    half.write("GET / HTTP/1.1\r\nhost: a\r\n");
    half_a_preface.write("PRI * HTTP/2");
    dripping.write("GET / HTTP/1.1\r\nx: ");
    until("a head that drips is cut off", || dripping.0.get_mut().write_all(b"a").is_err());
    for mut connection in [silent, half, half_a_preface] {
        connection.until_closed();
    }
}

#[test]
fn body_that_never_ends_is_cut_off() {
    let server = serve("server.body_timeout_ms = 300");
    let mut connection = server.request("POST", "/").header("content-length", "10").begin();
    connection.write("12345");
    assert_eq!(connection.response().unwrap().expect(408).header("connection"), Some("close"));
    connection.until_closed();
}

#[test]
fn idle_connection_is_closed_but_one_awaiting_its_answer_is_not() {
    let server = serve("server.idle_timeout_ms = 300\nserver.write_timeout_ms = 300");
    let mut connection = server.request("GET", "/nap").begin();
    assert_eq!(connection.response().unwrap().ok(), "rested");
    assert_eq!(connection.until_closed(), b"");
}

#[test]
fn client_that_stops_reading_loses_its_connection() {
    let server = serve("server.write_timeout_ms = 300\nserver.max_connections = 1");
    let mut stalled = server.request("GET", "/big.bin").begin();
    stalled.head().unwrap().expect(200);
    assert_eq!(server.get("/").ok(), "0");
    assert!(stalled.until_closed().len() < 1 << 30);
}

#[test]
fn connection_over_the_cap_waits_until_another_closes() {
    let server = serve("server.max_connections = 2");
    let [mut first, _second] = [(); 2].map(|()| server.connect());
    let mut third = server.request("GET", "/").begin();
    assert_eq!(first.exchange(&server.request("GET", "/nap")).unwrap().ok(), "rested");
    third.0.get_ref().set_read_timeout(Some(Duration::from_millis(1))).unwrap();
    assert!(third.0.read(&mut [0]).is_err(), "a third connection was served");

    drop(first);
    third.0.get_ref().set_read_timeout(Some(PATIENCE)).unwrap();
    assert_eq!(third.response().unwrap().ok(), "0");
}

/// Opens more connections than a budget of 1 MiB has room for, and sends `opening` on each.
fn crowd_gives_way_to_a_new_client(opening: &str) {
    const ROOM: u64 = 2000 + 32;
    allow_open_files(6000);
    let server = serve("server.buffer_limit_mb = 1");
    let mut crowd = Vec::new();
    for _ in 0..ROOM + 50 {
        let mut connection = server.connect();
        connection.write(opening);
        crowd.push(connection);
    }
    assert_eq!(server.get("/").ok(), "0");
    // One more is the admin listener's, which answers this.
    assert!(server.count("/connections/open_connections") <= ROOM + 1);
}

#[test]
fn idle_connections_are_closed_when_the_budget_has_room_for_no_more() {
    crowd_gives_way_to_a_new_client("GET /absent HTTP/1.1\r\nhost: a\r\n\r\n");
}

#[test]
fn unfinished_heads_are_closed_when_the_budget_has_room_for_no_more() {
    crowd_gives_way_to_a_new_client("GET / HTTP/1.1\r\nhost: a\r\n");
}

#[test]
fn server_survives_running_out_of_descriptors() {
    let server = serve("");
    server.pid().limit_descriptors(server.pid().descriptors() + 8);
    let mut flood: Vec<_> = (0..40).map(|_| server.connect()).collect();
    server.log_line("cannot accept");
    assert_eq!(flood[0].exchange(&server.request("GET", "/")).unwrap().ok(), "0");
    drop(flood);
    assert_eq!(server.get("/").ok(), "0");
}

#[test]
fn head_over_64_kib_is_a_431() {
    let server = serve("");
    let with_header_of = |size| server.request("GET", "/").header("x", &"a".repeat(size)).send();
    with_header_of(60 << 10).expect(200);
    with_header_of(65 << 10).expect(431);
    with_header_of(1 << 20).expect(431);
}

#[test]
fn body_is_counted_against_the_limit_however_it_is_sent() {
    let server = serve("server.max_body_bytes = 10");
    assert_eq!(server.post("/", [b'a'; 10]).ok(), "10");
    let id = server.post("/", [b'a'; 11]).failure(413, "body_too_large");
    assert_contains(&server.log_line(&id), "max_body_bytes");
    server.post("/", vec![b'a'; 4 << 20]).failure(413, "body_too_large");

    let mut connection = server.connect();
    connection.write(format!("{CHUNKED_HEAD}5\r\n12345\r\n5\r\n12345\r\n0\r\n\r\n"));
    assert_eq!(connection.response().unwrap().ok(), "10");
    connection.write(format!("{CHUNKED_HEAD}6\r\n123456\r\n5\r\n12345\r\n"));
    connection.response().unwrap().failure(413, "body_too_large");
}

#[test]
fn ten_megabyte_body_is_served_once_the_limit_is_raised() {
    let server = serve("server.max_body_bytes = 16_000_000");
    assert_eq!(server.post("/", vec![b'a'; 10_000_000]).ok(), "10000000");
}

#[test]
fn expect_continue_is_answered_before_the_body_is_sent() {
    let server = serve("server.max_body_bytes = 10");
    let announce = |length| {
        server
            .request("POST", "/")
            .header("expect", "100-continue")
            .header("content-length", length)
            .begin()
    };
    let mut welcome = announce("3");
    welcome.head().unwrap().expect(100);
    welcome.write("abc");
    assert_eq!(welcome.response().unwrap().ok(), "3");
    announce("11").response().unwrap().failure(413, "body_too_large");
}

#[test]
fn pipelined_requests_are_answered_in_order() {
    let server = serve("");
    let mut connection = server.connect();
    let post = |body: &str| {
        format!("POST / HTTP/1.1\r\nhost: a\r\ncontent-length: {}\r\n\r\n{body}", body.len())
    };
    connection.write(["a", "bb", "ccc"].map(post).concat());
    assert_eq!([(); 3].map(|()| connection.response().unwrap().ok()), ["1", "2", "3"]);
}

#[test]
fn malformed_request_is_a_400_and_harms_no_other() {
    let server = serve("");
    for request in [
        "NOT HTTP AT ALL\r\n\r\n",
        "GET / HTTP/1.1\r\nhost: a\r\nbad header\r\n\r\n",
        "GET / HTTP/1.1\r\nhost: a\r\nhost: b\r\n\r\n",
        "POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 1\r\ncontent-length: 2\r\n\r\nab",
        &format!("{CHUNKED_HEAD}zz\r\n"),
    ] {
        let mut connection = server.connect();
        connection.write(request);
        assert_eq!(connection.response().unwrap().status, 400, "{request:?}");
    }
    let mut old_client = server.connect();
    old_client.write("GET / HTTP/1.0\r\n\r\n");
    assert_eq!(old_client.response().unwrap().ok(), "0");
}

#[test]
fn client_that_leaves_a_quiet_proxied_stream_frees_the_upstream() {
    let upstream = Project::patient("", &[("routes/index.rex", "res.subscribe('a')")]).serve();
    let settings = format!("fetch.allow_private = ['{}']", upstream.address);
    let script = format!("res.proxy('{}')", upstream.url("/"));
    let mut server = Project::patient(&settings, &[("routes/index.rex", &script)]).serve();
    let mut connection = server.request("GET", "/").begin();
    connection.head().unwrap().expect(200);
    connection.chunks_until(":\n\n");
    connection.write("\r\n");
    connection.0.get_ref().shutdown(std::net::Shutdown::Write).unwrap();
    // Without a heartbeat, whose write would have found the client gone in any case.
    assert_eq!(connection.until_closed(), b"");
    until("the upstream is left", || upstream.count("/subscribers") == 0);
    server.stop().success();
}
