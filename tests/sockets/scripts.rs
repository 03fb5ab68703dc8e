//! What a socket's scripts see and can do.

use super::client::*;
use crate::harness::*;
use std::io::Write;

/// Each message is a command for the script.
fn serve(settings: &str) -> Server {
    let message = "command = json.parse(event.data)
        event.state.count += 1
        when command.join do ws.join(command.join) end
        when command.leave do ws.leave(command.leave) end
        when command.to do events.publish(command.to, command.text) end
        when command.close do ws.close(command.close, 'bye') end
        when command.fail do missing() end
        when command.spin do while true do end end
        ws.send({id: event.id, state: event.state})
        'a reply is ignored'";
    let files = [
        ("routes/index.rex", "res.websocket('s', {state: {count: 0}})"),
        ("routes/listen.rex", "res.subscribe('a')"),
        ("routes/closed.rex", "db.take('closed') or ''"),
        ("routes/_sockets/s.rex", message),
        ("routes/_sockets/s.open.rex", "event.state.opened = true"),
        ("routes/_sockets/s.close.rex", "db.set('closed', `${event.code} ${event.state.count}`)"),
    ];
    Project::patient(settings, &files).serve()
}

fn command(client: &mut Client, command: Value) -> Value {
    client.send(&command.to_string());
    client.receive_json()
}

#[test]
fn each_socket_has_an_id_and_keeps_its_state_from_run_to_run() {
    let server = serve("");
    let [mut first, mut second] = [(); 2].map(|()| Client::connect(&server, "/"));
    let before = command(&mut first, json!({}));
    let after = command(&mut first, json!({}));
    let other = command(&mut second, json!({}));
    assert_eq!(
        [&after["state"], &other["state"]],
        [&json!({"count": 2, "opened": true}), &before["state"]]
    );
    assert!(before["id"] == after["id"] && before["id"] != other["id"]);
    drop(first);
    server.until_serves("/closed", "1006 2");
}

#[test]
fn channels_are_joined_and_left_and_are_shared_with_subscribers() {
    let server = serve("");
    let [mut speaker, mut listener] = [(); 2].map(|()| Client::connect(&server, "/"));
    let mut subscriber = server.request("GET", "/listen").begin();
    subscriber.head().unwrap().expect(200);
    for channel in ["a", "a", "b"] {
        command(&mut listener, json!({"join": channel}));
    }
    command(&mut speaker, json!({"to": "a", "text": "once\nonly"}));
    assert_eq!(listener.receive(), Frame::text("once\nonly"));
    subscriber.chunks_until("data: once\ndata: only\n\n");

    command(&mut listener, json!({"leave": "a"}));
    command(&mut speaker, json!({"to": "a", "text": "unheard"}));
    command(&mut speaker, json!({"to": "b", "text": "heard"}));
    assert_eq!(listener.receive(), Frame::text("heard"));
}

#[test]
fn script_closes_with_its_own_code_and_a_failure_with_1011() {
    let server = serve("");
    for (command, code, count) in [
        (json!({"close": 4001}), 4001, 1),
        (json!({"fail": 1}), 1011, 0),
        (json!({"spin": 1}), 1011, 0),
    ] {
        let mut client = Client::connect(&server, "/");
        client.send(&command.to_string());
        client.expect_close(code);
        server.until_serves("/closed", &format!("{code} {count}"));
    }
    assert_contains(&server.log_line("script_error"), "_sockets/s.rex:7:");
    server.log_line("gas_exhausted");
}

#[test]
fn client_gets_back_pressure_while_a_message_runs() {
    let project = echo_project("");
    project.write("routes/_sockets/echo.rex", format!("{GATE} ws.send(event.data.size)"));
    let server = project.serve();
    let mut client = Client::connect(&server, "/");
    let frame = masked(FIN | BINARY_FRAME, &vec![0; 1 << 20]);
    client.0.0.get_ref().set_write_timeout(Some(std::time::Duration::from_millis(500))).unwrap();
    let sent = (0..200).take_while(|_| client.0.0.get_mut().write_all(&frame).is_ok()).count();
    assert!(sent < 64, "the server took {sent} MiB");
    until("the first is at the gate", || project.stored("arrived").is_some());
    assert_eq!(project.stored("arrived").as_deref(), Some("1"));
    server.open_gate();
    for _ in 0..sent {
        assert_eq!(client.receive_json(), 1 << 20);
    }
}

#[test]
fn send_waits_for_a_slow_client_and_loses_nothing() {
    let project = echo_project("server.gas_limit = 0");
    let script =
        "s = 'x' for i in 1..20 do s += s end for i in 1..24 do ws.send(s) db.incr('sent') end";
    project.write("routes/_sockets/echo.rex", script);
    let server = project.serve();
    let mut client = Client::connect(&server, "/");
    client.send("go");
    until("the socket's buffers are full", || project.stored("sent").is_some_and(|it| it != "1"));
    for _ in 0..24 {
        assert!(client.receive() == Frame::Text("x".repeat(1 << 20)));
    }
}

#[test]
fn socket_that_falls_too_far_behind_its_channel_is_dropped_and_the_others_go_on() {
    let server = echo_project("").serve();
    let [_slow, mut quick] = [(); 2].map(|()| Client::connect(&server, "/"));
    let event = "x".repeat(512 << 10);
    until("the slow one is closed", || {
        server.post("/tell", &event).expect(200);
        assert!(quick.receive() == Frame::text(&event));
        server.get("/closed").text() == "1013"
    });
}

#[test]
fn published_bytes_reach_sockets_as_bytes_and_no_text_passes_for_them() {
    let redis = Redis::start();
    for db in ["memory", &redis.url()] {
        let project = echo_project("");
        project.write("routes/_sockets/echo.rex", "events.publish('a', event.data)");
        project.write("routes/events.rex", "res.subscribe('a')");
        let server = project.launch().flag("--db", db).start();
        let mut stream = server.request("GET", "/events").begin();
        stream.head().unwrap().expect(200);
        let mut client = Client::connect(&server, "/");
        for bytes in [&b"\0\xff\x10"[..], b"text", b""] {
            client.frame(FIN | BINARY_FRAME, bytes);
            assert_eq!(client.receive(), Frame::Binary(bytes.into()));
        }
        stream.chunks_until("data: \"AP8Q\"\n");
        for text in ["\"AP8Q\"", "\u{ffff}b\"AP8Q\"", "\u{ffff}t", "\u{ffff}"] {
            client.send(text);
            assert_eq!(client.receive(), Frame::text(text));
        }
    }
}

#[test]
fn script_passes_an_upstreams_events_on_as_they_come() {
    let model = format!("res.event(1) {GATE} res.event(2)");
    let upstream = Project::patient("", &[("routes/index.rex", &model)]).serve();
    let script = "up = http.open(event.data, {timeout: 60000})
        while piece = http.read-event(up) do ws.send(piece.data) end";
    let files = [("routes/index.rex", "res.websocket('s')"), ("routes/_sockets/s.rex", script)];
    let settings = format!("fetch.allow_private = ['{}']", upstream.address);
    let server = Project::patient(&settings, &files).serve();
    let mut client = Client::connect(&server, "/");
    client.send(&upstream.url("/"));
    assert_eq!(client.receive_json(), 1);
    server.kill(&server.busy_workers());
    upstream.open_gate();
    assert_eq!(client.receive_json(), 2);
}
