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

#[test]
fn level_comes_from_the_file_unless_the_variable_gives_one() {
    for (launch, has_debug, has_info) in [
        (project("").launch(), false, true),
        (project("log.level = 'warn'").launch(), false, false),
        (project("log.level = 'warn'").launch().env("REX_LOG", "debug"), true, true),
        (project("").launch().env("REX_LOG", "warn,rex_supervisor::reload=debug"), true, false),
    ] {
        let mut server = launch.start();
        server.reload().expect(200);
        let log = server.stop().stderr;
        assert_eq!(log.contains("DEBUG reloading"), has_debug, "{log}");
        assert_eq!(log.contains("INFO ready"), has_info, "{log}");
    }
}

#[test]
fn dependency_that_is_named_logs_with_its_target() {
    let server = project("log.level = 'h2=debug'").serve();
    server.connect().write(HTTP2_OPENING);
    assert_contains(&server.log_line("target=h2"), "DEBUG");
}

/// Starts a server whose standard error is `pipe`.
fn logging_to(pipe: std::io::PipeWriter, project: &Project) -> Server {
    let launch = project.launch().program(["sh", "-c", r#"exec "$0" "$@" 2>&0"#, BINARY]);
    launch.start_with_stdin(pipe.into())
}

#[test]
fn non_blocking_pipe_gets_every_line_whole() {
    use nix::fcntl::{FcntlArg, OFlag, fcntl};
    let (reader, writer) = std::io::pipe().unwrap();
    fcntl(&writer, FcntlArg::F_SETFL(OFlag::O_NONBLOCK)).unwrap();
    let script = "for n in 1..300 do log.info(body) end";
    let project = Project::patient("log.format = 'json'", &[("routes/a.rex", script)]);
    let mut server = logging_to(writer, &project);
    let message = "x".repeat(5000);
    server.post("/a", &message).expect(200);
    let log = std::thread::spawn(|| std::io::read_to_string(reader).unwrap());
    server.stop().success();
    let log = log.join().unwrap();
    let lines = log.lines().map(|line| serde_json::from_str::<Value>(line).expect(line));
    assert_eq!(lines.filter(|line| line["message"] == message).count(), 300);
}

#[test]
fn lines_that_a_blocked_log_has_no_room_for_are_counted() {
    let (reader, writer) = std::io::pipe().unwrap();
    let script = "for n in 1..700 do log.info(body) end";
    let project = Project::patient("server.gas_limit = 0", &[("routes/a.rex", script)]);
    let mut server = logging_to(writer, &project);
    server.post("/a", "x".repeat(60_000)).expect(200);
    let log = std::thread::spawn(|| std::io::read_to_string(reader).unwrap());
    server.stop().success();
    let log = log.join().unwrap();
    let counts =
        log.lines().filter_map(|line| line.rsplit_once(" dropped=")?.1.parse::<usize>().ok());
    let dropped: usize = counts.sum();
    let written = log.matches("INFO xxx").count();
    // The server's own few lines may be among the dropped.
    assert!(dropped > 0 && (700..705).contains(&(written + dropped)), "{written} + {dropped}");
}
