//! RFC 6455's corners.

use super::client::*;
use crate::harness::*;

#[test]
fn messages_of_every_length_encoding_come_back_as_they_were_sent() {
    let server = echo_project("").serve();
    let mut client = Client::connect(&server, "/");
    for length in [0, 125, 126, 65_535, 65_536, 1 << 20] {
        let bytes: Vec<u8> = (0..=255).cycle().take(length).collect();
        client.frame(FIN | BINARY_FRAME, &bytes);
        assert!(client.receive() == Frame::Binary(bytes), "{length}");
        client.send(&"a".repeat(length));
        assert!(client.receive() == Frame::Text("a".repeat(length)), "{length}");
    }
}

#[test]
fn fragments_are_joined_across_pings_and_split_characters_and_any_packets() {
    let server = echo_project("").serve();
    let mut client = Client::connect(&server, "/");
    let frames = [
        masked(TEXT, b"caf\xc3"),
        masked(FIN | PING, b"between"),
        masked(CONTINUATION, b""),
        masked(FIN | PONG, b"unasked"),
        masked(FIN | CONTINUATION, b"\xa9"),
    ]
    .concat();
    for size in [frames.len(), 1] {
        for packet in frames.chunks(size) {
            client.0.write(packet);
        }
        assert_eq!(client.receive(), Frame::Pong(b"between".into()));
        assert_eq!(client.receive(), Frame::text("café"));
    }
}

#[test]
fn client_that_breaks_the_protocol_is_closed_with_the_code_for_it() {
    let server = echo_project("server.max_body_bytes = 1000").serve();
    let two =
        |first, second, payload: &[u8]| [masked(first, payload), masked(second, payload)].concat();
    for (case, bytes, code) in [
        ("no mask", b"\x81\x01a".to_vec(), 1002),
        ("a reserved bit", masked(FIN | 0x40 | TEXT, b"a"), 1002),
        ("a reserved opcode", masked(FIN | 3, b""), 1002),
        ("a continuation of nothing", masked(FIN | CONTINUATION, b"a"), 1002),
        ("a message inside another", two(TEXT, FIN | TEXT, b"a"), 1002),
        ("a ping in fragments", masked(PING, b""), 1002),
        ("a long ping", masked(FIN | PING, &[0; 126]), 1002),
        ("half a close code", masked(FIN | CLOSE, &[3]), 1002),
        ("a close code that can't be sent", masked(FIN | CLOSE, &1006u16.to_be_bytes()), 1002),
        ("bad UTF-8", masked(FIN | TEXT, b"\xff"), 1007),
        ("UTF-8 that is cut short", two(TEXT, FIN | CONTINUATION, b"a\xc3"), 1007),
        ("bad UTF-8 in a reason", masked(FIN | CLOSE, b"\x03\xe8\xff"), 1007),
        ("a large frame", masked(FIN | TEXT, &[b'a'; 1001]), 1009),
        ("large fragments", two(TEXT, FIN | CONTINUATION, &[b'a'; 501]), 1009),
        ("a vast length", [&[0x82, 0xff][..], &[0xff; 12]].concat(), 1009),
    ] {
        let mut client = Client::connect(&server, "/");
        client.0.write(bytes);
        assert_eq!(client.receive(), Frame::Close(Some(code)), "{case}");
        server.until_serves("/closed", &code.to_string());
    }
}

#[test]
fn close_is_answered_after_the_messages_before_it_and_its_code_reaches_the_script() {
    let server = echo_project("").serve();
    let mut client = Client::connect(&server, "/");
    client.0.write(
        [
            masked(FIN | TEXT, b"last"),
            masked(FIN | CLOSE, b"\x0f\xa0bye"),
            masked(FIN | TEXT, b"late"),
        ]
        .concat(),
    );
    assert_eq!(client.receive(), Frame::text("last"));
    client.expect_close(4000);
    server.until_serves("/closed", "4000");

    let mut client = Client::connect(&server, "/");
    client.frame(FIN | CLOSE, b"");
    assert_eq!(client.receive(), Frame::Close(None));
    server.until_serves("/closed", "1005");

    drop(Client::connect(&server, "/"));
    server.until_serves("/closed", "1006");
}

#[test]
fn every_registered_close_code_is_echoed_and_no_other() {
    let server = echo_project("").serve();
    let valid = [1000, 1003, 1007, 1012, 1013, 1014, 3000, 4999].map(|code| (code, code));
    let invalid = [0, 999, 1004, 1005, 1015, 1016, 2999, 5000].map(|code| (code, 1002));
    for (sent, answered) in valid.into_iter().chain(invalid) {
        let mut client = Client::connect(&server, "/");
        client.frame(FIN | CLOSE, &u16::to_be_bytes(sent));
        client.expect_close(answered);
    }
    let refusal = server.get("/").expect(426);
    assert_eq!(refusal.header("connection"), Some("upgrade"));
    assert_eq!(refusal.header("upgrade"), Some("websocket"));
}

#[test]
fn ping_is_answered_while_a_script_runs_also_behind_messages_that_wait() {
    for script in ["echo.rex", "echo.open.rex"] {
        let project = echo_project("");
        let held = format!("{GATE} when event.data do ws.send(event.data) end");
        project.write(&format!("routes/_sockets/{script}"), held);
        let server = project.serve();
        let mut client = Client::connect(&server, "/");
        client.send("one");
        client.frame(FIN | PING, b"1");
        assert_eq!(client.receive(), Frame::Pong(b"1".into()));
        let frames =
            [masked(TEXT, b"tw"), masked(FIN | PING, b"2"), masked(FIN | CONTINUATION, b"o")];
        frames.concat().chunks(1).for_each(|byte| client.0.write(byte));
        assert_eq!(client.receive(), Frame::Pong(b"2".into()));
        server.open_gate();
        assert_eq!([client.receive(), client.receive()], ["one", "two"].map(Frame::text));
    }
}

#[test]
fn pings_keep_a_quiet_client_and_find_a_dead_one() {
    let server = echo_project("server.idle_timeout_ms = 2000").serve();
    let [mut alive, mut dead] = [(); 2].map(|()| Client::connect(&server, "/"));
    for _ in 0..3 {
        assert_eq!(alive.next_frame(), Frame::Ping);
        alive.frame(FIN | PONG, b"");
    }
    alive.send("here");
    assert_eq!(alive.receive(), Frame::text("here"));
    assert_eq!(dead.0.until_closed(), b"\x89\0");
    server.until_serves("/closed", "1006");
}

#[test]
fn message_that_never_ends_is_cut_off() {
    let server = echo_project("server.body_timeout_ms = 300").serve();
    let mut client = Client::connect(&server, "/");
    client.frame(TEXT, b"and then");
    client.expect_close(1008);
}
