//! What clients can make the server hold: bodies, unread replies, backlogs and descriptors.

use crate::harness::*;
use crate::sockets::client::Client;
use bytes::Bytes;
use futures_util::stream::{self, FuturesUnordered, StreamExt};
use http_body_util::StreamBody;
use hyper::body::Frame;
use hyper_util::rt::{TokioExecutor, TokioIo};
use std::io::{self, Write};

/// A budget of 32 MiB, and timeouts that never come to the rescue.
const SETTINGS: &str = "server.buffer_limit_mb = 32
server.body_timeout_ms = 600_000
server.write_timeout_ms = 600_000
server.gas_limit = 0";
/// The budget, and what a debug build needs besides.
const PEAK_MB: u64 = 32 + 48;
const REPLY_BYTES: usize = 8 << 20;

fn project(settings: &str) -> Project {
    let files = [
        ("routes/size.rex", "req.bytes.size"),
        ("routes/big.rex", "s = 'x' for i in 1..23 do s += s end s"),
        ("routes/stream.rex", "s = 'x' for i in 1..23 do s += s end res.write(s)"),
        ("routes/listen.rex", "res.websocket('quiet', {channels: [query.to]})"),
        ("routes/_sockets/quiet.rex", "1"),
        ("routes/tell.rex", "s = 'x' for i in 1..21 do s += s end events.publish(query.to, s)"),
    ];
    Project::patient(settings, &files)
}

/// The growth of the server's peak memory while `load` runs, in MB.
fn growth_under<T>(server: &Server, load: impl FnOnce() -> T) -> (u64, T) {
    let before = server.pid().peak_memory_mb();
    let held = load();
    assert_eq!(server.post("/size", "small").ok(), "5");
    (server.pid().peak_memory_mb() - before, held)
}

/// Sends what the kernel takes of a body of 1 MB, less its last byte.
fn unfinished_upload(server: &Server, target: &str) -> Connection {
    let mut connection = server.request("POST", target).header("content-length", "1000000").begin();
    connection.0.get_ref().set_nonblocking(true).unwrap();
    connection.0.get_mut().write_all(&vec![b'a'; 999_999]).ok();
    connection
}

#[test]
fn unfinished_uploads_wait_for_room_and_small_requests_are_still_served() {
    let server = project(SETTINGS).serve();
    let (growth, uploads) = growth_under(&server, || {
        let uploads: Vec<_> = (0..150).map(|_| unfinished_upload(&server, "/size")).collect();
        until("most of them wait", || server.count("/budgets/buffer_waiters") >= 130);
        uploads
    });
    assert!(growth < PEAK_MB, "{growth} MB");
    drop(uploads);
    assert_eq!(server.post("/size", vec![b'a'; 1_000_000]).ok(), "1000000");
}

#[test]
fn body_that_finds_no_room_in_time_is_a_503() {
    let settings =
        "server.buffer_limit_mb = 4\nserver.timeout_ms = 600_000\nserver.body_timeout_ms = 1000";
    let project = project(settings);
    project.write("routes/hold.rex", format!("{GATE} 1"));
    let server = project.serve();
    let mut held = server.request("POST", "/hold").body(vec![b'a'; 1_000_000]).begin();
    until("it is at the gate", || project.stored("arrived").is_some());
    let refused = server.post("/size", vec![b'a'; 1_000_000]);
    assert_contains(&server.log_line(&refused.failure(503, "overloaded")), "buffer_limit_mb");
    assert_eq!(server.count("/connections/refused_bodies"), 1);
    assert_eq!(
        [refused.header("retry-after"), refused.header("connection")],
        [Some("1"), Some("close")]
    );
    server.open_gate();
    held.response().unwrap().expect(200);
}

#[test]
fn body_that_is_larger_than_the_budget_is_served() {
    let server = project("server.buffer_limit_mb = 4\nserver.max_body_bytes = 9_000_000").serve();
    assert_eq!(server.post("/size", vec![b'a'; 9_000_000]).ok(), "9000000");
    let mut chunked =
        server.request("POST", "/size").header("transfer-encoding", "chunked").begin();
    chunked.write([&b"600000\r\n"[..], &vec![b'a'; 6 << 20], b"\r\n0\r\n\r\n"].concat());
    assert_eq!(chunked.response().unwrap().ok(), (6 << 20).to_string());
}

fn unread_replies(server: &Server, count: usize) -> Vec<Connection> {
    let begin = |_| {
        let mut connection = server.request("GET", "/big").begin_with_small_buffer();
        connection.head().unwrap().expect(200);
        connection
    };
    (0..count).map(begin).collect()
}

#[test]
fn unread_replies_go_to_a_temporary_file_and_arrive_whole() {
    let server = project(SETTINGS).serve();
    let (growth, mut replies) = growth_under(&server, || unread_replies(&server, 16));
    assert!(growth < PEAK_MB, "{growth} MB");
    let last = replies.last_mut().unwrap().bytes(REPLY_BYTES).unwrap();
    assert!(last == vec![b'x'; REPLY_BYTES]);
    assert_lacks(&server.log(), "answer cut");
    drop(replies);
    until("the file is empty again", || server.count("/budgets/spill_bytes") == 0);
}

#[test]
fn with_no_temporary_file_the_clients_that_have_stalled_longest_are_cut() {
    let project = project(SETTINGS);
    let server = project.launch().env("TMPDIR", project.path("absent")).start();
    let mut replies = unread_replies(&server, 2);
    assert_contains(&server.log_line("answer cut"), "buffer_limit_mb");
    let whole = replies.iter_mut().map(|reply| reply.bytes(REPLY_BYTES).is_ok());
    assert_eq!(whole.filter(|&is_whole| is_whole).count(), 1);
}

#[test]
fn sockets_that_read_nothing_are_dropped_before_their_backlogs_fill_the_budget() {
    let server = project(SETTINGS).serve();
    let (growth, _sockets) = growth_under(&server, || {
        let stall = |channel| {
            let target = format!("/listen?to={channel}");
            let mut socket = Client::handshake(server.address, &target).begin_with_small_buffer();
            socket.head().unwrap().expect(101);
            for _ in 0..4 {
                server.get(&format!("/tell?to={channel}")).expect(200);
            }
            socket
        };
        (0..20).map(stall).collect::<Vec<_>>()
    });
    assert!(growth < PEAK_MB, "{growth} MB");
    assert!(server.count("/sockets") < 20);
}

#[test]
fn downloads_share_a_files_descriptor_and_leave_enough_to_replace_a_worker() {
    let project = project(SETTINGS);
    for number in 0..200 {
        project.sparse_file(&format!("routes/{number}.bin"), 6 << 20);
    }
    let server = project.launch().program(["prlimit", "--nofile=512:512", BINARY]).start();
    let mut kept = server.connect();
    let download = |number: u64| {
        let request = server.request("GET", &format!("/{number}.bin"));
        request.begin_with_small_buffer()
    };
    let mut downloads: Vec<_> = (0..10).map(|_| download(0)).collect();
    for connection in &mut downloads {
        connection.head().unwrap().expect(200);
    }
    assert_eq!(server.count("/budgets/descriptors"), 1);

    let limit = server.count("/budgets/descriptor_limit");
    downloads.extend((1..limit).map(download));
    until("every descriptor is taken", || server.count("/budgets/descriptors") == limit);
    kept.exchange(&server.request("GET", "/199.bin")).unwrap().failure(503, "overloaded");
    server.kill(&server.workers());
    assert_eq!(kept.exchange(&server.request("GET", "/size")).unwrap().ok(), "0");
}

#[test]
fn unread_chunks_of_streams_go_to_the_temporary_file_and_arrive_whole() {
    let server = project(SETTINGS).serve();
    let begin = |_| {
        let mut connection = server.request("GET", "/stream").begin_with_small_buffer();
        connection.head().unwrap().expect(200);
        connection
    };
    let mut streams: Vec<_> = (0..12).map(begin).collect();
    until("they are on disk", || server.count("/budgets/spill_bytes") > 64 << 20);
    let last = streams.last_mut().unwrap();
    let chunks = std::iter::from_fn(|| last.chunk().unwrap());
    assert!(chunks.flatten().eq(std::iter::repeat_n(b'x', REPLY_BYTES)));
}

#[test]
fn proxied_downloads_that_nobody_reads_stay_within_the_budget() {
    let files = Project::patient("server.write_timeout_ms = 600_000", &[("routes/a.txt", "")]);
    files.sparse_file("routes/large.bin", 64 << 20);
    let upstream = files.serve();
    let project = project(&format!("{SETTINGS}\nfetch.allow_private = ['{}']", upstream.address));
    project.write("routes/up.rex", format!("res.proxy('{}')", upstream.url("/large.bin")));
    let server = project.serve();
    let download = |_| {
        let mut connection = server.request("GET", "/up").begin_with_small_buffer();
        assert!(matches!(connection.head().unwrap().status, 200 | 503));
        connection
    };
    let (growth, _downloads) = growth_under(&server, || (0..400).map(download).collect::<Vec<_>>());
    assert!(growth < PEAK_MB, "{growth} MB");
}

/// Begins `streams` POSTs on each of `connections`, whose bodies never come. Gives the status of the
/// first answer.
async fn first_answer_to_http2_posts(
    server: &Server,
    target: &str,
    connections: usize,
    streams: usize,
    length: usize,
) -> u16 {
    let mut answers = FuturesUnordered::new();
    for _ in 0..connections {
        let socket = TokioIo::new(tokio::net::TcpStream::connect(server.address).await.unwrap());
        let handshake = hyper::client::conn::http2::handshake(TokioExecutor::new(), socket);
        let (mut sender, connection) = handshake.await.unwrap();
        tokio::spawn(connection);
        for _ in 0..streams {
            let body = StreamBody::new(stream::pending::<io::Result<Frame<Bytes>>>());
            let request = hyper::Request::post(server.url(target)).header("content-length", length);
            answers.push(sender.send_request(request.body(body).unwrap()));
        }
    }
    let first = tokio::time::timeout(PATIENCE, answers.next()).await;
    first.unwrap().unwrap().unwrap().status().as_u16()
}

#[tokio::test]
async fn http2_bodies_that_wait_behind_middleware_count_against_the_budget() {
    let project = project(SETTINGS);
    project.write("routes/slow/_middleware.rex", "time.sleep(100000)");
    let server = project.serve();
    assert_eq!(first_answer_to_http2_posts(&server, "/slow/missing", 40, 1, 1_000_000).await, 503);
}

#[tokio::test]
async fn http2_streams_are_bounded_for_all_connections_together() {
    let server = project(SETTINGS).serve();
    assert_eq!(first_answer_to_http2_posts(&server, "/size", 30, 100, 10).await, 503);
}

#[test]
fn large_heads_get_503_once_they_fill_their_part_and_small_ones_are_still_served() {
    let files = [("routes/held.rex", GATE), ("routes/index.rex", "'small'")];
    let settings = format!("{SETTINGS}\nworkers.max_in_flight = 500");
    let server = Project::patient(&settings, &files).serve();
    let large = |path| server.request("GET", path).header("x", &"a".repeat(15_000));
    // Each counts for 38 kB, so about 440 fit in 16 MiB.
    let mut held: Vec<_> = (0..500).map(|_| large("/held").begin()).collect();
    until("some are refused", || server.count("/connections/refused_bodies") > 0);
    let refused = large("/held").send();
    assert_eq!(refused.expect(503).header("connection"), Some("close"));
    assert_eq!(server.get("/").ok(), "small");

    server.open_gate();
    let statuses = held.iter_mut().map(|connection| connection.response().unwrap().status);
    assert!(statuses.filter(|&status| status == 200).count() > 400);
    assert_eq!(large("/").send().ok(), "small");
}
