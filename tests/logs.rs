//! What goes to standard error, as text and as JSON.

use crate::harness::*;

const FORGERY: &str = "one\n2030-01-01T00:00:00.000Z INFO \"forged\" \x1b[2J";

fn project(settings: &str) -> Project {
    let script = "log.info(body) log.warning({n: 1}) log.error('three') missing()";
    Project::patient(settings, &[("routes/noisy.rex", script), ("routes/a.txt", "static")])
}

#[test]
fn each_request_is_one_line_unless_turned_off() {
    let quiet = project("").launch().switch("--quiet");
    let by_variable = project("").launch().env("REX_QUIET", "1");
    for (launch, lines) in [
        (project("").launch(), 1),
        (quiet, 0),
        (by_variable, 0),
        (project("log.requests = false").launch(), 0),
    ] {
        let mut server = launch.start();
        server.get("/a.txt?token=hush").expect(200);
        let id = server.get("/noisy").failure(500, "script_error");
        let log = server.stop().stderr;
        assert_eq!(log.matches("method=GET path=/a.txt status=200").count(), lines, "{log}");
        assert_contains(&log, &id);
        assert_lacks(&log, "hush");
    }
}

#[test]
fn script_line_has_its_level_request_and_script_and_stays_one_line() {
    let mut server = project("").serve();
    let id = server.post("/noisy", FORGERY).failure(500, "script_error");
    let log = server.stop().stderr;
    for part in [r"INFO one\n2030", r#"WARN {"n":1}"#, "ERROR three"] {
        let line = server.log_line(part);
        assert_contains(&line, &id);
        assert_contains(&line, "noisy.rex");
    }
    assert_lacks(&log, "\n2030");
    assert_lacks(&log, "\x1b");
}

#[test]
fn json_log_is_one_object_on_every_line() {
    let mut server = project("log.format = 'json'").serve();
    let id = server.post("/noisy", FORGERY).failure(500, "script_error");
    server.kill(&server.workers());
    server.project.save("routes/noisy.rex", "when");
    server.reload().expect(422);
    let log = server.stop().stderr;
    let lines: Vec<Value> =
        log.lines().map(|line| serde_json::from_str(line).expect(line)).collect();
    let find = |key: &str, value: Value| lines.iter().find(|line| line[key] == value).expect(&log);
    assert_eq!(find("message", json!(FORGERY))["request_id"], id);
    assert_eq!(find("status", json!(500))["path"], "/noisy");
    assert!(find("cause", json!("crash"))["pid"].is_u64());
}

#[test]
fn server_goes_on_when_its_log_cannot_be_written() {
    let full_disk = ["sh", "-c", r#"exec "$0" "$@" 2>/dev/full"#, BINARY];
    let mut server = project("").launch().program(full_disk).start();
    server.kill(&server.workers());
    server.get("/noisy").failure(500, "script_error");
    assert_eq!(server.get("/a.txt").ok(), "static");
    server.stop().success();
}
