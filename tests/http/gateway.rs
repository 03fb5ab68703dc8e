//! `http.open` and its reads, against an upstream that each test plays by hand.

use super::compression::encode;
use crate::harness::*;
use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::Duration;

const GATEWAY: &str = r#"
up = http.open(config.up, {method: "POST"})
used = 0
while e = http.read-event(up) do
  used += 1
  unless res.event(e.data.upper()) do break end
end
db.incr("used", used)"#;

const COPY: &str = "up = http.open(config.up) while piece = http.read(up) do res.write(piece) end";

/// For streams that take a busy machine minutes.
const LONG: &str = "server.timeout_ms = 900_000\nserver.write_timeout_ms = 900_000";

struct Upstream(TcpListener);

/// One request to an [`Upstream`], whose answer is under way.
struct Answer(TcpStream);

impl Upstream {
    fn new() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        Self(listener)
    }

    /// A project whose scripts have this upstream as `config.up`.
    fn project(&self, settings: &str, script: &str) -> Project {
        let address = self.0.local_addr().unwrap();
        let settings = format!(
            "fetch.allow_private = ['{address}']\nfetch.timeout_ms = 120_000\nserver.gas_limit = 0\n\
             config.up = 'http://{address}'\n{settings}"
        );
        Project::patient(&settings, &[("routes/index.rex", script)])
    }

    /// Waits for a request, which has no body.
    fn accept(&self) -> Answer {
        let (socket, _) = until_some("the upstream is asked", || self.0.accept().ok());
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket.set_nodelay(true).unwrap();
        BufReader::new(&socket).lines().map(Result::unwrap).find(String::is_empty).unwrap();
        Answer(socket)
    }

    /// Also sends the head of a chunked answer, with these lines of headers.
    fn begin(&self, headers: &str) -> Answer {
        let mut answer = self.accept();
        let head = format!(
            "HTTP/1.1 200 OK\r\nconnection: close\r\ntransfer-encoding: chunked\r\n{headers}\r\n"
        );
        answer.0.write_all(head.as_bytes()).unwrap();
        answer
    }

    fn assert_not_asked_again(&self) {
        assert_eq!(self.0.accept().unwrap_err().kind(), ErrorKind::WouldBlock);
    }
}

fn chunk(bytes: &[u8]) -> Vec<u8> {
    [format!("{:x}\r\n", bytes.len()).as_bytes(), bytes, b"\r\n"].concat()
}

impl Answer {
    fn send(&mut self, bytes: impl AsRef<[u8]>) {
        self.0.write_all(&chunk(bytes.as_ref())).unwrap();
    }

    fn finish(mut self, last: impl AsRef<[u8]>) {
        self.0.write_all(&[chunk(last.as_ref()), chunk(b"")].concat()).unwrap();
    }

    /// Sends events until the server has hung up.
    fn send_until_refused(&mut self) {
        until("the server hangs up", || self.0.write_all(&chunk(b"data: more\n\n")).is_err());
    }

    fn until_hung_up(mut self) {
        let end = self.0.read(&mut [0]).map_err(|error| error.kind());
        assert!(matches!(end, Ok(0) | Err(ErrorKind::ConnectionReset)), "{end:?}");
    }
}

/// Asks for `/`, and passes a first event through.
fn streaming(server: &Server, upstream: &Upstream) -> (Connection, Answer) {
    let mut client = server.request("GET", "/").begin();
    let mut answer = upstream.begin("");
    answer.send("data: first\n\n");
    client.head().unwrap().expect(200);
    assert_eq!(client.chunks_until("\n\n"), "data: FIRST\n\n");
    (client, answer)
}

fn rest_of(client: &mut Connection) -> String {
    let chunks = std::iter::from_fn(|| client.chunk().unwrap());
    String::from_utf8(chunks.flatten().collect()).unwrap()
}

fn until_used(server: &Server) -> usize {
    until_some("the script has ended", || server.project.stored("used")).parse().unwrap()
}

fn curl(server: &Server, version: &str) -> Process {
    let mut curl = command("curl");
    Process::spawn(curl.args(["-sSN", "--noproxy", "*", version, &server.url("/")])).unwrap()
}

const VERSIONS: [&str; 2] = ["--http1.1", "--http2-prior-knowledge"];

#[test]
fn stream_that_never_opened_is_not_an_empty_one() {
    let script = "while e = http.read-event(none) do res.event(e.data) end";
    Project::new(&[("routes/a.rex", script)]).serve().get("/a").expect(500);
}

#[test]
fn head_lines_events_and_bytes_are_read_in_any_mix() {
    let script = "up = http.open(config.up)
        {up: {...up, headers: up.headers.x-a}, line: http.read-line(up), one: http.read-event(up), two: http.read-event(up),
         rest: http.read(up).text(), after: [http.read(up), http.read-line(up)] == [none, none]}";
    let upstream = Upstream::new();
    let server = upstream.project("", script).serve();
    let mut client = server.request("GET", "/").begin();
    let mut answer = upstream.begin("x-a: 1\r\n");
    for piece in [&b"\xef\xbb\xbfcaf\xc3"[..], b"\xa9\r", b"\n: hi\nda", b"ta: a\ndata: b\n\n"] {
        answer.send(piece);
    }
    answer.finish("event: x\rid: 7\rdata: c\r\rrest");
    let read = client.response().unwrap().expect(200).json();
    assert_eq!(read["up"], json!({"status": 200, "headers": "1"}));
    assert_eq!([&read["line"], &read["rest"]], ["caf\u{e9}", "rest"]);
    assert_eq!(read["one"], json!({"data": "a\nb", "event": "message"}));
    assert_eq!(read["two"], json!({"data": "c", "event": "x", "id": "7"}));
    assert!(read.get("after").is_some(), "{read}");
}

#[test]
fn curl_gets_each_event_once_while_workers_are_killed() {
    for version in VERSIONS {
        let upstream = Upstream::new();
        let server = upstream.project("", GATEWAY).serve();
        let mut curl = curl(&server, version);
        let mut answer = upstream.begin("");
        let mut expected = String::new();
        for n in 0..4 {
            // The worker dies with half of the next event in its hands.
            answer.send(format!("{}ta: t{n}\n\nda", if n == 0 { "da" } else { "" }));
            expected += &format!("data: T{n}\n\n");
            until("curl has the event", || curl.stdout() == expected);
            server.kill(&server.busy_workers());
        }
        answer.finish("ta: last\n\n");
        assert_eq!(curl.outcome().success(), expected + "data: LAST\n\n");
        assert_eq!(until_used(&server), 5);
        upstream.assert_not_asked_again();
    }
}

#[test]
fn many_streams_are_under_way_at_once() {
    let upstream = Upstream::new();
    let server = upstream.project("", GATEWAY).serve();
    let streams: Vec<_> = (0..60).map(|_| streaming(&server, &upstream)).collect();
    server.kill(&server.busy_workers());
    for (mut client, answer) in streams {
        answer.finish("data: last\n\n");
        assert_eq!(rest_of(&mut client), "data: LAST\n\n");
    }
    assert_eq!(until_used(&server), 120);
}

#[test]
fn upstream_is_hung_up_on_when_the_client_leaves() {
    for version in VERSIONS {
        let upstream = Upstream::new();
        let server = upstream.project("", GATEWAY).serve();
        let curl = curl(&server, version);
        let mut answer = upstream.begin("");
        answer.send("data: first\n\n");
        until("curl has the event", || curl.stdout().contains("FIRST"));
        curl.pid().signal(Signal::SIGKILL);
        answer.send_until_refused();
        assert!(until_used(&server) >= 2);
    }
}

#[test]
fn write_gives_none_once_the_client_has_left_though_nothing_was_sent_since() {
    let script = "first = res.write('a') while res.write('') do time.sleep(5) end db.set('got', [first, res.event(1) or 'none'])";
    let server = Upstream::new().project("", script).serve();
    let mut client = server.request("GET", "/").begin();
    client.head().unwrap().expect(200);
    client.chunks_until("a");
    drop(client);
    assert_eq!(until_some("it ends", || server.project.stored("got")), r#"[true,"none"]"#);
}

#[test]
fn close_the_end_of_the_chain_and_a_failure_each_hang_up() {
    let closing = format!("http.close(up) res.write(`${{http.read(up) or 'none'}}`) {GATE}");
    for (rest, status) in [(&*closing, 200), ("res.subscribe('a')", 200), ("missing()", 500)] {
        let upstream = Upstream::new();
        let server = upstream.project("", &format!("up = http.open(config.up) {rest}")).serve();
        let mut client = server.request("GET", "/").begin();
        upstream.begin("").until_hung_up();
        client.head().unwrap().expect(status);
    }
}

#[test]
fn killed_supervisor_cuts_both_sides() {
    let upstream = Upstream::new();
    let server = upstream.project("", GATEWAY).serve();
    let (mut client, answer) = streaming(&server, &upstream);
    server.pid().signal(Signal::SIGKILL);
    assert!(client.chunk().is_err());
    answer.until_hung_up();
}

#[test]
fn stream_that_breaks_off_is_an_error_after_all_that_did_come() {
    let upstream = Upstream::new();
    let server = upstream.project("", GATEWAY).serve();
    let (mut client, mut answer) = streaming(&server, &upstream);
    answer.send("data: second\n\n");
    drop(answer);
    assert_eq!(client.chunks_until("\n\n"), "data: SECOND\n\n");
    assert!(client.chunk().is_err());
    assert_contains(&server.log_line("index.rex:4:"), "http.read-event: the stream broke off");
}

#[test]
fn timeout_is_the_longest_silence() {
    let script = "up = http.open(config.up, {timeout: number.parse(query.ms)}) or res.abort(504)
        res.write('open') while http.read-line(up) do time.sleep(0) end";
    let upstream = Upstream::new();
    let server = upstream.project("", script).serve();
    let mut client = server.request("GET", "/?ms=3000").begin();
    let mut answer = upstream.begin("");
    for _ in 0..40 {
        std::thread::sleep(Duration::from_millis(100));
        answer.send("a\n");
    }
    assert_lacks(&server.log(), "timed out");
    assert!(client.response().is_err());
    assert_contains(&server.log_line("broke off"), "timed out after 3000 ms");

    server.get("/?ms=50").expect(504);
    assert_contains(&server.log_line("http.open gave none"), "timed out after 50 ms");
}

#[test]
fn deadline_holds_against_an_upstream_that_never_ends() {
    let upstream = Upstream::new();
    let server = upstream.project("server.timeout_ms = 3000", GATEWAY).serve();
    let mut client = server.request("GET", "/").begin();
    upstream.begin("").send_until_refused();
    assert!(client.response().is_err());
    server.log_line("error=timeout");
}

#[test]
fn proxy_waits_as_long_as_its_timeout_says() {
    let upstream = Upstream::new();
    let script = "res.proxy(config.up, {timeout: number.parse(query.ms)})";
    let server = upstream.project("server.idle_timeout_ms = 500_000", script).serve();
    let mut client = server.request("GET", "/?ms=3000").begin();
    let mut answer = upstream.begin("");
    answer.send("part");
    client.head().unwrap().expect(200);
    assert_eq!(client.chunks_until("part"), "part");
    assert!(client.chunk().is_err());
    server.get("/?ms=50").failure(504, "upstream_failed");
}

#[test]
fn slow_client_slows_the_upstream_and_a_huge_stream_frees_its_journal() {
    const MIB: usize = 300;
    let upstream = Upstream::new();
    let server = upstream.project(LONG, COPY).serve();
    let mut client = server.request("GET", "/").begin();
    let mut answer = upstream.begin("");
    let (sent, progress) = std::sync::mpsc::channel();
    let sender = std::thread::spawn(move || {
        for count in 1..=MIB {
            answer.send(vec![b'x'; 1 << 20]);
            sent.send(count).unwrap();
        }
        answer
    });
    client.head().unwrap().expect(200);
    // The kernel's socket buffers hold a few dozen megabytes at most.
    while let Ok(sent) = progress.recv_timeout(Duration::from_secs(1)) {
        assert!(sent < 150, "the upstream is not held back");
    }
    let mut received = 0;
    while received < MIB << 20 {
        received += client.chunk().unwrap().unwrap().len();
    }
    let answer = sender.join().unwrap();
    until("the temporary file is empty", || server.count("/budgets/spill_bytes") == 0);
    assert!(server.pid().peak_memory_mb() < 100, "{} MB", server.pid().peak_memory_mb());
    answer.finish("end");
    assert_eq!(rest_of(&mut client), "end");
}

/// 24 MB go by in pieces that are too small for the temporary file, and then the worker dies.
fn long_stream_outlives_its_worker(launch: impl Fn(Launch) -> Launch) {
    let upstream = Upstream::new();
    let server = launch(upstream.project(LONG, COPY).launch()).start();
    let mut client = server.request("GET", "/").begin();
    let mut answer = upstream.begin("");
    answer.send("first");
    client.head().unwrap().expect(200);
    client.chunks_until("first");
    for n in 0..6000 {
        let piece = format!("{n:4000}\n");
        answer.send(&piece);
        assert_eq!(client.chunks_until("\n"), piece);
    }
    let held = server.count("/budgets/buffer_bytes");
    assert!(held < 4 << 20, "the journal holds {held} bytes of memory");
    server.kill(&server.busy_workers());
    answer.finish("last");
    assert_eq!(rest_of(&mut client), "last");
}

#[test]
fn long_stream_takes_little_memory_and_is_replayed() {
    long_stream_outlives_its_worker(|launch| launch);
}

#[test]
#[should_panic(expected = "UnexpectedEof")]
fn long_stream_is_lost_with_its_worker_without_pages() {
    long_stream_outlives_its_worker(|launch| launch.env("REX_FAULT_NO_JOURNAL_PAGES", "1"));
}

#[test]
fn compressed_stream_is_decoded_and_one_that_is_cut_is_an_error() {
    let script = "up = http.open(config.up) lines = 0 while http.read-line(up) do lines += 1 end
        [lines, up.headers.content-encoding or 'decoded']";
    let upstream = Upstream::new();
    let server = upstream.project("", script).serve();
    let plain: String = (0..20_000).map(|n| format!("line {n}\n")).collect();
    for coding in ["gzip", "deflate", "raw deflate", "br", "zstd"] {
        let encoded = encode(coding, plain.as_bytes());
        let ask = |encoded: &[u8]| {
            let mut client = server.request("GET", "/").begin();
            let name = coding.trim_start_matches("raw ");
            let mut answer = upstream.begin(&format!("content-encoding: {name}\r\n"));
            let (start, rest) = encoded.split_at(1);
            answer.send(start);
            answer.finish(rest);
            client.response().unwrap()
        };
        assert_eq!(ask(&encoded).ok(), r#"[20000,"decoded"]"#, "{coding}");
        ask(&encoded[..encoded.len() / 2]).failure(500, "script_error");
    }
}

#[test]
fn compressed_events_come_as_they_are_flushed() {
    let upstream = Upstream::new();
    let server = upstream.project("", GATEWAY).serve();
    let mut client = server.request("GET", "/").begin();
    let mut answer = upstream.begin("content-encoding: gzip\r\n");
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    for n in 0..3 {
        write!(encoder, "data: t{n}\n\n").and_then(|()| encoder.flush()).unwrap();
        answer.send(std::mem::take(encoder.get_mut()));
        if n == 0 {
            client.head().unwrap().expect(200);
        }
        assert_eq!(client.chunks_until("\n\n"), format!("data: T{n}\n\n"));
    }
    answer.finish(encoder.finish().unwrap());
    assert_eq!(rest_of(&mut client), "");
}

/// Runs a test of a project, in which any URL gives `body`.
fn stubbed(body: &str, test: &str) -> Outcome {
    let test = format!("stub('https://', {{body: {body}}})\n{test}");
    let route = GATEWAY.replace("config.up", "'https://model.example'");
    Project::new(&[("routes/index.rex", &route), ("tests/a.rex", &test)]).rex(&["test"])
}

#[test]
fn stub_answers_it() {
    let test = r#"assert-equal(request("GET", "/").body, "data: A\n\ndata: B\n\n")
        assert-equal([db.get("used"), fetched().0.method], ["2", "POST"])"#;
    assert_contains(&stubbed(r#""data: a\n\ndata: b\n\n""#, test).success(), "1 passed");
}

#[test]
fn misuse_is_named() {
    let open = "up = http.open('https://a.example')";
    for (test, message) in [
        ("http.read({status: 200})".into(), "must be a result of http.open"),
        (format!("for i in 1..65 do {open} end"), "at most 64 streams"),
        (
            format!("{open} http.read-line(up) db.begin() http.read-line(up)"),
            "inside a transaction",
        ),
    ] {
        assert_contains(&stubbed(r#""a\nb\n""#, &test).failure(1), message);
    }
    stubbed("'a'", &format!("for i in 1..65 do {open} http.close(up) end")).success();
}

#[test]
fn line_without_an_end_is_refused() {
    let upstream = Upstream::new();
    let server = upstream.project("", "http.read-line(http.open(config.up))").serve();
    let mut client = server.request("GET", "/").begin();
    let mut answer = upstream.begin("");
    while answer.0.write_all(&chunk(&[b'x'; 1 << 16])).is_ok() {}
    let id = client.response().unwrap().failure(500, "script_error");
    assert_contains(&server.log_line(&id), "over the limit of 16777216 bytes");
}

#[test]
fn each_read_commits_even_if_its_line_had_come_already() {
    let script = "up = http.open(config.up)
        while line = http.read-line(up) do db.set(line, 1) when line == 'c' do missing() end end";
    let upstream = Upstream::new();
    let server = upstream.project("", script).serve();
    let mut client = server.request("GET", "/").begin();
    upstream.begin("").finish("a\nb\nc\n");
    client.response().unwrap().failure(500, "script_error");
    assert_eq!(server.project.rex(&["db", "list"]).success(), "a\t1\nb\t1\n");
}

#[test]
fn jobs_stream_outlives_a_worker_and_breaks_off_at_a_takeover() {
    let job = "up = http.open(config.up)
        while line = http.read-line(up) do db.incr(`${job.attempt}:${line}`) end db.set('done', 1)";
    let upstream = Upstream::new();
    let project = upstream.project("jobs.backoff_ms = 1\njobs.lease_ms = 5000", "1");
    project.write("routes/_jobs/read.rex", job);
    let mut server = project.serve();
    project.rex(&["jobs", "enqueue", "read"]).success();
    let until_stored = |key: &str| until(key, || project.stored(key).is_some());
    let mut answer = upstream.begin("");
    answer.send("a\nb");
    until_stored("1:a");
    server.kill(&server.busy_workers());
    answer.send("\n");
    until_stored("1:b");
    upstream.assert_not_asked_again();

    server.pid().signal(Signal::SIGKILL);
    server.process.outcome();
    let server = project.serve();
    upstream.begin("").finish("c\n");
    until_stored("done");
    server.log_line("the stream broke off");
    assert_eq!(project.rex(&["db", "list"]).success(), "1:a\t1\n1:b\t1\n2:c\t1\ndone\t1\n");
}
