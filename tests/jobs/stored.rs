//! A job as the first version with jobs stored it: killed just before its last write. Every later
//! version must resume it, so the sample must not be made anew.

use super::{App, Backend};
use crate::harness::*;

const SCRIPT: &str = include_str!("samples/running.rex");
const EXPORT: &str = include_str!("samples/running.jsonl");

on_both_backends!(attempt_that_the_first_version_stored_is_resumed);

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
