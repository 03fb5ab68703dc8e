//! Clients that read slowly or not at all, in HTTP/1 and HTTP/2.

use crate::harness::*;
use bytes::Bytes;
use h2::client::SendRequest;
use std::io::Read;
use std::time::{Duration, Instant};

const FILE_BYTES: u64 = 16 << 20;

fn serve(settings: &str) -> Server {
    let files = [
        ("routes/reply.rex", "s = 'x' for i in 1..17 do s += s end s"),
        ("routes/cookies.rex", "res.headers.x-a = 'padded ' [headers.cookie, cookies.b]"),
    ];
    let project = Project::patient(settings, &files);
    project.sparse_file("routes/big.bin", FILE_BYTES);
    project.serve()
}

#[test]
fn client_that_reads_too_slowly_to_free_the_sockets_buffer_is_not_cut() {
    let server = serve("server.write_timeout_ms = 1500");
    let mut connection = server.request("GET", "/big.bin").begin_with_small_buffer();
    connection.head().unwrap().expect(200);
    let began = Instant::now();
    let mut received = 0;
    // The pause is the behaviour under test: 100 kB a second.
    while began.elapsed() < Duration::from_secs(4) {
        received += connection.0.read(&mut [0; 2000]).unwrap() as u64;
        std::thread::sleep(Duration::from_millis(20));
    }
    let mut rest = connection.0.take(FILE_BYTES - received);
    assert_eq!(received + std::io::copy(&mut rest, &mut std::io::sink()).unwrap(), FILE_BYTES);
    assert_lacks(&server.log(), "answer cut");
}

#[test]
fn answer_that_is_cut_is_logged_with_its_cause() {
    let server = serve("server.write_timeout_ms = 300");
    let mut stalled = server.request("GET", "/big.bin").begin();
    stalled.head().unwrap().expect(200);
    let line = server.log_line("answer cut");
    assert_eq!(server.count("/connections/cut_answers"), 1);
    for part in ["path=/big.bin", "status=200", "sent=", "write_timeout_ms"] {
        assert_contains(&line, part);
    }

    let server = serve("");
    assert_eq!(server.get("/big.bin").body.len() as u64, FILE_BYTES);
    assert_eq!(server.get("/reply").body.len(), 1 << 17);
    server.request("HEAD", "/big.bin").send().expect(200);
    server.request("GET", "/big.bin").begin().head().unwrap().expect(200);
    assert_contains(&server.log_line("answer cut"), "the client left");
    assert_eq!(server.log().matches("answer cut").count(), 1);
}

async fn connect_http2(
    server: &Server,
) -> (SendRequest<Bytes>, tokio::task::JoinHandle<Result<(), h2::Error>>) {
    let socket = tokio::net::TcpStream::connect(server.address).await.unwrap();
    let mut builder = h2::client::Builder::new();
    builder.initial_window_size(1 << 16).initial_connection_window_size(1 << 30);
    let (client, connection) = builder.handshake(socket).await.unwrap();
    (client, tokio::spawn(connection))
}

async fn get_http2(client: &SendRequest<Bytes>, path: &str) -> hyper::Response<h2::RecvStream> {
    let request = hyper::Request::get(format!("http://site.test{path}"));
    let request = request.header("cookie", "a=1").header("cookie", "b=2").body(()).unwrap();
    let mut client = client.clone().ready().await.unwrap();
    client.send_request(request, true).unwrap().0.await.unwrap()
}

#[tokio::test]
async fn http2_stream_that_stalls_is_reset_while_the_others_go_on() {
    let server = serve("server.write_timeout_ms = 500");
    let (client, _connection) = connect_http2(&server).await;
    let stalled = [get_http2(&client, "/big.bin").await, get_http2(&client, "/reply").await];
    let others_move = async {
        while server.log().matches("answer cut").count() < 2 {
            assert_eq!(get_http2(&client, "/cookies").await.status(), 200);
        }
    };
    tokio::time::timeout(PATIENCE, others_move).await.unwrap();
    for response in stalled {
        let mut body = response.into_body();
        let error = loop {
            if let Err(error) = body.data().await.expect("the stream was not reset") {
                break error;
            }
        };
        assert!(error.is_reset(), "{error}");
    }
    assert_eq!(get_http2(&client, "/cookies").await.status(), 200);
}

#[tokio::test]
async fn http2_joins_cookies_and_trims_header_values() {
    let server = serve("");
    let (client, _connection) = connect_http2(&server).await;
    let response = get_http2(&client, "/cookies").await;
    assert_eq!(response.headers()["x-a"], "padded");
    assert_eq!(response.into_body().data().await.unwrap().unwrap(), r#"["a=1; b=2","2"]"#);
}

#[test]
fn idle_http2_connection_is_sent_goaway_before_it_is_closed() {
    const GOAWAY: u8 = 7;
    // HEADERS for `GET /` on stream 1, from HPACK's static table.
    const GET: &[u8] = b"\0\0\x03\x01\x05\0\0\0\x01\x82\x86\x84";
    let server = serve("server.idle_timeout_ms = 300");
    let mut connection = server.connect();
    connection.write([HTTP2_OPENING, GET].concat());
    let received = connection.until_closed();
    let mut rest = &received[..];
    let mut kinds = Vec::new();
    while let [a, b, c, kind, ..] = *rest {
        kinds.push(kind);
        rest = &rest[9 + u32::from_be_bytes([0, a, b, c]) as usize..];
    }
    assert!(kinds.contains(&GOAWAY), "{kinds:?}");
}
