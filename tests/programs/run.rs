//! What `exec.run` passes in and gives back.

use super::support::{make_executable, project, run, serve};
use crate::harness::{Project, assert_contains, assert_lacks, command, json, until};
use std::thread;

#[test]
fn a_program_gets_its_arguments_input_and_variables_as_they_are() {
    let script = "#!/bin/sh\nprintf '[%s]' \"$@\" \"$NAME\"\ncat\necho oops >&2\nexit 3";
    let server = serve("", &[("bin/show", script)]);
    let options = json!({"args": ["a b", "$(id); *", ""], "stdin": "é\n", "env": {"NAME": "x=y"}});
    let result = run(&server, "bin/show", options);
    assert_eq!(result["stdout"], "[a b][$(id); *][][x=y]é\n");
    assert_eq!((&result["status"], &result["stderr"]), (&json!(3), &json!("oops\n")));
}

#[test]
fn a_compiled_program_runs_and_a_signal_shows_in_the_status() {
    let server = serve("", &[("bin/crash", "#!/bin/sh\nkill -SEGV $$")]);
    server.project.write("bin/echo", std::fs::read("/bin/echo").unwrap());
    make_executable(&server.project, "bin/echo");
    assert_eq!(run(&server, "bin/echo", json!({"args": ["hi"]}))["stdout"], "hi\n");
    assert_eq!(run(&server, "bin/crash", json!({}))["status"], 128 + 11);
}

#[test]
fn python_can_use_threads_subprocesses_asyncio_and_sqlite() {
    let script = r#"#!/usr/bin/python3
import asyncio, sqlite3, subprocess, sys, tempfile
with tempfile.TemporaryDirectory() as folder:
    database = sqlite3.connect(f"{folder}/scratch.db")
    database.execute("create table words as select ?", [sys.stdin.read()])
    word, = database.execute("select * from words").fetchone()
shout = asyncio.to_thread(subprocess.check_output, ["tr", "a-z", "A-Z"], input=word, text=True)
print(asyncio.run(shout))
"#;
    let server = serve("", &[("bin/shout.py", script)]);
    let result = run(&server, "bin/shout.py", json!({"stdin": "quiet"}));
    assert_eq!((&result["stdout"], &result["stderr"]), (&json!("QUIET\n"), &json!("")));
}

#[test]
fn an_uploaded_image_is_resized_by_graphicsmagick() {
    let handler = r#"
        res.headers.content-type = "image/png"
        exec.run("bin/thumbnail", {stdin: req.files.photo.bytes}).bytes"#;
    let script = "#!/bin/sh\nexec gm convert jpeg:- -resize 64x64 png:-";
    let server = serve("", &[("bin/thumbnail", script), ("routes/thumbnail.post.rex", handler)]);
    let steps = r#"gm convert -size 640x480 gradient:red-blue photo.jpg
        curl -sf --noproxy '*' -F photo=@photo.jpg -o small.png "$0"
        gm identify -format '%m %wx%h' small.png"#;
    let mut bash = command("bash");
    bash.args(["-ec", steps, &server.url("/thumbnail")]).current_dir(server.project.path("out"));
    assert_eq!(crate::harness::run(&mut bash, "").success().trim(), "PNG 64x48");
}

#[test]
fn large_input_is_passed_through_or_may_be_ignored() {
    let files = [("bin/cat", "#!/bin/sh\ncat"), ("bin/deaf", "#!/bin/sh\necho done")];
    let server = serve("", &files);
    let input = "0123456789".repeat(60_000);
    assert!(run(&server, "bin/cat", json!({"stdin": input}))["stdout"] == input);
    assert_eq!(run(&server, "bin/deaf", json!({"stdin": input}))["stdout"], "done\n");
}

#[test]
fn output_may_reach_its_limit_and_not_pass_it() {
    let script = "#!/bin/sh\nyes | head -c $1\nyes | head -c $2 >&2";
    let server = serve("exec.max_output_bytes = 65536", &[("bin/print", script)]);
    let print =
        |stdout: &str, stderr: &str| run(&server, "bin/print", json!({"args": [stdout, stderr]}));
    assert_eq!(print("65000", "536")["stdout"].as_str().unwrap().len(), 65000);
    for (stdout, stderr) in [("65000", "537"), ("1T", "0"), ("0", "1T")] {
        assert_eq!(print(stdout, stderr), json!(null));
    }
    server.log_line("printed more than [exec] max_output_bytes = 65536");
}

#[test]
fn a_file_that_cannot_run_gives_none_and_the_log_says_why() {
    let cases = [
        ("plain", "#!/bin/sh\n", "has no run bit"),
        ("absent", "#!/usr/bin/no-such-shell\n", "/usr/bin/no-such-shell, which is missing"),
        ("by-env", "#!/usr/bin/env no-such-tool\n", "interpreter no-such-tool, which is missing"),
        ("split", "#!/usr/bin/env -S no-tool -u\n", "interpreter no-tool, which is missing"),
        ("windows", "#!/bin/sh\r\necho\r\n", "ends in CRLF"),
        ("marked", "\u{feff}#!/bin/sh\n", "byte-order mark"),
        ("bare", "echo hello\n", "names no interpreter"),
    ];
    let server = serve("", &[]);
    for (name, text, cause) in cases {
        server.project.write(name, text);
        if name != "plain" {
            make_executable(&server.project, name);
        }
        assert_eq!(run(&server, name, json!({})), json!(null), "{name}");
        assert_contains(&server.log_line(cause), name);
    }
}

#[test]
fn only_files_that_fs_can_find_are_run() {
    let server = serve("", &[(".hidden", "#!/bin/sh\n"), ("bin/fine", "#!/bin/sh\n")]);
    server.project.link("bin/outside", "/bin/true");
    assert_eq!(run(&server, "bin/fine", json!({}))["status"], 0);
    for path in ["/bin/true", "true", "bin/outside", ".hidden", "bin/../bin/fine", "bin", ""] {
        assert_eq!(run(&server, path, json!({})), json!(null), "{path}");
    }
    server.log_line("is no file of the project");
}

#[test]
fn arguments_that_are_too_large_together_are_an_error() {
    let handler =
        "s = 'x' for i in 1..16 do s += s end exec.run('bin/fine', {args: [s for i in 1..16]})";
    let server = serve("", &[("bin/fine", "#!/bin/sh\n"), ("routes/large.rex", handler)]);
    server.get("/large").failure(500, "script_error");
    server.log_line("args and env are over the limit of 1 MiB");
}

#[test]
fn programs_are_off_by_default_and_a_site_cannot_turn_them_on() {
    let site = project("", &[("bin/ran", "#!/bin/sh\necho ran"), ("routes/a.cgi", "#!/bin/sh\n")]);
    let sites =
        format!("[[sites]]\nname = 'a'\ndomains = ['*']\ndir = '{}'", site.root().display());
    let in_a_site = Project::new(&[("rex-serve.toml", &sites)]).launch();
    let alone = Project::copy_of(site.root());
    alone.write("rex-serve.toml", "");
    for launch in [in_a_site, alone.launch()] {
        let server = launch.flag("--db", "memory").start();
        server.post("/run", r#"{"path": "bin/ran"}"#).failure(500, "script_error");
        server.log_line("programs are off");
        server.get("/a.cgi").failure(404, "not_found");
    }
}

#[test]
fn a_replay_does_not_run_a_program_again() {
    let script = r#"#!/bin/sh
        cd "$(dirname "$0")/../out"
        echo run >> runs
        until [ -e open ]; do sleep 0.02; done
        echo done"#;
    let handler = "exec.run('bin/wait').stdout";
    let server = serve("", &[("bin/wait", script), ("routes/wait.rex", handler)]);
    let mut request = server.request("GET", "/wait").begin();
    until("the program runs", || server.project.path("out/runs").exists());
    server.kill(&server.workers());
    server.project.write("out/open", "");
    assert_eq!(request.response().unwrap().ok(), "done\n");
    assert_eq!(server.project.read("out/runs"), "run\n");
    assert!(server.count("/replays") > 0);
}

#[test]
fn no_more_programs_run_at_once_than_the_concurrency() {
    let script = r#"#!/bin/sh
        cd "$(dirname "$0")/../out"
        printf '(' >> trace
        sleep 0.1
        printf ')' >> trace"#;
    let server = serve("exec.concurrency = 1", &[("bin/trace", script)]);
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| assert_eq!(run(&server, "bin/trace", json!({}))["status"], 0));
        }
    });
    assert_eq!(server.project.read("out/trace"), "()()()()");
    assert_lacks(&server.log(), "gave none");
}
