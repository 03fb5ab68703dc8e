//! `res.write` and `res.event`.

use crate::harness::*;

fn serve(script: &str) -> Server {
    Project::patient("server.gas_limit = 0", &[("routes/index.rex", script)]).serve()
}

#[test]
fn head_and_chunks_arrive_while_the_script_runs_and_its_reply_is_ignored() {
    let script = format!(
        "status = 201 res.headers.x-a = 1 res.write('one') {GATE} res.write('') res.write('two') 'reply'"
    );
    let server = serve(&script);
    let mut connection = server.request("GET", "/").begin();
    assert_eq!(connection.head().unwrap().expect(201).header("x-a"), Some("1"));
    assert_eq!(connection.chunks_until("one"), "one");
    server.open_gate();
    assert_eq!(connection.chunks_until("two"), "two");
    assert_eq!(connection.chunk().unwrap(), None);

    connection.exchange(&server.request("HEAD", "/")).unwrap().expect(201);
    assert_eq!(connection.exchange(&server.request("GET", "/")).unwrap().text(), "onetwo");
}

#[test]
fn events_are_framed_whatever_they_hold() {
    let response =
        serve(r"res.event('a\nb\r\nc\rid: 9') res.event({n: 1}, {event: 'tick', id: 7})").get("/");
    assert!(response.header("content-type").unwrap().starts_with("text/event-stream"));
    let text = response.ok();
    let (first, second) = text.strip_suffix("\n\n").unwrap().split_once("\n\n").unwrap();
    assert_eq!(first, "data: a\ndata: b\ndata: c\ndata: id: 9");
    let mut fields: Vec<_> = second.lines().collect();
    fields.sort_unstable();
    assert_eq!(fields, [r#"data: {"n":1}"#, "event: tick", "id: 7"]);
}

#[test]
fn line_end_in_an_events_name_is_an_error() {
    serve(r"res.event('a', {event: 'x\ndata: forged'})").get("/").failure(500, "script_error");
}

#[test]
fn failure_or_change_of_head_after_the_first_write_aborts_the_connection() {
    for misstep in [
        "missing()",
        "res.status = 404",
        "res.headers.x = 1",
        "res.cookie('a', 'b')",
        "res.redirect('/')",
        "res.subscribe('a')",
    ] {
        let server = serve(&format!("res.write('one')\n{misstep}"));
        let mut connection = server.request("GET", "/").begin();
        connection.head().unwrap().expect(200);
        assert_eq!(connection.chunks_until("one"), "one");
        assert!(connection.chunk().is_err(), "{misstep}");
        let line = server.log_line("method=GET");
        assert!(line.contains("status=200") && line.contains("index.rex:2:"), "{line}");
    }
}

#[test]
fn write_waits_for_a_slow_client() {
    let server = serve(
        "s = 'x' for i in 1..20 do s += s end for i in 1..200 do res.write(s) db.incr('sent') end",
    );
    let mut connection = server.request("GET", "/").begin();
    connection.head().unwrap().expect(200);
    let mut received = 0;
    while let Some(chunk) = connection.chunk().unwrap() {
        received += chunk.len();
        if received % (8 << 20) == 0 {
            let sent: usize = server.project.stored("sent").unwrap().parse().unwrap();
            // The kernel's socket buffers hold a few dozen megabytes at most.
            assert!(
                sent < (received >> 20) + 64,
                "{sent} MiB were sent, and {received} bytes read"
            );
        }
    }
    assert_eq!(received, 200 << 20);
    assert!(server.pid().peak_memory_mb() < 100, "{} MB", server.pid().peak_memory_mb());
}

#[test]
fn client_that_stops_reading_holds_a_worker_only_until_the_deadline() {
    let script = "s = 'x' for i in 1..18 do s += s end while true do res.write(s) end";
    let settings = "server.gas_limit = 0\nserver.timeout_ms = 2000";
    let server = Project::patient(settings, &[("routes/index.rex", script)]).serve();
    let mut connection = server.request("GET", "/").begin();
    server.log_line("error=timeout");
    until("no worker holds it", || server.workers_where(|it| it["in_flight"] != 0).is_empty());
    assert!(connection.response().is_err());
}
