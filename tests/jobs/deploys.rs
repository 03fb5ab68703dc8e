//! Jobs whose code changes while they are under way.

use super::{App, Backend};
use crate::harness::*;

on_both_backends!(
    job_whose_calls_have_changed_goes_on_with_its_own_code
        unless "REX_FAULT_NO_STORED_CODE" => "a job failed",
);

const FIRST: &str = "
    log.info('begun')
    db.incr('a')
    db.set('b', secrets.key)
    jobs.wait('go')
    db.set('by', ['first', lib.version(), config.version, secrets.key])";

/// Starts a job with the first version of everything, and leaves it waiting with no server.
fn waiting(backend: Backend) -> (App, String) {
    let app = backend.app("config.version = 'old'", FIRST);
    app.project.write("routes/_lib/version.rex", "'old'");
    let id = app.enqueue();
    let mut server = app.launch().env("REX_SECRET_KEY", "old").start();
    app.until_waiting_for(&id, "the signal");
    server.stop().success();
    app.project.write("routes/_lib/version.rex", "'new'");
    let config = app.project.read("rex-serve.toml");
    app.project.write("rex-serve.toml", config.replace("'old'", "'new'"));
    (app, id)
}

/// Gives what the job has stored as `by`, and the log.
#[track_caller]
fn finish(app: &App, id: &str) -> (String, String) {
    app.command(&["signal", id, "go"]);
    let mut server = app.launch().env("REX_SECRET_KEY", "new").start();
    app.until_done();
    assert_eq!(["a", "b", "other"].map(|key| app.value(key)), ["1", "old", ""]);
    app.assert_nothing_is_left();
    (app.value("by"), server.stop().stderr)
}

fn job_whose_calls_have_changed_goes_on_with_its_own_code(backend: Backend) {
    let (app, id) = waiting(backend);
    app.project.write("routes/_jobs/work.rex", FIRST.replace("'a'", "'other'"));
    assert_eq!(finish(&app, &id).0, r#"["first","old","old","new"]"#);
}

#[test]
fn code_that_ends_fails_or_skips_the_wait_has_changed_its_calls() {
    for changed in [
        "db.incr('a')",
        "jobs.fail('early')",
        "db.get('a') db.set('b', 1) jobs.wait('go')",
        "db.incr('a') db.set('b', 1) db.set('other', 1)",
    ] {
        let (app, id) = waiting(Backend::sqlite());
        app.project.write("routes/_jobs/work.rex", changed);
        assert_contains(&finish(&app, &id).0, "first");
    }
}

#[test]
fn log_lines_values_and_secrets_play_no_part() {
    let (app, id) = waiting(Backend::sqlite());
    let second = FIRST.replace("log.info('begun')", "").replace("'first'", "'second'");
    let second = second.replace("jobs.wait", "log.info('in the past') jobs.wait");
    app.project.write("routes/_jobs/work.rex", format!("{second} log.info('to come')"));
    let (by, log) = finish(&app, &id);
    assert_eq!(by, r#"["second","new","new","new"]"#);
    assert_lacks(&log, "in the past");
    assert_contains(&log, "to come");
}

#[test]
fn job_whose_script_is_gone_runs_its_stored_code() {
    let (app, id) = waiting(Backend::sqlite());
    for folder in ["routes/_jobs", "routes/_lib"] {
        std::fs::remove_dir_all(app.project.path(folder)).unwrap();
    }
    let (by, log) = finish(&app, &id);
    assert_contains(&by, r#""first","old""#);
    assert_lacks(&log, "stranded");
}

#[test]
fn job_that_went_on_with_later_code_keeps_that_too() {
    let (app, id) = waiting(Backend::sqlite());
    let second = FIRST.replace("jobs.wait('go')", "jobs.wait('go') db.incr('c') jobs.wait('go')");
    app.project.write("routes/_jobs/work.rex", second.replace("'first'", "'second'"));
    app.command(&["signal", &id, "go"]);
    let mut server = app.launch().env("REX_SECRET_KEY", "new").start();
    app.until_stored("c");
    app.until_waiting_for(&id, "the signal");
    server.stop().success();

    app.project.write("routes/_jobs/work.rex", "db.incr('other')");
    assert_contains(&finish(&app, &id).0, "second");
    assert_eq!(app.value("c"), "1");
}
