//! Which requests become sockets.

use super::client::*;
use crate::harness::*;
use std::net::TcpStream;

fn serve() -> Server {
    Server::of(&[
        ("routes/_middleware.rex", "res.cookie('seen', '1') when query.deny do res.abort(401) end"),
        (
            "routes/index.rex",
            "res.websocket('echo', {protocol: 'v2', origins: json.parse(headers.origins or '[]')})",
        ),
        ("routes/unknown.rex", "res.websocket('absent')"),
        ("routes/count.rex", "db.begin() db.incr('n') res.websocket('echo')"),
        ("routes/_sockets/echo.rex", "ws.send(event.data)"),
    ])
}

#[test]
fn handshake_is_answered_with_its_key_its_protocol_and_the_middlewares_headers() {
    let server = serve();
    let offering = |protocols| {
        let request = Client::handshake(server.address, "/");
        request.header("sec-websocket-protocol", protocols).send().expect(101)
    };
    let response = offering("v1, v2");
    assert_eq!(response.header("sec-websocket-accept"), Some("s3pPLMBiTxaQ9kYGzzhZRbK+xOo="));
    assert_eq!(response.header("sec-websocket-protocol"), Some("v2"));
    assert!(response.header("set-cookie").unwrap().starts_with("seen=1"));
    assert_eq!(offering("v3").header("sec-websocket-protocol"), None);
    Client::handshake(server.address, "/?deny").send().expect(401);
}

#[test]
fn key_may_have_bits_set_in_its_padding() {
    let server = serve();
    let request =
        server.request("GET", "/").header("connection", "upgrade").header("upgrade", "websocket");
    let request = request.header("sec-websocket-version", "13");
    request.header("sec-websocket-key", "AQIDBAUGBwgJCgsMDQ4PEC==").send().expect(101);
}

#[test]
fn request_that_is_no_handshake_is_a_426() {
    let server = serve();
    let upgrade = |method| {
        server.request(method, "/").header("connection", "upgrade").header("upgrade", "websocket")
    };
    let key = "dGhlIHNhbXBsZSBub25jZQ==";
    for request in [
        server.request("GET", "/"),
        upgrade("POST").header("sec-websocket-version", "13").header("sec-websocket-key", key),
        upgrade("GET").header("sec-websocket-version", "8").header("sec-websocket-key", key),
        upgrade("GET")
            .header("sec-websocket-version", "13")
            .header("sec-websocket-key", "c2hvcnQ="),
    ] {
        let response = request.send();
        response.failure(426, "upgrade_required");
        assert_eq!(
            [response.header("upgrade"), response.header("sec-websocket-version")],
            [Some("websocket"), Some("13")]
        );
    }
}

#[test]
fn page_of_another_host_may_connect_only_if_its_origin_is_listed() {
    let server = serve();
    for (origin, listed, status) in [
        ("https://Site.test", "[]", 101),
        ("http://site.test:80", "[]", 101),
        ("https://site.test:8443", "[]", 403),
        ("https://site.test.evil.test", "[]", 403),
        ("null", "[]", 403),
        ("https://app.test", r#"["https://app.test/"]"#, 101),
        ("https://app.test", r#"["app.test"]"#, 101),
        ("http://app.test", r#"["https://app.test"]"#, 403),
        ("https://any.test", r#"["*"]"#, 101),
    ] {
        let request = Client::handshake(server.address, "/").header("host", "site.test");
        let response = request.header("origin", origin).header("origins", listed).send();
        assert_eq!(response.status, status, "{origin} with {listed}");
    }
}

#[test]
fn name_with_no_script_is_an_error_that_names_the_file() {
    let server = serve();
    let id = Client::handshake(server.address, "/unknown").send().failure(500, "script_error");
    assert_contains(&server.log_line(&id), "_sockets/absent.rex");
}

#[test]
fn open_transaction_is_committed_by_an_upgrade_and_dropped_by_a_refusal() {
    let server = serve();
    server.get("/count").expect(426);
    Client::handshake(server.address, "/count")
        .header("origin", "https://other.test")
        .send()
        .expect(403);
    assert_eq!(server.project.stored("n"), None);
    Client::connect(&server, "/count");
    assert_eq!(server.project.stored("n").as_deref(), Some("1"));
}

#[test]
fn frame_sent_together_with_the_handshake_is_not_lost() {
    let server = serve();
    let mut connection = server.connect();
    connection.write(
        [Client::handshake(server.address, "/").to_bytes(), masked(FIN | TEXT, b"early")].concat(),
    );
    connection.head().unwrap().expect(101);
    assert_eq!(Client(connection).receive(), Frame::text("early"));
}

#[test]
fn socket_works_over_tls_with_a_standard_client() {
    let project = echo_project(Certificate::SETTINGS);
    let (certificate, server) = (Certificate::issue(&project), project.serve());
    let config = certificate.client_config(&["http/1.1"]);
    let session = rustls::ClientConnection::new(config, server.address.ip().into()).unwrap();
    let stream: rustls::StreamOwned<_, TcpStream> =
        rustls::StreamOwned::new(session, server.connect().0.into_inner());
    let (mut socket, _) =
        tungstenite::client(format!("wss://{}/", server.address), stream).unwrap();
    let message = tungstenite::Message::binary(vec![7; 300_000]);
    socket.send(message.clone()).unwrap();
    assert!(socket.read().unwrap() == message);
    socket.close(None).unwrap();
    assert!(socket.read().unwrap().is_close());
    assert!(matches!(socket.read(), Err(tungstenite::Error::ConnectionClosed)));
}
