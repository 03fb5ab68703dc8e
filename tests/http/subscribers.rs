//! `res.subscribe` and `events.publish`.

use crate::harness::*;

fn project(settings: &str) -> Project {
    Project::patient(
        settings,
        &[
            ("routes/listen.rex", "res.headers.x-a = 1 res.subscribe(query.to) db.incr('went-on')"),
            ("routes/tell.rex", "events.publish(query.to, json.parse(body) or body)"),
            ("routes/nap.rex", "time.sleep(600000)"),
        ],
    )
}

fn subscribe(server: &Server, channel: &str) -> Connection {
    let mut connection = server.request("GET", &format!("/listen?to={channel}")).begin();
    let head = connection.head().unwrap().expect(200);
    assert!(head.header("content-type").unwrap().starts_with("text/event-stream"));
    assert_eq!(head.header("x-a"), Some("1"));
    connection
}

fn publish(server: &Server, channel: &str, data: &str) {
    server.post(&format!("/tell?to={channel}"), data).expect(200);
}

/// Reads up to the event `last`, and gives the data of those before it.
fn events_before_last(connection: &mut Connection) -> Vec<String> {
    let text = connection.chunks_until("data: last\n\n");
    let events = text.split("\n\n").filter_map(|event| event.strip_prefix("data: "));
    events.take_while(|data| *data != "last").map(str::to_owned).collect()
}

#[test]
fn event_reaches_every_subscriber_of_its_channel_and_no_other() {
    let server = project("").serve();
    let mut subscribers = ["a", "a", "b"].map(|channel| subscribe(&server, channel));
    assert!(server.workers_where(|worker| worker["in_flight"] != 0).is_empty());
    for (channel, data) in
        [("a", "one\ntwo"), ("a", "{ \"n\": 1 }"), ("c", "unheard"), ("a", "last"), ("b", "last")]
    {
        publish(&server, channel, data);
    }
    let heard = ["one\ndata: two", r#"{"n":1}"#];
    assert_eq!(subscribers.each_mut().map(events_before_last), [&heard[..], &heard, &[]]);
    assert_eq!(server.project.stored("went-on"), None);

    drop(subscribers);
    until("those that left are forgotten", || server.count("/subscribers") == 0);
}

#[test]
fn subscriber_outlives_deadlines_reloads_and_kills_until_shutdown() {
    let settings = "server.timeout_ms = 2000\nserver.idle_timeout_ms = 500\nserver.shutdown_grace_ms = 600_000";
    let mut server = project(settings).serve();
    let mut subscriber = subscribe(&server, "a");
    server.get("/nap").failure(504, "timeout");
    server.kill(&server.workers());
    server.reload().expect(200);
    publish(&server, "a", "last");
    assert!(events_before_last(&mut subscriber).is_empty());
    server.stop().success();
    while subscriber.chunk().unwrap().is_some() {}
}

#[test]
fn subscriber_that_cannot_keep_up_is_dropped_and_the_others_go_on() {
    let server = project("").serve();
    let [mut slow, mut quick] = [(); 2].map(|()| subscribe(&server, "a"));
    let (event, mut count) = ("x".repeat(256 << 10), 0);
    while server.count("/subscribers") == 2 {
        publish(&server, "a", &event);
        quick.chunks_until("x\n\n");
        count += 1;
    }
    let received =
        std::iter::from_fn(|| slow.chunk().unwrap()).map(|chunk| chunk.len()).sum::<usize>();
    assert!(received < event.len() * count);
    assert_eq!(server.count("/subscribers"), 1);
}

#[test]
fn subscriber_that_reads_nothing_does_not_hold_up_shutdown() {
    let settings = "server.shutdown_grace_ms = 600_000\nserver.write_timeout_ms = 600_000";
    let mut server = project(settings).serve();
    let _stuck = subscribe(&server, "a");
    while server.count("/subscribers") > 0 {
        publish(&server, "a", &"x".repeat(512 << 10));
    }
    server.stop().success();
}

#[test]
fn quiet_stream_gets_heartbeats_and_an_id_to_come_back_with() {
    let server = project("").serve();
    let mut subscriber = subscribe(&server, "a");
    assert_eq!([(); 2].map(|()| subscriber.chunks_until("\n\n")), [":\n\n", ":\nid: 0\n\n"]);
}

#[test]
fn bad_channel_name_is_an_error_that_says_so() {
    let server = project("").serve();
    for target in ["/listen", "/listen?to=", "/tell?to=", "/tell?to=a%0Ab"] {
        let id = server.get(target).failure(500, "script_error");
        assert_contains(&server.log_line(&id), "channel");
    }
}

#[test]
fn five_thousand_idle_subscribers_cost_under_30_mb() {
    allow_open_files(6000);
    let server = project("").launch().switch("--quiet").start();
    let before = server.pid().peak_memory_mb();
    let mut subscribers: Vec<_> = (0..5000).map(|_| subscribe(&server, "a")).collect();
    publish(&server, "a", "last");
    assert!(subscribers.iter_mut().all(|subscriber| events_before_last(subscriber).is_empty()));
    let cost = server.pid().peak_memory_mb() - before;
    assert!(cost < 30, "{cost} MB");
}

#[test]
fn events_cross_supervisors_on_one_redis_and_subscribers_are_closed_if_it_restarts() {
    let mut redis = Redis::start();
    let [near, far] = [(); 2].map(|()| project("").launch().flag("--db", redis.url()).start());
    let mut subscribers = [subscribe(&near, "a"), subscribe(&far, "a")];
    publish(&near, "a", "once");
    publish(&near, "a", "last");
    assert_eq!(subscribers.each_mut().map(events_before_last), [["once"]; 2]);

    redis.stop();
    for mut subscriber in subscribers {
        while subscriber.chunk().unwrap().is_some() {}
    }
    redis.restart();
    until("both have subscribed again", || {
        redis.cli(&["client", "list", "type", "pubsub"]).lines().count() >= 2
    });
    until("publishing works again", || far.post("/tell?to=a", "unheard").status == 200);
    for server in [&near, &far] {
        let mut subscriber = subscribe(server, "a");
        publish(&far, "a", "last");
        subscriber.chunks_until("data: last\n\n");
    }
}
