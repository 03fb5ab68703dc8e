//! A socket through `res.proxy`.

use super::client::*;
use crate::harness::*;

fn gateway_to(upstream: &Server, settings: &str) -> Server {
    let settings = format!("fetch.allow_private = ['{}']\n{settings}", upstream.address);
    let script = format!("res.proxy('{}' + (query.to or '/'))", upstream.url(""));
    Project::patient(&settings, &[("routes/index.rex", &script)]).serve()
}

#[test]
fn frames_and_closes_pass_both_ways() {
    let upstream = echo_project("").serve();
    let server = gateway_to(&upstream, "");
    let handshake = Client::handshake(server.address, "/");
    let mut client = Client::open(&handshake.header("origin", &server.url("")));
    let bytes: Vec<u8> = (0..=255).cycle().take(300_000).collect();
    client.frame(FIN | BINARY_FRAME, &bytes);
    assert!(client.receive() == Frame::Binary(bytes));
    server.reload().expect(200);
    upstream.post("/tell", "pushed").expect(200);
    assert_eq!(client.receive(), Frame::text("pushed"));
    client.frame(FIN | CLOSE, &4000u16.to_be_bytes());
    client.expect_close(4000);
    upstream.until_serves("/closed", "4000");

    drop(Client::connect(&server, "/"));
    upstream.until_serves("/closed", "1006");
}

#[test]
fn upstreams_refusal_is_passed_on() {
    let upstream = echo_project("").serve();
    let server = gateway_to(&upstream, "");
    Client::handshake(server.address, "/?to=/missing").send().failure(404, "not_found");
    Client::handshake(server.address, "/")
        .header("origin", "https://other.test")
        .send()
        .expect(403);
    server.get("/").expect(426);
}

#[test]
fn silence_or_a_shutdown_closes_it() {
    let upstream = echo_project("").serve();
    let server = gateway_to(&upstream, "server.idle_timeout_ms = 300");
    assert_eq!(Client::connect(&server, "/").0.until_closed(), b"");

    let mut server = gateway_to(&upstream, "server.shutdown_grace_ms = 600_000");
    let client = Client::connect(&server, "/");
    server.stop().success();
    client.expect_close(1001);
}
