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

/// The preface, and an empty frame of settings.
const HTTP2_OPENING: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0";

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
