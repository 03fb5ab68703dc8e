//! HTTP/2 and TLS.

use crate::harness::*;
use bytes::Bytes;
use futures_util::future::join_all;
use http_body_util::{BodyExt, Full};
use hyper_util::rt::{TokioExecutor, TokioIo};
use std::io::BufRead;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;

/// `/meet` answers only once eight requests are in it together.
fn project(settings: &str) -> Project {
    let meet = r#"
        db.incr("here")
        while db.get("here") != "8" do time.sleep(10) end
        `${domain} ${headers.host} ${body} ${cookies.a}${cookies.b}`"#;
    Project::patient(
        settings,
        &[
            ("routes/meet.rex", meet),
            ("routes/stream.rex", "res.write('a') res.write('b')"),
            ("routes/broken.rex", "res.write('a') missing()"),
            ("routes/keys.rex", "fs.read('key.pem') or 'hidden'"),
            ("routes/a.txt", "static"),
        ],
    )
}

async fn assert_speaks_http2(stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static) {
    let handshake =
        hyper::client::conn::http2::handshake(TokioExecutor::new(), TokioIo::new(stream));
    let (sender, connection) = handshake.await.unwrap();
    tokio::spawn(connection);
    let send = async |method: &str, path: &str, body: Vec<u8>| {
        let request =
            hyper::Request::builder().method(method).uri(format!("http://site.test:81{path}"));
        let request = request.header("cookie", "a=1").header("cookie", "b=2");
        let response =
            sender.clone().send_request(request.body(Full::<Bytes>::from(body)).unwrap());
        let (head, body) = response.await?.into_parts();
        let text = String::from_utf8(body.collect().await?.to_bytes().into()).unwrap();
        hyper::Result::Ok(format!("{} {text}", head.status.as_u16()))
    };
    let checks = async {
        let meetings = join_all((0..8).map(|n| send("POST", "/meet", n.to_string().into()))).await;
        for (n, answer) in meetings.into_iter().enumerate() {
            assert_eq!(answer.unwrap(), format!("200 site.test site.test:81 {n} 12"));
        }
        assert!(send("GET", "/broken", Vec::new()).await.is_err());
        assert!(send("POST", "/meet", vec![0; 2 << 20]).await.unwrap().starts_with("413"));
        assert_eq!(send("GET", "/stream", Vec::new()).await.unwrap(), "200 ab");
        assert_eq!(send("GET", "/a.txt", Vec::new()).await.unwrap(), "200 static");
        assert_eq!(send("HEAD", "/a.txt", Vec::new()).await.unwrap(), "200 ");
    };
    tokio::time::timeout(PATIENCE, checks).await.unwrap();
}

#[tokio::test]
async fn plain_port_speaks_http2_to_a_client_that_opens_with_it() {
    let server = project("").serve();
    assert_speaks_http2(TcpStream::connect(server.address).await.unwrap()).await;
}

#[tokio::test]
async fn http2_answer_held_back_by_flow_control_outlasts_idleness_and_shutdown() {
    let files = [("routes/index.rex", "s = 'x' for i in 1..18 do s += s end s")];
    let mut server = Project::patient("server.idle_timeout_ms = 500", &files).serve();
    let stream = TokioIo::new(TcpStream::connect(server.address).await.unwrap());
    let mut client = hyper::client::conn::http2::Builder::new(TokioExecutor::new());
    let handshake = client.initial_stream_window_size(1000).handshake(stream);
    let (mut sender, connection) = handshake.await.unwrap();
    tokio::spawn(connection);
    let request = hyper::Request::get("http://site.test/").body(Full::<Bytes>::default());
    let body = sender.send_request(request.unwrap()).await.unwrap().into_body();

    // A connection that went idle later has been closed by the time that this one is read.
    let mut idle = server.connect();
    idle.exchange(&server.request("GET", "/absent")).unwrap();
    idle.until_closed();
    server.pid().signal(Signal::SIGTERM);
    server.log_line("finishing the requests");
    assert_eq!(body.collect().await.unwrap().to_bytes().len(), 1 << 18);
    server.process.outcome().success();
}

#[test]
fn http1_request_needs_exactly_one_host() {
    let server = project("").serve();
    for (version, hosts, status) in [(1, 0, 400), (1, 2, 400), (1, 1, 200), (0, 0, 200)] {
        let mut connection = server.connect();
        connection
            .write(format!("GET /a.txt HTTP/1.{version}\r\n{}\r\n", "host: x\r\n".repeat(hosts)));
        assert_eq!(connection.head().unwrap().status, status);
    }
}

#[test]
fn several_front_threads_serve_one_site() {
    let files = [("routes/index.rex", "db.incr('n')")];
    let server = Project::patient("server.threads = 3", &files).serve();
    for expected in 1..=12 {
        assert_eq!(server.get("/").ok(), expected.to_string());
        if expected == 6 {
            server.kill(&server.workers());
            server.reload().expect(200);
        }
    }
}

#[test]
fn silent_http2_client_is_cut_off() {
    let server = project("server.header_timeout_ms = 300").serve();
    let mut connection = server.connect();
    connection.write(HTTP2_OPENING);
    connection.until_closed();
}

#[test]
fn silent_http2_client_does_not_hold_up_shutdown() {
    let mut server =
        project("server.header_timeout_ms = 600_000\nserver.shutdown_grace_ms = 600_000").serve();
    let mut connection = server.connect();
    connection.write(HTTP2_OPENING);
    assert!(!connection.0.fill_buf().unwrap().is_empty());
    server.stop().success();
}

#[tokio::test]
async fn tls_port_offers_http2() {
    let project = project(Certificate::SETTINGS);
    let (certificate, server) = (Certificate::issue(&project), project.serve());
    let connector =
        tokio_rustls::TlsConnector::from(certificate.client_config(&["h2", "http/1.1"]));
    let socket = TcpStream::connect(server.address).await.unwrap();
    let stream = connector.connect(server.address.ip().into(), socket).await.unwrap();
    assert_eq!(stream.get_ref().1.alpn_protocol(), Some(&b"h2"[..]));
    assert_speaks_http2(stream).await;
}

#[test]
fn tls_port_speaks_https_only_and_scripts_cannot_read_its_key() {
    let project = project(Certificate::SETTINGS);
    let (certificate, server) = (Certificate::issue(&project), project.serve());
    assert!(server.process.stdout().starts_with("listening on https://"));
    assert!(server.request("GET", "/a.txt").try_send().is_err());
    assert_eq!(certificate.get(&server, "/keys").unwrap().ok(), "hidden");
}

#[test]
fn handshake_that_never_ends_is_cut_off() {
    let project = project(&format!("{}server.header_timeout_ms = 300", Certificate::SETTINGS));
    Certificate::issue(&project);
    let server = project.serve();
    let mut connection = server.connect();
    connection.write([0x16, 3, 1]);
    connection.until_closed();
}

#[test]
fn missing_or_mismatched_certificate_stops_start_up() {
    let project = project(Certificate::SETTINGS);
    assert_contains(&project.launch().refusal(), "cert.pem");
    Certificate::issue(&project);
    let other_key = project.read("key.pem");
    Certificate::issue(&project);
    project.write("key.pem", other_key);
    assert_contains(&project.launch().refusal(), "key.pem");
}
