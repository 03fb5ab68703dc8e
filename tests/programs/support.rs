//! Projects that hold programs.

use crate::harness::{Pid, Project, Server, Value, json, until, until_some};
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

/// Runs what the body says, and gives the result in an array, so that `none` shows as `null`.
pub(super) const RUN: &str = "call = json.parse(body)\n[exec.run(call.path, call.options)]";

/// Programs are on, and may write to `out/`. Each file that starts with `#!` has its run bit.
pub(super) fn project(settings: &str, files: &[(&str, &str)]) -> Project {
    let settings = format!("exec.enabled = true\nexec.write = ['out']\n{settings}");
    let project = Project::patient(&settings, files);
    project.write("routes/run.post.rex", RUN);
    for folder in ["out", "tmp"] {
        fs::create_dir_all(project.path(folder)).unwrap();
    }
    for (path, _) in files.iter().filter(|(_, text)| text.starts_with("#!")) {
        make_executable(&project, path);
    }
    project
}

pub(super) fn make_executable(project: &Project, path: &str) {
    fs::set_permissions(project.path(path), Permissions::from_mode(0o755)).unwrap();
}

/// Its programs' temporary folders are made in the project's `tmp/`.
pub(super) fn serve(settings: &str, files: &[(&str, &str)]) -> Server {
    let project = project(settings, files);
    project.launch().env("TMPDIR", project.path("tmp")).start()
}

/// What `exec.run` gives, with `null` for `none`.
#[track_caller]
pub(super) fn run(server: &Server, path: &str, options: Value) -> Value {
    let call = json!({"path": path, "options": options});
    server.post("/run", call.to_string()).expect(200).json()[0].take()
}

/// A script in a folder of the project. It starts a child that ignores polite signals and an
/// orphan, writes the three pids to `out/pids`, and hangs.
pub(super) const FORKS_AND_HANGS: &str = r#"#!/bin/sh
out=$(dirname "$0")/../out
(trap '' TERM HUP INT; exec sleep 600) &
orphan=$(sleep 600 >/dev/null & echo $!)
echo kept > "$TMPDIR/file"
echo $$ $! $orphan > "$out/draft"
mv "$out/draft" "$out/pids"
sleep 600
"#;

/// Waits for a program to write its pids, and takes them.
#[track_caller]
pub(super) fn started(project: &Project) -> Vec<Pid> {
    let path = project.path("out/pids");
    let pids = until_some("the program has started", || fs::read_to_string(&path).ok());
    fs::remove_file(path).unwrap();
    pids.split_whitespace().map(|pid| Pid(pid.parse().unwrap())).collect()
}

#[track_caller]
pub(super) fn until_gone(pids: &[Pid]) {
    assert!(!pids.is_empty());
    until("the program's processes are gone", || !pids.iter().any(|pid| pid.is_running()));
}

#[track_caller]
pub(super) fn until_cleaned_up(project: &Project, pids: &[Pid]) {
    until_gone(pids);
    let is_empty = || project.path("tmp").read_dir().unwrap().next().is_none();
    until("the program's temporary folder is gone", is_empty);
}
