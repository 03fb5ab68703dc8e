//! Events that a client can catch up on, and events between supervisors.

use crate::harness::*;
use crate::sockets::client::{Client, Frame};

const SAY: &str = "events.publish('news', body, {keep: json.parse(query.keep or '600')})";

pub(crate) fn project(settings: &str) -> Project {
    let since = "events.since('news', query.id, {limit: json.parse(query.limit), reverse: json.parse(query.reverse)})";
    Project::patient(
        settings,
        &[
            ("routes/live.rex", "res.subscribe('news')"),
            ("routes/say.rex", SAY),
            ("routes/plain.rex", "events.publish('news', body)"),
            ("routes/since.rex", since),
        ],
    )
}

#[derive(Debug, Default, PartialEq)]
struct Event {
    name: String,
    id: String,
    data: String,
}

/// Reads as an `EventSource` does.
struct Stream {
    connection: Connection,
    unread: String,
    last_id: String,
}

impl Stream {
    fn open(server: &Server, last_id: &str) -> Self {
        let mut connection =
            server.request("GET", "/live").header("last-event-id", last_id).begin();
        connection.head().unwrap().expect(200);
        Self { connection, unread: String::new(), last_id: last_id.to_owned() }
    }

    /// `None` for a block without data, such as a heartbeat.
    fn block(&mut self) -> Option<Event> {
        while !self.unread.contains("\n\n") {
            self.unread += &String::from_utf8(self.connection.chunk().unwrap().unwrap()).unwrap();
        }
        let block: String = self.unread.drain(..self.unread.find("\n\n").unwrap() + 2).collect();
        let field =
            |name| block.lines().find_map(|line| line.strip_prefix(name)).map(str::to_owned);
        self.last_id = field("id: ").unwrap_or(self.last_id.clone());
        let (name, id) = (field("event: ").unwrap_or_default(), field("id: ").unwrap_or_default());
        Some(Event { name, id, data: field("data: ")? })
    }

    fn next(&mut self) -> Event {
        until_some("an event comes", || self.block())
    }

    fn data(&mut self, count: usize) -> Vec<String> {
        (0..count).map(|_| self.next().data).collect()
    }
}

fn say(server: &Server, text: &str) {
    server.post("/say", text).expect(200);
}

fn catches_up_from_any_supervisor(db: &str) {
    let project = project("");
    let start = || project.launch().flag("--db", db).start();
    let (near, far) = (start(), start());
    let mut stream = Stream::open(&near, "");
    std::thread::scope(|scope| {
        for (name, server) in [("a", &near), ("b", &far), ("c", &near), ("d", &far)] {
            scope.spawn(move || (0..20).for_each(|n| say(server, &format!("{name}{n}"))));
        }
    });
    let live = Vec::from_iter((0..80).map(|_| stream.next()));
    let rows = Value::from_iter(live.iter().map(|it| json!({"id": it.id, "data": it.data})));
    assert_eq!(far.get("/since").json(), rows);
    far.post("/plain", "plain").expect(200);
    assert_eq!(stream.next(), Event { data: "plain".into(), ..Event::default() });

    say(&far, "missed");
    for server in [near, far] {
        server.pid().signal(Signal::SIGKILL);
    }
    let server = start();
    let mut stream = Stream::open(&server, &live[77].id);
    say(&server, "new");
    assert_eq!(stream.data(4), [&*live[78].data, &live[79].data, "missed", "new"]);
}

#[test]
fn subscriber_catches_up_on_sqlite() {
    catches_up_from_any_supervisor("data.db");
}

#[test]
fn subscriber_catches_up_on_redis() {
    let redis = Redis::start();
    catches_up_from_any_supervisor(&redis.url());
}

#[test]
fn subscriber_catches_up_on_postgres() {
    let postgres = Postgres::start();
    catches_up_from_any_supervisor(&postgres.url());
}

#[test]
fn subscriber_that_comes_without_an_id_gets_one_and_no_old_events() {
    let server = project("").serve();
    say(&server, "old");
    let mut first = Stream::open(&server, "");
    assert_eq!(first.block(), None);
    say(&server, "new");
    assert_eq!(Stream::open(&server, &first.last_id).data(1), ["new"]);
}

#[test]
fn id_that_is_too_old_gets_a_reset_first_and_only_once() {
    let server = project("").serve();
    let mut stream = Stream::open(&server, "");
    for text in ["seen", "lost"] {
        server.post("/say?keep=0.05", text).expect(200);
    }
    let [seen, lost] = [(); 2].map(|()| stream.next().id);
    until("both have expired", || server.get("/since").json() == json!([]));
    let since = |id: &str| server.get(&format!("/since?id={id}")).json();
    assert_eq!([since(&seen), since(&lost)], [json!([{"id": lost, "reset": true}]), json!([])]);
    let mut late = Stream::open(&server, &seen);
    assert_eq!(late.next(), Event { name: "reset".into(), id: lost.clone(), data: String::new() });

    say(&server, "kept");
    assert_eq!(late.data(1), ["kept"]);
    assert_eq!(Stream::open(&server, &seen).data(2), ["", "kept"]);
    assert_eq!(Stream::open(&server, &lost).data(1), ["kept"]);
    assert_eq!([seen, lost].map(|id| since(&id)[0]["reset"].take()), [json!(true), Value::Null]);
}

#[test]
fn since_tells_of_a_loss_after_the_last_event_that_is_kept() {
    let server = project("").serve();
    let since = |query: &str| server.get(&format!("/since?{query}")).json();
    assert_eq!([since("id=0"), since("id=7")], [json!([]), json!([{"id": "0", "reset": true}])]);
    say(&server, "");
    server.post("/say?keep=0.001", "lost").expect(200);
    until("it has expired", || since("").as_array().unwrap().len() == 1);

    let (kept, all) = (since(""), since("id=0"));
    assert_eq!(
        [&all[0], &all[1]["reset"], &all[1]["data"]],
        [&kept[0], &json!(true), &Value::Null]
    );
    assert_eq!(since(&format!("id={}", all[1]["id"].as_str().unwrap())), json!([]));
    assert_eq!([since("id=0&limit=1"), since("id=0&reverse=true")], [kept.clone(), kept]);
}

/// The publisher tells nobody of its event, so the subscriber learns of it only from the next.
fn first_heard_after_a_lost_event(fault: &str) -> String {
    let project = project("");
    let near = project.launch().env(fault, "1").start();
    let far = project.launch().env("REX_FAULT_NO_EVENT_EXCHANGE", "1").start();
    let mut stream = Stream::open(&near, "");
    far.post("/plain", "unheard").expect(200);
    say(&far, "lost");
    say(&near, "next");
    stream.next().data
}

#[test]
fn gap_in_the_live_events_is_filled_from_the_store() {
    assert_eq!(first_heard_after_a_lost_event("NO_FAULT"), "lost");
    assert_eq!(first_heard_after_a_lost_event("REX_FAULT_NO_EVENT_CURSOR"), "next");
}

#[test]
fn event_is_kept_once_with_its_commit_through_a_kill_of_its_worker() {
    let project = project("");
    project.write("routes/undone.rex", format!("{SAY} missing()"));
    project
        .write("routes/held.rex", format!("events.publish('news', 'held', {{keep: 600}}) {GATE}"));
    project.write("routes/sql.rex", format!("sql`insert into t values (1)` {SAY}"));
    project.write("migrations/1-t.sql", "create table t (n integer);");
    project.write("routes/_jobs/say.rex", "events.publish('news', 'job', {keep: 600})");
    project.write("routes/later.rex", "jobs.enqueue('say')");
    let (server, other) = (project.serve(), project.serve());
    let mut stream = Stream::open(&other, "");
    server.post("/undone", "undone").expect(500);
    let held = server.hold(1, "/held");
    server.kill(&server.workers());
    server.release(held);
    server.post("/sql", "sql").expect(200);
    server.get("/later").expect(200);
    assert_eq!(stream.data(3), ["held", "sql", "job"]);
}

#[test]
fn since_gives_pages_in_either_direction() {
    let server = project("").serve();
    ["a", "b", "c"].iter().for_each(|text| say(&server, text));
    let id = server.get("/since").json()[0]["id"].take();
    let id = id.as_str().unwrap();
    for (query, expected) in [
        ("limit=2".to_owned(), "ab"),
        (format!("id={id}"), "bc"),
        (format!("id={id}&limit=1"), "b"),
        (format!("id={id}&reverse=true"), "cb"),
        ("reverse=true&limit=1".to_owned(), "c"),
        ("id=nonsense".to_owned(), "abc"),
    ] {
        let rows = server.get(&format!("/since?{query}")).json();
        let data = rows.as_array().unwrap().iter().map(|row| row["data"].as_str().unwrap());
        assert_eq!(String::from_iter(data), expected, "{query}");
    }
}

#[test]
fn open_script_sends_a_socket_what_it_would_have_got_live() {
    let project = project("");
    let publish =
        "for it in [{n: 1}, bytes.from-hex('6869')] do events.publish('news', it, {keep: 600}) end";
    project.write("routes/both.rex", publish);
    project.write("routes/socket.rex", "res.websocket('news', {channels: ['news']})");
    project.write("routes/_sockets/news.rex", "1");
    project.write(
        "routes/_sockets/news.open.rex",
        "for it in events.since('news') do ws.send(it.data) end ws.send('open')",
    );
    let server = project.serve();
    let mut early = Client::connect(&server, "/socket");
    assert_eq!(early.receive(), Frame::text("open"));
    server.get("/both").expect(200);
    let mut late = Client::connect(&server, "/socket");
    let live = [early.receive(), early.receive()];
    assert_eq!(live[0], Frame::text(r#"{"n":1}"#));
    assert_eq!([late.receive(), late.receive()], live);
}

#[test]
fn events_of_the_old_supervisor_reach_the_subscribers_of_the_new_one() {
    let project = project("");
    project.write("routes/held.rex", format!("{GATE} events.publish('news', 'from the old one')"));
    let mut server = project.serve();
    let held = server.hold(1, "/held");
    server.admin("POST", "/upgrade").send().expect(200);
    let mut stream = Stream::open(&server, "");
    server.release(held);
    server.process.outcome().success();
    assert_eq!(stream.data(1), ["from the old one"]);
}

#[test]
fn curl_catches_up_over_both_versions_of_http() {
    let mut server = project("").serve();
    ["one", "two"].iter().for_each(|text| say(&server, text));
    let rows = server.get("/since").json();
    let [first, second] = [0, 1].map(|index| rows[index]["id"].as_str().unwrap());
    let (header, url) = (format!("last-event-id: {first}"), server.url("/live"));
    let clients = ["--http1.1", "--http2-prior-knowledge"].map(|version| {
        Process::spawn(command("curl").args([
            "-sN",
            "--noproxy",
            "*",
            version,
            "-H",
            &header,
            &url,
        ]))
        .unwrap()
    });
    for client in &clients {
        until("curl has the event", || {
            // A heartbeat comes first, unless the store answers at once.
            client
                .stdout()
                .trim_start_matches(":\n\n")
                .starts_with(&format!("id: {second}\ndata: two\n\n"))
        });
    }
    server.stop().success();
}
