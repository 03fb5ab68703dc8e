//! However a run ends, it leaves no process and no temporary file.

use super::support::{FORKS_AND_HANGS, run, serve, started, until_cleaned_up, until_gone};
use crate::harness::{Connection, Pid, Server, Signal, command, json, until};

const FILES: [(&str, &str); 3] = [
    ("bin/hang", FORKS_AND_HANGS),
    ("routes/hang.rex", "[exec.run('bin/hang')]"),
    ("routes/hang-too.cgi", FORKS_AND_HANGS),
];

/// Starts the program that hangs, and gives the request and the program's processes.
fn hang(server: &Server) -> (Connection, Vec<Pid>) {
    let request = server.request("GET", "/hang").begin();
    let pids = started(&server.project);
    assert!(pids.iter().all(|pid| pid.is_running()));
    (request, pids)
}

fn monitor_of(program: Pid) -> Pid {
    Pid(program.status("PPid").unwrap().parse().unwrap())
}

/// Repeats `attempt`, since on a busy machine the time may run out before the program has forked.
fn until_it_had_started(server: &Server, attempt: impl Fn()) -> Vec<Pid> {
    until("the program starts in time", || {
        attempt();
        server.project.path("out/pids").exists()
    });
    started(&server.project)
}

#[test]
fn a_timeout_kills_all_that_the_program_started() {
    let server = serve("", &FILES);
    let unread = "x".repeat(200_000);
    let pids = until_it_had_started(&server, || {
        assert_eq!(run(&server, "bin/hang", json!({"timeout": 700, "stdin": unread})), json!(null));
    });
    assert!(!pids.iter().any(|pid| pid.is_running()), "they are gone before the script goes on");
    until_cleaned_up(&server.project, &pids);
    server.log_line("ran out of time, and was killed");
}

#[test]
fn the_deadline_of_the_request_kills_them_too() {
    let server = serve("server.timeout_ms = 1000", &FILES);
    for target in ["/hang", "/hang-too"] {
        let pids = until_it_had_started(&server, || {
            server.get(target).failure(504, "timeout");
        });
        until_cleaned_up(&server.project, &pids);
    }
}

#[test]
fn a_child_does_not_outlive_the_program_or_hold_up_its_result() {
    // The trace of a slow request would open the database.
    let server = serve("trace.keep = 0", &[("bin/leave", "#!/bin/sh\nsleep 600 &\nprintf $!")]);
    let descriptors = server.pid().descriptors();
    for _ in 0..10 {
        let child = run(&server, "bin/leave", json!({}))["stdout"].take();
        assert!(!Pid(child.as_str().unwrap().parse().unwrap()).is_running());
    }
    until("the monitors are reaped", || server.pid().children().len() == 2);
    until("their descriptors are closed", || server.pid().descriptors() <= descriptors + 8);
}

#[test]
fn they_die_with_the_supervisor() {
    let server = serve("", &FILES);
    let (_request, mut pids) = hang(&server);
    pids.push(monitor_of(pids[0]));
    server.pid().signal(Signal::SIGKILL);
    until_cleaned_up(&server.project, &pids);
}

#[test]
fn they_die_with_their_monitor() {
    let server = serve("", &FILES);
    let (mut request, pids) = hang(&server);
    monitor_of(pids[0]).signal(Signal::SIGKILL);
    assert_eq!(request.response().unwrap().ok(), "[null]");
    until_gone(&pids);
    server.log_line("the process that monitored it died");
}

#[test]
fn a_shutdown_ends_them_after_its_grace() {
    let mut server = serve("server.shutdown_grace_ms = 100", &FILES);
    let (_request, pids) = hang(&server);
    server.stop();
    until_cleaned_up(&server.project, &pids);
}

#[test]
fn a_client_that_leaves_a_stream_ends_its_program() {
    let script = FORKS_AND_HANGS.replacen('\n', "\nprintf 'Content-Type: text/plain\\n\\nhi'\n", 1);
    let server = serve("", &[("routes/stream.cgi", &script)]);
    let mut request = server.request("GET", "/stream").begin();
    request.head().unwrap().expect(200);
    request.chunks_until("hi");
    let pids = started(&server.project);
    drop(request);
    until_cleaned_up(&server.project, &pids);
}

#[test]
fn a_real_time_signal_ends_an_orphan_or_a_worker_as_any_other_does() {
    let script = r#"#!/bin/bash
        orphan=$(sleep 600 >/dev/null & echo $!)
        kill -RTMIN+1 $orphan
        while kill -0 $orphan 2>/dev/null; do sleep 0.02; done
        echo went on"#;
    let server = serve("", &[("bin/orphan", script)]);
    assert_eq!(run(&server, "bin/orphan", json!({}))["stdout"], "went on\n");

    let worker = server.workers()[0].0.to_string();
    crate::harness::run(command("bash").args(["-c", "kill -40 $0", &worker]), "").success();
    server.log_line("ended by signal 40");
}
