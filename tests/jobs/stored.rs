//! Jobs as the first version with jobs stored them. Every later version must go on with them, so the
//! samples must not be made anew.
//!
//! `running` is a job that was killed just before its last write. `queue` is a project that was asked
//! for `/go` and then stopped, with jobs that are half done, asleep, delayed, pausing and failed.

use super::{App, Backend};
use crate::harness::*;

const SCRIPT: &str = include_str!("samples/running.rex");
const EXPORT: &str = include_str!("samples/running.jsonl");

on_both_backends!(
    attempt_that_the_first_version_stored_is_resumed,
    queue_that_the_first_version_stored_goes_on,
);

fn imported(backend: Backend, export: &str) -> App {
    let app = backend.app("", SCRIPT);
    app.project.write("dump.jsonl", export);
    app.project.rex(&["db", "import", "dump.jsonl"]).success();
    app
}

fn attempt_that_the_first_version_stored_is_resumed(backend: Backend) {
    let app = imported(backend, EXPORT);
    let _server = app.serve();
    app.until_done();
    assert_eq!([app.value("after"), app.value("count")], [app.value("before"), "2".to_owned()]);
    app.assert_nothing_is_left();
}

#[test]
fn journal_with_a_row_missing_or_damaged_fails_its_job_and_repeats_nothing() {
    let is_kept = |line: &&str| !line.contains(":0000000002");
    let missing = EXPORT.lines().filter(is_kept).collect::<Vec<_>>().join("\n");
    for export in [missing, EXPORT.replace("bwAAAJOT", "AAAAAAAA")] {
        let app = imported(Backend::sqlite(), &export);
        let _server = app.serve();
        assert_contains(app.until_failed()["error"].as_str().unwrap(), "journal is damaged");
        assert_eq!([app.value("after"), app.value("count")], ["", "2"]);
        assert_lacks(&app.export(), "job-journal");
    }
}

#[test]
fn record_that_cannot_be_read_is_listed_and_holds_up_no_other_job() {
    let app = imported(Backend::sqlite(), &EXPORT.replace(r#"\"attempt\":1"#, "?"));
    app.project.write("routes/_jobs/work.rex", "db.set('other', 1)");
    app.enqueue();
    let _server = app.serve();
    app.until_stored("other");
    let failed = app.until_failed();
    assert_contains(failed["error"].as_str().unwrap(), "can't be read");
    app.project.rex(&["jobs", "delete", failed["id"].as_str().unwrap()]).success();
    app.until_done();
}

fn queue_that_the_first_version_stored_goes_on(backend: Backend) {
    let sample = Project::copy_of(crate::examples::repository().join("tests/jobs/samples/queue"));
    let app = backend.app(&sample.read("rex-serve.toml"), "1");
    for name in ["half", "asleep", "keyed", "flaky", "broken", "tick"] {
        let file = format!("routes/_jobs/{name}.rex");
        app.project.write(&file, sample.read(&file));
    }
    app.project.write("routes/far.rex", "jobs.enqueue('keyed', 'again', {key: 'far'})");
    app.project.write("dump.jsonl", sample.read("dump.jsonl"));
    app.project.rex(&["db", "import", "dump.jsonl"]).success();
    assert_eq!(app.jobs().len(), 7);
    let list = app.value("list");

    let mut server = app.serve();
    server.open_gate();
    app.until_stored("ticks");
    until("only the failed job and the far one are left", || app.jobs().len() == 2);
    assert_eq!([app.value("half:after"), app.value("list")], [app.value("half:before"), list]);
    for key in ["used", "paired", "asleep", "awake", "soon", "child", "ticks"] {
        assert_eq!(app.value(key), "1", "{key}");
    }
    assert_eq!(["dropped", "flaky", "never", "far"].map(|key| app.value(key)), ["2", "2", "", ""]);
    let [far, broken] = &app.jobs()[..] else { panic!("{:?}", app.jobs()) };
    assert_eq!([&far["id"], &broken["data"]], [&json!(server.get("/far").ok()), &json!("order 7")]);
    assert_lacks(&server.stop().stderr, "said once");

    app.command(&["delete", "--state", "failed"]);
    app.command(&["delete", "--state", "waiting"]);
    assert_eq!(app.export().matches("system_key").count(), 1, "more than the schedule is left");
}

#[test]
fn first_version_job_whose_script_has_changed_fails_and_repeats_nothing() {
    let app = imported(Backend::sqlite(), EXPORT);
    app.project.write("routes/_jobs/work.rex", SCRIPT.replace("sleep(1)", "sleep(2)"));
    let _server = app.serve();
    assert_contains(app.until_failed()["error"].as_str().unwrap(), "script has changed");
    assert_eq!([app.value("after"), app.value("count")], ["", "2"]);
}
