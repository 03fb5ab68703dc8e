//! The apps in `examples/` and those of the manual, each served from a temporary copy.

mod chat;
mod conduit;
mod knowledge_base;
mod manual;
mod recipes;
mod tutorial;

use crate::harness::{BINARY, Project, Server, command, run};
use std::path::{Path, PathBuf};

pub(crate) fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap().to_owned()
}

pub(crate) fn example(name: &str) -> Project {
    Project::copy_of(repository().join("examples").join(name)).made_patient()
}

/// Runs commands from a manual in the server's project, on its ports, and gives their output.
#[track_caller]
fn shell(server: &Server, commands: &str) -> String {
    let commands = commands
        .replace("localhost:3000", &server.address.to_string())
        .replace("127.0.0.1:9090", &server.admin_address().to_string());
    let script = format!("rex-supervisor() {{ \"$0\" \"$@\"; }}\n{commands}");
    let mut bash = command("bash");
    bash.args(["-ec", &script, BINARY]).env("no_proxy", "127.0.0.1");
    run(bash.current_dir(server.project.root()), "").success()
}

#[track_caller]
fn assert_no_warnings(project: &Project) {
    let checked = project.rex(&["check"]);
    let report = checked.stderr.clone() + &checked.success();
    assert!(!report.contains("warning:"), "{report}");
}

/// Asserts that `check` has no warning, and that the project has tests, which pass.
#[track_caller]
fn assert_sound(project: &Project) {
    assert_no_warnings(project);
    assert!(project.path("tests").read_dir().unwrap().next().is_some(), "it has no tests");
    project.rex(&["test"]).success();
}

#[test]
fn every_example_passes_check_and_its_own_tests() {
    let folders = repository().join("examples").read_dir().unwrap().map(|it| it.unwrap().path());
    let projects: Vec<_> = folders.filter(|path| path.is_dir()).map(Project::copy_of).collect();
    assert!(projects.len() >= 4, "an example is missing");
    projects.iter().for_each(assert_sound);
}
