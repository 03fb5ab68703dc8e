//! What a program can and can't reach, tried from inside.

use super::support::{project, run, serve};
use crate::harness::{self, Process, Server, Value, assert_contains, command, json};
use std::collections::BTreeMap;
use std::net::{TcpListener, UdpSocket};
use std::os::unix::net::{UnixDatagram, UnixListener};

const FILES: [(&str, &str); 4] = [
    ("bin/attempts.py", include_str!("attempts.py")),
    ("private.txt", "private"),
    ("shared/readable.txt", "readable"),
    ("shared/removable.txt", ""),
];
const SETTINGS: &str = "exec.read = ['shared']\nexec.memory_limit_mb = 128";

/// Sets up things to aim at, has `start` run `attempts.py` on them, and gives the names of the
/// attempts whose success was not `expected`.
fn surprises(server: &Server, expected: bool, start: impl Fn(String) -> String) -> Vec<String> {
    let project = &server.project;
    let tcp = TcpListener::bind("127.0.0.1:0").unwrap();
    let udp = UdpSocket::bind("127.0.0.1:0").unwrap();
    let _stream = UnixListener::bind(project.path("stream.sock")).unwrap();
    let _datagrams = UnixDatagram::bind(project.path("datagrams.sock")).unwrap();
    let other = Process::spawn(command("sleep").arg("600")).unwrap();
    let aims = json!({
        "root": project.root(),
        "tcp": tcp.local_addr().unwrap().port(),
        "udp": udp.local_addr().unwrap().port(),
        "process": other.pid().0,
        "server": server.pid().0,
        "all": !expected,
    });
    let results: BTreeMap<String, bool> = serde_json::from_str(&start(aims.to_string())).unwrap();
    assert!(results.len() > 30);
    results.into_iter().filter(|(_, worked)| *worked != expected).map(|(name, _)| name).collect()
}

fn assert_all_refused(server: &Server) {
    let worked = surprises(server, false, |aims| {
        let result = run(server, "bin/attempts.py", json!({"stdin": aims}));
        assert_eq!(result["stderr"], "");
        result["stdout"].as_str().unwrap().to_owned()
    });
    assert_eq!(worked, [""; 0]);
    assert_eq!(server.project.read("shared/readable.txt"), "readable");
}

#[test]
fn every_forbidden_thing_is_refused() {
    assert_all_refused(&serve(SETTINGS, &FILES));
}

#[test]
fn the_filter_makes_up_for_what_old_kernels_lack() {
    let launch = project(SETTINGS, &FILES).launch();
    assert_all_refused(&launch.env("REX_FAULT_OLD_LANDLOCK", "1").start());
}

#[test]
fn the_same_attempts_succeed_without_the_sandbox() {
    let server = serve(SETTINGS, &FILES);
    let failed = surprises(&server, true, |aims| {
        let mut python = command("/usr/bin/python3");
        harness::run(python.arg(server.project.path("bin/attempts.py")), &aims).success()
    });
    assert_eq!(failed, [""; 0]);
}

#[test]
fn a_program_can_use_what_it_is_given() {
    let script = r#"#!/bin/sh -e
        project=$(dirname "$0")/..
        cat "$project/shared/readable.txt"
        mkdir "$project/out/made" "$TMPDIR/scratch"
        head -c 4 /dev/urandom > scratch/random
        head -c 4 /dev/zero | cat - scratch/random > "$project/out/made/both"
        ls -l scratch > /dev/null
        sleep 600 &
        kill 0"#;
    let server = serve(SETTINGS, &[("bin/use", script), FILES[2]]);
    let result = run(&server, "bin/use", json!({}));
    assert_eq!((&result["stdout"], &result["stderr"]), (&json!("readable"), &json!("")));
    assert_eq!(result["status"], 128 + 15, "it can signal its own group");
    assert_eq!(server.project.path("out/made/both").metadata().unwrap().len(), 8);
}

#[test]
fn a_program_inherits_no_variable_or_descriptor() {
    let script = r#"#!/usr/bin/python3
import json, os
open_ones = [number for number in range(1024) if os.access(f"/dev/fd/{number}", os.F_OK)]
print(json.dumps([sorted(os.environ), open_ones]))
"#;
    let launch = project("", &[("bin/show", script)]).launch().env("REX_SECRET_KEY", "hush");
    // The shell leaves the server a descriptor that is not closed on exec.
    let wrapper = ["bash", "-c", r#"exec "$0" "$@" 9< rex-serve.toml"#, harness::BINARY];
    let server = launch.program(wrapper).start();
    let result = run(&server, "bin/show", json!({"env": {"GIVEN": "1"}}));
    let shown: Value = serde_json::from_str(result["stdout"].as_str().unwrap()).unwrap();
    assert_eq!(
        shown,
        json!([["GIVEN", "HOME", "LANG", "LOGNAME", "PATH", "TMPDIR", "USER"], [0, 1, 2]])
    );
}

#[test]
fn a_program_does_not_run_where_the_kernel_has_no_landlock() {
    use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};
    let script = "#!/bin/sh\necho ran > \"$(dirname \"$0\")/../out/ran\"";
    let project = project("", &[("bin/mark", script)]);
    // A filter binds only the thread that installs it, and the processes that it starts.
    let without_landlock = || {
        let calls = [(libc::SYS_landlock_create_ruleset, Vec::new())].into();
        let absent = SeccompAction::Errno(libc::ENOSYS.cast_unsigned());
        let architecture = std::env::consts::ARCH.try_into().unwrap();
        let filter = SeccompFilter::new(calls, SeccompAction::Allow, absent, architecture).unwrap();
        seccompiler::apply_filter(&BpfProgram::try_from(filter).unwrap()).unwrap();
        project.serve()
    };
    let server = std::thread::scope(|scope| scope.spawn(without_landlock).join().unwrap());
    assert_eq!(run(&server, "bin/mark", json!({})), json!(null));
    server.log_line("this kernel has no Landlock");
    assert!(!project.path("out/ran").exists());
}

#[test]
fn start_up_fails_if_every_program_could_read_the_database() {
    let project = project("", &[]);
    let refusal = project.launch().flag("--db", "/usr/no-such-folder/data.db").refusal();
    assert_contains(
        &refusal,
        "/usr/no-such-folder/data.db is in /usr, which every program can read",
    );
}

#[test]
fn a_program_knows_the_name_of_its_user() {
    let script =
        "#!/bin/sh\nwhoami; id -gn; /usr/bin/python3 -c 'import getpass; print(getpass.getuser())'";
    let server = serve("", &[("bin/who", script)]);
    let outside = harness::run(command("sh").args(["-c", "whoami; id -gn; whoami"]), "").success();
    assert_eq!(run(&server, "bin/who", json!({}))["stdout"], outside);
}

#[test]
fn a_folder_that_programs_may_write_is_made_if_it_is_missing() {
    let script = "#!/bin/sh\necho kept > \"$(dirname \"$0\")/../out/file\"";
    let server = serve("", &[("bin/keep", script)]);
    std::fs::remove_dir(server.project.path("out")).unwrap();
    run(&server, "bin/keep", json!({}));
    assert_eq!(server.project.read("out/file"), "kept\n");
}
