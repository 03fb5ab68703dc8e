//! The events of a commit: all of them arrive, and in order with the script's calls on its socket.

use crate::harness::*;
use crate::sockets::client::{Client, Frame};

/// Whether a subscriber that reads as fast as it can gets all of one commit's events.
fn gets_whole_burst(db: &str, count: usize, doublings: usize, fault: Option<&str>) -> bool {
    let burst = format!(
        "text = 'x' for i in 1..{doublings} do text += text end
        for n in 1..{count} do events.publish('news', text) end events.publish('news', 'last')
        db.set('sent', 1)"
    );
    let files = [("routes/listen.rex", "res.subscribe('news')"), ("routes/burst.rex", &burst)];
    // Without the mechanism, a subscriber on another thread might still keep pace with the commit.
    let settings = if fault.is_some() { "server.threads = 1" } else { "" };
    let launch = Project::patient(settings, &files).launch().flag("--db", db);
    let server = fault.into_iter().fold(launch, |it, fault| it.env(fault, "1")).start();
    let mut subscriber = server.request("GET", "/listen").begin();
    subscriber.head().unwrap().expect(200);
    let _burst = server.request("GET", "/burst").begin();
    let mut text = Vec::new();
    while !text.ends_with(b"data: last\n\n") {
        let Ok(Some(chunk)) = subscriber.chunk() else { return false };
        text.extend(chunk);
    }
    String::from_utf8(text).unwrap().matches("data: x").count() == count
}

#[test]
fn subscriber_gets_all_of_a_large_commit() {
    let redis = Redis::start();
    for db in ["data.db", &redis.url()] {
        assert!(gets_whole_burst(db, 9000, 1, None), "many, on {db}");
        assert!(gets_whole_burst(db, 40, 17, None), "large, on {db}");
    }
    let fault = Some("REX_FAULT_NO_BURSTS");
    until("one is dropped without the mechanism", || !gets_whole_burst("memory", 9000, 1, fault));
}

fn serve_rooms(db: &str) -> Launch {
    let script = "events.publish(event.id, 'first') ws.send('second')
        events.publish(event.id, 'third') ws.close()";
    let files = [
        ("routes/index.rex", "res.websocket('s')"),
        ("routes/_sockets/s.open.rex", "ws.join(event.id)"),
        ("routes/_sockets/s.rex", script),
    ];
    Project::patient("", &files).launch().flag("--db", db)
}

fn keeps_order(server: &Server) -> bool {
    let mut client = Client::connect(server, "/");
    client.send("go");
    ["first", "second", "third"].into_iter().all(|text| client.receive() == Frame::text(text))
}

#[test]
fn events_and_calls_on_a_socket_keep_the_order_of_the_script() {
    let redis = Redis::start();
    for db in ["memory", "data.db", &redis.url()] {
        let server = serve_rooms(db).start();
        assert!((0..100).all(|_| keeps_order(&server)), "on {db}");
    }
    let server = serve_rooms(&redis.url()).env("REX_FAULT_NO_EVENT_ORDER", "1").start();
    until("a call overtakes an event without the mechanism", || !keeps_order(&server));
}
